//! Proximal active-set steps, which turn a point near a solution into an exactly complementary one.
//!
//! The proximal term makes a singular block regular, and picks the solution of the block's
//! equations nearest the given point, which is the one most likely to respect the bounds.

use super::factor::factor;
use super::scaled::Scaled;
use crate::linalg::Shifted;
use crate::monitor::{Flow, Monitor};

const MAX_STEPS: usize = 8;
/// Proximal iterations on one factorization, each of which removes more of the shift's bias, until one moves x by this share.
const REFINEMENTS: usize = 4;
const SETTLED: f64 = 1e-15;

/// How a finish is made.
struct Manner {
    /// The shifts on the free rows and on those that are held.
    free: f64,
    held: f64,
    /// The residual that the first step must beat, and the share of the last that each other must.
    first: f64,
    gain: f64,
}

const THOROUGH: Manner = Manner {
    free: 1e-9,
    held: f64::INFINITY,
    first: f64::INFINITY,
    gain: 1.0,
};
/// Held rows stay in the system, since a new analysis would cost several factorizations.
const BRIEF: Manner = Manner {
    free: 1e-7,
    held: 1e60,
    first: 1.0,
    gain: 0.3,
};

/// Starts from `x` with the active set that `x - w` suggests. Returns `Ok` once steps stop gaining.
pub(crate) fn finish(scaled: &Scaled, x: &[f64], w: &[f64], mon: &mut Monitor<'_>) -> Flow {
    steps(
        scaled,
        x,
        w,
        &mut Shifted::new(scaled.problem().m, mon.team),
        &THOROUGH,
        mon,
    )
}

/// As `finish` for a caller that can go on, and whose `system` holds every row that is not fixed.
pub(crate) fn try_finish(
    scaled: &Scaled,
    x: &[f64],
    w: &[f64],
    system: &mut Shifted<'_>,
    mon: &mut Monitor<'_>,
) -> Flow {
    match scaled.problem().m.as_csr() {
        Some(_) => steps(scaled, x, w, system, &BRIEF, mon),
        None => finish(scaled, x, w, mon),
    }
}

fn steps(
    scaled: &Scaled,
    x: &[f64],
    w: &[f64],
    system: &mut Shifted<'_>,
    manner: &Manner,
    mon: &mut Monitor<'_>,
) -> Flow {
    let p = scaled.problem();
    let (mut x, mut w) = (x.to_vec(), w.to_vec());
    let mut shift = vec![0.0; p.n()];
    let mut goal = manner.first;
    for _ in 0..MAX_STEPS {
        for i in 0..p.n() {
            let target = x[i] - w[i];
            if p.lower[i] < target && target < p.upper[i] {
                shift[i] = manner.free;
            } else {
                x[i] = p.clip(i, target);
                shift[i] = if p.lower[i] == p.upper[i] {
                    f64::INFINITY
                } else {
                    manner.held
                };
            }
        }
        if !factor(system, &shift, mon)? {
            break;
        }
        for _ in 0..REFINEMENTS {
            p.m.affine(&x, p.q, &mut w, mon.team);
            w.iter_mut()
                .zip(&shift)
                .for_each(|(w, &shift)| *w = if shift == manner.free { *w } else { 0.0 });
            if !system.solve(&mut w) {
                return Ok(());
            }
            let mut settled = true;
            for ((x, w), _) in x
                .iter_mut()
                .zip(&w)
                .zip(&shift)
                .filter(|e| *e.1 == manner.free)
            {
                *x -= w;
                settled &= w.abs() <= SETTLED * x.abs();
            }
            if settled {
                break;
            }
        }
        let residual = mon.iterate(&scaled.restore(&x))?;
        if residual >= goal {
            break;
        }
        goal = manner.gain * residual;
        p.m.affine(&x, p.q, &mut w, mon.team);
        mon.spend((4 * REFINEMENTS * p.m.nnz()) as f64)?;
    }
    Ok(())
}
