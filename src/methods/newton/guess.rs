//! Cheap iterations that guess the active set. They cost far less than the factorizations they save.

use crate::linalg::simd;
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;

const MAX_SWEEPS: usize = 8;
const OMEGA: f64 = 1.3;
const SHORT_ROW: usize = 16;
const CONTRACTIONS: usize = 16;
/// Below this order a dense factorization costs no more than a few products.
const LARGE_ORDER: usize = 100;

/// Moves `z` towards a solution where that is likely to pay, and keeps `w = M z + q`.
pub(super) fn improve(p: Problem<'_>, z: &mut [f64], w: &mut [f64], mon: &mut Monitor<'_>) -> Flow {
    if !p.m.has_positive_diagonal() {
        Ok(())
    } else if p.m.is_symmetric() {
        relax(p, z, w, mon)
    } else if p.m.as_dense().is_some() && p.n() >= LARGE_ORDER {
        contract(p, z, w, mon)
    } else {
        Ok(())
    }
}

/// Extragradient steps with the optimal length of He and Liao (2002), which need no symmetry.
fn contract(p: Problem<'_>, z: &mut [f64], w: &mut [f64], mon: &mut Monitor<'_>) -> Flow {
    let n = p.n();
    let (mut trial, mut trial_w) = (vec![0.0; n], vec![0.0; n]);
    let mut step = 1.0 / simd::max_abs(p.m.row_scale());
    for _ in 0..CONTRACTIONS {
        (0..n).for_each(|i| trial[i] = p.clip(i, z[i] - step * w[i]));
        p.m.affine(&trial, p.q, &mut trial_w, mon.team);
        let (mut ee, mut ec, mut cc) = (0.0, 0.0, 0.0);
        for i in 0..n {
            let (e, c) = (z[i] - trial[i], step * (w[i] - trial_w[i]));
            (ee, ec, cc) = (ee + e * e, ec + e * c, cc + c * c);
        }
        let ratio = (cc / ee).sqrt();
        if !ratio.is_normal() {
            break;
        }
        if ratio < 0.95 {
            let length = 1.8 * step * (ee - ec) / (ee - 2.0 * ec + cc);
            (0..n).for_each(|i| z[i] = p.clip(i, z[i] - length * trial_w[i]));
            p.m.affine(z, p.q, w, mon.team);
        }
        step *= 0.8 / ratio;
        mon.spend(p.m.nnz() as f64)?;
    }
    Ok(())
}

/// Projected SOR sweeps until the active set rests.
///
/// M is symmetric, so a row serves as a column, and a variable that stays on its bound costs nothing.
fn relax(p: Problem<'_>, z: &mut [f64], w: &mut [f64], mon: &mut Monitor<'_>) -> Flow {
    let (n, diagonal) = (p.n(), p.m.diagonal());
    for _ in 0..MAX_SWEEPS {
        let mut resting = true;
        for i in 0..n {
            let next = p.clip(i, z[i] - OMEGA / diagonal[i] * w[i]);
            let change = next - z[i];
            // A short row is quicker to add than a skip is to predict.
            if (n > SHORT_ROW && change == 0.0) || !change.is_finite() {
                continue;
            }
            let inside = |v: f64| (p.lower[i] < v) & (v < p.upper[i]);
            resting &= inside(next) == inside(z[i]);
            z[i] = next;
            match p.m.as_dense() {
                Some(all) => simd::axpy(change, &all[i * n..][..n], w),
                None => p.m.for_row(i, |j, v| w[j] += change * v),
            }
        }
        mon.spend(p.m.nnz() as f64)?;
        if resting {
            break;
        }
    }
    Ok(())
}
