//! One level of the hierarchy: its smoother and its transfers, and the cycle through them.

use std::ops::Range;

use crate::linalg::{Csr, SubdomainPartition, Team};

const COARSEST_SWEEPS: usize = 8;

/// The way between a level and the next coarser one.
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
    pub revisits: bool,
    /// The right-hand side and the solution of a cycle that starts on a finer level.
    vectors: [Vec<f64>; 2],
    pub free: Vec<bool>,
    /// Zero on a row that truncation has emptied, so that it never moves.
    pub inverse_diagonal: Vec<f64>,
    pub seams: SubdomainPartition,
    pub team: Team,
    defect: Vec<f64>,
}

impl<'a> Level<'a> {
    pub(super) fn new(a: Csr<'a>, team: Team) -> Self {
        let (n, team) = (a.nrows, team.for_work(a.nnz()));
        let mut inverse_diagonal = vec![0.0; n];
        let survey = |rows: Range<usize>, inverse: &mut [f64]| {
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
        let bandwidth = team.split(n, &mut inverse_diagonal[..], survey, wider);
        Self {
            a,
            transfer: Transfer::new(Vec::new(), Csr::new(0)),
            revisits: false,
            vectors: Default::default(),
            free: vec![true; n],
            inverse_diagonal,
            seams: SubdomainPartition::new(n, bandwidth, team),
            team,
            defect: Vec::new(),
        }
    }

    pub(super) fn into_owned(self) -> Level<'static> {
        Level {
            a: self.a.into_owned(),
            transfer: self.transfer,
            revisits: self.revisits,
            vectors: self.vectors,
            free: self.free,
            inverse_diagonal: self.inverse_diagonal,
            seams: self.seams,
            team: self.team,
            defect: self.defect,
        }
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
        self.seams.forward(x, relax, |(), ()| ());
    }

    fn sweep_backward(&self, b: &[f64], x: &mut [f64]) {
        let relax =
            |rows: Range<usize>, offset, x: &mut [f64]| self.relax(rows.rev(), b, offset, x);
        self.seams.backward(x, relax);
    }

    /// A forward sweep, and its defect on the next level.
    fn descend(&mut self, b: &[f64], x: &mut [f64], coarse: &mut Vec<f64>) {
        let n = b.len();
        self.sweep_forward(b, x);
        self.defect.resize(n, 0.0);
        let (a, x) = (self.a.view(), &*x);
        let (free, inverse) = (&self.free[..n], &self.inverse_diagonal[..n]);
        self.team.fill(&mut self.defect, move |i, _| {
            if free[i] && inverse[i] != 0.0 {
                b[i] - a.row_dot(i, x)
            } else {
                0.0
            }
        });
        coarse.resize(self.transfer.coarse.len(), 0.0);
        let (r, defect) = (self.transfer.restriction.view(), &self.defect[..]);
        self.team.fill(coarse, move |k, _| r.row_dot(k, defect));
    }

    /// Adds the correction from the next level, and sweeps backward.
    fn ascend(&self, coarse: &[f64], b: &[f64], x: &mut [f64]) {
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
            level.descend(b, x, &mut coarse_b);
            coarse_x.clear();
            coarse_x.resize(coarse_b.len(), 0.0);
            for _ in 0..=usize::from(level.revisits) {
                cycle(below, &coarse_b, &mut coarse_x);
            }
            level.ascend(&coarse_x, b, x);
            below[0].vectors = [coarse_b, coarse_x];
        }
    }
}

#[inline(always)]
fn invert_diagonal(a: &Csr<'_>, i: usize) -> f64 {
    let d = a.entries(i).find(|e| e.0 == i).map_or(0.0, |e| e.1);
    if d > 0.0 { 1.0 / d } else { 0.0 }
}
