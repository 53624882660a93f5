//! Matrices that are made from another: bands, blocks, scaled copies and other storage.

use super::matrix::Storage;
use super::memory::{self, CSR_BYTES, try_zeros};
use super::{Csr, Matrix, Team};
use crate::error::Result;

impl<'a> Matrix<'a> {
    /// A matrix that the solver has built, stored densely if at least half of its entries are there.
    pub(crate) fn compact(csr: Csr<'a>, team: Team) -> Result<Self> {
        let n = csr.nrows;
        if 2 * csr.nnz() < n * n {
            return Self::sparse_with(csr, team);
        }
        let mut all = try_zeros(n * n, "a dense matrix")?;
        (0..n).for_each(|i| csr.entries(i).for_each(|(j, v)| all[i * n + j] = v));
        Self::dense_with(n, all.into(), team)
    }

    /// The entries within `width` of the diagonal.
    pub(crate) fn band(&self, width: usize) -> Result<Matrix<'static>> {
        let n = self.n;
        memory::require(CSR_BYTES * (n * (2 * width + 1)) as f64, "a band of M")?;
        let mut band = Csr::with_capacity(n, n, n * (2 * width + 1));
        for i in 0..n {
            match &self.storage {
                Storage::Dense(all) => (i.saturating_sub(width)..n.min(i + width + 1))
                    .for_each(|j| band.push(j, all[i * n + j])),
                Storage::Sparse(csr) => csr
                    .entries(i)
                    .filter(|e| i.abs_diff(e.0) <= width)
                    .for_each(|(j, v)| band.push(j, v)),
            }
            band.end_row();
        }
        Matrix::sparse(band)
    }

    /// `diag(rows) M diag(columns)`.
    pub(crate) fn scaled(&self, rows: &[f64], columns: &[f64]) -> Result<Matrix<'static>> {
        let mut scaled = self.scaled_entries(rows, columns)?;
        if rows == columns && self.signature.get().is_some_and(Option::is_some) {
            scaled.signature = self.signature.clone();
        }
        Ok(scaled)
    }

    fn scaled_entries(&self, rows: &[f64], columns: &[f64]) -> Result<Matrix<'static>> {
        if let Some(own) = self.as_dense() {
            let mut all = try_zeros(self.nnz(), "a scaled copy of M")?;
            for (i, row) in rows.iter().enumerate() {
                let entries = all[i * self.n..]
                    .iter_mut()
                    .zip(&own[i * self.n..])
                    .zip(columns);
                entries.for_each(|((out, &v), column)| {
                    *out = if v == 0.0 { 0.0 } else { row * v * column }
                });
            }
            return Matrix::dense(self.n, all.into());
        }
        memory::require(CSR_BYTES * self.nnz() as f64, "a scaled copy of M")?;
        let mut out = Csr::with_capacity(self.n, self.n, self.nnz());
        for (i, row) in rows.iter().enumerate() {
            self.for_row(i, |j, v| out.push(j, row * v * columns[j]));
            out.end_row();
        }
        Matrix::sparse(out)
    }

    /// The rows and columns `keep`, which ascend.
    pub(crate) fn principal(&self, keep: &[usize]) -> Result<Matrix<'static>> {
        if let Some(csr) = self.as_csr() {
            let entries: usize = keep.iter().map(|&i| csr.row(i).0.len()).sum();
            memory::require(3.0 * CSR_BYTES * entries as f64, "a block of M")?;
            return Matrix::sparse(csr.principal(keep));
        }
        let mut all = try_zeros(keep.len() * keep.len(), "a block of M")?;
        self.gather(keep, &mut all, false);
        Matrix::dense(keep.len(), all.into())
    }

    /// Writes the principal submatrix `keep` row after row; with `triangle`, from the diagonal on will do.
    pub(super) fn gather(&self, keep: &[usize], out: &mut [f64], triangle: bool) {
        let rows = out.chunks_exact_mut(keep.len().max(1)).enumerate();
        match &self.storage {
            Storage::Dense(all) => rows.for_each(|(k, out)| {
                let (row, from) = (
                    &all[keep[k] * self.n..][..self.n],
                    if triangle { k } else { 0 },
                );
                out[from..]
                    .iter_mut()
                    .zip(&keep[from..])
                    .for_each(|(out, &j)| *out = row[j]);
            }),
            Storage::Sparse(csr) => {
                let block = csr.principal(keep);
                for (k, out) in rows {
                    out.fill(0.0);
                    block.entries(k).for_each(|(j, v)| out[j] = v);
                }
            }
        }
    }
}
