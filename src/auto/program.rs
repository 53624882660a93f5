//! The plan for the optimality conditions of a convex program, which are known to be monotone.

use super::facts::Facts;
use super::follow_to_data_precision;
use super::stage::{Rival, Stage, Step};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;
use crate::steps::propagation::propagate_bounds;

/// Up to this order pivoting has a fair chance.
const PIVOTING_ORDER: usize = 10_000;

#[rustfmt::skip]
pub(crate) fn run_program(p: Problem<'_>, variables: usize, mon: &mut Monitor<'_>) -> Flow {
    propagate_bounds(p, variables..p.n(), mon)?;
    let facts = Facts { order: p.n(), entries: p.m.nnz() as f64, ..Facts::default() };
    let (small, ample) = (p.n() <= PIVOTING_ORDER, facts.ample());
    let due = [
        (true,  Step::Interior,    f64::INFINITY, "the program is convex"),
        (true,  Step::Newton,      ample,         "it can finish from a nearby point"),
        (small, Step::Lemke(0),    ample,         "pivoting copes with singular and copositive M"),
        (small, Step::Feasibility, ample,         "an LP shows whether any point is feasible"),
    ].into_iter().filter(|row| row.0);
    follow_to_data_precision(due.map(|(_, step, budget, reason)| Stage { step, reason, budget, rival: Rival::None }), p, &facts, mon)?;
    stop(
        Status::Stalled,
        "No method reached the tolerance; the attempts list what was tried. The program may be nearly infeasible or badly scaled. Try a larger tol.",
    )
}
