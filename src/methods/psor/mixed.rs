//! Sweeps under Anderson's mixing, for M whose diagonal is too weak for SOR.
//!
//! E is the inverse 2-norm of each row, which keeps a large skew part from blowing the sweeps up.
//! Nothing is guaranteed, but monotone problems often take a tenth of the products of a projection method.

use super::sweep::Sweeper;
use crate::linalg::simd;
use crate::monitor::{IterationLoop, LoopSettings, Monitor, Progress};
use crate::problem::Problem;
use crate::problem::map::project_on_box;
use crate::solution::MethodId;
use crate::steps::anderson::Anderson;

/// The sweeps between mixings, over which the cost of one is spread.
const SWEEPS: usize = 5;
/// The past changes that are mixed. Each costs two vectors.
const MEMORY: usize = 10;
/// A step this many times the shortest shows divergence, and halves omega.
const GROWTH: f64 = 30.0;
/// The least omega, which allows two halvings before the method gives up.
const MIN_OMEGA: f64 = 0.2;

/// A step below this fraction of z may be all that rounding allows.
const MIN_RELATIVE_STEP: f64 = 1e-14;

/// Returns `Ok` if the sweeps diverge.
pub(crate) fn mixed_sweeps(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    mon.enter(MethodId::Psor);
    let inverse_norm = |i: usize| {
        let (mut squares, scale) = (0.0, p.m.row_scale()[i]);
        p.m.for_row(i, |_, v| squares += (v / scale).powi(2));
        1.0 / (scale * squares.max(1.0).sqrt())
    };
    let e = Vec::from_iter((0..p.n()).map(inverse_norm));
    let mut sweeper = Sweeper {
        p,
        e: &e,
        omega: 1.0,
        lam: 1.0,
    };
    let (mut z, mut anderson, mut shortest) = (z0.to_vec(), Anderson::new(MEMORY), f64::INFINITY);
    let mut iteration = IterationLoop::new(LoopSettings::DEFAULT, Some(p.m), mon);
    while sweeper.omega >= MIN_OMEGA {
        let before = z.clone();
        let change = sweeper.in_order((0..SWEEPS - 1).flat_map(|_| 0..p.n()), &mut z);
        let last = sweeper.in_order(0..p.n(), &mut z);
        if last.largest <= MIN_RELATIVE_STEP * simd::max_abs(&z) {
            iteration.judge_next();
        }
        let work = change.work + last.work + (2 * MEMORY * p.n()) as f64;
        iteration.end(&z, last.largest, work, mon)?;
        shortest = shortest.min(last.squares);
        if last.squares <= GROWTH * GROWTH * shortest && simd::max_abs(&z).is_finite() {
            anderson.mix(&before, &mut z);
            project_on_box(&mut z, (p.lower, p.upper));
        } else {
            (z, anderson, shortest) = (mon.best().0.to_vec(), Anderson::new(MEMORY), f64::INFINITY);
            sweeper.omega *= 0.5;
        }
    }
    Ok(())
}
