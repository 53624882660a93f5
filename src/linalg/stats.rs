//! The diagonal, row norms, bandwidth and diagonal dominance of a matrix, from one pass.
//!
//! ```text
//! row_scale[i] = max_j |m_ij|                       (1 for a row of zeros)
//! row_ratio    = max_i (sum_j |m_ij|) / m_ii        (infinite unless every m_ii > 0)
//! dominance    = max(0, 2 - row_ratio - 2 eps longest_row)
//! ```
//!
//! The last term covers the rounding of the sums. The same pass rejects entries that are not finite.

use super::matrix::Storage;
use super::{Team, simd};
use crate::error::{Error, Result};
use crate::linalg::memory::zeros;

#[derive(Clone, Debug)]
pub(super) struct MatrixStats {
    pub diagonal: Vec<f64>,
    pub row_scale: Vec<f64>,
    pub bandwidth: (usize, usize),
    pub is_z: bool,
    pub is_linked: bool,
    pub dominance: f64,
    pub positive_diagonal: bool,
    pub longest_row: usize,
}

/// The statistics of a range of rows, which `merge` combines.
#[derive(Clone, Copy)]
struct PartialStats {
    below: usize,
    above: usize,
    is_z: bool,
    is_linked: bool,
    /// The largest sum of a row's magnitudes over its diagonal. From 2 on, M is not dominant.
    row_ratio: f64,
}

impl PartialStats {
    const DIAGONAL: Self = Self {
        below: 0,
        above: 0,
        is_z: true,
        is_linked: true,
        row_ratio: 1.0,
    };

    fn merge(self, other: Self) -> Self {
        Self {
            below: self.below.max(other.below),
            above: self.above.max(other.above),
            is_z: self.is_z && other.is_z,
            is_linked: self.is_linked && other.is_linked,
            row_ratio: self.row_ratio.max(other.row_ratio),
        }
    }

    /// Takes in a row's diagonal, its number of positive entries and the sum of their magnitudes.
    #[inline(always)]
    fn add_sums(&mut self, diagonal: f64, positive: usize, sum: f64) {
        self.is_z &= positive == usize::from(diagonal > 0.0);
        if sum >= self.row_ratio * diagonal {
            self.row_ratio = if diagonal > 0.0 {
                sum / diagonal
            } else {
                f64::INFINITY
            }
            .max(self.row_ratio);
        }
    }

    /// Takes in row `i`, and returns its diagonal and its largest magnitude.
    #[inline(always)]
    fn add_dense(&mut self, i: usize, row: &[f64]) -> (f64, f64) {
        if self.is_z || self.row_ratio < 2.0 {
            let positive = if self.is_z {
                simd::count_positive(row)
            } else {
                0
            };
            self.add_sums(
                row[i],
                positive,
                if self.row_ratio < 2.0 {
                    simd::abs_sum(row)
                } else {
                    0.0
                },
            );
        }
        if let Some(first) = row[..i.saturating_sub(self.below)]
            .iter()
            .position(|&v| v != 0.0)
        {
            self.below = i - first;
        } else if self.is_linked && i > 0 {
            self.is_linked = row[..i].iter().rev().any(|&v| v != 0.0);
        }
        if let Some(last) = (i + self.above + 1..row.len()).rfind(|&j| row[j] != 0.0) {
            self.above = last - i;
        }
        (row[i], simd::max_abs(row))
    }

    #[inline(always)]
    fn add_sparse(&mut self, i: usize, (columns, values): (&[u32], &[f64])) -> (f64, f64) {
        let (mut largest, mut own, mut positive, mut sum) = (0, 0, 0, 0.0);
        for (&j, &v) in columns.iter().zip(values) {
            largest = largest.max(v.abs().to_bits());
            own = std::hint::select_unpredictable(j as usize == i, v.to_bits(), own);
            positive += usize::from(v > 0.0);
            sum += v.abs();
        }
        let [first, last] = [columns.first(), columns.last()].map(|j| j.map_or(i, |&j| j as usize));
        self.below = self.below.max(i.saturating_sub(first));
        self.above = self.above.max(last.saturating_sub(i));
        self.is_linked &= i == 0 || first < i && values[0] != 0.0;
        self.add_sums(f64::from_bits(own), positive, sum);
        (f64::from_bits(own), f64::from_bits(largest))
    }
}

impl MatrixStats {
    pub(super) fn new(n: usize, storage: &Storage<'_>, team: Team) -> Result<Self> {
        let (mut diagonal, mut row_scale) = (zeros(n), zeros(n));
        let part = |rows: std::ops::Range<usize>,
                    (diagonal, row_scale): (&mut [f64], &mut [f64])| {
            let (mut stats, rows) = (PartialStats::DIAGONAL, rows.zip(diagonal).zip(row_scale));
            let unit = |(d, largest): (f64, f64)| (d, if largest == 0.0 { 1.0 } else { largest });
            match storage {
                Storage::Dense(all) => {
                    for ((i, d), scale) in rows {
                        (*d, *scale) = unit(stats.add_dense(i, &all[i * n..][..n]));
                    }
                }
                Storage::Sparse(csr) => {
                    for ((i, d), scale) in rows {
                        (*d, *scale) = unit(stats.add_sparse(i, csr.row(i)));
                    }
                }
            }
            stats
        };
        let stats = team.split(
            n,
            (&mut diagonal[..], &mut row_scale[..]),
            part,
            PartialStats::merge,
        );
        let bandwidth = (stats.below, stats.above);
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
            is_z: stats.is_z,
            is_linked: stats.is_linked,
            dominance: (2.0 - stats.row_ratio - 2.0 * f64::EPSILON * longest_row as f64).max(0.0),
            longest_row,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    fn in_every_storage(a: &plain::Rows) -> Vec<Result<MatrixStats>> {
        let storages = [
            Storage::Dense(a.concat().into()),
            Storage::Sparse(plain::sparse(a)),
        ];
        let stats = |storage| {
            [1, 2].map(|threads| MatrixStats::new(a.len(), storage, Team::new(Some(threads))))
        };
        storages.iter().flat_map(stats).collect()
    }

    #[test]
    fn a_banded_matrix_has_known_statistics() {
        for above in [-2.0, 2.0] {
            let a = plain::from_fn(20, 20, |i, j| match j as i32 - i as i32 {
                -1 => -4.0,
                0 => 8.0,
                3 => above,
                _ => 0.0,
            });
            for stats in in_every_storage(&a).into_iter().map(Result::unwrap) {
                assert_eq!(stats.diagonal, [8.0; 20]);
                assert_eq!(stats.row_scale, [8.0; 20]);
                assert_eq!((stats.bandwidth, stats.is_z), ((1, 3), above < 0.0));
                assert!(stats.is_linked && stats.positive_diagonal);
                assert!((0.25 - 1e-14..0.25).contains(&stats.dominance));
            }
        }
    }

    #[test]
    fn a_zero_row_has_scale_one_and_no_dominance() {
        for stats in in_every_storage(&vec![vec![2.0, -3.0], vec![0.0, 0.0]])
            .into_iter()
            .map(Result::unwrap)
        {
            assert_eq!((stats.row_scale, stats.dominance), (vec![3.0, 1.0], 0.0));
            assert!(!stats.is_linked && !stats.positive_diagonal);
        }
    }

    #[test]
    fn an_entry_that_is_not_finite_is_named() {
        for stats in in_every_storage(&vec![vec![1.0, 0.0], vec![f64::NAN, 1.0]]) {
            assert!(stats.unwrap_err().to_string().contains("M[1, 0] is NaN"));
        }
    }
}
