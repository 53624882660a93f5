//! Proximal active-set steps, which turn a point near a solution into an exactly complementary one.
//!
//! The proximal term makes a singular block regular, and picks the solution of the block's
//! equations nearest the given point, which is the one most likely to respect the bounds.

use super::factor::factor;
use super::scaled::Scaled;
use crate::linalg::{Shifted, simd};
use crate::monitor::{Flow, Monitor};

const MAX_STEPS: usize = 8;
/// Proximal iterations on one factorization, each of which removes more of the shift's bias.
const REFINEMENTS: usize = 4;
const SHIFT: f64 = 1e-9;

/// Starts from `x` with the active set that `x - w` suggests. Returns `Ok` once steps stop gaining.
pub(crate) fn finish(scaled: &Scaled, x: &[f64], w: &[f64], mon: &mut Monitor<'_>) -> Flow {
    let p = scaled.problem();
    let (mut x, mut w) = (x.to_vec(), w.to_vec());
    let mut shift = vec![0.0; p.n()];
    let mut system = Shifted::new(p.m, mon.team);
    let mut previous = f64::INFINITY;
    for _ in 0..MAX_STEPS {
        for i in 0..p.n() {
            let target = x[i] - w[i];
            if p.lower[i] < target && target < p.upper[i] {
                shift[i] = SHIFT;
            } else {
                (x[i], shift[i]) = (p.clip(i, target), f64::INFINITY);
            }
        }
        if !factor(&mut system, &shift, mon)? {
            break;
        }
        for _ in 0..REFINEMENTS {
            p.m.affine(&x, p.q, &mut w, mon.team);
            if !system.solve(&mut w) {
                return Ok(());
            }
            simd::axpy(-1.0, &w, &mut x);
        }
        let residual = mon.iterate(&scaled.restore(&x))?;
        if residual >= previous {
            break;
        }
        previous = residual;
        p.m.affine(&x, p.q, &mut w, mon.team);
        mon.spend((4 * REFINEMENTS * p.m.nnz()) as f64)?;
    }
    Ok(())
}
