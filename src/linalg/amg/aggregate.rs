//! Smoothed aggregation (Vaněk, Mandel and Brezina, Computing 56, 1996), whose few coarse points
//! keep the levels of a system sparse.
//!
//! An aggregate is a root with its strong neighbours. Other points join the one to which they have
//! the most negative entry. The indicator vectors of the aggregates then get one Jacobi step:
//!
//! ```text
//! P = (I - DAMPING D^-1 A_F) P_0,    P_0[i, k] = 1 if owners[i] = k
//! ```
//!
//! `A_F` holds the strong entries of A, with a diagonal D that keeps each row sum, or raises it to zero.

use super::level::Transfer;
use super::strength::Graph;
use crate::linalg::{Csr, Team};

const NONE: u32 = u32::MAX;
/// The damping of the Jacobi step: `4 / (3 rho)`, where rho = 2 bounds the spectral radius of `D^-1 A_F`.
const DAMPING: f64 = 2.0 / 3.0;

/// The transfers, whose coarse points are the aggregates' roots, unless no row is strongly coupled to another.
pub(super) fn aggregate(a: &Csr<'_>, team: Team) -> Option<Transfer> {
    let (n, strong) = (a.nrows, Graph::strong(a, team));
    let (mut cores, mut coarse) = (vec![NONE; n], Vec::new());
    for i in (0..n).filter(|&i| strong.of(i).len() > 0) {
        if cores[i] == NONE && strong.of(i).all(|j| cores[j] == NONE) {
            strong
                .of(i)
                .chain([i])
                .for_each(|j| cores[j] = coarse.len() as u32);
            coarse.push(i);
        }
    }
    let nearest = |i: usize| {
        let taken = a.entries(i).filter(|e| e.1 < 0.0 && cores[e.0] != NONE);
        taken
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(NONE, |e| cores[e.0])
    };
    let owners = Vec::from_iter((0..n).map(|i| {
        if cores[i] == NONE {
            nearest(i)
        } else {
            cores[i]
        }
    }));
    let interpolation = Csr::by_rows((n, coarse.len()), a.nnz() / 2, team, |rows, out| {
        let mut row = Vec::new();
        for i in rows {
            row.clear();
            row.extend(strong.of(i).map(|j| (owners[j], -a.get(i, j))));
            // Weak entries join the diagonal, so that constants stay constant.
            let strong_sum: f64 = row.iter().map(|e| e.1).sum();
            let diagonal = strong_sum + a.row(i).1.iter().sum::<f64>().max(0.0);
            row.iter_mut().for_each(|e| e.1 *= DAMPING / diagonal);
            row.push((owners[i], 1.0 - DAMPING));
            row.sort_unstable_by_key(|e| e.0);
            for same in row
                .chunk_by(|a, b| a.0 == b.0)
                .filter(|same| same[0].0 != NONE)
            {
                out.push(same[0].0 as usize, same.iter().map(|e| e.1).sum());
            }
            out.end_row();
        }
    });
    (!coarse.is_empty()).then(|| Transfer::new(coarse, interpolation))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn constants_are_interpolated_where_rows_sum_to_zero() {
        let a = plain::laplacian(12);
        let p = aggregate(&a, Team::SERIAL).unwrap().interpolation;
        assert!(4 * p.ncols < a.nrows);
        let ones = plain::mul(&plain::dense(&p), &vec![1.0; p.ncols]);
        let interior = (0..a.nrows).filter(|&i| a.row(i).0.len() == 5);
        plain::assert_close(
            &Vec::from_iter(interior.map(|i| ones[i])),
            &[1.0; 100],
            1e-14,
        );
    }
}
