//! The proof that a region is empty, from the duals that phase one ends on.

use super::{NEGLIGIBLE, Simplex};
use crate::judge::certificate::{Separation, separation};
use crate::judge::exact::Sum;
use crate::linalg::simd;

/// The steps of refinement that the duals may need before they are a proof.
const REFINEMENTS: usize = 2;

impl Simplex {
    /// The multipliers of the rows, which prove an `Infeasible` outcome.
    pub(crate) fn farkas(&self) -> Vec<f64> {
        let units = &self.units[self.n..];
        self.duals.iter().zip(units).map(|(y, u)| y / u).collect()
    }

    /// Whether the duals, rid of their noise, make `y'(M z + q - w)` negative throughout the bounds.
    pub(super) fn proves_infeasible(&mut self, epsilon: f64) -> bool {
        for _ in 0..=REFINEMENTS {
            let (size, whole) = (simd::max_abs(&self.duals), self.duals.clone());
            for noise in [1e-14, NEGLIGIBLE, 1e-8] {
                for y in self.duals.iter_mut().filter(|y| y.abs() < noise * size) {
                    *y = 0.0;
                }
                match self.duals_separate(epsilon) {
                    Separation::Holds => return true,
                    Separation::Near => break,
                    Separation::Fails => {}
                }
            }
            self.duals = whole;
            self.refine_duals();
        }
        false
    }

    fn reduced_cost(&self, j: usize) -> Sum {
        let mut reduced_cost = Sum::default();
        for (i, v) in self.columns.entries(j).filter(|e| self.duals[e.0] != 0.0) {
            reduced_cost.add(self.duals[i], v);
        }
        reduced_cost
    }

    fn duals_separate(&self, epsilon: f64) -> Separation {
        let mut constant = Sum::default();
        self.duals
            .iter()
            .zip(&self.q)
            .for_each(|(&y, &q)| constant.add(y, q));
        separation(
            constant,
            (0..2 * self.n).map(|j| (self.reduced_cost(j), self.lower[j], self.upper[j])),
            epsilon,
        )
    }

    fn refine_duals(&mut self) {
        let residual = |&j: &usize| {
            let mut reduced_cost = self.reduced_cost(j);
            reduced_cost.add(-1.0, self.violation(j));
            reduced_cost.value()
        };
        let mut change: Vec<f64> = self.basic.iter().map(residual).collect();
        self.basis.solve_transposed(&mut change);
        simd::axpy(-1.0, &change, &mut self.duals);
    }
}
