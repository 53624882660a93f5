//! Ahn's splitting with a band in place of the triangle: the band's problem is solved exactly, and the rest of M lags.
//!
//! It converges wherever the band dominates, as the diffusion does the jumps in an option's equation.

use super::run_structured;
use crate::linalg::{Csr, Matrix};
use crate::monitor::{IterationLoop, LoopSettings, Monitor, Progress, StallDetector};
use crate::problem::Problem;
use crate::solution::MethodId;

/// The band's problem is solved to this share of the tolerance.
const INNER: f64 = 0.01;
/// Each step's judged w serves the next, and the first that fails to take a tenth off the residual ends them.
const LOOP: LoopSettings = LoopSettings {
    judge_every: 1,
    stall: Some((StallDetector::new(0.9, 1), "The band does not dominate M.")),
    ..LoopSettings::DEFAULT
};

pub(super) fn split_on_band(
    p: Problem<'_>,
    width: usize,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    mon.enter(MethodId::Psor);
    let (n, Some(all)) = (p.n(), p.m.as_dense()) else {
        return Ok(());
    };
    let mut band = Csr::with_capacity(n, n, n * (2 * width + 1));
    for i in 0..n {
        (i.saturating_sub(width)..n.min(i + width + 1)).for_each(|j| band.push(j, all[i * n + j]));
        band.end_row();
    }
    let (m, mut z, mut q) = (&Matrix::sparse(band)?, z0.to_vec(), vec![0.0; n]);
    let mut iteration = IterationLoop::new(LOOP, Some(p.m), mon);
    mon.submit(&z)?;
    loop {
        m.mul(&mon.judged().z, &mut q, mon.team);
        q.iter_mut()
            .zip(&mon.judged().w)
            .for_each(|(q, w)| *q = w - *q);
        let inner = Problem { m, q: &q, ..p };
        z = mon
            .solve_subproblem(inner, INNER * mon.tol, |_, mon| {
                run_structured(inner, &z, mon).map(drop)
            })?
            .0;
        iteration.end(&z, 1.0, 0.0, mon)?;
    }
}
