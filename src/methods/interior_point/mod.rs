//! Mehrotra's predictor-corrector (1992) from an infeasible start, with proximal regularisation.
//!
//! It is meant for monotone M, symmetric or not, where the central path leads to a solution if
//! there is one and the steps turn towards a proof of infeasibility if there is none. For other M
//! the path may not exist, and the method stops soon after it ceases to gain.

mod path;

use crate::error::Result;
use crate::linalg::simd;
use crate::monitor::patience::Patience;
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;
use crate::steps::finish::finish;
use crate::steps::recession::Recession;
use crate::steps::scaled::Scaled;
use path::Path;

const MAX_ITERATIONS: usize = 500;
/// Iterations without gain that end the method, before and after M has shown negative curvature.
const PATIENCE: usize = 30;
const PATIENCE_NOT_MONOTONE: usize = 8;
/// A start much smaller than the solution jams. If the steps crawl once x has outgrown it by this factor, it is made anew, up to this often.
const OUTGROWN: f64 = 100.0;
const RESTARTS: usize = 2;

/// The interior-point method. It has no options, and it chooses its own starting point.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InteriorPoint {}

impl InteriorPoint {
    pub(crate) fn validate(&self, _: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, _: &[f64], mon: &mut Monitor<'_>) -> Flow {
        mon.limit_iterations(MAX_ITERATIONS);
        let monotone = follow(&Scaled::new(p, true, mon)?, 1.0, mon)?;
        // Badly scaled rows can hide a monotone M.
        mon.count("restarts", 1);
        follow(&Scaled::new(p, p.m.signature().is_some(), mon)?, 1e3, mon)?;
        let message = if monotone {
            "The interior-point method stopped making progress. The problem may be nearly infeasible or not monotone; try method='auto' or a larger tol."
        } else {
            "M is not monotone, and the interior-point method stopped making progress. Try method='auto' or 'lemke'."
        };
        stop(Status::Stalled, message)
    }
}

/// Follows the path from a start `spread` times the usual size until it stops gaining.
///
/// Returns whether M seemed monotone along the way.
fn follow(scaled: &Scaled, spread: f64, mon: &mut Monitor<'_>) -> Flow<bool> {
    let mut path = Path::new(scaled.problem(), mon);
    let mut size = spread * path.expected_size(mon)?;
    path.start(size, mon);
    let mut recession = Recession::new();
    let (mut patience, mut finish_below, mut restarts) = (Patience::new(0.9), 1e-4, 0);
    while path.advance(mon)? {
        let residual = mon.record(&scaled.restore(&path.x))?;
        // An interior point is accepted only after the finish has had its chance to be exact.
        if residual <= mon.tol.max(finish_below) {
            finish_below = 0.1 * residual;
            finish(scaled, &path.x, &path.multipliers(), mon)?;
        }
        mon.conclude()?;
        recession.examine(scaled, &path.dx, mon)?;
        patience.observe(path.error());
        if patience.idle
            >= if path.monotone {
                PATIENCE
            } else {
                PATIENCE_NOT_MONOTONE
            }
        {
            break;
        }
        if restarts < RESTARTS
            && path.monotone
            && path.crawl >= 4
            && simd::max_abs(&path.x) > OUTGROWN * size
        {
            mon.count("restarts", 1);
            (size, restarts) = (OUTGROWN * simd::max_abs(&path.x), restarts + 1);
            patience = Patience::new(0.9);
            path.start(size, mon);
        }
    }
    finish(scaled, &path.x, &path.multipliers(), mon)?;
    recession.examine(scaled, &path.x, mon)?;
    Ok(path.monotone)
}
