//! The way from a matrix-free problem to a result.

use super::Method;
use super::linear::start;
use crate::error::Result;
use crate::judge::operator::MatrixFree;
use crate::monitor::Monitor;
use crate::monitor::controls::Controls;
use crate::problem::map::Operator;
use crate::solution::Solution;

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
    controls.check()?;
    let (judge, origin) = MatrixFree::new(operator, controls.team())?;
    let mut mon = Monitor::new(&judge, origin, controls, method.name());
    let outcome = mon
        .open(z0)
        .and_then(|()| method.run_operator(operator, &start, &mut mon));
    mon.finish(outcome)
}
