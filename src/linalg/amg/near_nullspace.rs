//! Interpolation fitted to near-null vectors of A, such as the motions of a rigid body.
//!
//! Each row w of P takes the least change that interpolates one more vector v and keeps the earlier ones:
//!
//! ```text
//! target = v_i - (A v)_i / a_ii
//! w += (target - w'u) u / u'u,    u = v on the row's coarse points
//! ```
//!
//! Before that, Gram-Schmidt makes u orthogonal to the earlier vectors, and combines the targets alike.

use super::level::Transfer;
use crate::linalg::{Csr, simd};

/// A vector is dependent on a row's coarse points if orthogonalisation leaves less than this fraction of its norm.
/// It is about sqrt(eps), below which half the digits are lost.
const INDEPENDENCE_TOL: f64 = 1e-8;
/// A change of a row's weights by more than this fraction of their norm would cost more energy than the vector has.
const MAX_RELATIVE_CHANGE: f64 = 0.5;

/// Changes each row's weights by the least that interpolates the `near_nullspace`. Returns its coarse vectors.
pub(super) fn fit(
    transfer: &mut Transfer,
    a: &Csr<'_>,
    inverse_diagonal: &[f64],
    near_nullspace: &[Vec<f64>],
) -> Vec<Vec<f64>> {
    let coarse = Vec::from_iter(
        near_nullspace
            .iter()
            .map(|v| Vec::from_iter(transfer.coarse.iter().map(|&i| v[i]))),
    );
    // Exact elimination carries every null vector.
    if near_nullspace.is_empty() || transfer.eliminated.is_some() {
        return coarse;
    }
    let Csr {
        indptr,
        indices,
        values,
        ..
    } = &mut transfer.interpolation;
    // Orthogonal combinations of the vectors on a row's coarse points, each followed by its value at the row.
    let mut basis = Vec::new();
    for (i, ends) in indptr.windows(2).enumerate() {
        let span = ends[0] as usize..ends[1] as usize;
        let (points, weights, k) = (
            &indices[span.clone()],
            &mut values.to_mut()[span.clone()],
            span.len(),
        );
        basis.clear();
        for (v, coarse) in near_nullspace.iter().zip(&coarse) {
            let start = basis.len();
            basis.extend(points.iter().map(|&j| coarse[j as usize]));
            // A Jacobi step damps the vector near a support, where it is not near-null.
            basis.push(v[i] - inverse_diagonal[i] * a.row_dot(i, v));
            let (earlier, own) = basis.split_at_mut(start);
            let whole = simd::dot(&own[..k], own);
            for other in earlier.chunks_exact(k + 1) {
                simd::axpy(
                    -simd::dot(&other[..k], own) / simd::dot(&other[..k], other),
                    other,
                    own,
                );
            }
            let (squares, misfit) = (simd::dot(&own[..k], own), own[k] - simd::dot(weights, own));
            if squares > INDEPENDENCE_TOL * INDEPENDENCE_TOL * whole
                && misfit * misfit
                    <= MAX_RELATIVE_CHANGE.powi(2) * squares * simd::dot(weights, weights)
            {
                simd::axpy(misfit / squares, &own[..k], weights);
            } else {
                basis.truncate(start);
            }
        }
    }
    transfer.restriction = transfer.interpolation.transpose();
    coarse
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn fitted_weights_interpolate_constant_and_linear_vectors() {
        let a = Csr::from_dense(3, 3, &[1.0, 0.0, 0.0, -1.0, 2.0, -1.0, 0.0, 0.0, 1.0]);
        let mut transfer = Transfer::new(
            vec![0, 2],
            Csr::from_dense(3, 2, &[1.0, 0.0, 0.6, 0.3, 0.0, 1.0]),
        );
        let coarse = fit(
            &mut transfer,
            &a,
            &[0.0, 0.5, 0.0],
            &[vec![1.0; 3], vec![1.0, 2.0, 3.0]],
        );
        assert_eq!(coarse, [[1.0, 1.0], [1.0, 3.0]]);
        plain::assert_close(
            &plain::dense(&transfer.restriction).concat(),
            &[1.0, 0.5, 0.0, 0.0, 0.5, 1.0],
            1e-15,
        );
    }
}
