//! Damped Newton steps on the smoothed Fischer-Burmeister equations of one proximal subproblem.

use crate::linalg::{ShiftedSolver, simd};
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::steps::backtrack::{Trial, backtrack, is_sufficient};
use crate::steps::fischer::{box_equation, newton_direction};

/// The step lengths tried, down to 2^-11. Beyond that the proximal weight rises instead.
const BACKTRACKS: usize = 12;

/// The problem with `w + weight (x - centre)` in place of `w`.
pub(super) struct Subproblem<'a> {
    pub p: Problem<'a>,
    pub centre: &'a [f64],
    pub weight: f64,
    pub smoothing: f64,
}

impl Subproblem<'_> {
    fn equation(&self, i: usize, x: f64, w: f64) -> (f64, f64, f64) {
        let w = w + self.weight * (x - self.centre[i]);
        let (value, by_x, by_w) =
            box_equation(x, w, (self.p.lower[i], self.p.upper[i]), self.smoothing);
        (value, by_x + self.weight * by_w, by_w)
    }

    /// The root mean square of the equations at the point whose entries of x and w `at` gives.
    pub(super) fn merit(&self, at: impl Fn(usize) -> (f64, f64)) -> f64 {
        let square = |i| {
            let (x, w) = at(i);
            self.equation(i, x, w).0.powi(2)
        };
        ((0..self.p.n()).map(square).sum::<f64>() / self.p.n() as f64).sqrt()
    }

    /// Moves `x` and `w` to a merit below `reference` and returns it, or `None` if no step does.
    pub(super) fn step(
        &self,
        system: &mut ShiftedSolver<'_>,
        x: &mut [f64],
        w: &mut [f64],
        reference: f64,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<f64>> {
        let (p, n) = (self.p, self.p.n());
        let Some(dx) = newton_direction(system, n, |i| self.equation(i, x[i], w[i]), 1, mon)?
        else {
            return Ok(None);
        };
        let mut dw = vec![0.0; n];
        p.m.mul(&dx, &mut dw, mon.team);
        mon.add_work(6.0 * p.m.nnz() as f64)?;
        let found = backtrack(1.0, BACKTRACKS, |length| {
            mon.add_work(20.0 * n as f64)?;
            let merit = self.merit(|i| (x[i] + length * dx[i], w[i] + length * dw[i]));
            Ok(if is_sufficient(merit, reference, length) {
                Trial::Accept(merit)
            } else {
                Trial::Reject
            })
        })?;
        Ok(found.map(|(merit, length)| {
            simd::axpy(length, &dx, x);
            p.m.affine(x, p.q, w, mon.team);
            merit
        }))
    }
}
