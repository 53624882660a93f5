//! The way from a problem to a result: check the input, run the method, judge its best point.

use crate::controls::Controls;
use crate::error::Result;
use crate::linalg::simd;
use crate::map::Operator;
use crate::methods::Method;
use crate::monitor::{Flow, Monitor};
use crate::problem::{Problem, check_bounds, check_vector};
use crate::residual::Subject;
use crate::solution::Solution;

/// Solves a linear complementarity problem, from `z0` if it is given.
pub fn solve(
    p: Problem<'_>,
    method: &Method,
    z0: Option<&[f64]>,
    controls: Controls<'_>,
) -> Result<Solution> {
    let n = p.m.n();
    check_vector("q", p.q, n)?;
    check_bounds(p.lower, p.upper, n)?;
    method.validate(n)?;
    let start = start(z0, p.lower, p.upper)?;
    let mut mon = Monitor::new(Subject::Matrix(p), vec![0.0; n], controls, method.name())?;
    let opening = if method.lists_solutions() {
        Ok(())
    } else {
        open(&mut mon, z0)
    };
    let outcome = opening.and_then(|()| method.run(p, &start, &mut mon));
    mon.finish(outcome)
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
        vec![0.0; n],
        controls,
        method.name(),
    )?;
    let outcome = open(&mut mon, z0).and_then(|()| method.run_operator(operator, &start, &mut mon));
    mon.finish(outcome)
}

fn start(z0: Option<&[f64]>, lower: &[f64], upper: &[f64]) -> Result<Vec<f64>> {
    z0.map_or(Ok(()), |z0| check_vector("z0", z0, lower.len()))?;
    let clipped = |(i, (&l, &u))| simd::clamp(z0.map_or(0.0, |z0: &[f64]| z0[i]), l, u);
    Ok(lower.iter().zip(upper).enumerate().map(clipped).collect())
}

/// Halts before any method runs if the first point or `z0` is a solution, or no iteration is allowed.
pub(crate) fn open(mon: &mut Monitor<'_>, z0: Option<&[f64]>) -> Flow {
    mon.conclude()?;
    if let Some(z0) = z0 {
        mon.offer(z0)?;
    }
    mon.check_iterations()
}
