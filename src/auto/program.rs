//! The choice for the optimality conditions of a convex program, which are known to be monotone.

use super::best_point;
use crate::methods::{InteriorPoint, Lemke, Newton};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;
use crate::steps::simplex;

/// Up to this order pivoting has a fair chance.
const PIVOTING_ORDER: usize = 10_000;

pub(crate) fn run_program(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
    mon.attempt(
        "interior-point",
        "the program is convex",
        f64::INFINITY,
        |mon| InteriorPoint::default().run(p, z0, mon),
    )?;
    let budget = 2e9 + 1e4 * p.m.nnz() as f64;
    mon.attempt(
        "newton",
        "it can finish from a nearby point",
        budget,
        |mon| Newton::default().run(p, &best_point(mon), mon),
    )?;
    if p.n() <= PIVOTING_ORDER {
        mon.attempt(
            "lemke",
            "pivoting copes with singular and copositive M",
            budget,
            |mon| Lemke::default().run(p, z0, mon),
        )?;
        mon.attempt(
            "sla",
            "an LP shows whether any point is feasible",
            budget,
            |mon| simplex::check_feasibility(p, mon),
        )?;
    }
    stop(
        Status::Stalled,
        "No method reached the tolerance; the attempts list what was tried. The program may be nearly infeasible or badly scaled. Try a larger tol.",
    )
}
