//! Contact with Coulomb friction. Each island is solved by itself, and all advance in step.
//!
//! No method is known to converge on every such problem. Sweeps with momentum find which contacts
//! are closed and slide, and Newton's method is not slowed by mass ratios or redundant contacts.

mod friction_schedule;
mod interleaver;
mod linearised;
mod momentum;
mod newton;
mod sweeps;
mod system;

use crate::judge::contact::Coulomb;
use crate::monitor::{Monitor, Progress, stop};
use crate::solution::Status;
use interleaver::Interleaver;
use system::{Places, System};

/// The fractions of `tol` to iterate to, in turn. The judge rounds differently, and may refuse the first.
const TOL_FRACTIONS: [f64; 3] = [0.99, 0.3, 0.03];

const AT_ROUNDING_LEVEL: &str =
    "The residual is as small as rounding allows with impulses of this size. Raise tol.";
const NO_PROGRESS: &str = "The residual stopped falling. Check that W is positive semidefinite and that no body is wedged, or raise tol.";

pub(crate) fn run(judge: &Coulomb<'_>, r0: Option<&[f64]>, mon: &mut Monitor<'_>) -> Progress {
    match judge.problem.dim {
        2 => run_in::<2>(judge, r0, mon),
        _ => run_in::<3>(judge, r0, mon),
    }
}

fn run_in<const D: usize>(
    judge: &Coulomb<'_>,
    r0: Option<&[f64]>,
    mon: &mut Monitor<'_>,
) -> Progress {
    let n = judge.problem.q.len();
    let (mut r, mut places) = (vec![0.0; n], Places::new(n));
    let solver =
        |island| Interleaver::new(System::<D>::new(judge, island, &mut places), r0, &mut r);
    let mut solvers = Vec::from_iter(judge.loaded().map(solver));
    for target_tol in TOL_FRACTIONS.map(|fraction| fraction * mon.tol) {
        let is_running =
            |solver: &&mut Interleaver<D>| solver.best > target_tol && !solver.has_stalled();
        let mut running = Vec::from_iter(solvers.iter_mut().filter(is_running));
        while !running.is_empty() {
            for solver in &mut running {
                solver
                    .advance(&mut r, mon)
                    .or_else(|termination| mon.submit_and_stop(&r, termination))?;
            }
            let worst = running.iter().map(|solver| solver.best).fold(0.0, f64::max);
            running.retain(is_running);
            mon.end_estimated(|| &r, worst)?;
        }
        mon.submit(&r)?;
        if solvers.iter().any(Interleaver::has_stalled) {
            break;
        }
    }
    let is_done = |solver: &Interleaver<D>| solver.best <= mon.tol || solver.is_at_rounding();
    stop(
        Status::Stalled,
        if solvers.iter().all(is_done) {
            AT_ROUNDING_LEVEL
        } else {
            NO_PROGRESS
        },
    )
}
