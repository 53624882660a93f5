//! Mehrotra's predictor-corrector (1992) from an infeasible start, with proximal regularisation.
//!
//! It is meant for monotone M, symmetric or not, where the central path leads to a solution if
//! there is one and the steps turn towards a proof of infeasibility if there is none. For other M
//! the path may not exist, and the method stops soon after it ceases to gain.

use super::newton::{Recession, Scaled, factor, finish};
use crate::error::Result;
use crate::linalg::{Shifted, simd};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;

const MAX_ITERATIONS: usize = 500;
/// Iterations without gain that end the method, before and after M has shown negative curvature.
const PATIENCE: usize = 30;
const PATIENCE_NOT_MONOTONE: usize = 8;
const REGULARISATION: f64 = 1e-9;
const REFINEMENTS: usize = 3;
/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;
/// A predictor that reaches less far than this is not trusted.
const SHORT: f64 = 0.1;

/// The interior-point method. It has no options, and it chooses its own starting point.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InteriorPoint {}

impl InteriorPoint {
    pub(crate) fn validate(&self, _: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, _: &[f64], mon: &mut Monitor<'_>) -> Flow {
        mon.limit_iterations(MAX_ITERATIONS);
        let monotone = follow(&Scaled::new(p, true)?, 1.0, mon)?;
        // A start much smaller than the solution jams, and badly scaled rows can hide a monotone M.
        mon.count("restarts", 1);
        follow(&Scaled::new(p, p.m.signature().is_some())?, 1e3, mon)?;
        let message = if monotone {
            "The interior-point method stopped making progress. The problem may be nearly infeasible or not monotone; try method='auto' or a larger tol."
        } else {
            "M is not monotone, and the interior-point method stopped making progress. Try method='auto' or 'lemke'."
        };
        stop(Status::Stalled, message)
    }
}

/// Follows the path from a start `spread` times the usual size until it stops gaining.
///
/// Returns whether M seemed monotone along the way.
fn follow(scaled: &Scaled, spread: f64, mon: &mut Monitor<'_>) -> Flow<bool> {
    let mut path = Path::new(scaled.problem(), spread, mon)?;
    let mut recession = Recession::new();
    let (mut least, mut idle, mut finish_below) = (f64::INFINITY, 0, 1e-4);
    while idle
        < if path.monotone {
            PATIENCE
        } else {
            PATIENCE_NOT_MONOTONE
        }
    {
        if !path.advance(mon)? {
            break;
        }
        let z = scaled.restore(&path.x);
        let residual = mon.check(&z);
        mon.step(&z, residual)?;
        // An interior point is offered only after the finish has had its chance to be exact.
        if residual <= mon.tol.max(finish_below) {
            finish_below = 0.1 * residual;
            finish(scaled, &path.x, &path.multipliers(), mon)?;
        }
        mon.offer(&z)?;
        recession.examine(scaled, &path.dx, mon)?;
        let error = path.error();
        (least, idle) = if error < 0.9 * least {
            (error, 0)
        } else {
            (least, idle + 1)
        };
    }
    finish(scaled, &path.x, &path.multipliers(), mon)?;
    recession.examine(scaled, &path.x, mon)?;
    Ok(path.monotone)
}

/// One finite bound, whose slack tends to `sign * (x[row] - value)`.
#[derive(Default)]
struct Bound {
    row: usize,
    sign: f64,
    value: f64,
    slack: f64,
    dual: f64,
    d_slack: f64,
    d_dual: f64,
    /// The product of slack and dual that the next direction aims for.
    target: f64,
}

impl Bound {
    fn distance(&self, x: &[f64]) -> f64 {
        self.sign * (x[self.row] - self.value)
    }

    fn product_after(&self, length: f64) -> f64 {
        (self.slack + length * self.d_slack) * (self.dual + length * self.d_dual)
    }
}

/// The iterate and its last direction.
struct Path<'a> {
    p: Problem<'a>,
    system: Shifted<'a>,
    bounds: Vec<Bound>,
    x: Vec<f64>,
    w: Vec<f64>,
    dx: Vec<f64>,
    regularisation: f64,
    /// False once a direction has shown negative curvature.
    monotone: bool,
}

impl<'a> Path<'a> {
    /// Starts perfectly centred, with slacks as large as one damped step says the solution is.
    fn new(p: Problem<'a>, spread: f64, mon: &mut Monitor<'_>) -> Flow<Self> {
        let n = p.n();
        let mut bounds = Vec::new();
        for row in (0..n).filter(|&i| p.lower[i] < p.upper[i]) {
            for (sign, value) in [(1.0, p.lower[row]), (-1.0, p.upper[row])] {
                if value.is_finite() {
                    bounds.push(Bound {
                        row,
                        sign,
                        value,
                        ..Bound::default()
                    });
                }
            }
        }
        let mut path = Self {
            p,
            system: Shifted::new(p.m, mon.team),
            bounds,
            x: (0..n).map(|i| p.clip(i, 0.0)).collect(),
            w: vec![0.0; n],
            dx: vec![0.0; n],
            regularisation: REGULARISATION,
            monotone: true,
        };
        p.m.affine(&path.x, p.q, &mut path.w, mon.team);
        let mut step: Vec<f64> = (0..n)
            .map(|i| p.clip(i, path.x[i] - path.w[i]) - path.x[i])
            .collect();
        let shift = path.shift(1e-4, |_| 1.0);
        let mut size = 1.0;
        if factor(&mut path.system, &shift, mon)? && path.system.solve(&mut step) {
            size = simd::max_abs(&step).max(size);
        }
        size *= spread;
        for b in &mut path.bounds {
            b.slack = b.distance(&path.x).max(size);
            b.dual = size * size / b.slack;
        }
        Ok(path)
    }

    /// The diagonal to add to M. Fixed variables are dropped.
    fn shift(&self, regularisation: f64, barrier: impl Fn(&Bound) -> f64) -> Vec<f64> {
        let base = |(l, u)| {
            if l == u {
                f64::INFINITY
            } else {
                regularisation
            }
        };
        let mut shift: Vec<f64> = self.p.lower.iter().zip(self.p.upper).map(base).collect();
        self.bounds.iter().for_each(|b| shift[b.row] += barrier(b));
        shift
    }

    /// The value of w that the duals stand for.
    fn multipliers(&self) -> Vec<f64> {
        let mut w = vec![0.0; self.p.n()];
        self.bounds.iter().for_each(|b| w[b.row] += b.sign * b.dual);
        w
    }

    fn gap_after(&self, length: f64) -> f64 {
        let sum: f64 = self.bounds.iter().map(|b| b.product_after(length)).sum();
        sum / self.bounds.len().max(1) as f64
    }

    /// The distance from a solution, by complementarity and by the equations.
    fn error(&self) -> f64 {
        let (p, duals) = (self.p, self.multipliers());
        (0..p.n())
            .filter(|&i| p.lower[i] < p.upper[i])
            .fold(self.gap_after(0.0).sqrt(), |most, i| {
                simd::larger(most, self.w[i] - duals[i])
            })
    }

    /// Finds the direction towards the bounds' targets, and the length at which it meets the boundary.
    fn direction(&mut self) -> Option<f64> {
        self.dx.iter_mut().zip(&self.w).for_each(|(dx, w)| *dx = -w);
        for b in &self.bounds {
            let defect = b.distance(&self.x) - b.slack;
            self.dx[b.row] += b.sign * (b.target - b.dual * defect) / b.slack;
        }
        if !self.system.solve_refined(&mut self.dx, REFINEMENTS) {
            return None;
        }
        let mut shrink = 0.0f64;
        for b in &mut self.bounds {
            b.d_slack = b.sign * self.dx[b.row] + (b.distance(&self.x) - b.slack);
            b.d_dual = (b.target - b.dual * b.d_slack) / b.slack - b.dual;
            shrink = shrink.max(-b.d_slack / b.slack).max(-b.d_dual / b.dual);
        }
        Some(1.0 / shrink.abs())
    }

    /// Factors and finds the predictor, with more regularisation if the system is singular.
    fn predict(&mut self, mon: &mut Monitor<'_>) -> Flow<Option<f64>> {
        self.bounds.iter_mut().for_each(|b| b.target = 0.0);
        while self.regularisation < 1.0 {
            let shift = self.shift(self.regularisation, |b| b.dual / b.slack);
            if factor(&mut self.system, &shift, mon)?
                && let Some(reach) = self.direction()
            {
                return Ok(Some(reach.min(1.0)));
            }
            self.regularisation *= 100.0;
        }
        Ok(None)
    }

    /// Aims at `centre`, correcting `share` of the last direction's second-order term.
    fn correct(&mut self, centre: f64, share: f64) -> Option<f64> {
        for b in &mut self.bounds {
            b.target = centre - share * b.d_slack * b.d_dual;
        }
        self.direction().map(|reach| (TO_BOUNDARY * reach).min(1.0))
    }

    /// Takes one step. Returns false if there is no finite direction.
    fn advance(&mut self, mon: &mut Monitor<'_>) -> Flow<bool> {
        let Some(reach) = self.predict(mon)? else {
            return Ok(false);
        };
        let gap = self.gap_after(0.0);
        let centre = gap * (self.gap_after(reach) / gap).powi(3).clamp(1e-6, 1.0);
        // After a short predictor its second-order term is a poor guess, and would throw the step off.
        let share = if reach < SHORT { reach } else { 1.0 };
        let mut length = self.correct(centre, share);
        // Unlike in linear programming, a corrected step can raise the gap, and then cycle.
        if length.is_some_and(|length| reach >= SHORT && self.gap_after(length) > gap) {
            length = self.correct(simd::clamp(centre, 0.1 * gap, 0.5 * gap), 0.0);
        }
        let Some(length) = length else {
            return Ok(false);
        };
        for b in &mut self.bounds {
            b.slack += length * b.d_slack;
            b.dual += length * b.d_dual;
        }
        simd::axpy(length, &self.dx, &mut self.x);
        self.p.m.mul(&self.dx, &mut self.w, mon.team);
        self.monotone &= simd::dot(&self.dx, &self.w) >= -1e-8 * simd::dot(&self.dx, &self.dx);
        self.p.m.affine(&self.x, self.p.q, &mut self.w, mon.team);
        mon.spend(16.0 * self.p.m.nnz() as f64)?;
        Ok(true)
    }
}
