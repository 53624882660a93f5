//! The Galerkin product, row by row in a sparse accumulator (Gustavson, ACM Trans. Math. Softw. 4, 1978).
//!
//! ```text
//! A_coarse[k, :] = (R[k, :] T A) T P,    T = diag(free)
//! ```
//!
//! Truncation only removes terms, so the pattern of the whole product holds every truncated one.

use std::ops::Range;

use super::level::Level;
use crate::linalg::{Csr, Team, concat, sample};

/// A sparse row under construction.
struct Accumulator {
    /// Each column's sum, which belongs to the row that has the same stamp.
    sums: Vec<f64>,
    stamps: Vec<u32>,
    stamp: u32,
    columns: Vec<u32>,
}

impl Accumulator {
    fn new(n: usize) -> Self {
        Self {
            sums: vec![0.0; n],
            stamps: vec![0; n],
            stamp: 0,
            columns: Vec::new(),
        }
    }

    /// Starts anew with the sum of `factor(k)` times row `rows[k]` of `b`, over the free rows.
    #[inline(never)]
    fn combine(&mut self, rows: &[u32], factor: impl Fn(usize) -> f64, b: &Csr<'_>, free: &[bool]) {
        self.stamp += 1;
        let (b, stamp, mut columns) = (b.view(), self.stamp, std::mem::take(&mut self.columns));
        let sums = &mut self.sums[..];
        let stamps = &mut self.stamps[..sums.len()];
        columns.clear();
        for (k, &i) in rows.iter().enumerate().filter(|e| free[*e.1 as usize]) {
            let factor = factor(k);
            for (j, v) in b.entries(i as usize) {
                if stamps[j] == stamp {
                    sums[j] += factor * v;
                } else {
                    (sums[j], stamps[j]) = (factor * v, stamp);
                    columns.push(j as u32);
                }
            }
        }
        self.columns = columns;
    }

    fn get(&self, j: usize) -> f64 {
        if self.stamps[j] == self.stamp {
            self.sums[j]
        } else {
            0.0
        }
    }
}

/// A row of `R A`, and one of `R A P`.
struct Workspace(Accumulator, Accumulator);

impl Workspace {
    fn new(level: &Level<'_>) -> Self {
        let fine = level
            .transfer
            .eliminated
            .as_ref()
            .map_or(level.a.nrows, |_| 0);
        Self(
            Accumulator::new(fine),
            Accumulator::new(level.transfer.coarse.len()),
        )
    }

    #[inline(always)]
    fn row(&mut self, level: &Level<'_>, k: usize) -> &mut Accumulator {
        let Level {
            a, free, transfer, ..
        } = level;
        let (Self(left, product), p) = (self, &transfer.interpolation);
        if transfer.eliminated.is_some() {
            // A P is zero in the eliminated rows, so R only picks a row.
            let (rows, values) = a.row(transfer.coarse[k]);
            product.combine(rows, move |k| values[k], p, free);
        } else {
            let (rows, values) = transfer.restriction.row(k);
            left.combine(rows, move |k| values[k], a, free);
            let (rows, sums) = (&left.columns[..], &left.sums[..]);
            product.combine(rows, move |k| sums[rows[k] as usize], p, free);
        }
        product
    }
}

/// The entries of the product, from a sample of its rows.
pub(super) fn predict(level: &Level<'_>) -> usize {
    /// The rows computed: enough for a capacity, and a negligible part of a large product.
    const SAMPLE: usize = 64;
    let (n, mut workspace) = (level.transfer.coarse.len(), Workspace::new(level));
    let entries: usize = sample(n, SAMPLE)
        .map(|k| workspace.row(level, k).columns.len())
        .sum();
    entries * n / n.min(SAMPLE)
}

/// `entries` is the capacity to reserve.
pub(super) fn product(level: &Level<'_>, entries: usize, team: Team) -> Csr<'static> {
    let n = level.transfer.coarse.len();
    Csr::by_rows(
        (n, n),
        entries,
        team.for_work(4 * level.a.nnz()),
        |rows, out| {
            let mut workspace = Workspace::new(level);
            for k in rows {
                let row = workspace.row(level, k);
                row.columns.sort_unstable();
                out.indices.to_mut().extend_from_slice(&row.columns);
                out.values
                    .to_mut()
                    .extend(row.columns.iter().map(|&j| row.sums[j as usize]));
                out.end_row();
            }
        },
    )
}

/// Computes `rows` of the product again, within the pattern of the whole one.
pub(super) fn update(level: &Level<'_>, rows: &[usize], product: &mut Csr<'_>, team: Team) {
    let compute = |part: Range<usize>, ()| {
        let (mut workspace, mut values) = (Workspace::new(level), Vec::new());
        for &k in &rows[part] {
            let row = workspace.row(level, k);
            values.extend(product.entries(k).map(|e| row.get(e.0)));
        }
        values
    };
    let work = 8 * rows.len() * (level.a.nnz() / product.nrows);
    let values = team.for_work(work).split(rows.len(), (), compute, concat);
    let mut rest = &values[..];
    for &k in rows {
        let span = product.indptr[k] as usize..product.indptr[k + 1] as usize;
        let row;
        (row, rest) = rest.split_at(span.len());
        product.values.to_mut()[span].copy_from_slice(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::amg::level::Transfer;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn whole_and_truncated_products_match_dense_ones() {
        let (a, p) = (
            plain::random(40, 40, 0.1, 1),
            plain::random(40, 15, 0.15, 2),
        );
        let mut level = Level::new(plain::sparse(&a), Team::SERIAL);
        level.transfer = Transfer::new((0..15).collect(), plain::sparse(&p));
        let expected =
            |a: &plain::Rows| plain::product(&plain::transpose(&p), &plain::product(a, &p));
        let mut coarse = product(&level, 0, Team::SERIAL);
        assert_eq!(plain::dense(&coarse), expected(&a));
        assert!(predict(&level).abs_diff(coarse.nnz()) <= coarse.nnz() / 5);

        level.set_free(|i| i % 3 != 0);
        update(&level, &Vec::from_iter(0..15), &mut coarse, Team::SERIAL);
        let truncated = plain::from_fn(40, 40, |i, j| {
            f64::from(level.free[i] && level.free[j]) * a[i][j]
        });
        assert_eq!(plain::dense(&coarse), expected(&truncated));
    }
}
