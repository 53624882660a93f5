//! Mehrotra's predictor-corrector (1992) from an infeasible start, with proximal regularisation.
//!
//! It is meant for monotone M, symmetric or not, where the central path leads to a solution if
//! there is one and the steps turn towards a proof of infeasibility if there is none. For other M
//! the path may not exist, and the method stops soon after it ceases to gain.

mod path;

use crate::error::Result;
use crate::linalg::simd;
use crate::monitor::StallDetector;
use crate::monitor::{Monitor, Progress, Termination, stop};
use crate::problem::Problem;
use crate::solution::{MethodId, Status};
use crate::steps::polish::polish;
use crate::steps::recession::Recession;
use crate::steps::scaling::ScaledProblem;
use path::Path;

const MAX_ITERATIONS: usize = 500;
/// Iterations without gain that end the method, before and after M has shown negative curvature.
const PATIENCE: usize = 30;
const PATIENCE_NOT_MONOTONE: usize = 8;
/// A start much smaller than the solution jams. If the steps crawl once x has outgrown it by this factor, it is made anew, up to this often.
const OUTGROWN: f64 = 100.0;
const RESTARTS: usize = 2;
/// The second pass starts this many times farther out than the solution seems to lie.
const SPREAD: f64 = 1e3;
/// A finish is tried once at most this many bounds change sides, and the residual is below this share of that at the last try.
const SETTLED: usize = 2;
const POLISH_GAIN: f64 = 0.1;
/// While bounds change sides, a point is not judged if the square of its error is above this multiple of the tolerance.
const REMOTE: f64 = 1e3;

/// The interior-point method. It has no options, and it chooses its own starting point.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InteriorPoint {}

impl InteriorPoint {
    pub(crate) fn validate(&self, _: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, _: &[f64], mon: &mut Monitor<'_>) -> Progress {
        mon.enter(MethodId::InteriorPoint);
        mon.limit_iterations(MAX_ITERATIONS);
        let monotone = follow(&ScaledProblem::new(p, true, mon)?, false, mon)?;
        // Badly scaled rows can hide a monotone M.
        mon.count("restarts", 1);
        follow(
            &ScaledProblem::new(p, p.m.signature().is_some(), mon)?,
            true,
            mon,
        )?;
        let message = if monotone {
            "The interior-point method stopped making progress. The problem may be nearly infeasible or not monotone; try method='auto' or a larger tol."
        } else {
            "M is not monotone, and the interior-point method stopped making progress. Try method='auto' or 'lemke'."
        };
        stop(Status::Stalled, message)
    }
}

/// Follows the path until it stops gaining: with `cautious`, from far out and with one length for each step.
///
/// Returns whether M seemed monotone along the way.
fn follow(scaled: &ScaledProblem, cautious: bool, mon: &mut Monitor<'_>) -> Progress<bool> {
    let mut path = Path::new(scaled.problem(), mon);
    let size = if cautious {
        let size = SPREAD * path.expected_size(mon)?;
        path.be_cautious();
        path.start(size, mon);
        size
    } else {
        path.start_after_step(mon)?
    };
    let mut recession = Recession::new();
    match iterate(scaled, &mut path, size, &mut recession, mon) {
        Err(
            termination @ Termination::Status(
                Status::MaxIter | Status::TimeLimit | Status::Stopped | Status::Stalled,
                _,
            ),
        ) => {
            mon.submit_and_stop(&scaled.restore(&path.x), termination)?;
        }
        outcome => outcome?,
    }
    polish(scaled, &path.x, &path.multipliers(), mon)?;
    mon.submit(&scaled.restore(&path.x))?;
    recession.examine(scaled, &path.x, mon)?;
    Ok(path.monotone)
}

fn iterate(
    scaled: &ScaledProblem,
    path: &mut Path<'_>,
    mut size: f64,
    recession: &mut Recession,
    mon: &mut Monitor<'_>,
) -> Progress {
    let (mut patience, mut polish_below, mut restarts) =
        (StallDetector::new(0.9, PATIENCE), POLISH_GAIN, 0);
    while path.advance(mon)? {
        let error = path.error();
        if path.moves <= SETTLED || error * error <= REMOTE * mon.tol {
            let residual = mon.end_draft(&scaled.restore(&path.x))?;
            // An interior point is accepted only after the finish has had its chance to be exact.
            if residual <= mon.tol || residual <= polish_below && path.moves <= SETTLED {
                polish_below = POLISH_GAIN * residual;
                path.early_polish(scaled, mon)?;
            }
            mon.conclude()?;
        } else {
            mon.end_estimated(|| scaled.restore(&path.x), f64::NAN)?;
        }
        // An infeasible problem keeps the error from falling.
        if error > 0.5 * patience.best {
            recession.examine(scaled, &path.dx, mon)?;
        }
        patience.observe(error);
        patience.limit = if path.monotone {
            PATIENCE
        } else {
            PATIENCE_NOT_MONOTONE
        };
        if patience.has_stalled() {
            break;
        }
        if restarts < RESTARTS
            && path.monotone
            && path.short_steps >= 4
            && simd::max_abs(&path.x) > OUTGROWN * size
        {
            mon.count("restarts", 1);
            (size, restarts) = (OUTGROWN * simd::max_abs(&path.x), restarts + 1);
            patience = StallDetector::new(0.9, PATIENCE);
            path.start(size, mon);
        }
    }
    Ok(())
}
