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
use super::step::{CALM, DampingState, HEAVIER, RISE, ROUNDING, SLOW};
use super::units::Linearisation;
use crate::linalg::simd;
use crate::monitor::StallDetector;
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::map::ZeroSnapper;
use crate::solution::Status;

const MAX_ITERATIONS: usize = 300;
/// Steps in a row without a lower merit that show a local minimum.
const SHORT_STEPS: usize = 6;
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
    pub pseudo_transient: bool,
}

pub(super) fn run(
    first: &Linearisation<'_>,
    settings: Settings,
    mon: &mut Monitor<'_>,
) -> Progress {
    let (model, start) = (first.model, &first.at);
    let (extent, mut peaks) = (
        simd::max_abs(&first.units.sizes),
        ZeroSnapper::new(&first.units.sizes),
    );
    // Points are kept in place of their merits, as each linearisation has its own units.
    let (mut recent, mut record) = (vec![start.clone()], start.clone());
    let damping = if first.is_large_and_positive() && settings.damping < HEAVIER[0] {
        0.0
    } else {
        settings.damping
    };
    let (mut here, mut short_steps, mut weight) = (first.clone(), 0, 0.0);
    let (mut patience, mut state) = (
        StallDetector::new(0.5, settings.patience + 1),
        DampingState {
            damping,
            watchdog_steps: 0,
        },
    );
    for _ in 0..MAX_ITERATIONS {
        let (merit, goal) = (here.merit(&here.at), 0.95 * here.merit(&record));
        patience.observe(merit);
        if patience.has_stalled() {
            break;
        }
        let reference_merit = if short_steps < SHORT_STEPS {
            recent
                .iter()
                .map(|point| here.merit(point))
                .fold(0.0, f64::max)
        } else {
            goal
        };
        let (mut next, watchdog_steps) = (None, state.watchdog_steps);
        if settings.pseudo_transient && here.error(&here.at) > CALM {
            next = here.proximal_step(&mut weight, mon)?;
        }
        if next.is_none() {
            next = here.newton_step(reference_merit.min(RISE * merit), &mut state, mon)?;
        }
        if next.is_none() && here.error(&here.at) <= NEAR * mon.tol {
            // A point that is judged a second time has its noise measured.
            mon.submit(&here.at.z)?;
            mon.submit(&here.at.z)?;
        }
        if next.is_none() && here.error(&here.at) > ROUNDING {
            short_steps = SHORT_STEPS;
            next = here.proximal_step(&mut weight, mon)?;
        }
        let Some(next) = next.filter(|next| next.z != here.at.z) else {
            break;
        };
        short_steps += 1;
        if state.watchdog_steps > watchdog_steps {
            patience = StallDetector::new(0.5, settings.patience + 1);
        }
        if here.merit(&next) < goal || state.watchdog_steps > watchdog_steps {
            recent.retain(|_| short_steps <= SHORT_STEPS);
            (record, short_steps) = (next.clone(), 0);
        }
        recent.drain(..recent.len().saturating_sub(settings.memory - 1));
        recent.push(next.clone());
        here.report(&next, first, mon)?;
        if let Some(rounded) = peaks.rounded(&next.z, mon.tol) {
            mon.submit(&rounded)?;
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
    fn report(&self, next: &Point, first: &Self, mon: &mut Monitor<'_>) -> Progress {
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
            mon.end_iteration(&next.z).map(drop)
        } else {
            mon.end_estimated(|| &next.z, error)
        }
    }
}
