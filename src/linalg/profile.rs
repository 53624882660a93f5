//! What one pass over a matrix shows. The same pass finds entries that are not finite.

use super::matrix::Storage;
use super::{Team, simd};
use crate::error::{Error, Result};
use crate::linalg::memory::zeros;

#[derive(Clone, Debug)]
pub(super) struct Profile {
    pub diagonal: Vec<f64>,
    pub row_scale: Vec<f64>,
    pub bandwidth: (usize, usize),
    pub is_z: bool,
}

impl Profile {
    pub(super) fn new(n: usize, storage: &Storage<'_>, team: Team) -> Result<Self> {
        let (mut diagonal, mut row_scale) = (zeros(n), zeros(n));
        let (bandwidth, is_z) = team.split(
            n,
            (&mut diagonal[..], &mut row_scale[..]),
            |rows, (diagonal, row_scale)| {
                let (mut below, mut above, mut is_z) = (0, 0, true);
                for ((i, d), scale) in rows.zip(diagonal).zip(row_scale) {
                    let (first, last, values) = match storage {
                        Storage::Dense(all) => {
                            let row = &all[i * n..][..n];
                            (*d, *scale) = (row[i], simd::max_abs(row));
                            let first = row.iter().position(|&v| v != 0.0);
                            (first, row.iter().rposition(|&v| v != 0.0), row)
                        }
                        Storage::Sparse(csr) => {
                            let (columns, values) = csr.row(i);
                            for (&j, &v) in columns.iter().zip(values) {
                                *scale = simd::larger(*scale, v);
                                if j as usize == i {
                                    *d = v;
                                }
                            }
                            let index = |j: &u32| *j as usize;
                            (
                                columns.first().map(index),
                                columns.last().map(index),
                                values,
                            )
                        }
                    };
                    below = below.max(i.saturating_sub(first.unwrap_or(i)));
                    above = above.max(last.unwrap_or(i).saturating_sub(i));
                    is_z = is_z
                        && values.iter().filter(|&&v| v > 0.0).count() == usize::from(*d > 0.0);
                    if *scale == 0.0 {
                        *scale = 1.0;
                    }
                }
                ((below, above), is_z)
            },
            |(a, a_z), (b, b_z)| ((a.0.max(b.0), a.1.max(b.1)), a_z && b_z),
        );
        if let Some(i) = row_scale.iter().position(|s| !s.is_finite()) {
            let mut message = String::new();
            storage.for_row(n, i, |j, v| {
                if !v.is_finite() && message.is_empty() {
                    message = format!("M must be finite, but M[{i}, {j}] is {v}");
                }
            });
            return Err(Error::Invalid(message));
        }
        Ok(Self {
            diagonal,
            row_scale,
            bandwidth,
            is_z,
        })
    }
}
