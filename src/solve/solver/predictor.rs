//! A start for the next problem from the last few, after Fischer's projection method (1998).
//!
//! While the contact set stands, z is linear in q and the bounds. So the combination of past changes that
//! best gives the new change in the data also predicts the change in z.
//!
//! With `d[k]` the sampled data and `z[k]` the solution of past problem k, newest first:
//!
//! ```text
//! c minimises |d - d[0] - sum(c[k] (d[k] - d[0]))|,   z = z[0] + sum(c[k] (z[k] - z[0]))
//! ```
//!
//! Unknowns that were at a bound stay on it.

use std::collections::VecDeque;

use crate::linalg::simd;
use crate::problem::Problem;

/// The past changes that are combined. More would magnify the kinks where rows changed sides.
const DEPTH: usize = 2;
/// About this many rows stand for a problem's data, so that the fit is cheap at any order.
const SAMPLED_ROWS: usize = 4000;
/// A past change is used only if this fraction of its norm is orthogonal to the others, which bounds c.
const INDEPENDENCE_TOL: f64 = 1e-3;
/// The fit is used only if it leaves less than this fraction of the change in the data, as the last solution is the safer start.
const MAX_FIT_RESIDUAL: f64 = 0.5;

#[derive(Default)]
pub(super) struct SolutionPredictor {
    /// The sampled data and solutions of the last problems, newest first.
    past: VecDeque<(Vec<f64>, Vec<f64>)>,
    /// Whether each row of the last solution is at its lower bound, and at its upper.
    active: Vec<[bool; 2]>,
}

/// A short vector that is linear in q and the bounds.
fn sampled_data(p: Problem<'_>) -> Vec<f64> {
    let finite = |v: f64| if v.is_finite() { v } else { 0.0 };
    let row = |i: usize| {
        [
            p.q[i] / p.m.row_scale()[i],
            finite(p.lower[i]),
            finite(p.upper[i]),
        ]
    };
    (0..p.n())
        .step_by((p.n() / SAMPLED_ROWS) | 1)
        .flat_map(row)
        .collect()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

impl SolutionPredictor {
    pub(super) fn record(&mut self, p: Problem<'_>, z: &[f64]) {
        self.past.truncate(DEPTH);
        self.past.push_front((sampled_data(p), z.to_vec()));
        self.active = (0..z.len())
            .map(|i| [z[i] == p.lower[i], z[i] == p.upper[i]])
            .collect();
    }

    pub(super) fn predict(&self, p: Problem<'_>) -> Option<Vec<f64>> {
        let (newest, last) = self.past.front()?;
        let mut target = difference(&sampled_data(p), newest);
        let (whole, mut weights) = (simd::dot(&target, &target), vec![0.0; self.past.len()]);
        // Gram-Schmidt on the changes, each with the weights of the past problems that make it up.
        let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for (k, (older, _)) in self.past.iter().enumerate().skip(1) {
            let (mut change, mut coefficients) =
                (difference(older, newest), vec![0.0; self.past.len()]);
            (coefficients[0], coefficients[k]) = (-1.0, 1.0);
            let before = simd::dot(&change, &change);
            for (known, known_coefficients) in &basis {
                let projection = simd::dot(known, &change) / simd::dot(known, known);
                simd::axpy(-projection, known, &mut change);
                simd::axpy(-projection, known_coefficients, &mut coefficients);
            }
            let squares = simd::dot(&change, &change);
            if squares > INDEPENDENCE_TOL * INDEPENDENCE_TOL * before {
                let projection = simd::dot(&change, &target) / squares;
                simd::axpy(-projection, &change, &mut target);
                simd::axpy(projection, &coefficients, &mut weights);
                basis.push((change, coefficients));
            }
        }
        (simd::dot(&target, &target) < MAX_FIT_RESIDUAL * MAX_FIT_RESIDUAL * whole)
            .then(|| {
                let mut z = last.clone();
                self.past
                    .iter()
                    .zip(weights)
                    .for_each(|((_, past), weight)| simd::axpy(weight, past, &mut z));
                // The least error in the fit would lift whole regions off a bound that moves.
                for (i, (z, &[low, high])) in z.iter_mut().zip(&self.active).enumerate() {
                    let bound = if low { p.lower[i] } else { p.upper[i] };
                    if (low || high) && bound.is_finite() {
                        *z = bound;
                    }
                }
                z
            })
            .filter(|z| simd::max_abs(z).is_finite())
    }
}
