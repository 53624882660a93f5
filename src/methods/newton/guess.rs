//! Cheap iterations that guess the active set. They cost far less than the factorizations they save.

use crate::linalg::simd;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;

/// The most SOR sweeps, each of which costs at most one product.
const MAX_SWEEPS: usize = 8;
/// Their over-relaxation. Any value in (0, 2) converges for positive definite M.
const OMEGA: f64 = 1.3;
/// The most extragradient steps, each of which costs up to two products.
const CONTRACTIONS: usize = 16;
/// Below this order a dense factorization costs no more than a few products.
const LARGE_ORDER: usize = 100;

/// Moves `z` towards a solution where that is likely to pay, and keeps `w = M z + q`.
pub(super) fn improve(
    p: Problem<'_>,
    z: &mut [f64],
    w: &mut [f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    if !p.m.has_positive_diagonal() {
        Ok(())
    } else if p.m.is_symmetric() {
        relax(p, z, w, MAX_SWEEPS, mon)
    } else if p.m.as_dense().is_some() && p.n() >= LARGE_ORDER {
        contract(p, z, w, mon)
    } else {
        Ok(())
    }
}

/// Extragradient steps with the optimal length of He and Liao (2002), which need no symmetry.
fn contract(p: Problem<'_>, z: &mut [f64], w: &mut [f64], mon: &mut Monitor<'_>) -> Progress {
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
        mon.add_work(p.m.nnz() as f64)?;
    }
    Ok(())
}

/// Projected SOR sweeps until the active set stops changing.
///
/// M is symmetric, so a row serves as a column, and a variable that stays on its bound costs nothing.
pub(super) fn relax(
    p: Problem<'_>,
    z: &mut [f64],
    w: &mut [f64],
    most: usize,
    mon: &mut Monitor<'_>,
) -> Progress {
    let n = p.n();
    for _ in 0..most {
        let settled = match p.m.as_dense() {
            Some(all) => simd::dispatch(
                #[inline(always)]
                || {
                    sweep(
                        p,
                        z,
                        w,
                        #[inline(always)]
                        |i, change, w| {
                            let ((fours, rest), row) =
                                (w.as_chunks_mut::<4>(), all[i * n..][..n].as_chunks::<4>());
                            for (w, v) in fours.iter_mut().zip(row.0) {
                                *w = [0, 1, 2, 3].map(|k| w[k] + change * v[k]);
                            }
                            rest.iter_mut()
                                .zip(row.1)
                                .for_each(|(w, v)| *w += change * v);
                        },
                    )
                },
            ),
            None => sweep(p, z, w, |i, change, w| {
                p.m.for_row(i, |j, v| w[j] += change * v)
            }),
        };
        mon.add_work(p.m.nnz() as f64)?;
        if settled {
            break;
        }
    }
    Ok(())
}

/// Returns whether no variable changed sides. `add_row` adds a multiple of a row of M to w.
#[inline(always)]
fn sweep(
    p: Problem<'_>,
    z: &mut [f64],
    w: &mut [f64],
    add_row: impl Fn(usize, f64, &mut [f64]),
) -> bool {
    let (n, mut settled) = (z.len(), true);
    let (w, diagonal, lower, upper) = (
        &mut w[..n],
        &p.m.diagonal()[..n],
        &p.lower[..n],
        &p.upper[..n],
    );
    for i in 0..n {
        let next = simd::clamp(z[i] - OMEGA / diagonal[i] * w[i], lower[i], upper[i]);
        let change = next - z[i];
        if change != 0.0 && change.abs() < f64::INFINITY {
            let inside = |v: f64| (lower[i] < v) & (v < upper[i]);
            settled &= inside(next) == inside(z[i]);
            z[i] = next;
            add_row(i, change, w);
        }
    }
    settled
}
