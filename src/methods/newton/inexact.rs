//! The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002) with inexact steps (Dembo, Eisenstat and Steihaug, 1982).
//!
//! With D for the diagonal of M, a row is free if `z - w / D` lies strictly within its bounds. The
//! others go to the bound that it crosses, and then a Krylov method solves for the step d:
//!
//! ```text
//! |(M d + w)[F]| <= eta |w[F]|,    z[F] += d
//! ```
//!
//! It needs only products with M. With exact steps it is block pivoting, and for a Markov chain, policy iteration.

use super::pivots::CYCLING;
use crate::linalg::{Krylov, Matrix, simd};
use crate::monitor::cache::WarmStartKind;
use crate::monitor::{IterationLoop, LoopSettings, Monitor, Progress, StallDetector, stop};
use crate::problem::map::{Map, Operator};
use crate::problem::natural;
use crate::solution::{MethodId, Status};

/// The forcing term eta while rows change sides, and once they rest. Smaller values gained
/// nothing on Markov chains, input-output tables and the fractional Laplacian.
const MOVING: f64 = 0.1;
const RESTING: f64 = 1e-3;
/// The last step aims at this fraction of the tolerance.
const AIM: f64 = 0.3;
/// Steps in a row that may neither lower the residual nor move a front.
const STALL: StallDetector = StallDetector::new(0.9, 8);
const LOOP: LoopSettings = LoopSettings {
    judge_every: 32,
    max_iter: 2000,
    ..LoopSettings::DEFAULT
};

/// `m` is the matrix of `operator`, if its entries are known.
pub(crate) fn inexact_steps(
    operator: &Operator<'_>,
    m: Option<&Matrix<'_>>,
    mut krylov: Krylov<'_, '_>,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    mon.enter(MethodId::Newton);
    mon.set_warm_start_kind(WarmStartKind::Iterate);
    let (
        Operator {
            q,
            lower,
            upper,
            row_scale,
            ..
        },
        n,
    ) = (*operator, z0.len());
    let (mut z, mut w, mut free, mut moves) =
        (z0.to_vec(), q.to_vec(), vec![false; n], vec![0u8; n]);
    if simd::max_abs(&z) > 0.0 {
        operator.eval(&z, &mut w)?;
    }
    let (mut iteration, mut stall) = (IterationLoop::new(LOOP, m, mon), STALL);
    while !stall.has_stalled() {
        let (mut changed, mut cycling, mut jump) = (0, 0, vec![0.0; n]);
        for i in 0..n {
            let target = z[i] - w[i] / krylov.diagonal[i];
            if std::mem::replace(&mut free[i], lower[i] < target && target < upper[i]) != free[i] {
                // One more move is allowed than in block pivoting, since the first free set counts as one.
                moves[i] = moves[i].saturating_add(1);
                (changed, cycling) = (changed + 1, cycling + usize::from(moves[i] > 3));
            }
            if !free[i] {
                let bound = simd::clamp(target, lower[i], upper[i]);
                jump[i] = bound - std::mem::replace(&mut z[i], bound);
            }
        }
        match m {
            _ if simd::max_abs(&jump) == 0.0 => {}
            // Few columns of a dense matrix are read for this.
            Some(m) => m.affine(&jump, &w.clone(), &mut w, mon.team),
            None => operator.eval(&z, &mut w)?,
        }
        let eta = (AIM * mon.tol / iteration.residual)
            .clamp(if changed > 0 { MOVING } else { RESTING }, MOVING);
        // A matrix spares the active rows until the step is known.
        let team = mon.team;
        let mul = |x: &[f64], out: &mut [f64]| match m {
            Some(m) => {
                m.mul_rows(|i| free[i], x, out, team);
                Ok(())
            }
            None => (operator.mul)(x, out),
        };
        let mut step =
            match mon.with_work_callback(|on_work| krylov.solve(&mul, &free, &w, eta, on_work)) {
                Ok(step) => step,
                Err(termination) => return mon.submit_and_stop(&z, termination),
            };
        m.iter()
            .for_each(|m| m.mul_rows(|i| !free[i], &step.x, &mut step.image, team));
        if step.left >= 1.0 || step.left.is_nan() {
            break;
        }
        simd::axpy(-1.0, &step.x, &mut z);
        simd::axpy(-1.0, &step.image, &mut w);
        let residual = simd::max_abs_by(n, |i| {
            natural(z[i], w[i] / row_scale[i], lower[i], upper[i])
        });
        if iteration.end(&z, residual, 2.0 * krylov.work, mon)? {
            // The recurrence for w has drifted.
            operator.eval(&z, &mut w)?;
        }
        let is_front = changed > 0 && cycling as f64 <= CYCLING * changed as f64;
        if !stall.observe(iteration.residual) && is_front {
            stall = STALL;
        }
    }
    mon.submit(&z)?;
    stop(
        Status::Stalled,
        "The active sets cycle, or the Krylov method does not converge on them.",
    )
}
