//! Exact elimination of an independent set of rows, such as every second node of a grid (Saad,
//! Iterative Methods for Sparse Linear Systems, 2003, chapter 12).
//!
//! With those rows first, their block D is diagonal, and the next level is the Schur complement:
//!
//! ```text
//! A = [ D  F ],    P = [ -D^-1 F ],    R = [ -E D^-1  I ],    R A P = C - E D^-1 F
//!     [ E  C ]         [    I    ]
//!
//! x = P (R A P)^-1 R b + (D^-1 b_1, 0)
//! ```
//!
//! So this level needs no smoother.

use std::ops::Range;

use super::level::{Level, Transfer};
use crate::linalg::{Csr, Team};

/// The most entries in a mean row: those of a grid in three dimensions. Longer rows would fill the Schur complement.
const LONGEST_MEAN_ROW: usize = 7;

/// The transfers, if two rows in five or more can be eliminated.
pub(super) fn eliminate(a: &Csr<'_>, inverse_diagonal: &[f64], team: Team) -> Option<Transfer> {
    let (a, n) = (a.view(), a.nrows);
    if a.nnz() > LONGEST_MEAN_ROW * n {
        return None;
    }
    let (mut eliminated, mut kept) = (vec![false; n], vec![false; n]);
    let (mut coarse, mut index) = (Vec::with_capacity(n), vec![0; n]);
    for i in 0..n {
        let columns = a.row(i).0;
        if kept[i] || columns.iter().any(|&j| eliminated[j as usize]) {
            index[i] = coarse.len() as u32;
            coarse.push(i);
        } else {
            columns.iter().for_each(|&j| kept[j as usize] = true);
            eliminated[i] = true;
        }
    }
    if coarse.is_empty() || 5 * coarse.len() > 3 * n {
        return None;
    }
    let interpolation = || {
        let mut out = Csr::with_capacity(coarse.len(), n, a.nnz());
        for i in 0..n {
            if eliminated[i] {
                for (j, v) in a.entries(i) {
                    if j != i {
                        out.push(index[j] as usize, -v * inverse_diagonal[i]);
                    }
                }
            } else {
                out.push(index[i] as usize, 1.0);
            }
            out.end_row();
        }
        out
    };
    let restriction = || {
        let mut out = Csr::with_capacity(n, coarse.len(), a.nnz());
        for &i in &coarse {
            for (j, v) in a.entries(i) {
                if j == i {
                    out.push(j, 1.0);
                } else if eliminated[j] {
                    out.push(j, -v * inverse_diagonal[j]);
                }
            }
            out.end_row();
        }
        out
    };
    let (interpolation, restriction) = team.join(interpolation, restriction);
    Some(Transfer {
        coarse,
        interpolation,
        restriction,
        eliminated: Some(eliminated),
    })
}

impl Level<'_> {
    /// The right-hand side of the Schur complement's free rows.
    pub(super) fn condense(&self, b: &[f64], schur: &mut [f64]) {
        let (r, rows) = (self.transfer.restriction.view(), &self.transfer.coarse[..]);
        let free = &self.free[..];
        self.team.fill(
            schur,
            move |k, _| if free[rows[k]] { r.row_dot(k, b) } else { 0.0 },
        );
    }

    /// Turns the Schur complement's solution and residual into this level's, given its right-hand side in `b`.
    ///
    /// Returns the decrease in energy from the eliminated rows.
    pub(super) fn expand(&self, schur: (&[f64], &[f64]), x: &mut [f64], b: &mut [f64]) -> f64 {
        let eliminated = self.transfer.eliminated.as_deref().unwrap_or_default();
        let part = |rows: Range<usize>, (x, b): (&mut [f64], &mut [f64])| {
            let (p, mut decrease) = (self.transfer.interpolation.view(), 0.0);
            let (free, inverse) = (&self.free[..], &self.inverse_diagonal[..]);
            for ((i, x), b) in rows.zip(x).zip(b) {
                (*x, *b) = if !free[i] {
                    (0.0, 0.0)
                } else if eliminated[i] {
                    decrease += 0.5 * inverse[i] * *b * *b;
                    (p.row_dot(i, schur.0) + inverse[i] * *b, 0.0)
                } else {
                    let k = p.row(i).0[0] as usize;
                    (schur.0[k], schur.1[k])
                };
            }
            decrease
        };
        self.team.split(x.len(), (x, b), part, |a, b| a + b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::amg::galerkin;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn the_next_level_is_the_schur_complement() {
        let grid = plain::dense(&plain::laplacian(5));
        let a = plain::dominant(plain::from_fn(25, 25, |i, j| {
            grid[i][j] * (1 + (i + 2 * j) % 5) as f64
        }));
        let mut level = Level::new(plain::sparse(&a), Team::SERIAL);
        level.transfer = eliminate(&level.a, &level.inverse_diagonal, Team::SERIAL).unwrap();
        let kept = Vec::from_iter((1..25).step_by(2));
        assert_eq!(level.transfer.coarse, kept);
        let schur = plain::from_fn(12, 12, |i, j| {
            let (i, j) = (kept[i], kept[j]);
            (0..25)
                .step_by(2)
                .fold(a[i][j], |s, k| s - a[i][k] * a[k][j] / a[k][k])
        });
        let coarse = plain::dense(&galerkin::product(&level, 0, Team::SERIAL));
        plain::assert_close(&coarse.concat(), &schur.concat(), 1e-13);

        let mut x = vec![0.0; 25];
        let expected = plain::integers(25, 1);
        let (mut b, mut schur_b) = (plain::mul(&a, &expected), vec![0.0; 12]);
        let schur_x = Vec::from_iter(kept.iter().map(|&i| expected[i]));
        level.condense(&b, &mut schur_b);
        plain::assert_close(&schur_b, &plain::mul(&schur, &schur_x), 1e-12);
        level.expand((&schur_x, &[0.0; 12]), &mut x, &mut b);
        plain::assert_close(&x, &expected, 1e-13);
    }
}
