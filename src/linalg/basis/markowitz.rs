//! Sparse elimination that picks each pivot for little fill (Markowitz, Management Science 3, 1957).
//!
//! With `r_i` entries left in row i and `c_j` in column j, the pivot `a_ij` fills at most
//! `(r_i - 1)(c_j - 1)` places. The search is cut down to one column:
//!
//! ```text
//! j = argmin c_j,    i = argmin r_i  subject to  |a_ij| > PIVOT_THRESHOLD max_k |a_kj|
//! a_kl <- a_kl - a_kj a_il / a_ij
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lu::{Lu, PIVOT_TOL, Pivot};
use crate::error::Result;
use crate::linalg::{Csr, memory, simd};

/// The least pivot, as a fraction of its column's largest entry. It bounds the multipliers by 5.
const PIVOT_THRESHOLD: f64 = 0.2;
/// Dense elimination is faster once the shortest column has more than this fraction of the rows.
const DENSE_FRACTION: f64 = 0.25;
/// A difference this small beside its terms is a few roundings of an exact zero, and is dropped.
const CANCELLATION_TOL: f64 = 4.0 * f64::EPSILON;

/// The work between checks that there is memory for the fill: a few milliseconds, beside which a check is cheap.
const MEMORY_CHECK_WORK: f64 = 4e6;

#[derive(Default)]
pub(super) struct Column {
    pub position: usize,
    /// The entries in rows that have no pivot yet, and in those that have.
    pub active: Vec<(usize, f64)>,
    pub upper: Vec<(usize, f64)>,
    /// The size below which a pivot counts as zero.
    pub min_pivot: f64,
    waiting: bool,
}

/// The part of a basis that has no singletons.
pub(super) struct Nucleus {
    columns: Vec<Column>,
    /// The columns that have, or once had, an entry in each row.
    rows: Vec<Vec<u32>>,
    row_counts: Vec<u32>,
}

impl Nucleus {
    pub(super) fn new(
        source: &Csr<'_>,
        basic: &[usize],
        rest: &[usize],
        row_done: &[bool],
    ) -> Self {
        let mut row_counts = vec![0; basic.len()];
        let column = |&position: &usize| {
            let values = source.row(basic[position]).1;
            let mut column = Column {
                position,
                active: Vec::with_capacity(values.len()),
                upper: Vec::with_capacity(values.len()),
                min_pivot: PIVOT_TOL * simd::max_abs(values),
                waiting: true,
            };
            for (i, v) in source.entries(basic[position]) {
                if row_done[i] {
                    column.upper.push((i, v));
                } else {
                    column.active.push((i, v));
                    row_counts[i] += 1;
                }
            }
            column
        };
        let columns: Vec<Column> = rest.iter().map(column).collect();
        let mut rows: Vec<_> = row_counts
            .iter()
            .map(|&c| Vec::with_capacity(2 * c as usize))
            .collect();
        for (k, column) in columns.iter().enumerate() {
            column
                .active
                .iter()
                .for_each(|&(i, _)| rows[i].push(k as u32));
        }
        Self {
            columns,
            rows,
            row_counts,
        }
    }

    pub(super) fn remaining(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.waiting)
    }

    /// Adds pivots to `lu` until what remains is dense. False if the nucleus is singular.
    pub(super) fn eliminate(&mut self, lu: &mut Lu) -> Result<bool> {
        let mut next_check = MEMORY_CHECK_WORK;
        let mut left = self.columns.len();
        // A column is queued again when it shrinks; growth is noticed when it comes up.
        let mut queue: BinaryHeap<_> = (0..left)
            .map(|k| Reverse((self.columns[k].active.len(), k)))
            .collect();
        let mut multipliers = vec![0.0; self.rows.len()];
        let mut seen = vec![0; self.rows.len()];
        let mut stamp = 0usize;
        while let Some(Reverse((count, k))) = queue.pop() {
            let length = self.columns[k].active.len();
            if !self.columns[k].waiting {
                continue;
            } else if length > count {
                queue.push(Reverse((length, k)));
                continue;
            } else if length > 8 && length as f64 > DENSE_FRACTION * left as f64 {
                break;
            }
            let mut column = std::mem::take(&mut self.columns[k]);
            let Some((row, value)) = self.choose_pivot(&column) else {
                return Ok(false);
            };
            left -= 1;
            column.active.retain(|e| e.0 != row);
            column.upper.iter().for_each(|&(i, v)| lu.upper.push(i, v));
            for &(i, v) in &column.active {
                lu.lower.push(i, v);
                multipliers[i] = v / value;
                self.row_counts[i] -= 1;
            }
            lu.record_pivot(Pivot {
                row,
                position: column.position,
                value,
            });
            for other in std::mem::take(&mut self.rows[row]) {
                let target = &mut self.columns[other as usize];
                let before = target.active.len();
                let Some(at) = target.active.iter().position(|e| e.0 == row) else {
                    continue;
                };
                let (_, factor) = target.active.swap_remove(at);
                target.upper.push((row, factor));
                stamp += 1;
                target.active.retain_mut(|(i, v)| {
                    let change = factor * multipliers[*i];
                    (*v, seen[*i]) = (*v - change, stamp);
                    let kept = v.abs() > CANCELLATION_TOL * change.abs();
                    self.row_counts[*i] -= u32::from(!kept);
                    kept
                });
                for &(i, _) in column.active.iter().filter(|e| seen[e.0] != stamp) {
                    target.active.push((i, -factor * multipliers[i]));
                    self.rows[i].push(other);
                    self.row_counts[i] += 1;
                }
                if target.active.len() < before {
                    queue.push(Reverse((target.active.len(), other as usize)));
                }
                lu.factor_work += (40 + 3 * (before + length)) as f64;
            }
            column
                .active
                .iter()
                .for_each(|&(i, _)| multipliers[i] = 0.0);
            if lu.factor_work > next_check {
                next_check = lu.factor_work + MEMORY_CHECK_WORK;
                memory::require(
                    MEMORY_CHECK_WORK * 16.0
                        + 2.0 * memory::CSR_BYTES * (lu.upper.nnz() + lu.lower.nnz()) as f64,
                    "the factors of a basis",
                )?;
            }
        }
        Ok(true)
    }

    /// Of the entries large enough to be stable, the one in the shortest row.
    fn choose_pivot(&self, column: &Column) -> Option<(usize, f64)> {
        let largest = column
            .active
            .iter()
            .fold(0.0f64, |most, e| most.max(e.1.abs()));
        let least = (PIVOT_THRESHOLD * largest).max(column.min_pivot);
        let stable = column.active.iter().filter(|e| e.1.abs() > least);
        stable
            .min_by_key(|e| (self.row_counts[e.0], Reverse(e.1.abs().to_bits())))
            .copied()
    }
}
