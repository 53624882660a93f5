//! What the caller or an earlier solve has left that can change the plan.

use super::facts::{Facts, LARGE};
use crate::error::Error;
use crate::linalg::{Factorization, SOLVE_WORK, memory, predict_fill};
use crate::monitor::{Monitor, Progress, Termination};
use crate::problem::Problem;
use crate::solution::MethodId;

/// A sequence of solves is expected to go on for this many more, over which a factor may pay for itself.
const HORIZON: f64 = 50.0;
/// The solves with a factor in one time step: two active sets, and the estimate of the error.
const SOLVES: f64 = 3.0;
/// The same if the factor is that of an earlier M, and the steps after which it is made anew.
const LAGGED_SOLVES: f64 = 25.0;
const LAGGED_STEPS: f64 = 5.0;
/// A factor may fall this many solves behind iterating, while it is made and its columns are found.
const ALLOWANCE: f64 = 8.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Reuse {
    pub last_method: Option<MethodId>,
    pub has_preconditioner: bool,
    /// Whether active-set steps on a kept factor promise less work than an iteration.
    pub prefers_factor: bool,
    /// Whether M has changed since the last solve.
    pub is_updated: bool,
    /// The work of a solve when a factor was last considered. It is considered again at twice that.
    considered: f64,
    /// `ALLOWANCE`, and what the factor has saved since then. The factor is given up once that is spent.
    credit: f64,
}

impl Reuse {
    pub(super) fn of(p: Problem<'_>, facts: &Facts, mon: &mut Monitor<'_>) -> Progress<Self> {
        let (last_method, has_preconditioner) = (mon.last_method(), mon.preconditioner().is_some());
        let mut reuse = Self {
            last_method,
            has_preconditioner,
            ..Self::default()
        };
        if facts.order < LARGE || facts.tridiagonal_z {
            return Ok(reuse);
        }
        let earlier = mon.take_outdated::<Self>();
        reuse.is_updated = earlier.is_some();
        if let Some(before) = mon.take_cached().or(earlier).filter(|_| mon.is_warm()) {
            let (work, is_newton) = (mon.last_work(), last_method == Some(MethodId::Newton));
            (reuse.considered, reuse.credit) = (before.considered, before.credit);
            if reuse.credit > 0.0 {
                reuse.credit += reuse.considered - work;
                reuse.prefers_factor = is_newton && reuse.credit > 0.0;
                reuse.credit *= f64::from(reuse.prefers_factor);
            } else if is_newton {
                // Block pivots come only after the iterations have lost.
                reuse.prefers_factor = !facts.dense || mon.has_cached::<Factorization>();
            } else if work > 2.0 * reuse.considered {
                reuse.prefers_factor = repays_factor(p, facts, reuse.is_updated, mon)?;
                (reuse.considered, reuse.credit) =
                    (work, ALLOWANCE * work * f64::from(reuse.prefers_factor));
            }
        }
        mon.store_cached(|| reuse);
        Ok(reuse)
    }
}

/// Whether a factor costs less than iterating does in the long run. A constant M needs one, and a column for each row that can meet a bound.
fn repays_factor(
    p: Problem<'_>,
    facts: &Facts,
    is_updated: bool,
    mon: &mut Monitor<'_>,
) -> Progress<bool> {
    let bounded = p
        .lower
        .iter()
        .zip(p.upper)
        .filter(|(l, u)| l < u && (l.is_finite() || u.is_finite()))
        .count() as f64;
    let (factors, solves) = if is_updated {
        (HORIZON / LAGGED_STEPS, HORIZON * LAGGED_SOLVES)
    } else {
        (1.0, bounded + HORIZON * SOLVES)
    };
    let (symmetric, iterating) = (facts.looks_symmetric, HORIZON * mon.last_work());
    // A factor has at least the entries of M, which may spare the analysis.
    let Some(csr) =
        p.m.as_csr()
            .filter(|_| solves * SOLVE_WORK * facts.entries < iterating)
    else {
        return Ok(false);
    };
    match mon.with_work_callback(|on_work| predict_fill(csr, on_work)) {
        Ok(fill) => {
            let work = factors * fill.work(symmetric) + solves * SOLVE_WORK * fill.entries;
            Ok(work < iterating
                && memory::require(3.0 * fill.bytes(symmetric), "a sparse factor").is_ok())
        }
        Err(Termination::Error(Error::Memory(_))) => Ok(false),
        Err(termination) => Err(termination),
    }
}
