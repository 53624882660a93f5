//! Ahn's splitting with a band in place of the triangle: the band's problem is solved exactly, and the rest of M lags.
//!
//! It converges wherever the band dominates, as the diffusion does the jumps in an option's equation.

use super::run_structured;
use crate::linalg::{Csr, Matrix};
use crate::monitor::patience::SwitchRule;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;

/// The band's problem is solved to this share of the tolerance.
const INNER: f64 = 0.01;
/// A step must leave less than this share of the residual.
const GAIN: f64 = 0.9;

/// Returns `Ok` if a step does not gain.
pub(super) fn split_on_band(
    p: Problem<'_>,
    width: usize,
    z0: &[f64],
    switch: &mut SwitchRule<'_>,
    mon: &mut Monitor<'_>,
) -> Progress {
    let (n, Some(all)) = (p.n(), p.m.as_dense()) else {
        return Ok(());
    };
    let mut band = Csr::with_capacity(n, n, n * (2 * width + 1));
    for i in 0..n {
        (i.saturating_sub(width)..n.min(i + width + 1)).for_each(|j| band.push(j, all[i * n + j]));
        band.end_row();
    }
    let (m, mut z, mut q) = (&Matrix::sparse(band)?, z0.to_vec(), vec![0.0; n]);
    mon.begin_iterating();
    let mut last = mon.submit(&z)?;
    for step in 0.. {
        m.mul(mon.judged().0, &mut q, mon.team);
        q.iter_mut()
            .zip(mon.judged().1)
            .for_each(|(q, w)| *q = w - *q);
        let inner = Problem { m, q: &q, ..p };
        z = mon
            .solve_subproblem(inner, INNER * mon.tol, |_, mon| {
                run_structured(inner, &z, mon).map(drop)
            })?
            .0;
        let residual = mon.end_iteration(&z)?;
        mon.add_work(0.0)?;
        switch.observe(residual, mon)?;
        if std::mem::replace(&mut last, residual) * GAIN <= residual && step > 0 {
            break;
        }
    }
    Ok(())
}
