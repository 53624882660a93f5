//! The plan for the optimality conditions of a convex program, which are known to be monotone.

use super::facts::Facts;
use super::follow_to_data_precision;
use super::stage::{Alternative, Stage, Step};
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::solution::Status;
use crate::steps::propagation::propagate_bounds;

/// Up to this order pivoting has a fair chance.
const PIVOTING_ORDER: usize = 10_000;

#[rustfmt::skip]
pub(crate) fn run_program(p: Problem<'_>, variables: usize, mon: &mut Monitor<'_>) -> Progress {
    propagate_bounds(p, variables..p.n(), mon)?;
    let facts = Facts { order: p.n(), entries: p.m.nnz() as f64, ..Facts::default() };
    let (small, default_budget) = (p.n() <= PIVOTING_ORDER, facts.default_budget());
    let due = [
        (true,  Step::Interior,    f64::INFINITY, "the program is convex"),
        (true,  Step::Newton,      default_budget,         "it can finish from a nearby point"),
        (small, Step::Lemke(0),    default_budget,         "pivoting copes with singular and copositive M"),
        (small, Step::Feasibility, default_budget,         "an LP shows whether any point is feasible"),
    ].into_iter().filter(|row| row.0);
    follow_to_data_precision(due.map(|(_, step, budget, reason)| Stage { step, reason, budget, alternative: Alternative::None }), p, &facts, mon)?;
    stop(
        Status::Stalled,
        "No method reached the tolerance; the attempts list what was tried. The program may be nearly infeasible or badly scaled. Try a larger tol.",
    )
}
