//! The automatic choice: facts about M, and a plan made from them, whose stages the monitor runs.
//!
//! A stage ends within its budget, or once an alternative promises less work. The next starts from the best point.

pub(crate) mod analysis;
mod band;
mod facts;
mod krylov;
pub(crate) mod memory_bound;
mod plan;
mod reuse;
mod stage;

use crate::methods::lemke::is_game;
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::problem::map::Operator;
use crate::solution::Status;
use crate::steps::propagation::propagate_bounds;
use facts::Facts;
pub(crate) use facts::HIERARCHY_WORK;
use reuse::Reuse;
use stage::Stage;

/// Up to this order, blocks are not worth solving apart.
const TINY: usize = 12;
/// The blocks, from the largest, whose solves a log shows.
const LOGGED_BLOCKS: usize = 3;

const NO_METHOD: &str = "No method reached the tolerance within its budget of work; the attempts list what was tried. The problem may have no solution, or rounding may limit the residual. Try a larger tol, another z0, or method='branch' for an exhaustive search.";
const NO_METHOD_FOR_PROGRAM: &str = "No method reached the tolerance; the attempts list what was tried. The program may be nearly infeasible or badly scaled. Try a larger tol.";

/// Whether M is monotone, as an earlier solve found.
struct Monotone(Option<bool>);

pub(crate) fn run(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    let facts = run_structured(p, z0, mon)?;
    if p.n() > TINY && p.m.blocks().count() > 1 {
        run_blocks(p, mon)?;
    }
    run_general(p, &facts, mon)
}

/// Solves the optimality conditions of a convex program in this many `variables`, which are known to be monotone.
pub(crate) fn run_program(p: Problem<'_>, variables: usize, mon: &mut Monitor<'_>) -> Progress {
    propagate_bounds(p, variables..p.n(), mon)?;
    let facts = Facts::of_size(p.m);
    follow_to_data_precision(plan::program(&facts), p, &facts, mon)?;
    stop(Status::Stalled, NO_METHOD_FOR_PROGRAM)
}

/// `has_transpose` is asked only if the stages that need no transpose have failed.
pub(crate) fn run_operator(
    operator: &Operator<'_>,
    symmetric: bool,
    has_transpose: &dyn Fn() -> bool,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    let mut start = Some(z0.to_vec());
    let stages = plan::operator(symmetric, mon.preconditioner().is_some(), has_transpose);
    let end = mon.run_stages(stages, |step, mon| {
        step.run_operator(
            operator,
            symmetric,
            &start.take().unwrap_or_else(|| best_point(mon)),
            mon,
        )
    })?;
    end.map_or(Ok(()), Err)
}

/// The structured stages alone.
pub(crate) fn solve_structured(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    run_structured(p, z0, mon).map(drop)
}

/// The structured stages and one general method, for a caller that can do without a solution.
pub(crate) fn solve_briefly(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    let facts = run_structured(p, z0, mon)?;
    follow(plan::brief(&facts), p, &facts, z0, mon)
}

fn run_structured(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress<Facts> {
    let facts = mon.take_cached().map_or_else(|| Facts::of(p.m), Ok)?;
    mon.store_cached(|| facts);
    mon.log(|| format!("facts: {}", facts.describe(p.m)))?;
    if !facts.positive_diagonal && is_game(p) {
        follow(plan::game(), p, &facts, z0, mon)?;
    }
    // Symmetry costs a pass over M, so it is confirmed only once a stage needs it.
    let reuse = Reuse::of(p, &facts, mon)?;
    let (stages, team) = (plan::structured(&facts, reuse), mon.team);
    let stages = stages.filter(|stage| !stage.step.needs_symmetry() || p.m.is_symmetric_with(team));
    follow(stages, p, &facts, z0, mon)?;
    Ok(facts)
}

/// Solves the independent blocks one by one, from the smallest.
fn run_blocks(p: Problem<'_>, mon: &mut Monitor<'_>) -> Progress {
    let (mut blocks, mut z) = (p.m.blocks().members(), best_point(mon));
    blocks.sort_by_key(Vec::len);
    mon.log(|| format!("solving {} blocks apart; the largest follow", blocks.len()))?;
    let outcome = blocks.iter().enumerate().try_for_each(|(k, rows)| {
        let m = &p.m.principal(rows)?;
        let [q, lower, upper] =
            [p.q, p.lower, p.upper].map(|x| Vec::from_iter(rows.iter().map(|&i| x[i])));
        let block = Problem {
            m,
            q: &q,
            lower: &lower,
            upper: &upper,
        };
        let is_logged = k + LOGGED_BLOCKS >= blocks.len();
        mon.solve_block(block, rows, &mut z, is_logged, |start, mon| {
            run_general(block, &run_structured(block, start, mon)?, mon)
        })
    });
    mon.submit(&z)?;
    outcome
}

fn run_general(p: Problem<'_>, facts: &Facts, mon: &mut Monitor<'_>) -> Progress {
    let monotone = match mon.take_cached() {
        Some(Monotone(known)) => known,
        None => facts::is_monotone(p.m, facts.default_budget() / facts::STEPS, mon)?,
    };
    mon.store_cached(|| Monotone(monotone));
    let verdict = monotone.map_or("too large to test for monotonicity", |is| {
        if is { "monotone" } else { "not monotone" }
    });
    mon.log(|| format!("facts: {verdict}"))?;
    follow_to_data_precision(plan::general(facts, monotone), p, facts, mon)?;
    stop(Status::Stalled, NO_METHOD)
}

/// Runs the stages from the best point. After each, a point that is exact to the data's own rounding settles the solve too.
fn follow_to_data_precision(
    stages: impl IntoIterator<Item = Stage>,
    p: Problem<'_>,
    facts: &Facts,
    mon: &mut Monitor<'_>,
) -> Progress {
    stages.into_iter().try_for_each(|stage| {
        follow([stage], p, facts, &best_point(mon), mon)?;
        mon.conclude_in_data_precision()
    })
}

/// Runs the stages in turn, the first from `z0`, until one settles the solve.
fn follow(
    stages: impl IntoIterator<Item = Stage>,
    p: Problem<'_>,
    facts: &Facts,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    let mut start = Some(z0);
    let run = |step: stage::Step, mon: &mut Monitor<'_>| match start.take() {
        Some(z0) => step.run(p, facts, z0, mon),
        None => step.run(p, facts, &best_point(mon), mon),
    };
    mon.run_stages(stages, run).map(drop)
}

/// A copy of the best point so far, from which the next method starts.
fn best_point(mon: &Monitor<'_>) -> Vec<f64> {
    mon.best().0.to_vec()
}
