//! Row weights d that make `diag(d) A` symmetric.
//!
//! Reversible Markov chains, and diffusion with each row divided by a capacity, are symmetric but for
//! the scale of their rows. Where that jumps, restriction by the transposed interpolation fails.
//! The weights solve the equations of detailed balance (Kelly, Reversibility and Stochastic Networks, 1979):
//!
//! ```text
//! d_i a_ij = d_j a_ji,    d > 0
//! ```
//!
//! A breadth-first tree determines d, and every other entry is checked against it.

use std::collections::VecDeque;

use crate::linalg::Csr;

/// About this many rows are searched for a jump, which bounds the cost on a matrix that has none.
const SAMPLED_ROWS: usize = 5000;
/// A jump is an entry over this many times its transposed one. Milder asymmetry is left to the cycle.
/// The case in view is a Markov chain made from a diffusion with jumping coefficients.
const JUMP_RATIO: f64 = 2.0;
/// Weights that span more than this ratio within one block come from a strong drift, and would hide most rows from the energy.
const MAX_WEIGHT_RATIO: f64 = 1e8;
/// The relative tolerance of detailed balance. A weight is a product along a path, so its rounding adds up.
const BALANCE_TOL: f64 = 1e-10;

/// Positive `d` for which `diag(d) A` is symmetric, if A has such and needs them.
pub(super) fn symmetrizing(a: &Csr<'_>) -> Option<Vec<f64>> {
    let jumps = |i| {
        a.entries(i)
            .any(|(j, v)| v.abs() > JUMP_RATIO * a.get(j, i).abs())
    };
    if !(0..a.nrows)
        .step_by((a.nrows / SAMPLED_ROWS) | 1)
        .any(jumps)
    {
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
                let agrees = (weight / weights[j] - 1.0).abs() <= BALANCE_TOL;
                if !(agrees && most <= MAX_WEIGHT_RATIO * least) {
                    return None;
                }
            }
        }
    }
    Some(weights)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn weights_undo_a_scaling_of_the_rows() {
        let (s, d) = (
            plain::dense(&plain::laplacian(4)),
            Vec::from_iter((0..16).map(|i| 10f64.powi(i % 3))),
        );
        let mut a = plain::from_fn(16, 16, |i, j| s[i][j] / d[i]);
        plain::assert_close(&symmetrizing(&plain::sparse(&a)).unwrap(), &d, 1e-12);
        a[5][6] *= 1.001;
        assert_eq!(symmetrizing(&plain::sparse(&a)), None);
    }
}
