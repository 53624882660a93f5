//! One level of the hierarchy: its smoother, its transfers and its Galerkin product.

use std::ops::Range;

use crate::linalg::{Csr, Team};

pub(super) struct Level<'a> {
    pub a: Csr<'a>,
    pub coarse: Vec<usize>,
    pub interpolation: Csr<'static>,
    pub restriction: Csr<'static>,
    /// The right-hand side and the solution of a cycle that starts on a finer level.
    pub vectors: [Vec<f64>; 2],
    free: Vec<bool>,
    /// Zero on a row that is not free or that truncation has emptied, so that it never moves.
    inverse_diagonal: Vec<f64>,
    defect: Vec<f64>,
}

/// A sparse row under construction.
pub(super) struct Accumulator {
    sums: Vec<f64>,
    present: Vec<bool>,
}

impl Accumulator {
    pub(super) fn new(n: usize) -> Self {
        Self {
            sums: vec![0.0; n],
            present: vec![false; n],
        }
    }
}

impl<'a> Level<'a> {
    pub(super) fn new(a: Csr<'a>) -> Self {
        let n = a.nrows;
        let mut level = Self {
            a,
            coarse: Vec::new(),
            interpolation: Csr::new(0),
            restriction: Csr::new(0),
            vectors: Default::default(),
            free: vec![true; n],
            inverse_diagonal: vec![0.0; n],
            defect: vec![0.0; n],
        };
        (0..n).for_each(|i| level.update_diagonal(i));
        level
    }

    pub(super) fn update_diagonal(&mut self, i: usize) {
        let d = self.a.entries(i).find(|e| e.0 == i).map_or(0.0, |e| e.1);
        self.inverse_diagonal[i] = if self.free[i] && d > 0.0 {
            1.0 / d
        } else {
            0.0
        };
    }

    /// `None` frees every row. Returns the rows that changed.
    pub(super) fn set_free(&mut self, free: Option<&[bool]>) -> Vec<usize> {
        let changed = Vec::from_iter(
            (0..self.free.len()).filter(|&i| self.free[i] != free.is_none_or(|free| free[i])),
        );
        changed.iter().for_each(|&i| self.free[i] ^= true);
        changed
    }

    /// Visits the terms of row `k` of `R A P`, with A cut down to the free rows and columns.
    #[inline(always)]
    fn product_terms(&self, k: usize, mut visit: impl FnMut(usize, f64)) {
        for (i, r) in self.restriction.entries(k).filter(|e| self.free[e.0]) {
            for (j, a) in self.a.entries(i).filter(|e| self.free[e.0]) {
                self.interpolation
                    .entries(j)
                    .for_each(|(column, p)| visit(column, r * a * p));
            }
        }
    }

    pub(super) fn galerkin(&self, team: Team) -> Csr<'static> {
        let n = self.coarse.len();
        let rows = |rows: Range<usize>, ()| {
            let (mut out, mut row, mut columns) = (Csr::new(n), Accumulator::new(n), Vec::new());
            for k in rows {
                self.product_terms(k, |j, v| {
                    row.sums[j] += v;
                    if !std::mem::replace(&mut row.present[j], true) {
                        columns.push(j);
                    }
                });
                columns.sort_unstable();
                for j in columns.drain(..) {
                    out.push(j, std::mem::take(&mut row.sums[j]));
                    row.present[j] = false;
                }
                out.end_row();
            }
            out
        };
        team.for_work(4 * self.a.nnz())
            .split(n, (), rows, |mut top, bottom| {
                let offset = top.nnz() as u32;
                top.indptr
                    .to_mut()
                    .extend(bottom.indptr[1..].iter().map(|start| start + offset));
                top.indices.to_mut().extend_from_slice(&bottom.indices);
                top.values.to_mut().extend_from_slice(&bottom.values);
                top.nrows += bottom.nrows;
                top
            })
    }

    /// Computes `rows` of the Galerkin product again, within the pattern of the whole one.
    pub(super) fn update_product(
        &self,
        rows: &[usize],
        product: &mut Csr<'_>,
        row: &mut Accumulator,
    ) {
        for &k in rows {
            self.product_terms(k, |j, v| row.sums[j] += v);
            let span = product.indptr[k] as usize..product.indptr[k + 1] as usize;
            for (&j, v) in product.indices[span.clone()]
                .iter()
                .zip(&mut product.values.to_mut()[span])
            {
                *v = std::mem::take(&mut row.sums[j as usize]);
            }
        }
    }

    /// Gauss-Seidel on the free rows among `rows`.
    pub(super) fn smooth(&self, rows: impl Iterator<Item = usize>, b: &[f64], x: &mut [f64]) {
        for i in rows.filter(|&i| self.inverse_diagonal[i] != 0.0) {
            x[i] += self.inverse_diagonal[i] * (b[i] - self.a.row_dot(i, x));
        }
    }

    /// A forward sweep from zero, and its defect on the next level.
    ///
    /// From zero the sweep reads only the lower triangle, and its defect only the upper.
    pub(super) fn descend(&mut self, b: &[f64], x: &mut [f64], coarse: &mut Vec<f64>, team: Team) {
        let (team, live) = (team.for_work(self.a.nnz()), &self.inverse_diagonal);
        for i in (0..b.len()).filter(|&i| live[i] != 0.0) {
            let left = self.a.entries(i).take_while(|e| e.0 < i);
            x[i] = live[i] * left.fold(b[i], |sum, (j, v)| sum - v * x[j]);
        }
        team.fill(&mut self.defect, |i, _| {
            let right = self.a.entries(i).rev().take_while(|e| e.0 > i);
            if live[i] == 0.0 {
                0.0
            } else {
                right.fold(0.0, |sum, (j, v)| sum - v * x[j])
            }
        });
        coarse.resize(self.coarse.len(), 0.0);
        team.fill(coarse, |k, _| self.restriction.row_dot(k, &self.defect));
    }

    pub(super) fn correct(&self, coarse: &[f64], x: &mut [f64], team: Team) {
        let live = &self.inverse_diagonal;
        team.for_work(self.a.nnz()).fill(x, |i, x| {
            if live[i] == 0.0 {
                0.0
            } else {
                x + self.interpolation.row_dot(i, coarse)
            }
        });
    }
}
