//! A dense Cholesky factor whose rows come and go one at a time.

use faer::linalg::cholesky::llt::update::rank_r_update_clobber;
use faer::{ColMut, MatMut};

use crate::error::Result;
use crate::linalg::memory::try_zeros;
use crate::linalg::simd;

/// L, column after column, in a square with room to grow.
#[derive(Default)]
pub(crate) struct UpdatableCholesky {
    order: usize,
    room: usize,
    values: Vec<f64>,
}

impl UpdatableCholesky {
    /// The part of column `j` from the diagonal down.
    fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.room..][j..self.order]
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
        if k == self.room {
            let room = k + k / 2 + 16;
            let mut values = try_zeros(room * room, "a dense factor")?;
            (0..k).for_each(|j| values[j * room..][j..k].copy_from_slice(self.column(j)));
            (self.values, self.room) = (values, room);
        }
        row.iter()
            .chain(&[pivot.sqrt()])
            .enumerate()
            .for_each(|(j, &v)| self.values[j * self.room + k] = v);
        self.order += 1;
        Ok(())
    }

    /// Drops row and column `at`. Returns false if rounding has spoilt the factor.
    pub(crate) fn remove(&mut self, at: usize) -> bool {
        let (k, room) = (self.order, self.room);
        let mut lost = self.column(at)[1..].to_vec();
        for j in 0..at {
            self.values
                .copy_within(j * room + at + 1..j * room + k, j * room + at);
        }
        for j in at + 1..k {
            self.values
                .copy_within(j * room + j..j * room + k, (j - 1) * (room + 1));
        }
        self.order -= 1;
        let rest = lost.len();
        let later = MatMut::from_column_major_slice_mut(&mut self.values, room, room)
            .submatrix_mut(at, at, rest, rest);
        let lost = MatMut::from_column_major_slice_mut(&mut lost, rest, 1);
        rank_r_update_clobber(
            later,
            lost,
            ColMut::from_slice_mut(&mut [1.0]).as_diagonal_mut(),
        )
        .is_ok()
    }
}
