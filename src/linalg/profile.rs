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
    pub positive_diagonal: bool,
    pub longest_row: usize,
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
                    let (first, last, positive) = match storage {
                        Storage::Dense(all) => {
                            let row = &all[i * n..][..n];
                            (*d, *scale) = (row[i], simd::max_abs(row));
                            let positive = if is_z { simd::count_positive(row) } else { 0 };
                            let first = row[..i.saturating_sub(below)]
                                .iter()
                                .position(|&v| v != 0.0);
                            let last = (i + above + 1..n).rfind(|&j| row[j] != 0.0);
                            (first, last, positive)
                        }
                        Storage::Sparse(csr) => {
                            let (columns, values) = csr.row(i);
                            let (mut largest, mut own, mut positive) = (0, 0, 0);
                            for (&j, &v) in columns.iter().zip(values) {
                                largest = largest.max(v.abs().to_bits());
                                own = std::hint::select_unpredictable(
                                    j as usize == i,
                                    v.to_bits(),
                                    own,
                                );
                                positive += usize::from(v > 0.0);
                            }
                            (*d, *scale) = (f64::from_bits(own), f64::from_bits(largest));
                            let index = |j: &u32| *j as usize;
                            (
                                columns.first().map(index),
                                columns.last().map(index),
                                positive,
                            )
                        }
                    };
                    below = below.max(i.saturating_sub(first.unwrap_or(i)));
                    above = above.max(last.unwrap_or(i).saturating_sub(i));
                    is_z &= positive == usize::from(*d > 0.0);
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
        let longest_row = match storage {
            Storage::Dense(_) => n.min(bandwidth.0 + bandwidth.1 + 1),
            Storage::Sparse(csr) => {
                csr.indptr
                    .iter()
                    .zip(&csr.indptr[1..])
                    .fold(1, |most, (a, b)| most.max(b - a)) as usize
            }
        };
        Ok(Self {
            positive_diagonal: diagonal.iter().fold(true, |all, &d| all & (d > 0.0)),
            diagonal,
            row_scale,
            bandwidth,
            is_z,
            longest_row,
        })
    }
}
