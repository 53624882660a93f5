//! What the caller or an earlier solve has left that can change the plan.

use super::facts::{Facts, LARGE};
use crate::error::Error;
use crate::linalg::{SOLVE_WORK, memory, predict_fill};
use crate::monitor::{Monitor, Progress, Termination};
use crate::problem::Problem;
use crate::solution::MethodId;

/// A sequence of solves is expected to go on for this many more, over which a factor may pay for itself.
const HORIZON: f64 = 50.0;
/// The solves with a factor in one time step: two active sets, and the estimate of the error.
const SOLVES: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct Reuse {
    pub last_method: Option<MethodId>,
    pub has_preconditioner: bool,
    /// Whether active-set steps on a kept factor promise less work than an iteration.
    pub prefers_factor: bool,
}

/// Marks that a factor has been considered.
struct Considered;

impl Reuse {
    pub(super) fn of(p: Problem<'_>, facts: &Facts, mon: &mut Monitor<'_>) -> Progress<Self> {
        let (last_method, has_preconditioner) = (mon.last_method(), mon.preconditioner().is_some());
        let mut prefers_factor = false;
        if facts.order >= LARGE && !facts.dense && !facts.tridiagonal_z && mon.is_warm() {
            // Sparse active-set steps come only after the iterations have lost.
            prefers_factor = last_method == Some(MethodId::Newton);
            if !prefers_factor && mon.last_work() > 0.0 {
                prefers_factor =
                    mon.take_cached::<Considered>().is_none() && repays_factor(p, facts, mon)?;
                mon.store_cached(|| Considered);
            }
        }
        Ok(Self {
            last_method,
            has_preconditioner,
            prefers_factor,
        })
    }
}

/// Whether one factor, with a column for each row that can meet a bound, costs less than iterating does in the long run.
fn repays_factor(p: Problem<'_>, facts: &Facts, mon: &mut Monitor<'_>) -> Progress<bool> {
    let bounded = p
        .lower
        .iter()
        .zip(p.upper)
        .filter(|(l, u)| l < u && (l.is_finite() || u.is_finite()))
        .count() as f64;
    let (symmetric, iterating) = (facts.looks_symmetric, HORIZON * mon.last_work());
    let solves = |entries: f64| (bounded + HORIZON * SOLVES) * SOLVE_WORK * entries;
    // A factor has at least the entries of M, which may spare the analysis.
    let Some(csr) = p.m.as_csr().filter(|_| solves(facts.entries) < iterating) else {
        return Ok(false);
    };
    match mon.with_work_callback(|on_work| predict_fill(csr, on_work)) {
        Ok(fill) => {
            let entries = fill.entries * if symmetric { 1.0 } else { 2.0 };
            Ok(fill.work(symmetric) + solves(entries) < iterating
                && memory::require(3.0 * fill.bytes(symmetric), "a sparse factor").is_ok())
        }
        Err(Termination::Error(Error::Memory(_))) => Ok(false),
        Err(termination) => Err(termination),
    }
}
