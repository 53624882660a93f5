//! Block principal pivoting (Júdice and Pires, 1994), which is Newton's method on the natural residual.
//!
//! With the active rows on their bounds and F for the others, a step solves
//!
//! ```text
//! M[F, F] z[F] = -(q + M[:, active] z[active])[F]
//! ```
//!
//! and every row whose z is outside its bounds, or whose w has the wrong sign, changes sides. It
//! converges for an M-matrix with bounds on one side, and from near a regular solution. Elsewhere it
//! usually ends in a few steps but may cycle, so it gives up once the misplaced rows stop getting fewer.

use std::hint::select_unpredictable;

use super::guess;
use crate::linalg::memory::zeros;
use crate::linalg::{ShiftedSolver, simd};
use crate::monitor::StallDetector;
use crate::monitor::{Monitor, Progress};
use crate::problem::{Problem, is_active};
use crate::solution::MethodId;
use crate::steps::factor::{factor, with_system};

const MAX_STEPS: usize = 500;
/// The steps in a row that may fail to lower the least number of misplaced rows: Júdice and Pires's p, and one.
const STALL: StallDetector = StallDetector::new(1.0, 4);
/// On a sparse M, where the other methods take many more factors, a falling residual is progress too.
const SLOW: StallDetector = StallDetector::new(0.5, 4);
/// A front that moves through a mesh makes progress too, though it grows. It shows in that at most this fraction of the misplaced rows have changed sides twice before.
pub(super) const CYCLING: f64 = 0.1;
/// The shift that holds a variable on its bound.
const ACTIVE: f64 = f64::INFINITY;

/// Takes full active-set steps from `z0`. Returns `Ok` if they meet a singular block or stall.
pub(crate) fn block_pivots(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    mon.enter(MethodId::Newton);
    with_system(p.m, mon, |system, mon| pivot(p, z0, system, mon))
}

fn pivot(
    p: Problem<'_>,
    z0: &[f64],
    system: &mut ShiftedSolver<'_>,
    mon: &mut Monitor<'_>,
) -> Progress {
    let n = p.n();
    let mut storage = zeros(4 * n);
    let (z, rest) = storage.split_at_mut(n);
    let (w, rest) = rest.split_at_mut(n);
    let (shift, moves) = rest.split_at_mut(n);
    z.copy_from_slice(z0);
    evaluate(p, z, w, mon)?;
    // With a factor at hand, a wrong row costs less than the sweeps that would spare it.
    if !(system.is_regular() && p.m.as_csr().is_some()) {
        guess::improve(p, z, w, mon)?;
    }
    for i in 0..n {
        shift[i] = select_unpredictable(is_active(z[i], w[i], p.lower[i], p.upper[i]), ACTIVE, 0.0);
    }
    let (mut stall, mut decrease) = (STALL, SLOW);
    // The rows that the last step has moved to the other set, each with its w, or its distance beyond its bound.
    let mut exchanged = Vec::new();
    for _ in 0..MAX_STEPS {
        let is_updated = mon.with_work_callback(|on_work| system.update(shift, on_work))?;
        if !(is_updated
            && !exchanged.is_empty()
            && follow_exchange(p, &exchanged, shift, z, system))
        {
            z.iter_mut()
                .zip(&*shift)
                .for_each(|(z, &shift)| *z = select_unpredictable(shift == ACTIVE, *z, 0.0));
            evaluate(p, z, w, mon)?;
            if !(is_updated || factor(system, shift, mon)?) || !system.solve(w) {
                return Ok(());
            }
            mon.add_work(system.solve_work())?;
            simd::axpy(-1.0, w, z);
        }
        exchanged.clear();
        let (misplaced, cycling, residual) = exchange(
            p,
            z,
            w,
            shift,
            moves,
            system.can_update().then_some(&mut exchanged),
        );
        if misplaced == 0 {
            mon.end_iteration_with(z, Some(system))?;
            // The set is right, so what is left is rounding, which one refinement may remove.
            evaluate(p, z, w, mon)?;
            system.solve(w);
            simd::axpy(-1.0, w, z);
            break;
        }
        let estimate = residual / mon.reference();
        if estimate <= mon.tol {
            mon.end_iteration_with(z, Some(system))?;
        } else {
            mon.end_estimated(|| &*z, estimate)?;
        }
        stall.observe(misplaced as f64);
        decrease.observe(estimate);
        let is_front = cycling as f64 <= CYCLING * misplaced as f64;
        let advances = p.m.as_csr().is_some() && (is_front || !decrease.has_stalled());
        if stall.has_stalled() && !advances {
            break;
        }
    }
    mon.submit(z).map(drop)
}

/// Moves `z` to the solution on the new set without a solve, if the updated `system` can.
fn follow_exchange(
    p: Problem<'_>,
    rows: &[(usize, f64)],
    shift: &[f64],
    z: &mut [f64],
    system: &mut ShiftedSolver<'_>,
) -> bool {
    let held = Vec::from_iter(
        (0..p.n())
            .filter(|&i| shift[i] == ACTIVE)
            .map(|i| (i, z[i])),
    );
    rows.iter()
        .filter(|row| shift[row.0] == ACTIVE)
        .for_each(|&(i, beyond)| z[i] += beyond);
    let has_moved = system.exchange(rows, z);
    held.into_iter().for_each(|(i, bound)| z[i] = bound);
    has_moved
}

/// `w = M z + q`, without the product in the common case that `z` is zero.
fn evaluate(p: Problem<'_>, z: &[f64], w: &mut [f64], mon: &mut Monitor<'_>) -> Progress {
    if z.iter().all(|&z| z == 0.0) {
        w.copy_from_slice(p.q);
        return Ok(());
    }
    p.m.affine(z, p.q, w, mon.team);
    mon.add_work(p.m.nnz() as f64)
}

/// Moves misplaced variables to the other set and `z` into the bounds. Returns their number,
/// that of those whose count of `moves` exceeds two, and the residual.
fn exchange(
    p: Problem<'_>,
    z: &mut [f64],
    w: &mut [f64],
    shift: &mut [f64],
    moves: &mut [f64],
    mut exchanged: Option<&mut Vec<(usize, f64)>>,
) -> (usize, usize, f64) {
    for i in 0..p.n() {
        w[i] = if shift[i] == ACTIVE {
            p.m.row_dot(i, z) + p.q[i]
        } else {
            0.0
        };
    }
    let (mut misplaced, mut cycling, mut residual) = (0, 0, 0.0);
    for i in 0..p.n() {
        let error = p.natural(i, z[i], w[i]);
        if error > 0.0 {
            misplaced += 1;
            moves[i] += 1.0;
            cycling += usize::from(moves[i] > 2.0);
            residual = simd::larger(residual, error);
            shift[i] = if shift[i] == ACTIVE { 0.0 } else { ACTIVE };
            exchanged
                .iter_mut()
                .for_each(|rows| rows.push((i, w[i] + (z[i] - p.clip(i, z[i])))));
            z[i] = p.clip(i, z[i]);
        }
    }
    (misplaced, cycling, residual)
}
