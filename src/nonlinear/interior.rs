//! Mehrotra's predictor-corrector (1992) on the nonlinear problem itself, with a new Jacobian at each step.
//!
//! It converges for a monotone map, however degenerate, in about as many factorizations as one of
//! Newton's linearised problems would take. Its iterates keep away from the bounds, where the maps
//! of economies are singular, so it often solves those too.

use super::model::{Model, Point};
use super::newton::NEAR;
use super::units::Linearisation;
use crate::linalg::{ShiftedSolver, simd};
use crate::monitor::patience::StallDetector;
use crate::monitor::{Monitor, Progress};
use crate::problem::map::ZeroSnapper;
use crate::steps::factor::factor;

/// The proximal weight that makes a singular Jacobian regular.
const SHIFT: f64 = 1e-9;
/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;
/// A predictor that reaches less far than this is not trusted.
const SHORT: f64 = 0.1;
/// The least share of the gap that a step aims for.
const LEAST_CENTRING: f64 = 1e-3;
/// The gap aims no lower than this share of the defect. One that closes first jams on the wrong bounds.
const LEAD: f64 = 1e-3;
/// The share of its predicted fall that the defect must achieve, unless it is small beside the gap.
const ARMIJO: f64 = 0.1;
const BACKTRACKS: usize = 30;
/// Steps in a row that may fail to take a fifth off the gap and the defect.
const PATIENCE: usize = 12;
/// The error at which the active set is first guessed, and the factor by which it must fall before the next guess.
const FINISH: (f64, f64) = (1e-5, 0.03);
const FINISHING_STEPS: usize = 4;

/// Where the path begins.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// One unit inside the bounds, which keeps what the start knows.
    Near,
    /// As far inside as the largest violation suggests. A start much smaller than the solution jams.
    Wide,
}

/// One finite bound, whose slack is `sign * (z[row] - value)`.
struct Bound {
    row: usize,
    sign: f64,
    value: f64,
    weight: f64,
    dual: f64,
    d_slack: f64,
    d_dual: f64,
}

impl Bound {
    fn slack(&self, z: &[f64]) -> f64 {
        self.sign * (z[self.row] - self.value)
    }
}

struct Path<'a> {
    here: Linearisation<'a>,
    bounds: Vec<Bound>,
}

/// Follows the path for at most `iterations`. Returns its last point, unless it could not begin.
pub(super) fn run(
    first: &Linearisation<'_>,
    start: Start,
    iterations: usize,
    mon: &mut Monitor<'_>,
) -> Progress<Option<Point>> {
    let Some(mut path) = Path::new(first, start, mon)? else {
        return Ok(None);
    };
    // The defect may lag behind the gap by as much as it does at the start.
    let lag = path.defect(&path.here.at.f, 0.0).max(1.0) / path.gap(0.0);
    let (mut patience, mut finish_below) = (StallDetector::new(0.8), FINISH.0);
    for _ in 0..iterations {
        let Some(next) = path.advance(lag, mon)? else {
            break;
        };
        path.here = Linearisation::new(first.model, next, &path.here.units.sizes, mon)?;
        let (here, gap) = (&path.here, path.gap(0.0));
        let (error, defect) = (here.error(&here.at), path.defect(&here.at.f, 0.0));
        if error > NEAR * mon.tol {
            mon.end_iteration(&here.at.z)?;
        } else {
            mon.end_estimated(&here.at.z, error)?;
        }
        if error < finish_below {
            finish_below = FINISH.1 * error;
            path.finish(mon)?;
        }
        patience.observe(defect + if gap > 0.0 { lag * gap } else { 0.0 });
        if patience.since_improvement > PATIENCE || error < f64::EPSILON {
            break;
        }
    }
    Ok(Some(path.here.at))
}

impl<'a> Path<'a> {
    fn new(
        first: &Linearisation<'a>,
        start: Start,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<Self>> {
        let (model @ Model { lower, upper, .. }, at, n) = (first.model, &first.at, first.model.n());
        let weights = first.weights(mon)?;
        let (margins, least_gap) = if start == Start::Near {
            (first.units.sizes.clone(), 0.0)
        } else {
            let factors = first.equilibrate(&weights);
            let size = simd::max_abs_by(n, |i| {
                let step = at.f[i] * weights[i] * factors[i] * factors[i];
                simd::clamp(step, at.z[i] - upper[i], at.z[i] - lower[i]) / factors[i]
            });
            (
                factors.iter().map(|factor| size * factor).collect(),
                size * size,
            )
        };
        let inside = |j: usize| {
            let margin = margins[j].min(0.5 * (upper[j] - lower[j]));
            at.z[j].max(lower[j] + margin).min(upper[j] - margin)
        };
        let Some(at) = model.at((0..n).map(inside).collect(), mon)? else {
            return Ok(None);
        };
        let here = Linearisation::new(model, at, &[], mon)?;
        let mut bounds = Vec::new();
        for row in (0..n).filter(|&i| !model.is_fixed(i)) {
            for (sign, value) in [(1.0, lower[row]), (-1.0, upper[row])] {
                if value.is_finite() {
                    bounds.push(Bound {
                        row,
                        sign,
                        value,
                        weight: weights[row],
                        dual: 0.0,
                        d_slack: 0.0,
                        d_dual: 0.0,
                    });
                }
            }
        }
        let need = |b: &Bound| {
            let least = if start == Start::Near {
                here.units.terms[b.row]
            } else {
                0.0
            };
            // A bound that stands for infinity would swamp the others.
            let slack = b.slack(&here.at.z).min(here.units.sizes[b.row]);
            b.weight * slack * (b.sign * here.at.f[b.row]).max(least)
        };
        let gap = (bounds.iter().map(need).sum::<f64>() / bounds.len() as f64).max(least_gap);
        bounds
            .iter_mut()
            .for_each(|b| b.dual = gap / (b.weight * b.slack(&here.at.z)));
        Ok(bounds
            .iter()
            .all(|b| b.dual.is_normal())
            .then_some(Self { here, bounds }))
    }

    /// The mean weighted product of slack and dual after a step of this length.
    fn gap(&self, length: f64) -> f64 {
        let product = |b: &Bound| {
            b.weight
                * (b.slack(&self.here.at.z) + length * b.d_slack)
                * (b.dual + length * b.d_dual)
        };
        self.bounds.iter().map(product).sum::<f64>() / self.bounds.len().max(1) as f64
    }

    /// How far `f` is from the value that the duals stand for after a step of this length, as a root mean square.
    fn defect(&self, f: &[f64], length: f64) -> f64 {
        let mut rest = f.to_vec();
        self.bounds
            .iter()
            .for_each(|b| rest[b.row] -= b.sign * (b.dual + length * b.d_dual));
        let movable = (0..f.len()).filter(|&i| !self.here.model.is_fixed(i));
        (movable
            .map(|i| (rest[i] / self.here.units.terms[i]).powi(2))
            .sum::<f64>()
            / f.len() as f64)
            .sqrt()
    }

    /// The step towards a gap of `centre`, less `share` of the last step's second-order term, and its length to the boundary.
    fn direction(
        &mut self,
        system: &mut ShiftedSolver<'_>,
        centre: f64,
        share: f64,
    ) -> Option<(Vec<f64>, f64)> {
        let Linearisation { at, units, .. } = &self.here;
        let mut step = Vec::from_iter(at.f.iter().map(|f| -f));
        let pull = |b: &Bound| (centre / b.weight - share * b.d_slack * b.d_dual) / b.slack(&at.z);
        self.bounds
            .iter()
            .for_each(|b| step[b.row] += b.sign * pull(b));
        step.iter_mut()
            .zip(&units.terms)
            .for_each(|(step, term)| *step /= term);
        system.solve_refined(&mut step, usize::from(centre > 0.0), 0.0)?;
        step.iter_mut()
            .zip(&units.sizes)
            .for_each(|(step, size)| *step *= size);
        let mut shrink = 0.0f64;
        for b in &mut self.bounds {
            let (pull, slack) = (pull(b), b.slack(&at.z));
            b.d_slack = b.sign * step[b.row];
            b.d_dual = pull - b.dual * (1.0 + b.d_slack / slack);
            shrink = shrink.max(-b.d_slack / slack).max(-b.d_dual / b.dual);
        }
        Some((step, 1.0 / shrink.abs()))
    }

    /// The diagonal to add to the scaled Jacobian. Fixed unknowns are dropped.
    fn shift(&self) -> Vec<f64> {
        let model = self.here.model;
        Vec::from_iter((0..model.n()).map(|j| {
            if model.is_fixed(j) {
                f64::INFINITY
            } else {
                SHIFT
            }
        }))
    }

    /// How much more a bound's dual weighs than its slack, in the present units.
    fn pressure(&self, b: &Bound) -> f64 {
        b.dual / b.slack(&self.here.at.z) / self.here.units.slope(b.row)
    }

    /// Moves the duals by one step, and returns the new point.
    fn advance(&mut self, lag: f64, mon: &mut Monitor<'_>) -> Progress<Option<Point>> {
        let mut shift = self.shift();
        self.bounds
            .iter()
            .for_each(|b| shift[b.row] += self.pressure(b));
        let Ok(m) = self.here.scaled(0.0) else {
            return Ok(None);
        };
        let mut system = ShiftedSolver::new(&m, mon.team);
        if !factor(&mut system, &shift, mon)? {
            return Ok(None);
        }
        let (gap, defect) = (self.gap(0.0), self.defect(&self.here.at.f, 0.0));
        let corrected = self
            .direction(&mut system, 0.0, 0.0)
            .and_then(|(_, reach)| {
                let reach = reach.min(1.0);
                let centring = (self.gap(reach) / gap).powi(3).clamp(LEAST_CENTRING, 1.0);
                let centring = centring.max((LEAD * defect / (lag * gap)).min(1.0));
                self.direction(
                    &mut system,
                    centring * gap,
                    if reach < SHORT { reach } else { 1.0 },
                )
            });
        let Some((step, reach)) = corrected else {
            return Ok(None);
        };
        let mut length = (TO_BOUNDARY * reach).min(1.0);
        for _ in 0..BACKTRACKS {
            let mut z = self.here.at.z.clone();
            simd::axpy(length, &step, &mut z);
            if self.bounds.iter().all(|b| b.slack(&z) > 0.0)
                && let Some(point) = self.here.model.at(z, mon)?
                && self.defect(&point.f, length)
                    <= ((1.0 - ARMIJO * length) * defect).max(lag * self.gap(length))
            {
                self.bounds
                    .iter_mut()
                    .for_each(|b| b.dual += length * b.d_dual);
                return Ok(Some(point));
            }
            mon.count("inner_iterations", 1);
            length *= 0.5;
        }
        Ok(None)
    }

    /// Holds the unknowns whose duals outweigh their slacks, and solves the other rows with one factorization.
    fn finish(&self, mon: &mut Monitor<'_>) -> Progress {
        let Linearisation {
            model, at, units, ..
        } = &self.here;
        let (mut z, mut shift) = (at.z.clone(), self.shift());
        for b in self.bounds.iter().filter(|b| self.pressure(b) > 1.0) {
            (z[b.row], shift[b.row]) = (b.value, f64::INFINITY);
        }
        let m = self.here.scaled(0.0)?;
        let mut system = ShiftedSolver::new(&m, mon.team);
        if !factor(&mut system, &shift, mon)? {
            return Ok(());
        }
        let (mut peaks, mut before) = (ZeroSnapper::new(&units.sizes), f64::INFINITY);
        for _ in 0..=FINISHING_STEPS {
            let Some(point) = model.at(z, mon)? else {
                break;
            };
            let error = self.here.error(&point);
            if error <= mon.tol {
                mon.submit(&point.z)?;
                if let Some(rounded) = peaks.rounded(&point.z, mon.tol) {
                    mon.submit(&rounded)?;
                }
            }
            let mut step =
                Vec::from_iter(point.f.iter().zip(&units.terms).map(|(f, term)| f / term));
            if error >= before || !system.solve(&mut step) {
                break;
            }
            z = Vec::from_iter((0..step.len()).map(|j| point.z[j] - units.sizes[j] * step[j]));
            before = error;
        }
        Ok(())
    }
}
