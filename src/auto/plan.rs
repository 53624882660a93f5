//! The policy: from the facts to the stages that are tried in turn.

use super::facts::{Facts, LARGE};
use super::stage::{Alternative, Stage, Step::*};
use crate::methods::newton::TABLEAU_ORDER;

/// Up to this order pivoting is a quick start, whatever M is.
pub(super) const PIVOTING_ORDER: usize = 60;
/// Up to these orders an exhaustive search, and a sequence of LPs, have a fair chance.
const SEARCH_ORDER: usize = 400;
const SIMPLEX_ORDER: usize = 10_000;
/// Where sweeps promise to be slow, they must beat this share of multigrid's work, since their early rates flatter them.
const SLOW_SWEEPS: f64 = 0.15;
/// The share of multigrid's work that remains when one hierarchy serves a sequence of solves.
const REPEATED: f64 = 0.3;
/// The budget of a stage that stops by itself: this much, and this much for each entry of M.
const AMPLE: (f64, f64) = (6e10, 1e4);
/// The budget of the first general round: this much, and this much for each entry and row, up to the third.
const FIRST_ROUND: (f64, f64, f64) = (3e7, 10.0, 1.5e9);
/// The rounds, by how much their budgets grow, and the largest budget.
const ROUNDS: (u64, f64, f64) = (4, 4.0, 8e9);
/// The tries at a game. Those that follow a few paths to their ends start with this budget and grow by this factor; the others get the last.
const GAME: (u64, f64, f64, f64) = (12, 1e7, 2.2, 2e9);

impl Facts {
    pub(super) fn default_budget(&self) -> f64 {
        AMPLE.0
            + AMPLE.1 * self.entries
            + if self.dense {
                (self.order as f64).powi(3)
            } else {
                0.0
            }
    }

    fn first_round(&self) -> f64 {
        FIRST_ROUND.0 + (FIRST_ROUND.1 * self.entries * self.order as f64).min(FIRST_ROUND.2)
    }
}

/// The methods that are fastest where they apply. An iterative one runs while its rate beats its rival's predicted work.
#[rustfmt::skip]
pub(super) fn structured_stages(f: &Facts, last_method: &str) -> impl Iterator<Item = Stage> {
    let iterate = f.order >= LARGE && f.positive_diagonal && !f.tridiagonal_z;
    let (sparse, factor) = (iterate && !f.dense, Alternative::Factor);
    let share = if f.slow_sweeps { SLOW_SWEEPS } else if last_method.is_empty() { 1.0 } else { REPEATED };
    let multigrid = f.hierarchy_work.map(|work| Alternative::Work(share * work));
    let sweep = sparse && last_method != "multigrid" && !f.static_solid && (multigrid.is_some() || !f.symmetric);
    let (dense_symmetric, small) = (f.dense && f.symmetric, f.order <= PIVOTING_ORDER);
    let tiny = f.dense && f.positive_diagonal && f.order <= TABLEAU_ORDER;
    let stage = |step, reason| Stage { step, reason, budget: f.default_budget(), alternative: Alternative::None };
    let raced = |step, reason, alternative| Stage { budget: f64::INFINITY, alternative, ..stage(step, reason) };
    [
        (f.tridiagonal_z,                               stage(TridiagonalZ, "M is a tridiagonal Z-matrix")),
        (tiny,                                  stage(Tableau, "the order is so small that a tableau is quickest")),
        (f.band.is_some(),                      raced(Band, "a band dominates M, and the rest can lag", factor)),
        (dense_symmetric && f.deficient,        stage(SinglePivots, "M is dense and of low rank")),
        (sweep,                                 raced(Sweeps, "M is large and sparse, and sweeps may suffice", multigrid.unwrap_or(factor))),
        (multigrid.is_some(),                   raced(Multigrid, "M looks like a discretised elliptic operator", factor)),
        (iterate && f.symmetric,                raced(Cg, "M is large and symmetric", factor)),
        (sparse && !f.symmetric,                raced(MixedSweeps, "mixing may speed up the sweeps", factor)),
        (sparse && !f.symmetric && !f.mesh,     raced(Pc, "a factor of M is likely to fill in", factor)),
        (true,                                  stage(BlockPivots, "a few active-set steps often suffice")),
        (dense_symmetric && !f.deficient,       stage(SinglePivots, "single pivots cannot cycle on symmetric M")),
        (small,                                 Stage { budget: f.first_round(), ..stage(Lemke(0), "the order is small") }),
    ]
    .into_iter()
    .filter_map(|(applies, stage)| applies.then_some(stage))
}

/// The general methods, in rounds of growing budgets. `monotone` is `None` where deciding costs too much.
#[rustfmt::skip]
pub(super) fn general(f: &Facts, monotone: Option<bool>) -> Vec<Stage> {
    let (n, mut stages, mut budget) = (f.order, Vec::new(), f.first_round());
    let (small, convex) = (n <= PIVOTING_ORDER, monotone == Some(true) || f.saddle);
    // The test for that took a factorization, so those of the interior point can be afforded too.
    let assured = if monotone == Some(true) { f64::INFINITY } else { f.default_budget() };
    for round in 0..ROUNDS.0 {
        let (first, more, less) = (round == 0, ROUNDS.1 * budget, budget / ROUNDS.1);
        let rows = [
            (first && convex,                       Interior,       assured,     "M is monotone, or has the signs of optimality conditions"),
            (first && convex,                       Newton,         more,       "it can finish from a nearby point"),
            (!(first && small),                     Lemke(round),   budget,     "pivoting copes with singular and copositive M"),
            (first && n <= SIMPLEX_ORDER,           Feasibility,    less,       "an LP shows whether any point is feasible"),
            (small,                                 Branch,         more,       "the order is small enough to search"),
            (true,                                  Newton,         less,       "it can finish from a nearby point"),
            (n <= SIMPLEX_ORDER && monotone != Some(true), Sla(round), less,    "it needs nothing of M"),
            (!first && !small && n <= SEARCH_ORDER, Branch,         less,       "a search may find what the others missed"),
            (monotone != Some(false),               Pc,    less,       "it needs no factorization"),
        ];
        let due = rows.into_iter().filter(|row| row.0);
        stages.extend(due.map(|(_, step, budget, reason)| Stage { step, reason, budget, alternative: Alternative::None }));
        budget = more.min(ROUNDS.2);
    }
    stages
}

pub(super) fn game() -> impl Iterator<Item = Stage> {
    (0..GAME.0).map(|seed| Stage {
        step: Game(seed),
        reason: "M and q form a bimatrix game",
        budget: if seed % 2 == 1 {
            GAME.3
        } else {
            GAME.1 * GAME.2.powi(seed as i32)
        },
        alternative: Alternative::None,
    })
}
