//! The way from a nonlinear problem to a result.

use super::Method;
use crate::error::{Error, Result};
use crate::judge::Point;
use crate::judge::map::Nonlinear;
use crate::methods::LineSearchPc;
use crate::monitor::controls::Controls;
use crate::monitor::{Flow, Monitor, stop};
use crate::nonlinear::newton;
use crate::problem::map::Map;
use crate::problem::{check_bounds, check_vector};
use crate::solution::{Solution, Status};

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
    let named = match (method, map.bounds()) {
        (Method::Auto, Some(_)) | (Method::Newton(_), Some(_)) => "newton",
        (Method::Auto | Method::LineSearchPc(_), _) => "pc-linesearch",
        (Method::Newton(_), None) => {
            return Err(Error::Invalid(
                "method 'newton' needs bounds; with project, use 'pc-linesearch'".into(),
            ));
        }
        _ => {
            return Err(Error::Invalid(format!(
                "method '{}' does not solve nonlinear problems; use 'newton' or 'pc-linesearch'",
                method.name()
            )));
        }
    };
    controls.check()?;
    let judge = Nonlinear(map);
    let first = Point::judged(&judge, z0.to_vec(), controls.team())?;
    let mut mon = Monitor::new(&judge, first, controls, named);
    let start = mon.best().0.to_vec();
    let outcome = mon.open(None).and_then(|()| match (method, map.bounds()) {
        (Method::LineSearchPc(search), _) => search.run_map(map, None, 0.0, &start, &mut mon),
        (Method::Newton(_), Some(bounds)) => newton::run(map, bounds, &start, &mut mon),
        _ => choose(map, &start, &mut mon),
    });
    mon.finish(outcome)
}

/// Newton's method on a box, then Sun's, then Newton's again from the best point.
fn choose(map: &dyn Map, start: &[f64], mon: &mut Monitor<'_>) -> Flow {
    let contract =
        |mon: &mut Monitor<'_>| LineSearchPc::default().run_map(map, None, 1e4, start, mon);
    let Some(bounds) = map.bounds() else {
        return mon.attempt_last(
            "pc-linesearch",
            "the set is known only by its projection",
            contract,
        );
    };
    mon.attempt("newton", "the set is a box", f64::INFINITY, |mon| {
        newton::run(map, bounds, start, mon)
    })?;
    let before = mon.best().1;
    mon.attempt("pc-linesearch", "it needs no derivatives", 2e8, contract)?;
    if mon.best().1 < before {
        let nearby = mon.best().0.to_vec();
        mon.attempt(
            "newton",
            "it can finish from a nearby point",
            f64::INFINITY,
            |mon| newton::run(map, bounds, &nearby, mon),
        )?;
    }
    stop(
        Status::Stalled,
        "No method reached the tolerance; the attempts list what was tried. The problem may have no solution. Check jac, or try another z0 or a larger tol.",
    )
}
