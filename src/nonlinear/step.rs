//! The steps that Newton's method can take from one linearisation, and the search that damps them.

use super::model::Point;
use super::units::Linearisation;
use crate::linalg::ShiftedSolver;
use crate::monitor::{Monitor, Progress};
use crate::steps::backtrack::{Trial, backtrack, is_sufficient};
use crate::steps::fischer::newton_direction;

/// An error under this is small: a run stops following -F there, and may leap.
pub(super) const CALM: f64 = 1e-3;
/// The halvings of a step that raises the merit, and of one that makes F overflow or NaN.
const BACKTRACKS: (usize, usize) = (10, 100);
/// The weights tried for a proximal step, each three times the last.
const WEIGHTS: usize = 30;
/// A step may raise the merit by at most this factor.
pub(super) const RISE: f64 = 10.0;
/// A full step that leaves this share of the merit is doubled while that gains, as on an exponential wall.
pub(super) const SLOW: f64 = 0.2;
const DOUBLINGS: usize = 8;
/// The damping falls by this factor after a full step, and rises by it after a short one.
const ADAPT: f64 = 4.0;
/// A step that must be cut to less than this share is found anew with more damping.
const TRUSTED: f64 = 0.1;
/// In a narrow, curved valley the merit refuses every useful step. A run may take this many
/// regardless, of up to this length in its units.
const WATCHDOG_STEPS: usize = 6;
const LONGEST_WATCHDOG_STEP: f64 = 4.0;
/// An error that no step can be expected to lower.
pub(super) const ROUNDING: f64 = 1e-12;
/// The dampings tried in turn when no step is found or trusted.
pub(super) const HEAVIER: [f64; 3] = [1e-2, 1e-1, 1.0];

/// What a run has learnt of its steps.
pub(super) struct DampingState {
    /// The weight of the proximal term, for an error of 1.
    pub damping: f64,
    pub watchdog_steps: usize,
}

impl Linearisation<'_> {
    /// A point on the way to `target` with a merit below `reference_merit`, and the share of the way.
    fn search(
        &self,
        target: &[f64],
        reference_merit: f64,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<(Point, f64)>> {
        let (mut refused, present) = (0, self.merit(&self.at));
        backtrack(1.0, BACKTRACKS.1, |length| {
            if let Some(point) = self.model.between(&self.at.z, target, length, mon)? {
                let merit = self.merit(&point);
                // A very short step changes little, so it would pass under a high reference and achieve nothing.
                let bar = if length < TRUSTED {
                    reference_merit.min(present)
                } else {
                    reference_merit
                };
                if point.z != self.at.z && is_sufficient(merit, bar, length) {
                    return Ok(Trial::Accept(point));
                }
                // Far out, a steep F needs many halvings to come back to scale.
                refused += usize::from(merit < RISE * reference_merit);
                if point.z == self.at.z || refused > BACKTRACKS.0 {
                    return Ok(Trial::Abandon);
                }
            }
            mon.count("inner_iterations", 1);
            Ok(Trial::Reject)
        })
    }

    /// Doubles the full step to `point` while the merit falls.
    fn extend(&self, mut point: Point, mon: &mut Monitor<'_>) -> Progress<Point> {
        if self.merit(&point) < SLOW * self.merit(&self.at) {
            return Ok(point);
        }
        for _ in 0..DOUBLINGS {
            match self.model.between(&self.at.z, &point.z, 2.0, mon)? {
                Some(further) if self.merit(&further) < 0.5 * self.merit(&point) => point = further,
                _ => break,
            }
        }
        Ok(point)
    }

    /// A damped step to a merit below `reference_merit`, or a leap.
    pub(super) fn newton_step(
        &self,
        reference_merit: f64,
        state: &mut DampingState,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<Point>> {
        let error = self.error(&self.at).min(1.0);
        let mut short: Option<Point> = None;
        loop {
            if let Some(target) =
                self.solve(state.damping * error, state.damping >= HEAVIER[2], mon)?
            {
                if let Some((point, length)) = self.search(&target, reference_merit, mon)? {
                    if length == 1.0 {
                        state.damping /= ADAPT;
                        let point = self.extend(point, mon)?;
                        return Ok(Some(self.better(point, short)));
                    }
                    short = Some(self.better(point, short));
                    if length >= TRUSTED {
                        state.damping = (ADAPT * state.damping).min(HEAVIER[2]);
                        return Ok(short);
                    }
                }
                if state.watchdog_steps < WATCHDOG_STEPS
                    && (ROUNDING..CALM).contains(&error)
                    && self.units.distance(&target, &self.at.z) <= LONGEST_WATCHDOG_STEP
                    && let Some(point) = self.model.at(target, mon)?
                {
                    state.watchdog_steps += 1;
                    return Ok(Some(point));
                }
            }
            match HEAVIER.into_iter().find(|&heavier| heavier > state.damping) {
                Some(heavier) => state.damping = heavier,
                None if short.is_some() => return Ok(short),
                None => return self.equation_step(reference_merit, mon),
            }
        }
    }

    fn better(&self, point: Point, other: Option<Point>) -> Point {
        other
            .filter(|other| self.merit(other) < self.merit(&point))
            .unwrap_or(point)
    }

    /// A projected Newton step on the Fischer-Burmeister equations.
    fn equation_step(
        &self,
        reference_merit: f64,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<Point>> {
        let Ok(m) = self.scaled(0.0) else {
            return Ok(None);
        };
        let mut system = ShiftedSolver::new(&m, mon.team);
        let equation = |i: usize| self.equation(&self.at, i);
        let Some(step) = newton_direction(&mut system, m.n(), equation, 0, mon)? else {
            return Ok(None);
        };
        let target =
            Vec::from_iter((0..step.len()).map(|j| self.at.z[j] + self.units.sizes[j] * step[j]));
        Ok(self
            .search(&target, reference_merit, mon)?
            .map(|found| found.0))
    }

    /// A step for `F + weight (z - at)`, with a weight at which the linearisation holds (Solodov and Svaiter, 2000).
    pub(super) fn proximal_step(
        &self,
        weight: &mut f64,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<Point>> {
        let (at, units, n) = (&self.at, &self.units, self.at.z.len());
        *weight = if *weight > 0.0 {
            (*weight / ADAPT).max(1e-12)
        } else {
            1.0
        };
        for _ in 0..WEIGHTS {
            if let Some(target) = self.solve(*weight, false, mon)?
                && let Some(point) = self.model.at(target, mon)?
            {
                if point.z == at.z {
                    break;
                }
                let step = Vec::from_iter((0..n).map(|j| point.z[j] - at.z[j]));
                let (mut error, mut length, mut slope) = (0.0, 0.0, 0.0);
                for i in (0..n).filter(|&i| step[i] != 0.0) {
                    let missed = point.f[i] - at.f[i] - self.jacobian.row_dot(i, &step);
                    error += (missed / units.terms[i]).powi(2);
                    length += (step[i] / units.sizes[i]).powi(2);
                    slope += step[i] / units.sizes[i] * at.f[i] / units.terms[i];
                }
                // A weight too light for an indefinite Jacobian leads back to where Newton's steps failed.
                if error <= weight.powi(2) * length && slope < 0.0 {
                    return Ok(Some(point));
                }
            }
            *weight *= 3.0;
        }
        Ok(None)
    }
}
