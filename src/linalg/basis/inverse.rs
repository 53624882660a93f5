//! The explicit inverse X of a small basis, by Gauss-Jordan elimination with partial pivoting
//! (Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 14.4).
//!
//! Putting the column a at position p, with `solved = X a`, changes the rows of X:
//!
//! ```text
//! X[p, :] <- X[p, :] / solved[p],    X[i, :] <- X[i, :] - solved[i] X[p, :]  for i != p
//! ```
//!
//! `factor` starts from the identity and brings in every column this way.

use super::lu::PIVOT_TOL;
use crate::linalg::{Csr, simd};

#[derive(Default)]
pub(super) struct Inverse {
    order: usize,
    /// Column-major.
    values: Vec<f64>,
}

impl Inverse {
    pub(super) fn factor(&mut self, columns: &Csr<'_>, basic: &[usize]) -> bool {
        let m = basic.len();
        self.order = m;
        self.values.clear();
        self.values.resize(m * m, 0.0);
        self.values.iter_mut().step_by(m + 1).for_each(|v| *v = 1.0);
        let mut solved = vec![0.0; m];
        // Columns enter the identity one by one, each at the unused slot with the largest pivot.
        let mut slot = vec![0; m];
        let mut used = vec![false; m];
        let mut by_length: Vec<usize> = (0..m).collect();
        by_length.sort_by_key(|&k| columns.row(basic[k]).0.len());
        for k in by_length {
            let (rows, values) = columns.row(basic[k]);
            if let (&[i], &[1.0]) = (rows, values)
                && !used[i as usize]
            {
                (slot[k], used[i as usize]) = (i as usize, true);
                continue;
            }
            solved.fill(0.0);
            for (i, v) in columns.entries(basic[k]) {
                simd::axpy(v, self.column(i), &mut solved);
            }
            let largest = (0..m)
                .filter(|&i| !used[i] && solved[i].abs() > PIVOT_TOL * simd::max_abs(values))
                .max_by(|&a, &b| solved[a].abs().total_cmp(&solved[b].abs()));
            let Some(i) = largest else { return false };
            (slot[k], used[i]) = (i, true);
            self.replace(i, &solved);
        }
        for column in self.values.chunks_exact_mut(m.max(1)) {
            solved.copy_from_slice(column);
            column
                .iter_mut()
                .zip(&slot)
                .for_each(|(v, &i)| *v = solved[i]);
        }
        true
    }

    #[inline(always)]
    fn column(&self, i: usize) -> &[f64] {
        &self.values[i * self.order..][..self.order]
    }

    pub(super) fn solve(&self, b: &[f64], x: &mut [f64]) {
        x.fill(0.0);
        for (i, &v) in b.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            x.iter_mut()
                .zip(self.column(i))
                .for_each(|(x, c)| *x += v * c);
        }
    }

    pub(super) fn solve_transposed(&self, c: &[f64], y: &mut [f64]) {
        for (i, y) in y.iter_mut().enumerate() {
            *y = simd::dot(self.column(i), c);
        }
    }

    pub(super) fn replace(&mut self, position: usize, solved: &[f64]) {
        for column in self.values.chunks_exact_mut(self.order) {
            if column[position] != 0.0 {
                let factor = column[position] / solved[position];
                column
                    .iter_mut()
                    .zip(solved)
                    .for_each(|(c, s)| *c -= factor * s);
                column[position] = factor;
            }
        }
    }
}
