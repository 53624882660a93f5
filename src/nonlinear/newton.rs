//! A globalised semismooth Newton method for a nonlinear problem on a box.
//!
//! A step solves the linearised problem (Josephy, 1979), which is Newton's method on the normal
//! map and stays within the bounds. A proximal term that vanishes with the residual makes a
//! singular Jacobian regular, and a nonmonotone search on the Fischer-Burmeister merit damps the
//! step. Where that fails, a projected Newton step on the Fischer-Burmeister equations is tried. At
//! a local minimum of the merit, proximal steps (Billups and Ferris, 1997) lead on until the merit
//! is lower. Convergence is quadratic near a regular solution.

use super::jacobian::Differences;
use super::model::Point;
use super::units::Linearisation;
use crate::linalg::{Shifted, simd};
use crate::monitor::patience::Patience;
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::map::Peaks;
use crate::solution::Status;
use crate::steps::factor::factor;

const MAX_ITERATIONS: usize = 300;
/// An error under this is small: a run stops following -F there, and may leap.
const CALM: f64 = 1e-3;
/// Steps in a row without a lower merit that show a local minimum.
const CRAWL: usize = 6;
/// The halvings of a step that raises the merit, and of one that makes F overflow or NaN.
const BACKTRACKS: (usize, usize) = (10, 100);
/// The weights tried for a proximal step, each three times the last.
const WEIGHTS: usize = 30;
const ARMIJO: f64 = 1e-4;
/// A step may raise the merit by at most this factor.
const RISE: f64 = 10.0;
/// A full step that leaves this share of the merit is doubled while that gains, as on an exponential wall.
const SLOW: f64 = 0.2;
const DOUBLINGS: usize = 8;
/// The damping falls by this factor after a full step, and rises by it after a short one.
const ADAPT: f64 = 4.0;
/// A step that must be cut to less than this share is found anew with more damping.
const TRUSTED: f64 = 0.1;
/// In a narrow, curved valley the merit refuses every useful step. A run may take this many
/// regardless, of up to this length in its units.
const LEAPS: usize = 6;
const LONGEST_LEAP: f64 = 4.0;
/// An error that no step can be expected to lower.
const ROUNDING: f64 = 1e-12;
/// The dampings tried in turn when no step is found or trusted.
const HEAVIER: [f64; 3] = [1e-2, 1e-1, 1.0];
/// No point with an error above this many times `tol`, in its own units, passes the judge.
pub(super) const NEAR: f64 = 1e3;
/// Newton's method has come to rest once its next step should be under this many times `tol` of the way so far.
const REST: f64 = 1e-3;
/// Steps under this share of the way so far that no longer gain are rounding.
const JITTER: f64 = 1e-2;
/// The way so far counts as at least this share of the unknowns' sizes.
const LEAST_WAY: f64 = 1e-6;
/// Iterates that outgrow their first units by this factor have diverged.
const ENDLESS: f64 = 1e50;

/// How one run of the method goes about it.
#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// The first weight of the proximal term, for an error of 1.
    pub damping: f64,
    /// A step must beat the worst merit of this many points.
    pub memory: usize,
    /// The run ends after this many steps that together fail to halve the merit in their own units.
    pub patience: usize,
    /// Whether to take proximal steps, which follow -F and ignore the merit, until the error is small.
    pub flows: bool,
}

/// What a run has learnt of its steps.
struct Habits {
    damping: f64,
    leaps: usize,
}

pub(super) fn run(first: &Linearisation<'_>, settings: Settings, mon: &mut Monitor<'_>) -> Flow {
    let (model, start) = (first.model, &first.at);
    let (extent, mut peaks) = (
        simd::max_abs(&first.units.sizes),
        Peaks::new(&first.units.sizes),
    );
    // Points are kept in place of their merits, as each linearisation has its own units.
    let (mut recent, mut record) = (vec![start.clone()], start.clone());
    let damping = if first.is_large_and_positive() && settings.damping < HEAVIER[0] {
        0.0
    } else {
        settings.damping
    };
    let (mut here, mut crawl, mut weight) = (first.clone(), 0, 0.0);
    let (mut patience, mut habits) = (Patience::new(0.5), Habits { damping, leaps: 0 });
    for _ in 0..MAX_ITERATIONS {
        let (merit, goal) = (here.merit(&here.at), 0.95 * here.merit(&record));
        patience.observe(merit);
        if patience.idle > settings.patience {
            break;
        }
        let ceiling = if crawl < CRAWL {
            recent
                .iter()
                .map(|point| here.merit(point))
                .fold(0.0, f64::max)
        } else {
            goal
        };
        let (mut next, leaps) = (None, habits.leaps);
        if settings.flows && here.error(&here.at) > CALM {
            next = here.proximal_step(&mut weight, mon)?;
        }
        if next.is_none() {
            next = here.newton_step(ceiling.min(RISE * merit), &mut habits, mon)?;
        }
        if next.is_none() && here.error(&here.at) <= NEAR * mon.tol {
            // A point that is judged a second time has its noise measured.
            mon.offer(&here.at.z)?;
            mon.offer(&here.at.z)?;
        }
        if next.is_none() && here.error(&here.at) > ROUNDING {
            crawl = CRAWL;
            next = here.proximal_step(&mut weight, mon)?;
        }
        let Some(next) = next.filter(|next| next.z != here.at.z) else {
            break;
        };
        crawl += 1;
        if habits.leaps > leaps {
            patience = Patience::new(0.5);
        }
        if here.merit(&next) < goal || habits.leaps > leaps {
            recent.retain(|_| crawl <= CRAWL);
            (record, crawl) = (next.clone(), 0);
        }
        recent.drain(..recent.len().saturating_sub(settings.memory - 1));
        recent.push(next.clone());
        here.report(&next, first, mon)?;
        if let Some(rounded) = peaks.rounded(&next.z, mon.tol) {
            mon.offer(&rounded)?;
        }
        if simd::max_abs(&next.z) > ENDLESS * extent {
            return stop(
                Status::Diverged,
                "The iterates grew without bound: the problem may have no solution. Try another z0.",
            );
        }
        // Slow progress near a solution means a nearly singular Jacobian, which rough differences would swamp.
        if here.merit(&next) > SLOW * merit
            && here.error(&next) < CALM
            && here.units.distance(&next.z, &start.z) > JITTER
        {
            model.differences.set(Differences::SecondOrder);
        }
        here = Linearisation::new(model, next, &here.units.sizes, mon)?;
    }
    stop(
        Status::Stalled,
        "Newton's method stopped making progress. The problem may have no solution. Try another z0 or a larger tol.",
    )
}

impl Linearisation<'_> {
    /// Counts the step to `next`, and offers it unless it might pass while the steps are still long.
    ///
    /// That happens where the Jacobian is ill-conditioned, and where the iterates run away.
    fn report(&self, next: &Point, first: &Self, mon: &mut Monitor<'_>) -> Flow {
        let length = self.units.distance(&next.z, &self.at.z);
        let share = length / self.units.distance(&next.z, &first.at.z).max(LEAST_WAY);
        let (gain, error) = (
            self.merit(next) / self.merit(&self.at),
            self.error(next) / (1.0 + length),
        );
        let rests = gain * share <= REST * mon.tol || (gain > 0.5 && share <= JITTER);
        // F may tend to zero only as some unknowns grow, as where a good is free but its price has a floor.
        let vanishes = gain > SLOW && first.error(next) <= CALM;
        if rests || vanishes || error > NEAR * mon.tol {
            mon.iterate(&next.z).map(drop)
        } else {
            mon.step(&next.z, error)
        }
    }

    /// A point on the way to `target` with a merit below `ceiling`, and the share of the way.
    fn search(
        &self,
        target: &[f64],
        ceiling: f64,
        mon: &mut Monitor<'_>,
    ) -> Flow<Option<(Point, f64)>> {
        let (mut length, mut refused, present) = (1.0, 0, self.merit(&self.at));
        for _ in 0..BACKTRACKS.1 {
            if let Some(point) = self.model.between(&self.at.z, target, length, mon)? {
                let merit = self.merit(&point);
                if point.z == self.at.z {
                    break;
                }
                // A very short step changes little, so it would pass under a high ceiling and gain nothing.
                let bar = if length < TRUSTED {
                    ceiling.min(present)
                } else {
                    ceiling
                };
                if merit < (1.0 - ARMIJO * length) * bar {
                    return Ok(Some((point, length)));
                }
                // Far out, a steep F needs many halvings to come back to scale.
                refused += usize::from(merit < RISE * ceiling);
                if refused > BACKTRACKS.0 {
                    break;
                }
            }
            mon.count("inner_iterations", 1);
            length *= 0.5;
        }
        Ok(None)
    }

    /// Doubles the full step to `point` while the merit falls.
    fn extend(&self, mut point: Point, mon: &mut Monitor<'_>) -> Flow<Point> {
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

    /// A damped step to a merit below `ceiling`, or a leap.
    fn newton_step(
        &self,
        ceiling: f64,
        habits: &mut Habits,
        mon: &mut Monitor<'_>,
    ) -> Flow<Option<Point>> {
        let error = self.error(&self.at).min(1.0);
        let mut short: Option<Point> = None;
        loop {
            if let Some(target) = self.solve(habits.damping * error, mon)? {
                if let Some((point, length)) = self.search(&target, ceiling, mon)? {
                    if length == 1.0 {
                        habits.damping /= ADAPT;
                        let point = self.extend(point, mon)?;
                        return Ok(Some(self.better(point, short)));
                    }
                    short = Some(self.better(point, short));
                    if length >= TRUSTED {
                        habits.damping = (ADAPT * habits.damping).min(HEAVIER[2]);
                        return Ok(short);
                    }
                }
                if habits.leaps < LEAPS
                    && (ROUNDING..CALM).contains(&error)
                    && self.units.distance(&target, &self.at.z) <= LONGEST_LEAP
                    && let Some(point) = self.model.at(target, mon)?
                {
                    habits.leaps += 1;
                    return Ok(Some(point));
                }
            }
            match HEAVIER
                .into_iter()
                .find(|&heavier| heavier > habits.damping)
            {
                Some(heavier) => habits.damping = heavier,
                None if short.is_some() => return Ok(short),
                None => return self.equation_step(ceiling, mon),
            }
        }
    }

    fn better(&self, point: Point, other: Option<Point>) -> Point {
        other
            .filter(|other| self.merit(other) < self.merit(&point))
            .unwrap_or(point)
    }

    /// A projected Newton step on the Fischer-Burmeister equations.
    fn equation_step(&self, ceiling: f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        let row = |i: usize| match self.equation(&self.at, i) {
            (value, by_z, by_f) if by_f > 0.0 => (by_z / by_f, -value / by_f),
            _ => (f64::INFINITY, 0.0),
        };
        let (shift, mut step): (Vec<f64>, Vec<f64>) = (0..self.at.z.len()).map(row).unzip();
        let Ok(m) = self.scaled(0.0) else {
            return Ok(None);
        };
        let mut system = Shifted::new(&m, mon.team);
        if !(factor(&mut system, &shift, mon)? && system.solve(&mut step)) {
            return Ok(None);
        }
        let target =
            Vec::from_iter((0..step.len()).map(|j| self.at.z[j] + self.units.sizes[j] * step[j]));
        Ok(self.search(&target, ceiling, mon)?.map(|found| found.0))
    }

    /// A step for `F + weight (z - at)`, with a weight at which the linearisation holds (Solodov and Svaiter, 2000).
    fn proximal_step(&self, weight: &mut f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        let (at, units, n) = (&self.at, &self.units, self.at.z.len());
        *weight = if *weight > 0.0 {
            (*weight / ADAPT).max(1e-12)
        } else {
            1.0
        };
        for _ in 0..WEIGHTS {
            if let Some(target) = self.solve(*weight, mon)?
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
