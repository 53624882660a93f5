//! Exact elimination of rows that are not coupled to each other, as every second node of a grid is.
//!
//! The next level is then the Schur complement, and this one needs no smoother.

use super::level::Transfer;
use crate::linalg::Csr;

/// Longer rows would fill the Schur complement.
const LONGEST_MEAN_ROW: usize = 7;

/// The transfers, if two rows in five or more can be eliminated.
pub(super) fn eliminate(a: &Csr<'_>, inverse_diagonal: &[f64]) -> Option<Transfer> {
    let n = a.nrows;
    if a.nnz() > LONGEST_MEAN_ROW * n {
        return None;
    }
    let (mut eliminated, mut kept) = (vec![false; n], vec![false; n]);
    let (mut coarse, mut index) = (Vec::with_capacity(n), vec![0; n]);
    for i in 0..n {
        let columns = a.row(i).0;
        if kept[i] || columns.iter().any(|&j| eliminated[j as usize]) {
            index[i] = coarse.len();
            coarse.push(i);
        } else {
            columns.iter().for_each(|&j| kept[j as usize] = true);
            eliminated[i] = true;
        }
    }
    if coarse.is_empty() || 5 * coarse.len() > 3 * n {
        return None;
    }
    let mut interpolation = Csr::with_capacity(coarse.len(), n, a.nnz());
    let mut restriction = Csr::with_capacity(n, coarse.len(), a.nnz());
    for i in 0..n {
        if eliminated[i] {
            for (j, v) in a.entries(i).filter(|e| e.0 != i) {
                interpolation.push(index[j], -v * inverse_diagonal[i]);
            }
        } else {
            interpolation.push(index[i], 1.0);
            for (j, v) in a.entries(i).filter(|e| e.0 == i || eliminated[e.0]) {
                restriction.push(
                    j,
                    if j == i {
                        1.0
                    } else {
                        -v * inverse_diagonal[j]
                    },
                );
            }
            restriction.end_row();
        }
        interpolation.end_row();
    }
    Some(Transfer {
        coarse,
        interpolation,
        restriction,
        eliminated: Some(eliminated),
    })
}
