//! A start for the next problem from the last few, after Fischer's projection method (1998).
//!
//! While the contact set stands, z is linear in q and the bounds. So the mix of past changes that
//! best gives the new change in the data also predicts the change in z.

use std::collections::VecDeque;

use crate::linalg::simd;
use crate::problem::Problem;

/// The past changes that are mixed. More would magnify the kinks where rows changed sides.
const DEPTH: usize = 2;
/// About this many rows stand for a problem's data.
const SAMPLE: usize = 4000;
/// A past change is used only if this share of it is new, and the mix only if it leaves less than this share unexplained.
const NEW: f64 = 1e-3;
const UNEXPLAINED: f64 = 0.5;

/// The sketches and solutions of the last problems, newest first.
#[derive(Default)]
pub(super) struct Trend(VecDeque<(Vec<f64>, Vec<f64>)>);

/// A short vector that is linear in q and the bounds.
fn sketch(p: Problem<'_>) -> Vec<f64> {
    let finite = |v: f64| if v.is_finite() { v } else { 0.0 };
    let row = |i: usize| {
        [
            p.q[i] / p.m.row_scale()[i],
            finite(p.lower[i]),
            finite(p.upper[i]),
        ]
    };
    (0..p.n())
        .step_by((p.n() / SAMPLE) | 1)
        .flat_map(row)
        .collect()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

impl Trend {
    pub(super) fn record(&mut self, p: Problem<'_>, z: &[f64]) {
        self.0.truncate(DEPTH);
        self.0.push_front((sketch(p), z.to_vec()));
    }

    pub(super) fn predict(&self, p: Problem<'_>) -> Option<Vec<f64>> {
        let (newest, last) = self.0.front()?;
        let mut target = difference(&sketch(p), newest);
        let (whole, mut weights) = (simd::dot(&target, &target), vec![0.0; self.0.len()]);
        // Gram-Schmidt on the changes, each with the weights of the past problems that make it up.
        let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for (k, (older, _)) in self.0.iter().enumerate().skip(1) {
            let (mut change, mut mix) = (difference(older, newest), vec![0.0; self.0.len()]);
            (mix[0], mix[k]) = (-1.0, 1.0);
            let before = simd::dot(&change, &change);
            for (known, known_mix) in &basis {
                let share = simd::dot(known, &change) / simd::dot(known, known);
                simd::axpy(-share, known, &mut change);
                simd::axpy(-share, known_mix, &mut mix);
            }
            let squares = simd::dot(&change, &change);
            if squares > NEW * NEW * before {
                let share = simd::dot(&change, &target) / squares;
                simd::axpy(-share, &change, &mut target);
                simd::axpy(share, &mix, &mut weights);
                basis.push((change, mix));
            }
        }
        (simd::dot(&target, &target) < UNEXPLAINED * UNEXPLAINED * whole)
            .then(|| {
                let mut z = last.clone();
                self.0
                    .iter()
                    .zip(weights)
                    .for_each(|((_, past), weight)| simd::axpy(weight, past, &mut z));
                z
            })
            .filter(|z| simd::max_abs(z).is_finite())
    }
}
