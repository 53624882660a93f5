//! The general methods, tried in rounds with a budget that grows fourfold.

use super::best_point;
use super::structure::is_monotone;
use crate::methods::{Branch, InteriorPoint, Lemke, Newton, ProjectionContraction, Sla};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;
use crate::steps::simplex;

const ROUNDS: u64 = 4;
/// Up to this order pivoting is the quickest start, whatever M is.
pub(super) const PIVOTING_ORDER: usize = 60;
/// Up to these orders an exhaustive search, and a sequence of LPs, have a fair chance.
const SEARCH_ORDER: usize = 400;
const SIMPLEX_ORDER: usize = 10_000;

struct Monotone(bool);

pub(super) fn run(p: Problem<'_>, mon: &mut Monitor<'_>) -> Flow {
    let n = p.n();
    let cold = p.origin();
    let pivot = |seed, mon: &mut Monitor<'_>| {
        Lemke {
            seed,
            ..Lemke::default()
        }
        .run(p, &cold, mon)
    };
    let smooth = |mon: &mut Monitor<'_>| Newton::default().run(p, &best_point(mon), mon);
    let search = |mon: &mut Monitor<'_>| Branch::default().run(p, &cold, mon);
    let mut budget = 3e7 + (10.0 * p.m.nnz() as f64 * n as f64).min(1.5e9);
    if n <= PIVOTING_ORDER {
        mon.attempt("lemke", "the order is small", budget, |mon| pivot(0, mon))?;
    }
    let monotone = match mon.recall() {
        Some(Monotone(known)) => known,
        None => is_monotone(p.m, mon.team)?,
    };
    mon.remember(|| Monotone(monotone));
    if monotone {
        let ample = 6e10 + 1e4 * p.m.nnz() as f64;
        mon.attempt("interior-point", "M is monotone", ample, |mon| {
            InteriorPoint::default().run(p, &cold, mon)
        })?;
        mon.attempt(
            "newton",
            "it can finish from a nearby point",
            4.0 * budget,
            smooth,
        )?;
    }
    for round in 0..ROUNDS {
        if n > PIVOTING_ORDER || round > 0 {
            mon.attempt(
                "lemke",
                "pivoting copes with singular and copositive M",
                budget,
                |mon| pivot(round, mon),
            )?;
        }
        if round == 0 && n <= SIMPLEX_ORDER {
            mon.attempt(
                "sla",
                "an LP shows whether any point is feasible",
                budget / 4.0,
                |mon| simplex::check_feasibility(p, mon),
            )?;
        }
        if n <= PIVOTING_ORDER {
            mon.attempt(
                "branch",
                "the order is small enough to search",
                4.0 * budget,
                search,
            )?;
        }
        mon.attempt(
            "newton",
            "it can finish from a nearby point",
            budget / 4.0,
            smooth,
        )?;
        if n <= SIMPLEX_ORDER && !monotone {
            let sla = Sla {
                seed: round,
                ..Sla::default()
            };
            mon.attempt("sla", "it needs nothing of M", budget / 4.0, |mon| {
                sla.run(p, &best_point(mon), mon)
            })?;
        }
        if (PIVOTING_ORDER + 1..=SEARCH_ORDER).contains(&n) && round > 0 {
            mon.attempt(
                "branch",
                "a search may find what the others missed",
                budget / 4.0,
                search,
            )?;
        }
        if monotone {
            let pc = ProjectionContraction::default();
            mon.attempt(
                "pc",
                "M is monotone, and it needs no factorization",
                budget / 4.0,
                |mon| pc.run(p, &best_point(mon), mon),
            )?;
        }
        budget = (4.0 * budget).min(8e9);
    }
    stop(
        Status::Stalled,
        "No method reached the tolerance within its share of the work; the attempts list what was tried. The problem may have no solution, or rounding may limit the residual. Try a larger tol, another z0, or method='branch' for an exhaustive search.",
    )
}
