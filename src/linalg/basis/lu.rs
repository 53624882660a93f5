//! The LU factors of a basis, in three stages (Suhl and Suhl, ORSA J. Computing 2, 1990).
//!
//! ```text
//! P B Q = L U,    pivots in the order: singletons, sparse nucleus, dense remainder
//! ```
//!
//! Singletons, rows or columns with one entry left, cause no fill and are most of a typical basis.
//! Markowitz's rule eliminates the nucleus that they leave, and faer takes over once that has filled in.

use faer::MatMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};

use super::markowitz::Nucleus;
use super::subtract;
use crate::error::Result;
use crate::linalg::buffer::reserve_gemm_buffer;
use crate::linalg::memory::try_zeros;
use crate::linalg::{Csr, Team, simd};

/// A pivot is taken for zero below this, relative to its column's largest entry: 45 epsilons, the rounding of an elimination.
pub(super) const PIVOT_TOL: f64 = 1e-14;

pub(super) struct Pivot {
    pub row: usize,
    pub position: usize,
    pub value: f64,
}

pub(super) struct Lu {
    pub pivots: Vec<Pivot>,
    /// The pivot rows that have multipliers, and those multipliers.
    pub lower_rows: Vec<usize>,
    pub lower: Csr<'static>,
    /// For each pivot and then each dense column, its entries in the earlier sparse pivots' rows.
    pub upper: Csr<'static>,
    dense: DenseLu,
    pub factor_work: f64,
}

/// The factors of the filled-in remainder, column-major, with its rows in pivot order.
#[derive(Default)]
struct DenseLu {
    rows: Vec<usize>,
    positions: Vec<usize>,
    values: Vec<f64>,
    scratch: Vec<f64>,
}

impl Lu {
    pub(super) fn new(order: usize) -> Self {
        Self {
            pivots: Vec::new(),
            lower_rows: Vec::new(),
            lower: Csr::new(order),
            upper: Csr::new(order),
            dense: DenseLu::default(),
            factor_work: 0.0,
        }
    }

    pub(super) fn factor(
        &mut self,
        columns: &Csr<'_>,
        basic: &[usize],
        team: Team,
    ) -> Result<bool> {
        let mut row_done = vec![false; basic.len()];
        let rest = self.eliminate_singletons(columns, basic, &mut row_done);
        let mut nucleus = Nucleus::new(columns, basic, &rest, &row_done);
        if !nucleus.eliminate(self)? {
            return Ok(false);
        }
        self.pivots
            .iter()
            .for_each(|pivot| row_done[pivot.row] = true);
        self.factor_work += 12.0 * (4 * basic.len() + self.upper.nnz() + self.lower.nnz()) as f64;
        self.factor_dense(&nucleus, &row_done, team)
    }

    /// Pivots on row and column singletons until none is left, and returns the other positions.
    fn eliminate_singletons(
        &mut self,
        columns: &Csr<'_>,
        basic: &[usize],
        row_done: &mut [bool],
    ) -> Vec<usize> {
        let m = basic.len();
        // Slacks go first, so that their rows never have to be indexed.
        let mut rest = Vec::new();
        for (position, &j) in basic.iter().enumerate() {
            match columns.row(j) {
                (&[i], &[value]) if !row_done[i as usize] && value != 0.0 => {
                    self.take_singleton(columns.entries(j), i as usize, position, row_done);
                }
                _ => rest.push(position),
            }
        }
        let mut active = Csr::new(m);
        for &position in &rest {
            columns
                .entries(basic[position])
                .filter(|&(i, v)| !row_done[i] && v != 0.0)
                .for_each(|(i, v)| active.push(i, v));
            active.end_row();
        }
        let by_row = active.transpose();
        let lengths =
            |a: &Csr<'_>| -> Vec<u32> { a.indptr.windows(2).map(|w| w[1] - w[0]).collect() };
        let (mut column_counts, mut row_counts) = (lengths(&active), lengths(&by_row));
        let ones = |counts: &[u32]| -> Vec<usize> {
            (0..counts.len()).filter(|&k| counts[k] == 1).collect()
        };
        let (mut singleton_columns, mut singleton_rows) = (ones(&column_counts), ones(&row_counts));
        let mut column_done = vec![false; rest.len()];
        loop {
            let found = if let Some(k) = singleton_columns.pop() {
                active.entries(k).find(|e| !row_done[e.0]).map(|e| (e.0, k))
            } else if let Some(i) = singleton_rows.pop() {
                by_row
                    .entries(i)
                    .find(|e| !column_done[e.0])
                    .map(|e| (i, e.0))
            } else {
                break;
            };
            let Some((i, k)) = found.filter(|&(i, k)| !row_done[i] && !column_done[k]) else {
                continue;
            };
            column_done[k] = true;
            self.take_singleton(columns.entries(basic[rest[k]]), i, rest[k], row_done);
            for (line, counts, singletons) in [
                (by_row.row(i).0, &mut column_counts, &mut singleton_columns),
                (active.row(k).0, &mut row_counts, &mut singleton_rows),
            ] {
                for &other in line {
                    counts[other as usize] -= 1;
                    if counts[other as usize] == 1 {
                        singletons.push(other as usize);
                    }
                }
            }
        }
        (0..rest.len())
            .filter(|&k| !column_done[k])
            .map(|k| rest[k])
            .collect()
    }

    fn take_singleton(
        &mut self,
        column: impl Iterator<Item = (usize, f64)>,
        row: usize,
        position: usize,
        row_done: &mut [bool],
    ) {
        let mut value = 0.0;
        for (i, v) in column {
            if i == row {
                value = v;
            } else if row_done[i] {
                self.upper.push(i, v);
            } else {
                self.lower.push(i, v);
            }
        }
        row_done[row] = true;
        self.record_pivot(Pivot {
            row,
            position,
            value,
        });
    }

    /// Records a pivot whose column has just been pushed to `upper` and, undivided, to `lower`.
    pub(super) fn record_pivot(&mut self, pivot: Pivot) {
        self.upper.end_row();
        let start = self.lower.indptr[self.lower.nrows] as usize;
        if start < self.lower.nnz() {
            self.lower.values.to_mut()[start..]
                .iter_mut()
                .for_each(|v| *v /= pivot.value);
            self.lower.end_row();
            self.lower_rows.push(pivot.row);
        }
        self.pivots.push(pivot);
    }

    /// Factors what the sparse stages left as a dense matrix.
    fn factor_dense(&mut self, nucleus: &Nucleus, row_done: &[bool], team: Team) -> Result<bool> {
        let rows: Vec<usize> = (0..row_done.len()).filter(|&i| !row_done[i]).collect();
        let k = rows.len();
        if k == 0 {
            return Ok(true);
        }
        let mut place = vec![0; row_done.len()];
        rows.iter().enumerate().for_each(|(at, &i)| place[i] = at);
        let mut values = try_zeros(k * k, "the dense part of the basis")?;
        let mut min_pivots = Vec::with_capacity(k);
        for (column, out) in nucleus.remaining().zip(values.chunks_exact_mut(k)) {
            column.active.iter().for_each(|&(i, v)| out[place[i]] = v);
            column
                .upper
                .iter()
                .for_each(|&(i, v)| self.upper.push(i, v));
            self.upper.end_row();
            self.dense.positions.push(column.position);
            min_pivots.push(column.min_pivot);
        }
        let (mut forward, mut backward) = (vec![0usize; k], vec![0usize; k]);
        let matrix = MatMut::from_column_major_slice_mut(&mut values, k, k);
        team.for_work(k * k).with_faer(|par| {
            let scratch = lu_in_place_scratch::<usize, f64>(k, k, par, Default::default());
            let mut buffer = MemBuffer::new(scratch);
            let (stack, par) = (
                MemStack::new(&mut buffer),
                reserve_gemm_buffer(par, (k as f64).powi(3))?,
            );
            lu_in_place(
                matrix,
                &mut forward,
                &mut backward,
                par,
                stack,
                Default::default(),
            );
            Result::Ok(())
        })?;
        let regular = (0..k).all(|j| values[j * (k + 1)].abs() > min_pivots[j]);
        self.factor_work += (k * k) as f64 * (20.0 + k as f64 / 30.0);
        self.dense.rows = forward.iter().map(|&at| rows[at]).collect();
        (self.dense.values, self.dense.scratch) = (values, vec![0.0; k]);
        Ok(regular)
    }

    pub(super) fn solve_work(&self) -> usize {
        2 * self.pivots.len() + self.lower.nnz() + self.upper.nnz() + self.dense.values.len() / 3
    }

    /// Solves `B x = b`, and overwrites `b`.
    pub(super) fn solve(&mut self, b: &mut [f64], x: &mut [f64]) {
        for (k, &row) in self.lower_rows.iter().enumerate() {
            if b[row] != 0.0 {
                subtract(&self.lower, k, b[row], b);
            }
        }
        self.dense.solve(b);
        for (j, (&position, &v)) in self
            .dense
            .positions
            .iter()
            .zip(&self.dense.scratch)
            .enumerate()
        {
            x[position] = v;
            if v != 0.0 {
                subtract(&self.upper, self.pivots.len() + j, v, b);
            }
        }
        for (k, pivot) in self.pivots.iter().enumerate().rev() {
            let mut v = b[pivot.row];
            if v != 0.0 {
                v /= pivot.value;
                subtract(&self.upper, k, v, b);
            }
            x[pivot.position] = v;
        }
    }

    pub(super) fn solve_transposed(&mut self, c: &[f64], y: &mut [f64]) {
        for (k, pivot) in self.pivots.iter().enumerate() {
            y[pivot.row] = (c[pivot.position] - self.upper.row_dot(k, y)) / pivot.value;
        }
        for (j, &position) in self.dense.positions.iter().enumerate() {
            self.dense.scratch[j] = c[position] - self.upper.row_dot(self.pivots.len() + j, y);
        }
        self.dense.solve_transposed(y);
        for (k, &row) in self.lower_rows.iter().enumerate().rev() {
            y[row] -= self.lower.row_dot(k, y);
        }
    }
}

impl DenseLu {
    /// Solves with this part's rows of `b`, into `scratch`.
    fn solve(&mut self, b: &[f64]) {
        let (k, x) = (self.rows.len(), &mut self.scratch);
        x.iter_mut().zip(&self.rows).for_each(|(x, &i)| *x = b[i]);
        for j in 0..k {
            simd::axpy(-x[j], &self.values[j * k..][j + 1..k], &mut x[j + 1..]);
        }
        for j in (0..k).rev() {
            x[j] /= self.values[j * k + j];
            simd::axpy(-x[j], &self.values[j * k..][..j], &mut x[..j]);
        }
    }

    /// Solves with `scratch`, into this part's rows of `y`.
    fn solve_transposed(&mut self, y: &mut [f64]) {
        let (k, x) = (self.rows.len(), &mut self.scratch);
        for j in 0..k {
            x[j] = (x[j] - simd::dot(&self.values[j * k..][..j], x)) / self.values[j * k + j];
        }
        for j in (0..k).rev() {
            x[j] -= simd::dot(&self.values[j * k..][j + 1..k], &x[j + 1..]);
            y[self.rows[j]] = x[j];
        }
    }
}
