//! One level of the hierarchy, and the multigrid cycle (Trottenberg, Oosterlee and Schüller,
//! Multigrid, 2001, chapter 2).
//!
//! With `A = L + D + U` on the free rows, one cycle for `A x = b` is
//!
//! ```text
//! x += (D + L)^-1 (b - A x)                      forward Gauss-Seidel
//! x += P cycle(A_coarse, R (b - A x))            from zero; two cycles if w_cycle
//! x += (D + U)^-1 (b - A x)                      backward Gauss-Seidel
//! ```
//!
//! If A is symmetric positive definite, the cycle contracts the error in the A-norm and is a
//! symmetric positive definite preconditioner.

use std::ops::Range;

use crate::linalg::{Csr, SubdomainPartition, Team};

/// The symmetric sweeps that stand in for a solve on the last level. Unlike a factor, they need no update after truncation.
const COARSEST_SWEEPS: usize = 8;

/// The transfer operators between a level and the next coarser one.
pub(super) struct Transfer {
    /// The rows that the next level keeps.
    pub coarse: Vec<usize>,
    pub interpolation: Csr<'static>,
    pub restriction: Csr<'static>,
    /// Marks the other rows, if they are eliminated exactly.
    pub eliminated: Option<Vec<bool>>,
}

impl Transfer {
    pub(super) fn new(coarse: Vec<usize>, interpolation: Csr<'static>) -> Self {
        Self {
            coarse,
            restriction: interpolation.transpose(),
            interpolation,
            eliminated: None,
        }
    }
}

pub(super) struct Level<'a> {
    pub a: Csr<'a>,
    pub transfer: Transfer,
    /// Whether a cycle visits the next level twice.
    pub w_cycle: bool,
    /// The right-hand side and the solution of a cycle that starts on a finer level.
    vectors: [Vec<f64>; 2],
    pub free: Vec<bool>,
    /// Zero on a row that truncation has emptied, so that it never moves.
    pub inverse_diagonal: Vec<f64>,
    pub partition: SubdomainPartition,
    pub team: Team,
    residual: Vec<f64>,
}

impl<'a> Level<'a> {
    pub(super) fn new(a: Csr<'a>, team: Team) -> Self {
        let (n, team) = (a.nrows, team.for_work(a.nnz()));
        let mut inverse_diagonal = vec![0.0; n];
        let scan = |rows: Range<usize>, inverse: &mut [f64]| {
            let (a, mut below, mut above) = (a.view(), 0, 0);
            for (i, inverse) in rows.zip(inverse) {
                *inverse = invert_diagonal(&a, i);
                let columns = a.row(i).0;
                below = below.max(columns.first().map_or(0, |&j| i.saturating_sub(j as usize)));
                above = above.max(
                    columns
                        .last()
                        .map_or(0, |&j| (j as usize).saturating_sub(i)),
                );
            }
            (below, above)
        };
        let wider = |a: (usize, usize), b: (usize, usize)| (a.0.max(b.0), a.1.max(b.1));
        let bandwidth = team.split(n, &mut inverse_diagonal[..], scan, wider);
        Self {
            a,
            transfer: Transfer::new(Vec::new(), Csr::new(0)),
            w_cycle: false,
            vectors: Default::default(),
            free: vec![true; n],
            inverse_diagonal,
            partition: SubdomainPartition::new(n, bandwidth, team),
            team,
            residual: Vec::new(),
        }
    }

    pub(super) fn into_owned(self) -> Level<'static> {
        Level {
            a: self.a.into_owned(),
            transfer: self.transfer,
            w_cycle: self.w_cycle,
            vectors: self.vectors,
            free: self.free,
            inverse_diagonal: self.inverse_diagonal,
            partition: self.partition,
            team: self.team,
            residual: self.residual,
        }
    }

    /// The entries of `D^-1 A`.
    pub(super) fn couplings(&self) -> impl Iterator<Item = f32> {
        let rows = self.inverse_diagonal.iter().enumerate();
        rows.flat_map(|(i, inverse)| self.a.row(i).1.iter().map(move |v| (v * inverse) as f32))
    }

    pub(super) fn update_diagonal(&mut self, i: usize) {
        self.inverse_diagonal[i] = invert_diagonal(&self.a, i);
    }

    /// Returns the rows that changed.
    pub(super) fn set_free(&mut self, free: impl Fn(usize) -> bool + Sync) -> Vec<usize> {
        let was = &self.free[..];
        let changed = self.team.select(was.len(), move |i| was[i] != free(i));
        changed.iter().for_each(|&i| self.free[i] ^= true);
        changed
    }

    /// Gauss-Seidel on the free rows among `rows`. `x` starts at row `offset`.
    #[inline]
    fn relax(&self, rows: impl Iterator<Item = usize>, b: &[f64], offset: usize, x: &mut [f64]) {
        let (a, n) = (self.a.view(), b.len());
        let (free, inverse) = (&self.free[..n], &self.inverse_diagonal[..n]);
        for i in rows {
            if free[i] && inverse[i] != 0.0 {
                x[i - offset] += inverse[i] * (b[i] - a.part_dot(i, x, offset));
            }
        }
    }

    fn sweep_forward(&self, b: &[f64], x: &mut [f64]) {
        let relax = |rows, offset, x: &mut [f64]| self.relax(rows, b, offset, x);
        self.partition.forward(x, relax, |(), ()| ());
    }

    fn sweep_backward(&self, b: &[f64], x: &mut [f64]) {
        let relax =
            |rows: Range<usize>, offset, x: &mut [f64]| self.relax(rows.rev(), b, offset, x);
        self.partition.backward(x, relax);
    }

    /// A forward sweep, and its residual on the next level.
    fn presmooth_and_restrict(&mut self, b: &[f64], x: &mut [f64], coarse: &mut Vec<f64>) {
        let n = b.len();
        self.sweep_forward(b, x);
        self.residual.resize(n, 0.0);
        let (a, x) = (self.a.view(), &*x);
        let (free, inverse) = (&self.free[..n], &self.inverse_diagonal[..n]);
        self.team.fill(&mut self.residual, move |i, _| {
            if free[i] && inverse[i] != 0.0 {
                b[i] - a.row_dot(i, x)
            } else {
                0.0
            }
        });
        coarse.resize(self.transfer.coarse.len(), 0.0);
        let (r, residual) = (self.transfer.restriction.view(), &self.residual[..]);
        self.team.fill(coarse, move |k, _| r.row_dot(k, residual));
    }

    /// Adds the correction from the next level, and sweeps backward.
    fn correct_and_postsmooth(&self, coarse: &[f64], b: &[f64], x: &mut [f64]) {
        let p = self.transfer.interpolation.view();
        let (free, inverse) = (&self.free[..], &self.inverse_diagonal[..]);
        self.team.fill(x, move |i, x| {
            if free[i] && inverse[i] != 0.0 {
                x + p.row_dot(i, coarse)
            } else {
                0.0
            }
        });
        self.sweep_backward(b, x);
    }
}

/// Improves `x` on the free rows of the first level by one cycle, which is symmetric if the matrix is.
pub(super) fn cycle(levels: &mut [Level<'_>], b: &[f64], x: &mut [f64]) {
    match levels {
        [] => {}
        [coarsest] => {
            for _ in 0..COARSEST_SWEEPS {
                coarsest.sweep_forward(b, x);
                coarsest.sweep_backward(b, x);
            }
        }
        [level, below @ ..] => {
            let [mut coarse_b, mut coarse_x] = std::mem::take(&mut below[0].vectors);
            level.presmooth_and_restrict(b, x, &mut coarse_b);
            coarse_x.clear();
            coarse_x.resize(coarse_b.len(), 0.0);
            for _ in 0..=usize::from(level.w_cycle) {
                cycle(below, &coarse_b, &mut coarse_x);
            }
            level.correct_and_postsmooth(&coarse_x, b, x);
            below[0].vectors = [coarse_b, coarse_x];
        }
    }
}

#[inline(always)]
fn invert_diagonal(a: &Csr<'_>, i: usize) -> f64 {
    let d = a.entries(i).find(|e| e.0 == i).map_or(0.0, |e| e.1);
    if d > 0.0 { 1.0 / d } else { 0.0 }
}
