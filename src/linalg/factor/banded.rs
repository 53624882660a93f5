//! Banded LU with partial pivoting, which faer lacks (Golub and Van Loan, Matrix Computations, section 4.3).
//!
//! Step k swaps up the row with the largest `|a_ik|`, and then eliminates:
//!
//! ```text
//! l_ik = a_ik / a_kk,    a_ij -= l_ik a_kj,    k < i <= k + below,  k < j <= k + below + above
//! ```
//!
//! The multipliers stay where they were computed, so a solve interleaves them with the swaps.

use crate::error::Result;
use crate::linalg::Csr;
use crate::linalg::memory::try_zeros;

/// Row `i` stores columns `i - below ..= i + u_width`; row swaps widen the upper band to `u_width`.
pub(super) struct Banded {
    values: Vec<f64>,
    swaps: Vec<usize>,
    below: usize,
    u_width: usize,
}

impl Banded {
    /// Factors `block + diag(shift)`, or returns `None` if that is singular.
    pub(super) fn new(
        block: &Csr<'_>,
        shift: &[f64],
        below: usize,
        above: usize,
    ) -> Result<Option<Self>> {
        let (n, u_width) = (block.nrows, below + above);
        let mut values = try_zeros(n * (below + u_width + 1), "a banded factor")?;
        let mut band = Self {
            values: Vec::new(),
            swaps: Vec::with_capacity(n),
            below,
            u_width,
        };
        for (i, &shift) in shift.iter().enumerate() {
            block
                .entries(i)
                .for_each(|(j, v)| values[band.at(i, j)] = v);
            values[band.at(i, i)] += shift;
        }
        for k in 0..n {
            let (rows, last) = (k + 1..n.min(k + below + 1), (n - 1).min(k + u_width));
            let size = |i: usize| values[band.at(i, k)].abs();
            let best = rows
                .clone()
                .fold(k, |best, i| if size(i) > size(best) { i } else { best });
            band.swaps.push(best);
            if best != k {
                (k..=last).for_each(|j| values.swap(band.at(k, j), band.at(best, j)));
            }
            let pivot = values[band.at(k, k)];
            if pivot == 0.0 || !pivot.is_finite() {
                return Ok(None);
            }
            for i in rows {
                let factor = values[band.at(i, k)] / pivot;
                values[band.at(i, k)] = factor;
                (k + 1..=last)
                    .for_each(|j| values[band.at(i, j)] -= factor * values[band.at(k, j)]);
            }
        }
        band.values = values;
        Ok(Some(band))
    }

    #[inline(always)]
    fn at(&self, i: usize, j: usize) -> usize {
        i * (self.below + self.u_width) + self.below + j
    }

    pub(super) fn solve(&self, b: &mut [f64]) {
        let n = b.len();
        for k in 0..n {
            b.swap(k, self.swaps[k]);
            (k + 1..n.min(k + self.below + 1))
                .for_each(|i| b[i] -= self.values[self.at(i, k)] * b[k]);
        }
        for k in (0..n).rev() {
            let sum: f64 = (k + 1..n.min(k + self.u_width + 1))
                .map(|j| self.values[self.at(k, j)] * b[j])
                .sum();
            b[k] = (b[k] - sum) / self.values[self.at(k, k)];
        }
    }

    pub(super) fn solve_transposed(&self, b: &mut [f64]) {
        let n = b.len();
        for k in 0..n {
            b[k] /= self.values[self.at(k, k)];
            (k + 1..n.min(k + self.u_width + 1))
                .for_each(|j| b[j] -= self.values[self.at(k, j)] * b[k]);
        }
        for k in (0..n).rev() {
            let sum: f64 = (k + 1..n.min(k + self.below + 1))
                .map(|i| self.values[self.at(i, k)] * b[i])
                .sum();
            b[k] -= sum;
            b.swap(k, self.swaps[k]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn solves_with_row_swaps_for_every_shape_of_band() {
        for (n, below, above) in [
            (1, 0, 0),
            (9, 0, 2),
            (9, 2, 0),
            (40, 1, 1),
            (40, 3, 5),
            (6, 5, 5),
        ] {
            let random = plain::random(n, n, 1.0, 1);
            let mut a = plain::dominant(plain::from_fn(n, n, |i, j| {
                f64::from(i <= j + below && j <= i + above) * random[i][j]
            }));
            // Larger odd rows force swaps, and leave the solution as well conditioned.
            a.iter_mut()
                .skip(1)
                .step_by(2)
                .flatten()
                .for_each(|v| *v *= 64.0);
            let shift = vec![0.5; n];
            let band = Banded::new(&plain::sparse(&a), &shift, below, above)
                .unwrap()
                .unwrap();
            assert_eq!(
                band.swaps.iter().enumerate().any(|(k, &i)| i != k),
                below > 0
            );
            let a = plain::shifted(&a, &shift);
            plain::assert_solves(&a, 1e-11, |b| band.solve(b));
            plain::assert_solves(&plain::transpose(&a), 1e-11, |b| band.solve_transposed(b));
        }
    }

    #[test]
    fn a_singular_band_has_no_factor() {
        let a = Csr::from_dense(2, 2, &[1.0, 2.0, 2.0, 4.0]);
        assert!(Banded::new(&a, &[0.0; 2], 1, 1).unwrap().is_none());
    }
}
