//! Partial LU of one dense frontal matrix, with threshold pivoting (Duff, Erisman and Reid,
//! Direct Methods for Sparse Matrices), and solves with its factors.
//!
//! ```text
//! [ F_11  F_12 ]   [ L_11  0 ] [ U_11  U_12 ]
//! [ F_21  F_22 ] = [ L_21  I ] [  0     S   ],    S = F_22 - L_21 U_12
//!
//! pivot f_kk  if |f_kk| > DIAGONAL_THRESHOLD max_i |f_ik|
//! else  f_rk  if |f_rk| > OFF_DIAGONAL_THRESHOLD max_i |f_ik|,  the largest in a fully summed row
//! ```
//!
//! A fully summed column that passes neither test is delayed: it stays in the Schur complement S.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::error::{Error, Result};
use crate::linalg::simd;

/// The least diagonal pivot, as a fraction of its column's largest entry. It bounds the multipliers by 100.
const DIAGONAL_THRESHOLD: f64 = 1e-2;
/// The same for a pivot in another row. It is laxer because the alternative, a delay, adds fill.
const OFF_DIAGONAL_THRESHOLD: f64 = 1e-3;
/// The columns eliminated before the rest of the front is updated by one matrix product, which reuses them in cache.
const PANEL: usize = 32;
/// Up to this order, a call to faer's product costs more than it saves.
const MAX_UNBLOCKED_ORDER: usize = 12;

/// A square block of the matrix under elimination, column after column.
pub(super) struct Front {
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    /// The leading rows and columns, to which nothing more will be added.
    pub fully_summed: usize,
}

/// The rows of U and the columns of L that one front gave.
pub(super) struct FrontFactor {
    rows: Vec<u32>,
    columns: Vec<u32>,
    pivots: usize,
    /// The pivots' whole columns, and then the top of each other column.
    values: Vec<f64>,
}

impl Front {
    /// Eliminates the fully summed columns that have a stable pivot. Returns their number.
    pub(super) fn eliminate(&mut self, par: Par, cancelled: &AtomicBool) -> Result<usize> {
        let (m, mut done, mut end) = (self.rows.len(), 0, 0);
        while end < self.fully_summed {
            if cancelled.load(Relaxed) {
                return Err(Error::Interrupted);
            }
            let first = done;
            end = self.fully_summed.min(end + PANEL);
            let update_end = if m <= MAX_UNBLOCKED_ORDER { m } else { end };
            // Columns without a pivot gather at the panel's end, and are tried again with the next one.
            let mut open = end;
            while done < open {
                if let Some(row) = self.choose_pivot(done) {
                    self.pivot(done, row, update_end);
                    done += 1;
                } else {
                    open -= 1;
                    self.swap_columns(done, open);
                    self.swap_rows(done, open);
                }
            }
            if update_end < m && first < done {
                self.update(first..done, update_end, par);
            }
        }
        Ok(done)
    }

    fn choose_pivot(&self, k: usize) -> Option<usize> {
        let m = self.rows.len();
        let column = &self.values[k * m..][..m];
        let largest = simd::max_abs(&column[k..]);
        if column[k].abs() > DIAGONAL_THRESHOLD * largest {
            return Some(k);
        }
        let best =
            (k..self.fully_summed).max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs()));
        best.filter(|&i| column[i].abs() > OFF_DIAGONAL_THRESHOLD * largest)
    }

    fn swap_rows(&mut self, a: usize, b: usize) {
        if a != b {
            self.rows.swap(a, b);
            self.values
                .chunks_exact_mut(self.rows.len())
                .for_each(|column| column.swap(a, b));
        }
    }

    fn swap_columns(&mut self, a: usize, b: usize) {
        let m = self.rows.len();
        self.columns.swap(a, b);
        (0..m).for_each(|i| self.values.swap(a * m + i, b * m + i));
    }

    /// Eliminates column `k` with `row`, from the columns before `update_end`.
    fn pivot(&mut self, k: usize, row: usize, update_end: usize) {
        self.swap_rows(k, row);
        let m = self.rows.len();
        let (own, later) = self.values[k * m..update_end * m].split_at_mut(m);
        simd::dispatch(
            #[inline(always)]
            || {
                let inverse = 1.0 / own[k];
                own[k + 1..].iter_mut().for_each(|v| *v *= inverse);
                for column in later.chunks_exact_mut(m) {
                    let factor = column[k];
                    subtract(factor, &own[k + 1..], &mut column[k + 1..]);
                }
            },
        );
    }

    /// Applies `pivots` to the columns from `from` on.
    fn update(&mut self, pivots: std::ops::Range<usize>, from: usize, par: Par) {
        let m = self.rows.len();
        let (left, right) = self.values.split_at_mut(from * m);
        let panel = MatRef::from_column_major_slice(
            &left[pivots.start * m..pivots.end * m],
            m,
            pivots.len(),
        );
        let (triangle, below) = panel
            .split_at_row(pivots.start)
            .1
            .split_at_row(pivots.len());
        let right = MatMut::from_column_major_slice_mut(right, m, m - from);
        let (mut top, trailing) = right
            .split_at_row_mut(pivots.start)
            .1
            .split_at_row_mut(pivots.len());
        faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place(
            triangle,
            top.as_mut(),
            Par::Seq,
        );
        matmul(trailing, Accum::Add, below, top.as_ref(), -1.0, par);
    }

    /// The factors of the first `pivots`, and the Schur complement that they leave.
    pub(super) fn split(mut self, pivots: usize) -> (FrontFactor, Self) {
        let m = self.rows.len();
        let mut values = Vec::with_capacity(pivots * (2 * m - pivots));
        values.extend_from_slice(&self.values[..pivots * m]);
        for (k, j) in (pivots..m).enumerate() {
            values.extend_from_slice(&self.values[j * m..][..pivots]);
            self.values
                .copy_within(j * m + pivots..(j + 1) * m, k * (m - pivots));
        }
        self.values.truncate((m - pivots) * (m - pivots));
        let schur = Self {
            rows: self.rows[pivots..].to_vec(),
            columns: self.columns[pivots..].to_vec(),
            values: self.values,
            fully_summed: self.fully_summed - pivots,
        };
        (
            FrontFactor {
                rows: self.rows,
                columns: self.columns,
                pivots,
                values,
            },
            schur,
        )
    }
}

type Column<'a> = (usize, &'a [f64]);

impl FrontFactor {
    /// The pivots' columns with their numbers, and the tops of the other columns with theirs.
    #[inline(always)]
    fn parts(
        &self,
    ) -> (
        impl DoubleEndedIterator<Item = Column<'_>>,
        impl Iterator<Item = Column<'_>>,
    ) {
        let (own, tops) = self.values.split_at(self.pivots * self.rows.len());
        let others = self.columns[self.pivots..].iter().map(|&j| j as usize);
        (
            own.chunks_exact(self.rows.len()).enumerate(),
            others.zip(tops.chunks_exact(self.pivots)),
        )
    }

    /// This front's part of `L y = b`, in place and by row.
    pub(super) fn solve_lower(&self, b: &mut [f64], local: &mut Vec<f64>) {
        gather(&self.rows, b, local);
        simd::dispatch(
            #[inline(always)]
            || {
                for (k, column) in self.parts().0 {
                    subtract(local[k], &column[k + 1..], &mut local[k + 1..]);
                }
            },
        );
        scatter(&self.rows, local, b);
    }

    /// This front's part of `U x = y`, from `y` by row to `x` by column.
    pub(super) fn solve_upper(&self, y: &[f64], x: &mut [f64], local: &mut Vec<f64>) {
        let (p, others) = (self.pivots, &self.columns[self.pivots..]);
        gather(&self.rows[..p], y, local);
        let tops = &self.values[p * self.rows.len()..];
        simd::dispatch(
            #[inline(always)]
            || {
                // Most fronts have few pivots and many other columns, so the sums stay in registers.
                let mut done = 0;
                subtract_products::<8>(tops, others, x, local, &mut done);
                subtract_products::<4>(tops, others, x, local, &mut done);
                subtract_products::<2>(tops, others, x, local, &mut done);
                subtract_products::<1>(tops, others, x, local, &mut done);
                for (k, column) in self.parts().0.rev() {
                    local[k] /= column[k];
                    subtract(local[k], &column[..k], &mut local[..k]);
                }
            },
        );
        scatter(&self.columns, local, x);
    }

    /// This front's part of `U'y = c`, from `c` by column, which it overwrites, to `y` by row.
    pub(super) fn solve_upper_transposed(
        &self,
        c: &mut [f64],
        y: &mut [f64],
        local: &mut Vec<f64>,
    ) {
        let (own, tops) = self.parts();
        gather(&self.columns[..self.pivots], c, local);
        for (k, column) in own {
            local[k] = (local[k] - simd::dot(&column[..k], local)) / column[k];
        }
        tops.for_each(|(j, top)| c[j] -= simd::dot(top, local));
        scatter(&self.rows, local, y);
    }

    /// This front's part of `L'x = y`, in place and by row.
    pub(super) fn solve_lower_transposed(&self, y: &mut [f64], local: &mut Vec<f64>) {
        gather(&self.rows, y, local);
        for (k, column) in self.parts().0.rev() {
            local[k] -= simd::dot(&column[k + 1..], &local[k + 1..]);
        }
        scatter(&self.rows[..self.pivots], local, y);
    }
}

/// Most columns are too short to repay a choice of instructions each.
#[inline(always)]
fn subtract(factor: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y -= factor * x);
}

/// `y -= A x[columns]`, for as many groups of `N` rows as follow those that are `done`. A is stored by columns.
#[inline(always)]
fn subtract_products<const N: usize>(
    a: &[f64],
    columns: &[u32],
    x: &[f64],
    y: &mut [f64],
    done: &mut usize,
) {
    while *done + N <= y.len() {
        let mut sums = [0.0; N];
        for (k, &j) in columns.iter().enumerate() {
            let (part, x) = (&a[k * y.len() + *done..][..N], x[j as usize]);
            (0..N).for_each(|i| sums[i] += part[i] * x);
        }
        (0..N).for_each(|i| y[*done + i] -= sums[i]);
        *done += N;
    }
}

fn gather(places: &[u32], from: &[f64], local: &mut Vec<f64>) {
    local.clear();
    local.extend(places.iter().map(|&i| from[i as usize]));
}

fn scatter(places: &[u32], local: &[f64], to: &mut [f64]) {
    places
        .iter()
        .zip(local)
        .for_each(|(&i, &v)| to[i as usize] = v);
}

#[cfg(test)]
mod tests {
    use super::*;
    #[test]
    fn a_small_pivot_is_delayed_to_the_schur_complement() {
        for (diagonal, pivots, schur) in
            [(0.5, 1, vec![-3.0]), (1e-4, 0, vec![1e-4, 1.0, 2.0, 1.0])]
        {
            let mut front = Front {
                rows: vec![0, 1],
                columns: vec![0, 1],
                values: vec![diagonal, 1.0, 2.0, 1.0],
                fully_summed: 1,
            };
            assert_eq!(
                front.eliminate(Par::Seq, &AtomicBool::new(false)).unwrap(),
                pivots
            );
            let left = front.split(pivots).1;
            assert_eq!((left.values, left.fully_summed), (schur, 1 - pivots));
        }
    }
}
