//! Proofs of infeasibility, by Farkas's lemma.
//!
//! Take y with `y[i] >= 0` on rows with only a lower bound, `y[i] <= 0` on rows with only an
//! upper bound, and `y[i] = 0` on rows with both. Every solution has `y'w >= 0`, so there is
//! none if `y'(M z + q) < 0` throughout the bounds.

use crate::linalg::simd;
use crate::problem::Problem;

/// An entry of `M'y` counts as zero below this share of the terms that cancelled in it.
const CANCELLED: f64 = 1e-11;
/// The least share of its terms by which `y'(M z + q)` must stay negative.
const MARGIN: f64 = 1e-9;

/// A proof made from `candidate` by dropping its noise, with a largest entry of 1, if one holds.
pub(crate) fn prove_infeasible(p: Problem<'_>, candidate: &[f64]) -> Option<Vec<f64>> {
    let scale = p.m.row_scale();
    let mut y: Vec<f64> = (0..p.n())
        .map(|i| {
            let least = if p.lower[i].is_finite() {
                0.0
            } else {
                f64::NEG_INFINITY
            };
            let most = if p.upper[i].is_finite() {
                0.0
            } else {
                f64::INFINITY
            };
            simd::clamp(candidate[i], least, most)
        })
        .collect();
    let size = simd::max_abs(&y);
    if !size.is_normal() {
        return None;
    }
    y.iter_mut().for_each(|y| *y /= size);
    let weight = y
        .iter()
        .zip(scale)
        .fold(0.0, |most, (y, s)| simd::larger(most, y * s));
    for noise in [0.0, 1e-13, 1e-10, 1e-7, 1e-4] {
        y.iter_mut()
            .zip(scale)
            .filter(|(y, s)| y.abs() * **s < noise * weight)
            .for_each(|(y, _)| *y = 0.0);
        if holds(p, &y) {
            let size = simd::max_abs(&y);
            return Some(y.iter().map(|y| y / size).collect());
        }
    }
    None
}

fn holds(p: Problem<'_>, y: &[f64]) -> bool {
    let (mut slope, mut terms) = (vec![0.0; p.n()], vec![0.0; p.n()]);
    let (mut most, mut size) = (0.0, 0.0);
    for (i, &y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
        p.m.for_row(i, |j, v| {
            slope[j] += y * v;
            terms[j] += (y * v).abs();
        });
        most += y * p.q[i];
        size += (y * p.q[i]).abs();
    }
    for j in 0..p.n() {
        let bound = if slope[j] > 0.0 {
            p.upper[j]
        } else {
            p.lower[j]
        };
        let negligible = slope[j].abs() <= CANCELLED * terms[j];
        let z = if negligible && bound.is_infinite() {
            p.clip(j, 0.0)
        } else {
            bound
        };
        most += slope[j] * z;
        size += terms[j] * z.abs();
    }
    most < -MARGIN * size
}
