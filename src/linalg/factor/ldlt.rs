//! Sparse LDLT by faer, analysed once for many diagonal shifts.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::ordering::{Fill, Ordering};
use super::{scratch, too_large, with_workspace};
use crate::error::Result;
use crate::linalg::memory::try_zeros;
use crate::linalg::{Csr, Team};

fn column(b: &mut [f64]) -> MatMut<'_, f64> {
    let n = b.len();
    MatMut::from_column_major_slice_mut(b, n, 1)
}

/// A block's rows, which faer reads as the columns of its transpose, with every diagonal entry stored.
struct Columns {
    starts: Vec<usize>,
    indices: Vec<usize>,
    values: Vec<f64>,
    /// Where each diagonal entry is, and its value before any shift.
    diagonal: Vec<(usize, f64)>,
}

impl Columns {
    /// The lower triangle of `diag(signs) block`.
    fn new(block: &Csr<'_>, signs: &[f64]) -> Self {
        let (n, entries) = (block.nrows, block.nnz() / 2 + block.nrows);
        let mut out = Self {
            starts: vec![0],
            indices: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
            diagonal: Vec::with_capacity(n),
        };
        for (i, sign) in signs.iter().enumerate() {
            let left = block.entries(i).take_while(|e| e.0 < i);
            for (j, v) in left.chain([(i, block.get(i, i))]) {
                if j == i {
                    out.diagonal.push((out.values.len(), sign * v));
                }
                out.indices.push(j);
                out.values.push(sign * v);
            }
            out.starts.push(out.values.len());
        }
        out
    }

    fn shift(&mut self, shift: impl Iterator<Item = f64>) {
        self.diagonal
            .iter()
            .zip(shift)
            .for_each(|(&(at, d), s)| self.values[at] = d + s);
    }

    fn matrix(&self) -> SparseColMatRef<'_, usize, f64> {
        let n = self.diagonal.len();
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.indices);
        SparseColMatRef::new(pattern, &self.values)
    }
}

/// Factors `diag(signs) A`, which is symmetric.
pub(super) struct SparseLdlt {
    pub fill: Fill,
    columns: Columns,
    signs: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    memory: MemBuffer,
}

impl SparseLdlt {
    pub(super) fn analyse(block: &Csr<'_>, signs: Vec<f64>, ordering: &Ordering) -> Result<Self> {
        let columns = Columns::new(block, &signs);
        let (rows, mut places) = (
            Vec::from_iter(ordering.rows.iter().map(|&i| i as usize)),
            vec![0; signs.len()],
        );
        rows.iter().enumerate().for_each(|(k, &i)| places[i] = k);
        let symbolic = factorize_symbolic_cholesky(
            columns.matrix().symbolic(),
            Side::Upper,
            SymmetricOrdering::Custom(PermRef::new_checked(&rows, &places, rows.len())),
            Default::default(),
        )
        .map_err(too_large)?;
        let factor = try_zeros(symbolic.len_val(), "a sparse factor")?;
        let memory = scratch(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))?;
        Ok(Self {
            fill: ordering.fill,
            columns,
            signs,
            symbolic,
            factor,
            memory,
        })
    }

    /// The operations in blocks large enough for threads to share.
    fn threaded_flops(&self) -> f64 {
        self.fill.products / 5.0
    }

    pub(super) fn factor(&mut self, shift: &[f64], team: Team) -> Result<bool> {
        self.columns
            .shift(shift.iter().zip(&self.signs).map(|(s, sign)| s * sign));
        let (a, symbolic) = (self.columns.matrix(), &self.symbolic);
        with_workspace(
            team,
            self.threaded_flops(),
            |par| symbolic.factorize_numeric_ldlt_scratch::<f64>(par, Default::default()),
            |par, stack| {
                symbolic
                    .factorize_numeric_ldlt(
                        &mut self.factor,
                        a,
                        Side::Upper,
                        Default::default(),
                        par,
                        stack,
                        Default::default(),
                    )
                    .is_ok()
            },
        )
    }

    fn apply_signs(&self, b: &mut [f64]) {
        b.iter_mut()
            .zip(&self.signs)
            .for_each(|(b, sign)| *b *= sign);
    }

    fn solve_symmetric(&mut self, b: &mut [f64]) {
        LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            column(b),
            Par::Seq,
            MemStack::new(&mut self.memory),
        );
    }

    pub(super) fn solve(&mut self, b: &mut [f64]) {
        self.apply_signs(b);
        self.solve_symmetric(b);
    }

    pub(super) fn solve_transposed(&mut self, b: &mut [f64]) {
        self.solve_symmetric(b);
        self.apply_signs(b);
    }

    /// Whether the matrix plus `shift` times the identity has a Cholesky factor.
    pub(super) fn has_cholesky(&mut self, shift: f64, team: Team) -> Result<bool> {
        self.columns.shift(std::iter::repeat(shift));
        let (a, symbolic) = (self.columns.matrix(), &self.symbolic);
        with_workspace(
            team,
            self.threaded_flops(),
            |par| symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()),
            |par, stack| {
                symbolic
                    .factorize_numeric_llt(
                        &mut self.factor,
                        a,
                        Side::Upper,
                        Default::default(),
                        par,
                        stack,
                        Default::default(),
                    )
                    .is_ok()
            },
        )
    }
}
