//! A dense Cholesky factor `A = L L'` whose rows are added and removed in O(n^2) operations each
//! (Gill, Golub, Murray and Saunders, Math. Comp. 28, 1974).
//!
//! ```text
//! push (a', alpha):  row = L^-1 a,  pivot = alpha - row'row > 0,  L <- [ L     0           ]
//!                                                                     [ row'  sqrt(pivot) ]
//! remove row k:      L_33 L_33' <- L_33 L_33' + l l'
//! ```
//!
//! `L_33` is the block after row k, and l is column k below the diagonal.

use faer::linalg::cholesky::llt::update::rank_r_update_clobber;
use faer::{ColMut, MatMut};

use crate::error::Result;
use crate::linalg::memory::try_zeros;
use crate::linalg::simd;

/// L, column after column, in a square of order `capacity`.
#[derive(Default)]
pub(crate) struct UpdatableCholesky {
    order: usize,
    capacity: usize,
    values: Vec<f64>,
}

impl UpdatableCholesky {
    /// The part of column `j` from the diagonal down.
    fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.capacity..][j..self.order]
    }

    /// Solves `L x = b` in place.
    pub(crate) fn solve_lower(&self, b: &mut [f64]) {
        for j in 0..self.order {
            let column = self.column(j);
            b[j] /= column[0];
            simd::axpy(-b[j], &column[1..], &mut b[j + 1..]);
        }
    }

    /// Solves `L'x = b` in place.
    pub(crate) fn solve_upper(&self, b: &mut [f64]) {
        for j in (0..self.order).rev() {
            let column = self.column(j);
            b[j] = (b[j] - simd::dot(&column[1..], &b[j + 1..])) / column[0];
        }
    }

    /// Adds a last row, from what `solve_lower` made of its entries and from its positive pivot.
    pub(crate) fn push(&mut self, row: &[f64], pivot: f64) -> Result<()> {
        let k = self.order;
        if k == self.capacity {
            let capacity = k + k / 2 + 16;
            let mut values = try_zeros(capacity * capacity, "a dense factor")?;
            (0..k).for_each(|j| values[j * capacity..][j..k].copy_from_slice(self.column(j)));
            (self.values, self.capacity) = (values, capacity);
        }
        row.iter()
            .chain(&[pivot.sqrt()])
            .enumerate()
            .for_each(|(j, &v)| self.values[j * self.capacity + k] = v);
        self.order += 1;
        Ok(())
    }

    /// Drops row and column `at`. Returns false if rounding has made the factor invalid.
    pub(crate) fn remove(&mut self, at: usize) -> bool {
        let (k, capacity) = (self.order, self.capacity);
        let mut l = self.column(at)[1..].to_vec();
        for j in 0..at {
            self.values
                .copy_within(j * capacity + at + 1..j * capacity + k, j * capacity + at);
        }
        for j in at + 1..k {
            self.values
                .copy_within(j * capacity + j..j * capacity + k, (j - 1) * (capacity + 1));
        }
        self.order -= 1;
        let rest = l.len();
        let l_33 = MatMut::from_column_major_slice_mut(&mut self.values, capacity, capacity)
            .submatrix_mut(at, at, rest, rest);
        let l = MatMut::from_column_major_slice_mut(&mut l, rest, 1);
        rank_r_update_clobber(
            l_33,
            l,
            ColMut::from_slice_mut(&mut [1.0]).as_diagonal_mut(),
        )
        .is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn solves_as_rows_are_added_and_removed() {
        // The storage grows at the orders 16 and 40.
        let a = plain::positive_definite(43, 1.0, 1);
        let (mut factor, mut rows) = (UpdatableCholesky::default(), Vec::new());
        let check = |factor: &UpdatableCholesky, rows: &[usize]| {
            plain::assert_solves(&plain::principal(&a, rows), 1e-13, |b| {
                factor.solve_lower(b);
                factor.solve_upper(b);
            });
        };
        for (added, removed) in [(0..41, [40, 0, 17]), (41..43, [38, 1, 0])] {
            for i in added {
                let mut row = Vec::from_iter(rows.iter().map(|&j: &usize| a[i][j]));
                factor.solve_lower(&mut row);
                factor.push(&row, a[i][i] - plain::dot(&row, &row)).unwrap();
                rows.push(i);
                check(&factor, &rows);
            }
            for at in removed {
                assert!(factor.remove(at));
                rows.remove(at);
                check(&factor, &rows);
            }
        }
    }
}
