//! The automatic choice: cheap specialists first, then general methods in rounds of growing effort.
//!
//! Each method runs within a budget of work, so the whole ends in bounded time. Each starts from
//! the best point so far, unless its guarantee needs a cold start.

pub(crate) mod analysis;
mod general;
mod program;
mod structure;

pub(crate) use program::run_program;

use std::borrow::Cow;

use crate::methods::{Direct, Lemke, Multigrid, Newton, Psor, direct, lemke, newton};
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;

/// From this order on, a sparse problem is worth a look for sweeps and multigrid.
const LARGE: usize = 1500;
/// Up to this order, blocks are not worth finding.
const TINY: usize = 12;
/// A band up to this total width is factored sooner than a hierarchy is built.
const NARROW: usize = 8;

pub(crate) fn run(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
    specialists(p, z0, mon)?;
    // A watcher expects whole iterates, which a block does not have.
    let blocks = if p.n() > TINY && !mon.watched() {
        structure::blocks(p.m)
    } else {
        Vec::new()
    };
    if blocks.len() <= 1 {
        return general::run(p, mon);
    }
    let mut z = best_point(mon);
    let outcome = blocks.iter().try_for_each(|rows| {
        let m = &p.m.principal(rows)?;
        let [q, lower, upper] =
            [p.q, p.lower, p.upper].map(|x| Vec::from_iter(rows.iter().map(|&i| x[i])));
        let part = Problem {
            m,
            q: &q,
            lower: &lower,
            upper: &upper,
        };
        mon.solve_part(part, rows, &mut z, |start, mon| {
            specialists(part, start, mon)?;
            general::run(part, mon)
        })
    });
    mon.offer(&z)?;
    outcome
}

/// The specialists and one general method, for a caller that can do without a solution.
pub(crate) fn solve_briefly(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
    specialists(p, z0, mon)?;
    let budget = 1e7 + 2e4 * p.m.nnz() as f64;
    mon.attempt("", "", budget, |mon| {
        if p.n() <= general::PIVOTING_ORDER {
            Lemke::default().run(p, z0, mon)
        } else {
            Newton::default().run(p, &best_point(mon), mon)
        }
    })
}

/// A copy of the best point so far, from which the next method starts.
fn best_point(mon: &Monitor<'_>) -> Vec<f64> {
    mon.best().0.to_vec()
}

/// The methods that are fastest where they apply, and that give up soon where they do not.
fn specialists(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
    let (m, (below, above)) = (p.m, p.m.bandwidth());
    let budget = 2e9 + 1e4 * m.nnz() as f64;
    if !m.has_positive_diagonal() {
        if lemke::is_game(p) {
            for seed in 0..12 {
                let share = if seed % 2 == 1 {
                    2e9
                } else {
                    1e7 * 2.2f64.powi(seed as i32)
                };
                mon.attempt("lemke", "M and q form a bimatrix game", share, |mon| {
                    lemke::solve_game(p, seed, mon)
                })?;
            }
        }
    } else if direct::is_chain(m) {
        mon.attempt("direct", "M is a tridiagonal Z-matrix", budget, |mon| {
            Direct::default().solve(p, z0, true, mon)
        })?;
    } else if m.as_csr().is_some() && p.n() >= LARGE {
        if mon.winner() != "multigrid" {
            mon.attempt(
                "psor",
                "M is large and sparse, and sweeps may suffice",
                budget,
                |mon| Psor::run_while_quick(p, z0, mon),
            )?;
        }
        if structure::is_elliptic(m) && (below + above > NARROW || m.is_z()) {
            mon.attempt(
                "multigrid",
                "M looks like a discretised elliptic operator",
                10.0 * budget,
                |mon| Multigrid::default().run(p, z0, mon),
            )?;
        }
    }
    let dense = if m.as_dense().is_some() {
        (p.n() as f64).powi(3)
    } else {
        0.0
    };
    let start = if mon.has_tried() {
        Cow::Owned(best_point(mon))
    } else {
        z0.into()
    };
    mon.attempt(
        "newton",
        "a few active-set steps often suffice",
        0.25 * budget + dense,
        |mon| newton::block_pivots(p, &start, mon),
    )
}
