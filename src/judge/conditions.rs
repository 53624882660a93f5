//! The optimality conditions of a program, each held to the terms of its own row.
//!
//! A row's terms are counted from the anchors of x, so no offset, constant or other row inflates
//! them. A row passes if its w is small beside them, or if moving its unknown to the bound would
//! change no row by more than that.

use super::linear::{OWN, ROUNDING, TAIL};
use super::rows::{IRREDUCIBLE, Rows};
use crate::linalg::simd::{larger, max_abs};
use crate::problem::Problem;

/// The least scale of rows that have no data. Their terms may all vanish together, as the multipliers do when there is no cost.
const HOMOGENEOUS: f64 = 1e-2;

/// The worst violation of a constraint, error in an equation of the multipliers, and lack of complementarity.
pub(super) fn by_rows(
    p: Problem<'_>,
    variables: usize,
    z: &[f64],
    w: &[f64],
    tol: f64,
) -> [f64; 3] {
    let units = units(p, variables, z, w, tol);
    let mut worst = [0.0; 3];
    for i in 0..p.n() {
        let gap = (z[i] - if w[i] > 0.0 { p.lower[i] } else { p.upper[i] }).abs();
        let mut error = w[i].abs() / units[i];
        if gap == 0.0 || error == 0.0 {
            continue;
        }
        let kind = if gap.is_finite() {
            // The magnitudes of M are symmetric, so this row is also the column of `z[i]`.
            let mut effect = None;
            p.m.for_row(i, |k, v| {
                effect = Some(larger(effect.unwrap_or(0.0), gap * v / units[k]))
            });
            error = effect.map_or(error, |effect| error.min(effect));
            2
        } else {
            usize::from(i < variables)
        };
        worst[kind] = larger(worst[kind], error);
    }
    worst
}

/// What each row's w is divided by.
fn units(p: Problem<'_>, variables: usize, z: &[f64], w: &[f64], tol: f64) -> Vec<f64> {
    let rows = Rows::of(p);
    let level = rows.offset(&z[..variables], &w[..variables]).unwrap_or(0.0);
    let motion = Vec::from_iter(z.iter().enumerate().map(|(j, &z)| {
        let anchor = if j < variables {
            rows.anchor(j, z, level)
        } else {
            0.0
        };
        (z - anchor)
            .abs()
            .max(IRREDUCIBLE * (z - rows.origin(j)).abs())
    }));
    let (mut moved, mut units) = (vec![0.0; p.n()], vec![0.0; p.n()]);
    for i in 0..p.n() {
        let (mut own, mut terms) = (w[i].abs(), p.q[i].abs());
        p.m.for_row(i, |j, v| {
            own += v.abs() * motion[j];
            terms += (v * z[j]).abs();
        });
        (moved[i], units[i]) = (own / rows.scale[i], OWN * own + ROUNDING * terms / tol);
    }
    for half in [0..variables, variables..p.n()] {
        let floor = TAIL * typical(&moved[half.clone()], &p.q[half.clone()]);
        half.for_each(|i| units[i] += floor * rows.scale[i] + f64::MIN_POSITIVE);
    }
    units
}

/// The scale lent to rows whose own terms vanish: the median of those that have data, or else the largest.
fn typical(moved: &[f64], q: &[f64]) -> f64 {
    let with_data = moved.iter().zip(q).filter(|(m, q)| **m > 0.0 && **q != 0.0);
    let mut sizes: Vec<f64> = with_data.map(|e| *e.0).collect();
    match sizes.len() {
        0 => max_abs(moved).max(HOMOGENEOUS),
        count => {
            *sizes
                .select_nth_unstable_by((count - 1) / 2, f64::total_cmp)
                .1
        }
    }
}
