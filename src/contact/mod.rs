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

/// The shares of the tolerance to aim at, in turn, since the judge rounds differently.
const AIMS: [f64; 3] = [0.99, 0.3, 0.03];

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
    let race = |island| Interleaver::new(System::<D>::new(judge, island, &mut places), r0, &mut r);
    let mut races = Vec::from_iter(judge.loaded().map(race));
    for aim in AIMS.map(|share| share * mon.tol) {
        let is_running = |race: &&mut Interleaver<D>| race.best > aim && !race.has_stalled();
        let mut running = Vec::from_iter(races.iter_mut().filter(is_running));
        while !running.is_empty() {
            for race in &mut running {
                race.advance(&mut r, mon)
                    .or_else(|termination| mon.submit_and_stop(&r, termination))?;
            }
            let worst = running.iter().map(|race| race.best).fold(0.0, f64::max);
            running.retain(is_running);
            mon.end_estimated(|| &r, worst)?;
        }
        mon.submit(&r)?;
        if races.iter().any(Interleaver::has_stalled) {
            break;
        }
    }
    let is_done = |race: &Interleaver<D>| race.best <= mon.tol || race.is_at_rounding();
    stop(
        Status::Stalled,
        if races.iter().all(is_done) {
            "The residual is as small as rounding allows with impulses of this size. Raise tol."
        } else {
            "The residual stopped falling. Check that W is positive semidefinite and that no body is wedged, or raise tol."
        },
    )
}
