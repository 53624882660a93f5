//! Nested iteration: the coarser levels' problems, each solved from the one below it.

use super::tnnmg::{LevelProblem, TnnmgIteration};
use crate::linalg::amg::Hierarchy;
use crate::linalg::simd;
use crate::monitor::{Monitor, Progress};
use crate::problem::map::project_on_box;

/// A level with k times fewer rows than M gets k over this many iterations, so that it costs little
/// beside M.
const COARSENING_PER_ITERATION: usize = 12;
/// The most iterations on a coarse level.
const MAX_ITERATIONS: usize = 10;
/// The sweeps on each level on the way down.
const SWEEPS: usize = 2;

impl LevelProblem<'_> {
    /// The problem in the step from `y`.
    fn around(&self, y: &[f64], hierarchy: &Hierarchy<'_>) -> LevelProblem<'static> {
        let (a, q) = (hierarchy.matrix(self.level).view(), &self.q[..]);
        let from_y = |bound: &[f64]| bound.iter().zip(y).map(|(b, y)| b - y).collect();
        LevelProblem {
            level: self.level,
            q: hierarchy
                .team(self.level)
                .collect(y.len(), move |i| a.row_dot(i, y) + q[i])
                .into(),
            lower: from_y(&self.lower),
            upper: from_y(&self.upper),
        }
    }

    fn coarser(&self, hierarchy: &Hierarchy<'_>) -> LevelProblem<'static> {
        LevelProblem {
            level: self.level + 1,
            q: hierarchy.restrict(self.level, &self.q).into(),
            lower: hierarchy.inject(self.level, &self.lower).into(),
            upper: hierarchy.inject(self.level, &self.upper).into(),
        }
    }
}

/// The step from `start` that the coarser levels suggest.
pub(super) fn coarse_step(
    finest: &LevelProblem<'_>,
    start: &[f64],
    hierarchy: &mut Hierarchy<'_>,
    mon: &mut Monitor<'_>,
) -> Progress<Vec<f64>> {
    hierarchy.untruncate();
    let shifted = (simd::max_abs(start) > 0.0).then(|| finest.around(start, hierarchy));
    descend(shifted.as_ref().unwrap_or(finest), hierarchy, mon)
}

/// A guess at the solution of `problem`, whose bounds hold zero, from the levels below it.
fn descend(
    problem: &LevelProblem<'_>,
    hierarchy: &mut Hierarchy<'_>,
    mon: &mut Monitor<'_>,
) -> Progress<Vec<f64>> {
    let (level, mut y) = (problem.level, vec![0.0; problem.q.len()]);
    if level + 1 == hierarchy.depth() {
        return Ok(y);
    }
    // No coarser level can hold the rough part of the solution, such as a jump at the edge of a grid.
    let coarse = if hierarchy.solve_eliminated(level, &problem.q, &mut y) {
        problem.coarser(hierarchy)
    } else {
        let mut tnnmg = TnnmgIteration::new(y, problem, hierarchy);
        (0..SWEEPS).for_each(|_| tnnmg.smooth(hierarchy, false));
        y = tnnmg.y;
        problem.around(&y, hierarchy).coarser(hierarchy)
    };
    let mut guess = descend(&coarse, hierarchy, mon)?;
    project_on_box(&mut guess, (&coarse.lower, &coarse.upper));
    // An error in the free boundary doubles in cells with each level, so the cheap levels must settle it.
    let iterations = (hierarchy.matrix(0).nrows / (COARSENING_PER_ITERATION * guess.len()))
        .clamp(1, MAX_ITERATIONS);
    let mut tnnmg = TnnmgIteration::new(guess, &coarse, hierarchy);
    for _ in 0..iterations {
        tnnmg.smooth(hierarchy, true);
        if tnnmg.correct(hierarchy, None, mon)? == 0 {
            break;
        }
    }
    hierarchy.add_interpolated(level, &tnnmg.y, &mut y);
    Ok(y)
}
