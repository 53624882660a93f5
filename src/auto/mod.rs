//! The automatic choice: facts about M, a plan made from them, and one loop that runs it.
//!
//! Each stage ends within a budget or once a rival promises less work, and the next starts from the best point.

pub(crate) mod analysis;
mod band;

mod facts;
pub(crate) mod memory_bound;
mod plan;
mod program;
mod stage;

pub(crate) use program::run_program;

use crate::methods::lemke::is_game;
use crate::monitor::patience::SwitchRule;
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::solution::Status;
use facts::Facts;
use stage::{Alternative, Stage, Step};

/// Up to this order, blocks are not worth finding.
const TINY: usize = 12;
/// The budget of a brief try: this much, and this much for each entry of M.
const BRIEF: (f64, f64) = (1e7, 2e4);

/// Whether M is monotone, as an earlier solve found.
struct Monotone(Option<bool>);

pub(crate) fn run(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    let facts = run_structured(p, z0, mon)?;
    // A watcher expects whole iterates, which a block does not have.
    let mut blocks = if p.n() > TINY && !mon.watched() {
        p.m.blocks().members()
    } else {
        Vec::new()
    };
    if blocks.len() <= 1 {
        return run_general(p, &facts, mon);
    }
    blocks.sort_by_key(Vec::len);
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
        mon.solve_block(part, rows, &mut z, |start, mon| {
            run_general(part, &run_structured(part, start, mon)?, mon)
        })
    });
    mon.submit(&z)?;
    outcome?;
    run_general(p, &facts, mon)
}

/// The specialists and one general method, for a caller that can do without a solution.
pub(crate) fn solve_briefly(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    let facts = run_structured(p, z0, mon)?;
    let budget = BRIEF.0 + BRIEF.1 * facts.entries;
    let last = Stage {
        step: Step::Newton,
        reason: "",
        budget,
        alternative: Alternative::None,
    };
    follow(
        (p.n() > plan::PIVOTING_ORDER).then_some(last),
        p,
        &facts,
        z0,
        mon,
    )
}

fn run_structured(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress<Facts> {
    let facts = mon.take_cached().map_or_else(|| Facts::of(p.m), Ok)?;
    mon.store_cached(|| facts);
    if !facts.positive_diagonal && is_game(p) {
        follow(plan::game(), p, &facts, z0, mon)?;
    }
    follow(
        plan::structured_stages(&facts, mon.last_method()),
        p,
        &facts,
        z0,
        mon,
    )?;
    Ok(facts)
}

fn run_general(p: Problem<'_>, facts: &Facts, mon: &mut Monitor<'_>) -> Progress {
    let monotone = match mon.take_cached() {
        Some(Monotone(known)) => known,
        None => facts::is_monotone(p.m, facts.default_budget() / facts::STEPS, mon)?,
    };
    mon.store_cached(|| Monotone(monotone));
    follow_to_data_precision(plan::general(facts, monotone), p, facts, mon)?;
    stop(
        Status::Stalled,
        "No method reached the tolerance within its share of the work; the attempts list what was tried. The problem may have no solution, or rounding may limit the residual. Try a larger tol, another z0, or method='branch' for an exhaustive search.",
    )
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
    let analyse = |mon: &mut Monitor<'_>| facts.factor_work(p.m, mon);
    for (
        k,
        Stage {
            step,
            reason,
            budget,
            alternative,
        },
    ) in stages.into_iter().enumerate()
    {
        let progress = (k > 0).then(|| best_point(mon));
        let mut switch = match alternative {
            Alternative::None => SwitchRule::never(mon),
            Alternative::Work(work) => SwitchRule::new(work, None, mon),
            Alternative::Factor => SwitchRule::new(facts.factor_guess(), Some(&analyse), mon),
        };
        mon.attempt(step.method(), reason, budget, |mon| {
            memory_bound::check_memory(step.method(), p.n(), Some(p.m), mon.team)?;
            step.run(
                p,
                facts,
                progress.as_deref().unwrap_or(z0),
                &mut switch,
                mon,
            )
        })?;
    }
    Ok(())
}

/// A copy of the best point so far, from which the next method starts.
fn best_point(mon: &Monitor<'_>) -> Vec<f64> {
    mon.best().0.to_vec()
}
