//! Sparse LDLT and LU by faer, each analysed once for many diagonal shifts.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::{scratch, with_workspace};
use crate::error::{Error, Result, out_of_memory};
use crate::linalg::memory::try_zeros;
use crate::linalg::{Csr, Team};

fn too_large<E>(_: E) -> Error {
    out_of_memory("a sparse factor")
}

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
    /// With `signs`, keeps one triangle of `diag(signs) block`.
    fn new(block: &Csr<'_>, signs: Option<&[f64]>) -> Self {
        let mut out = Self {
            starts: vec![0],
            indices: vec![],
            values: vec![],
            diagonal: vec![],
        };
        for i in 0..block.nrows {
            let sign = signs.map_or(1.0, |signs| signs[i]);
            let own = block.entries(i).find(|e| e.0 == i).unwrap_or((i, 0.0));
            let left = block.entries(i).filter(|e| e.0 < i);
            let right = block.entries(i).filter(|e| e.0 > i && signs.is_none());
            for (j, v) in left.chain([own]).chain(right) {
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
    columns: Columns,
    signs: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    memory: MemBuffer,
}

impl SparseLdlt {
    pub(super) fn analyse(block: &Csr<'_>, signs: Vec<f64>) -> Result<Self> {
        let columns = Columns::new(block, Some(&signs));
        let symbolic = factorize_symbolic_cholesky(
            columns.matrix().symbolic(),
            Side::Upper,
            Default::default(),
            Default::default(),
        )
        .map_err(too_large)?;
        let factor = try_zeros(symbolic.len_val(), "a sparse factor")?;
        let memory = scratch(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))?;
        Ok(Self {
            columns,
            signs,
            symbolic,
            factor,
            memory,
        })
    }

    /// An estimate from the mean length of a column of the factor.
    fn flops(&self) -> f64 {
        4.0 * (self.factor.len() as f64).powi(2) / self.signs.len() as f64
    }

    pub(super) fn work(&self) -> f64 {
        self.flops() / 10.0 + 40.0 * self.factor.len() as f64
    }

    pub(super) fn factor(&mut self, shift: &[f64], team: Team) -> Result<bool> {
        self.columns
            .shift(shift.iter().zip(&self.signs).map(|(s, sign)| s * sign));
        let (a, symbolic) = (self.columns.matrix(), &self.symbolic);
        with_workspace(
            team,
            self.flops() / 20.0,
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
}

pub(super) fn has_cholesky(m: &Csr<'_>, shift: f64, team: Team) -> Result<bool> {
    let n = m.nrows;
    let halves = (0..n).flat_map(|i| {
        m.entries(i)
            .map(move |(j, v)| (i.max(j), i.min(j), if i == j { v } else { 0.5 * v }))
    });
    let mut part = SparseLdlt::analyse(&Csr::from_triplets(n, n, halves.collect()), vec![1.0; n])?;
    part.columns.shift(std::iter::repeat(shift));
    let (a, symbolic) = (part.columns.matrix(), &part.symbolic);
    with_workspace(
        team,
        part.flops() / 20.0,
        |par| symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()),
        |par, stack| {
            symbolic
                .factorize_numeric_llt(
                    &mut part.factor,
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

/// Factors the block's transpose with partial pivoting. A zero pivot shows as inf or NaN in a solve.
pub(super) struct SparseLu {
    columns: Columns,
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    memory: MemBuffer,
}

impl SparseLu {
    pub(super) fn analyse(block: &Csr<'_>) -> Result<Self> {
        let columns = Columns::new(block, None);
        let symbolic = factorize_symbolic_lu(columns.matrix().symbolic(), Default::default())
            .map_err(too_large)?;
        let memory = scratch(
            symbolic
                .factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default())
                .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))
                .or(symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq)),
        )?;
        Ok(Self {
            columns,
            symbolic,
            numeric: NumericLu::new(),
            memory,
        })
    }

    /// faer does not show the size of the factors, so this assumes the fill of a planar mesh.
    pub(super) fn work(&self) -> f64 {
        self.columns.values.len() as f64
            * (150.0 + 4.0 * (self.columns.diagonal.len() as f64).sqrt())
    }

    pub(super) fn factor(&mut self, shift: &[f64]) -> Result<bool> {
        self.columns.shift(shift.iter().copied());
        let (a, stack) = (self.columns.matrix(), MemStack::new(&mut self.memory));
        match self.symbolic.factorize_numeric_lu(
            &mut self.numeric,
            a,
            Par::Seq,
            stack,
            Default::default(),
        ) {
            Ok(_) => Ok(true),
            Err(LuError::SymbolicSingular { .. }) => Ok(false),
            Err(error) => Err(too_large(error)),
        }
    }

    pub(super) fn solve(&mut self, b: &mut [f64]) {
        LuRef::new_unchecked(&self.symbolic, &self.numeric).solve_transpose_in_place_with_conj(
            Conj::No,
            column(b),
            Par::Seq,
            MemStack::new(&mut self.memory),
        );
    }

    pub(super) fn solve_transposed(&mut self, b: &mut [f64]) {
        LuRef::new_unchecked(&self.symbolic, &self.numeric).solve_in_place_with_conj(
            Conj::No,
            column(b),
            Par::Seq,
            MemStack::new(&mut self.memory),
        );
    }
}
