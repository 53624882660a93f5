//! Row weights that make a matrix symmetric.
//!
//! Reversible Markov chains, and diffusion with each row divided by a capacity, are symmetric but for
//! the scale of their rows. Where that jumps, restriction by the transposed interpolation fails.

use std::collections::VecDeque;

use crate::linalg::Csr;

/// Weights are worth finding if, in about this many rows, some entry is this many times its mirror image.
const JUMP: (usize, f64) = (5000, 2.0);
/// Weights that span more than this within one block come from a strong drift, and would hide most rows from the energy.
const SPREAD: f64 = 1e8;
/// Each weight is a product along a path, so its rounding adds up.
const ROUNDING: f64 = 1e-10;

/// Positive `d` for which `diag(d) A` is symmetric, if A has such and needs them.
pub(super) fn symmetrizing(a: &Csr<'_>) -> Option<Vec<f64>> {
    let jumps = |i| {
        a.entries(i)
            .any(|(j, v)| v.abs() > JUMP.1 * a.get(j, i).abs())
    };
    if !(0..a.nrows).step_by((a.nrows / JUMP.0) | 1).any(jumps) {
        return None;
    }
    let (a, mut weights) = (a.view(), vec![0.0; a.nrows]);
    let mut pending = VecDeque::new();
    for root in 0..a.nrows {
        if weights[root] == 0.0 {
            weights[root] = 1.0;
            pending.push_back(root);
        }
        let (mut least, mut most) = (1.0f64, 1.0f64);
        while let Some(i) = pending.pop_front() {
            for (j, v) in a.entries(i).filter(|e| e.1 != 0.0 && e.0 != i) {
                let weight = weights[i] * (v / a.get(j, i));
                if weights[j] == 0.0 {
                    (weights[j], least, most) = (weight, least.min(weight), most.max(weight));
                    pending.push_back(j);
                }
                // A mirror image of zero or of the other sign fails one of these tests.
                let agrees = (weight / weights[j] - 1.0).abs() <= ROUNDING;
                if !(agrees && most <= SPREAD * least) {
                    return None;
                }
            }
        }
    }
    Some(weights)
}
