//! Proximal active-set steps, which turn a point near a solution into an exactly complementary one.
//!
//! The proximal term makes a singular block regular, and picks the solution of the block's
//! equations nearest the given point, which is the one most likely to respect the bounds.

use super::factor::factor;
use super::scaled::ScaledProblem;
use crate::linalg::ShiftedSolver;
use crate::monitor::{Monitor, Progress};

const MAX_STEPS: usize = 8;
/// Proximal iterations on one factorization, each of which removes more of the shift's bias, until one moves x by this share.
const REFINEMENTS: usize = 4;
const SETTLED: f64 = 1e-15;

/// How a finish is made.
struct PolishSettings {
    /// The shifts on the free rows and on those that are held.
    free: f64,
    active: f64,
    /// The residual that the first step must beat, and the share of the last that each other must.
    first: f64,
    gain: f64,
}

const FINAL: PolishSettings = PolishSettings {
    free: 1e-9,
    active: f64::INFINITY,
    first: f64::INFINITY,
    gain: 1.0,
};
/// Held rows stay in the system, since a new analysis would cost several factorizations.
const EARLY: PolishSettings = PolishSettings {
    free: 1e-7,
    active: 1e60,
    first: 1.0,
    gain: 0.3,
};

/// Starts from `x` with the active set that `x - w` suggests. Returns `Ok` once steps stop gaining.
pub(crate) fn polish(
    scaled: &ScaledProblem,
    x: &[f64],
    w: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    steps(
        scaled,
        x,
        w,
        &mut ShiftedSolver::new(scaled.problem().m, mon.team),
        &FINAL,
        mon,
    )
}

/// As `polish` for a caller that can go on, and whose `system` holds every row that is not fixed.
pub(crate) fn early_polish(
    scaled: &ScaledProblem,
    x: &[f64],
    w: &[f64],
    system: &mut ShiftedSolver<'_>,
    mon: &mut Monitor<'_>,
) -> Progress {
    match scaled.problem().m.as_csr() {
        Some(_) => steps(scaled, x, w, system, &EARLY, mon),
        None => polish(scaled, x, w, mon),
    }
}

fn steps(
    scaled: &ScaledProblem,
    x: &[f64],
    w: &[f64],
    system: &mut ShiftedSolver<'_>,
    settings: &PolishSettings,
    mon: &mut Monitor<'_>,
) -> Progress {
    let p = scaled.problem();
    let (mut x, mut w) = (x.to_vec(), w.to_vec());
    let mut shift = vec![0.0; p.n()];
    let mut goal = settings.first;
    for _ in 0..MAX_STEPS {
        for i in 0..p.n() {
            let target = x[i] - w[i];
            if p.lower[i] < target && target < p.upper[i] {
                shift[i] = settings.free;
            } else {
                x[i] = p.clip(i, target);
                shift[i] = if p.lower[i] == p.upper[i] {
                    f64::INFINITY
                } else {
                    settings.active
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
                .for_each(|(w, &shift)| *w = if shift == settings.free { *w } else { 0.0 });
            if !system.solve(&mut w) {
                return Ok(());
            }
            let mut settled = true;
            for ((x, w), _) in x
                .iter_mut()
                .zip(&w)
                .zip(&shift)
                .filter(|e| *e.1 == settings.free)
            {
                *x -= w;
                settled &= w.abs() <= SETTLED * x.abs();
            }
            if settled {
                break;
            }
        }
        let residual = mon.end_iteration(&scaled.restore(&x))?;
        if residual >= goal {
            break;
        }
        goal = settings.gain * residual;
        p.m.affine(&x, p.q, &mut w, mon.team);
        mon.add_work((4 * REFINEMENTS * p.m.nnz()) as f64)?;
    }
    Ok(())
}
