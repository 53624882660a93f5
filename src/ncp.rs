//! The way from a nonlinear problem to a result.

use crate::controls::Controls;
use crate::driver::open;
use crate::error::{Error, Result};
use crate::map::Map;
use crate::methods::{LineSearchPc, Method};
use crate::monitor::Monitor;
use crate::problem::{check_bounds, check_vector};
use crate::residual::Subject;
use crate::solution::Solution;

/// Solves a nonlinear complementarity problem or variational inequality from `z0`.
///
/// The residual is absolute: the largest entry of `z - project(z - F(z))`.
pub fn solve_ncp(
    map: &dyn Map,
    method: &Method,
    z0: &[f64],
    controls: Controls<'_>,
) -> Result<Solution> {
    let n = z0.len();
    check_vector("z0", z0, n)?;
    map.bounds()
        .map_or(Ok(()), |(lower, upper)| check_bounds(lower, upper, n))?;
    method.validate(n)?;
    let search = match method {
        Method::Auto => LineSearchPc::default(),
        Method::LineSearchPc(search) => search.clone(),
        _ => {
            return Err(Error::Invalid(format!(
                "method '{}' does not solve nonlinear problems; use 'pc-linesearch'",
                method.name()
            )));
        }
    };
    let mut mon = Monitor::new(Subject::Map(map), z0.to_vec(), controls, "pc-linesearch")?;
    let start = mon.best().0.to_vec();
    let outcome =
        open(&mut mon, None).and_then(|()| search.run_map(map, None, 0.0, &start, &mut mon));
    mon.finish(outcome)
}
