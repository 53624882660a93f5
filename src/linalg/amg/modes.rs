//! Interpolation fitted to the vectors that the matrix nearly annuls, such as the motions of a rigid body.

use super::level::Transfer;
use crate::linalg::{Csr, simd};

/// A vector adds nothing on a row's coarse points if less than this share of it is new there.
const NEW: f64 = 1e-8;
/// A change of a row's weights by more than this share of them would cost more energy than the vector has.
const LARGEST_CHANGE: f64 = 0.5;

/// Changes each row's weights by the least that carries the `modes` from the coarse points to it. Returns the coarse modes.
pub(super) fn fit(
    transfer: &mut Transfer,
    a: &Csr<'_>,
    inverse_diagonal: &[f64],
    modes: &[Vec<f64>],
) -> Vec<Vec<f64>> {
    let coarse = Vec::from_iter(
        modes
            .iter()
            .map(|mode| Vec::from_iter(transfer.coarse.iter().map(|&i| mode[i]))),
    );
    // Exact elimination carries every vector that the matrix annuls.
    if modes.is_empty() || transfer.eliminated.is_some() {
        return coarse;
    }
    let Csr {
        indptr,
        indices,
        values,
        ..
    } = &mut transfer.interpolation;
    // Orthogonal mixtures of the modes on a row's coarse points, each followed by its value at the row.
    let mut basis = Vec::new();
    for (i, ends) in indptr.windows(2).enumerate() {
        let span = ends[0] as usize..ends[1] as usize;
        let (points, weights, k) = (
            &indices[span.clone()],
            &mut values.to_mut()[span.clone()],
            span.len(),
        );
        basis.clear();
        for (mode, coarse) in modes.iter().zip(&coarse) {
            let start = basis.len();
            basis.extend(points.iter().map(|&j| coarse[j as usize]));
            // A step of Jacobi's lets a support hold the mode back.
            basis.push(mode[i] - inverse_diagonal[i] * a.row_dot(i, mode));
            let (earlier, own) = basis.split_at_mut(start);
            let whole = simd::dot(&own[..k], own);
            for other in earlier.chunks_exact(k + 1) {
                simd::axpy(
                    -simd::dot(&other[..k], own) / simd::dot(&other[..k], other),
                    other,
                    own,
                );
            }
            let (squares, miss) = (simd::dot(&own[..k], own), own[k] - simd::dot(weights, own));
            if squares > NEW * NEW * whole
                && miss * miss <= LARGEST_CHANGE.powi(2) * squares * simd::dot(weights, weights)
            {
                simd::axpy(miss / squares, &own[..k], weights);
            } else {
                basis.truncate(start);
            }
        }
    }
    transfer.restriction = transfer.interpolation.transpose();
    coarse
}
