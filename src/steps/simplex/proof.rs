//! The proof that a region is empty, from the duals that phase one ends on.

use super::{MARGIN, NEGLIGIBLE, Simplex};
use crate::linalg::simd;

impl Simplex {
    /// The multipliers of the rows, which prove an `Infeasible` outcome.
    pub(crate) fn farkas(&self) -> Vec<f64> {
        let units = &self.units[self.n..];
        self.duals.iter().zip(units).map(|(y, u)| y / u).collect()
    }

    /// Whether the duals, rid of their noise, make `y'(M z + q - w)` negative throughout the bounds.
    pub(super) fn proves_infeasible(&mut self) -> bool {
        let size = simd::max_abs(&self.duals);
        [1e-14, NEGLIGIBLE, 1e-8].into_iter().any(|noise| {
            for y in self.duals.iter_mut().filter(|y| y.abs() < noise * size) {
                *y = 0.0;
            }
            self.duals_separate()
        })
    }

    fn duals_separate(&self) -> bool {
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        let constants = self.duals.iter().zip(&self.q).map(|(y, q)| y * q);
        let (mut most, mut size) = constants.fold((0.0, 0.0), add);
        for j in 0..2 * self.n {
            let terms = self.columns.entries(j).map(|(i, v)| self.duals[i] * v);
            let (slope, terms) = terms.fold((0.0, 0.0), add);
            let x = if slope.abs() <= NEGLIGIBLE * terms {
                simd::clamp(0.0, self.lower[j], self.upper[j])
            } else if slope > 0.0 {
                self.upper[j]
            } else {
                self.lower[j]
            };
            most += slope * x;
            size += terms * x.abs();
        }
        most < -MARGIN * size
    }
}
