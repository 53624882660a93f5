//! The way from a problem to a result: check the input, run the method, judge its best point.

use crate::controls::Controls;
use crate::error::Result;
use crate::kept::Kept;
use crate::linalg::memory::zeros;
use crate::map::{Operator, project_on_box};
use crate::methods::Method;
use crate::monitor::{Flow, Monitor};
use crate::problem::{Problem, check_vector};
use crate::residual::Subject;
use crate::solution::Solution;

/// Solves a linear complementarity problem, from `z0` if it is given.
pub fn solve(
    p: Problem<'_>,
    method: &Method,
    z0: Option<&[f64]>,
    controls: Controls<'_>,
) -> Result<Solution> {
    p.check()?;
    solve_keeping(p, method, z0, controls, None)
}

/// As `solve` for a checked problem, using and adding to what earlier solves with this matrix have kept.
pub(crate) fn solve_keeping(
    p: Problem<'_>,
    method: &Method,
    z0: Option<&[f64]>,
    controls: Controls<'_>,
    kept: Option<&mut Kept>,
) -> Result<Solution> {
    let n = p.m.n();
    method.validate(n)?;
    let start = start(z0, p.lower, p.upper)?;
    let mut mon = Monitor::new(Subject::Matrix(p), zeros(n), controls, method.name())?;
    // Judging the start would cost as much as the sweep that replaces it.
    let z0 = z0.filter(|_| {
        !kept
            .as_ref()
            .is_some_and(|kept| kept.elimination.is_trusted())
    });
    mon.kept = kept;
    let opening = if method.lists_solutions() {
        Ok(())
    } else {
        open(&mut mon, z0)
    };
    let outcome = opening.and_then(|()| method.run(p, &start, &mut mon));
    mon.finish(outcome)
}

/// Solves with `kept` from the first start, and after a setback once more with nothing, from the second.
///
/// What an earlier problem left behind must never cost a solution.
pub(crate) fn solve_again(
    p: Problem<'_>,
    method: &Method,
    starts: [Option<&[f64]>; 2],
    controls: Controls<'_>,
    kept: &mut Kept,
) -> Result<Solution> {
    let fresh = !kept.lend(controls.threads) && starts[0] == starts[1];
    let warm = solve_keeping(p, method, starts[0], controls, Some(kept))?;
    if fresh || !warm.status.is_setback() {
        return Ok(warm);
    }
    *kept = Kept::default();
    kept.lend(controls.threads);
    let rest = controls.after(warm.time, warm.iterations);
    Ok(warm.followed_by(solve_keeping(p, method, starts[1], rest, Some(kept))?))
}

/// Solves a linear complementarity problem whose matrix is known only through its products.
pub fn solve_operator(
    operator: &Operator<'_>,
    method: &Method,
    z0: Option<&[f64]>,
    controls: Controls<'_>,
) -> Result<Solution> {
    let n = operator.q.len();
    operator.check()?;
    method.validate(n)?;
    let start = start(z0, operator.lower, operator.upper)?;
    let mut mon = Monitor::new(
        Subject::Operator(operator),
        zeros(n),
        controls,
        method.name(),
    )?;
    let outcome = open(&mut mon, z0).and_then(|()| method.run_operator(operator, &start, &mut mon));
    mon.finish(outcome)
}

fn start(z0: Option<&[f64]>, lower: &[f64], upper: &[f64]) -> Result<Vec<f64>> {
    z0.map_or(Ok(()), |z0| check_vector("z0", z0, lower.len()))?;
    let mut start = z0.map_or_else(|| zeros(lower.len()), <[f64]>::to_vec);
    project_on_box(&mut start, (lower, upper));
    Ok(start)
}

/// Halts before any method runs if the first point or `z0` is a solution, or no iteration or time is allowed.
pub(crate) fn open(mon: &mut Monitor<'_>, z0: Option<&[f64]>) -> Flow {
    mon.conclude()?;
    if let Some(z0) = z0 {
        mon.offer(z0)?;
    }
    mon.check_iterations()?;
    mon.spend(0.0)
}
