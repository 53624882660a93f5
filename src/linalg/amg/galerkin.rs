//! The matrix of the next level, `R A P`, with A cut down to its free rows and columns.

use std::ops::Range;

use super::level::Level;
use crate::linalg::{Csr, Team};

/// A sparse row under construction.
struct Accumulator {
    sums: Vec<f64>,
    present: Vec<bool>,
    columns: Vec<u32>,
    len: usize,
}

impl Accumulator {
    fn new(n: usize) -> Self {
        Self {
            sums: vec![0.0; n],
            present: vec![false; n],
            columns: vec![0; n + 1],
            len: 0,
        }
    }

    /// Adds a multiple of a sparse row. Whether a column is new cannot be predicted, so nothing branches on it.
    #[inline(always)]
    fn add(&mut self, factor: f64, (columns, values): (&[u32], &[f64])) {
        let (sums, list, mut len) = (&mut self.sums[..], &mut self.columns[..], self.len);
        let present = &mut self.present[..sums.len()];
        for (&j, v) in columns.iter().zip(values) {
            sums[j as usize] += factor * v;
            list[len] = j;
            len += usize::from(!std::mem::replace(&mut present[j as usize], true));
        }
        self.len = len;
    }

    /// Empties the row. It must be read to its end.
    #[inline(always)]
    fn drain(&mut self) -> impl Iterator<Item = (usize, f64)> {
        let (sums, present) = (&mut self.sums[..], &mut self.present[..]);
        self.columns[..std::mem::take(&mut self.len)]
            .iter()
            .map(move |&j| {
                present[j as usize] = false;
                (j as usize, std::mem::take(&mut sums[j as usize]))
            })
    }
}

/// A row of `R A`, and one of `R A P`.
pub(super) struct Workspace(Accumulator, Accumulator);

impl Workspace {
    pub(super) fn new(level: &Level<'_>) -> Self {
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
        let (a, free, transfer) = (level.a.view(), &level.free[..], &level.transfer);
        let (Self(left, product), p) = (self, transfer.interpolation.view());
        if transfer.eliminated.is_some() {
            // A P is zero in the eliminated rows, so R only picks a row.
            for (j, v) in a.entries(transfer.coarse[k]).filter(|e| free[e.0]) {
                product.add(v, p.row(j));
            }
        } else {
            for (i, r) in transfer.restriction.entries(k).filter(|e| free[e.0]) {
                left.add(r, a.row(i));
            }
            for (j, v) in left.drain().filter(|e| free[e.0]) {
                product.add(v, p.row(j));
            }
        }
        product
    }
}

pub(super) fn product(level: &Level<'_>, team: Team) -> Csr<'static> {
    let n = level.transfer.coarse.len();
    let rows = |rows: Range<usize>, ()| {
        let mut workspace = Workspace::new(level);
        let mut out = Csr::with_capacity(n, n, level.a.nnz());
        for k in rows {
            let row = workspace.row(level, k);
            row.columns[..row.len].sort_unstable();
            row.drain().for_each(|(j, v)| out.push(j, v));
            out.end_row();
        }
        out
    };
    team.for_work(4 * level.a.nnz())
        .split(n, (), rows, Csr::stack)
}

/// Computes `rows` of the product again, within the pattern of the whole one.
pub(super) fn update(level: &Level<'_>, rows: &[usize], product: &mut Csr<'_>) {
    let mut workspace = Workspace::new(level);
    for &k in rows {
        let row = workspace.row(level, k);
        let span = product.indptr[k] as usize..product.indptr[k + 1] as usize;
        let values = &mut product.values.to_mut()[span.clone()];
        for (&j, v) in product.indices[span].iter().zip(values) {
            *v = row.sums[j as usize];
        }
        row.drain().for_each(drop);
    }
}
