//! One level of the hierarchy: its smoother and its transfers.

use crate::linalg::{Csr, Team};

/// The way between a level and the next coarser one.
pub(super) struct Transfer {
    /// The rows that the next level keeps.
    pub coarse: Vec<usize>,
    pub interpolation: Csr<'static>,
    pub restriction: Csr<'static>,
    /// Marks the other rows, if they are eliminated exactly.
    pub eliminated: Option<Vec<bool>>,
}

pub(super) struct Level<'a> {
    pub a: Csr<'a>,
    pub transfer: Transfer,
    /// The right-hand side and the solution of a cycle that starts on a finer level.
    pub vectors: [Vec<f64>; 2],
    pub free: Vec<bool>,
    /// Zero on a row that truncation has emptied, so that it never moves.
    pub inverse_diagonal: Vec<f64>,
    defect: Vec<f64>,
}

impl<'a> Level<'a> {
    pub(super) fn new(a: Csr<'a>) -> Self {
        let n = a.nrows;
        let mut level = Self {
            a,
            transfer: Transfer {
                coarse: Vec::new(),
                interpolation: Csr::new(0),
                restriction: Csr::new(0),
                eliminated: None,
            },
            vectors: Default::default(),
            free: vec![true; n],
            inverse_diagonal: vec![0.0; n],
            defect: Vec::new(),
        };
        (0..n).for_each(|i| level.update_diagonal(i));
        level
    }

    pub(super) fn into_owned(self) -> Level<'static> {
        Level {
            a: self.a.into_owned(),
            transfer: self.transfer,
            vectors: self.vectors,
            free: self.free,
            inverse_diagonal: self.inverse_diagonal,
            defect: self.defect,
        }
    }

    #[inline]
    pub(super) fn update_diagonal(&mut self, i: usize) {
        let d = self.a.entries(i).find(|e| e.0 == i).map_or(0.0, |e| e.1);
        self.inverse_diagonal[i] = if d > 0.0 { 1.0 / d } else { 0.0 };
    }

    /// Returns the rows that changed.
    pub(super) fn set_free(&mut self, free: impl Fn(usize) -> bool) -> Vec<usize> {
        let changed = Vec::from_iter((0..self.free.len()).filter(|&i| self.free[i] != free(i)));
        changed.iter().for_each(|&i| self.free[i] ^= true);
        changed
    }

    /// Gauss-Seidel on the free rows among `rows`.
    pub(super) fn smooth(&self, rows: impl Iterator<Item = usize>, b: &[f64], x: &mut [f64]) {
        let (a, n) = (self.a.view(), x.len());
        let (free, inverse, b) = (&self.free[..n], &self.inverse_diagonal[..n], &b[..n]);
        for i in rows.filter(|&i| free[i]) {
            x[i] += inverse[i] * (b[i] - a.row_dot(i, x));
        }
    }

    /// A forward sweep from zero, and its defect on the next level. `b` is zero outside the free rows.
    pub(super) fn descend(&mut self, b: &[f64], x: &mut [f64], coarse: &mut Vec<f64>, team: Team) {
        let (a, n, team) = (self.a.view(), x.len(), team.for_work(self.a.nnz()));
        let (free, inverse, b) = (&self.free[..n], &self.inverse_diagonal[..n], &b[..n]);
        let mut defect = b;
        if self.transfer.eliminated.is_none() {
            // From zero the sweep reads only the lower triangle, and its defect only the upper.
            for i in 0..n {
                let left = a.entries(i).take_while(|e| e.0 < i);
                x[i] = if free[i] {
                    inverse[i] * left.fold(b[i], |sum, (j, v)| sum - v * x[j])
                } else {
                    0.0
                };
            }
            self.defect.resize(n, 0.0);
            let x = &*x;
            team.fill(&mut self.defect, move |i, _| {
                let right = a.entries(i).rev().take_while(|e| e.0 > i);
                if free[i] {
                    right.fold(0.0, |sum, (j, v)| sum - v * x[j])
                } else {
                    0.0
                }
            });
            defect = &self.defect;
        }
        coarse.resize(self.transfer.coarse.len(), 0.0);
        let r = self.transfer.restriction.view();
        team.fill(coarse, move |k, _| r.row_dot(k, defect));
    }

    /// Adds the correction from the next level, and sweeps backward.
    pub(super) fn ascend(&self, coarse: &[f64], b: &[f64], x: &mut [f64], team: Team) {
        let (p, free) = (self.transfer.interpolation.view(), &self.free[..]);
        let team = team.for_work(self.a.nnz());
        if let Some(eliminated) = self.transfer.eliminated.as_deref() {
            let inverse = &self.inverse_diagonal[..];
            return team.fill(x, move |i, _| match (free[i], eliminated[i]) {
                (false, _) => 0.0,
                (true, false) => p.row_dot(i, coarse),
                (true, true) => p.row_dot(i, coarse) + inverse[i] * b[i],
            });
        }
        team.fill(x, move |i, x| {
            if free[i] {
                x + p.row_dot(i, coarse)
            } else {
                0.0
            }
        });
        self.smooth((0..x.len()).rev(), b, x);
    }
}
