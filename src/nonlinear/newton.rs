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
use super::step::{CALM, HEAVIER, Habits, RISE, ROUNDING, SLOW};
use super::units::Linearisation;
use crate::linalg::simd;
use crate::monitor::patience::Patience;
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::map::Peaks;
use crate::solution::Status;

const MAX_ITERATIONS: usize = 300;
/// Steps in a row without a lower merit that show a local minimum.
const CRAWL: usize = 6;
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
}
