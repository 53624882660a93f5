//! SOR sweeps of a large sparse problem, in an order that suits threads and SIMD.

use std::ops::Range;

use super::stencil::{self, Kernel, Run};
use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, Seams, Team, interleaved, simd};
use crate::problem::Problem;

pub(super) struct Schedule<'a> {
    csr: &'a Csr<'a>,
    seams: Seams,
    /// The ascending runs of rows that repeat one stencil.
    runs: Vec<Run>,
}

impl<'a> Schedule<'a> {
    /// `None` for a dense matrix.
    pub(super) fn new(p: Problem<'a>, team: Team) -> Option<Self> {
        let csr = p.m.as_csr()?;
        let seams = Seams::new(p.n(), p.m.bandwidth(), team.for_work(csr.nnz()));
        let mut runs = seams.survey(|rows| stencil::runs(csr, rows));
        runs.sort_by_key(|run| run.rows.start);
        Some(Self { csr, seams, runs })
    }

    /// One sweep, with lambda = 1 and E the inverse of the diagonal.
    pub(super) fn sweep(&self, sweeper: &Sweeper<'_>, z: &mut [f64]) -> Change {
        let relax = |rows: Range<usize>, offset: usize, z: &mut [f64]| {
            let (mut change, mut next) = (Change::default(), rows.start);
            let mut kernel = Kernel::new();
            let before = |row: usize| self.runs.partition_point(|run| run.rows.start < row);
            for run in &self.runs[before(rows.start)..before(rows.end)] {
                change = change.merge(self.sweep_rows(sweeper, next..run.rows.start, offset, z));
                kernel.sweep(run, sweeper, offset, z);
                next = run.rows.end;
            }
            change = change.merge(kernel.change());
            change.merge(self.sweep_rows(sweeper, next..rows.end, offset, z))
        };
        self.seams.forward(z, relax, Change::merge)
    }

    /// `z` starts at row `offset`.
    fn sweep_rows(
        &self,
        sweeper: &Sweeper<'_>,
        rows: Range<usize>,
        offset: usize,
        z: &mut [f64],
    ) -> Change {
        let (Sweeper { p, e, omega, .. }, csr) = (*sweeper, self.csr.view());
        let mut change = Change::default();
        interleaved(
            rows,
            #[inline(always)]
            |i| {
                let w = csr.part_dot(i, z, offset) + p.q[i];
                let own = &mut z[i - offset];
                let new = simd::clamp(*own - omega * e[i] * w, p.lower[i], p.upper[i]);
                change.add(new - std::mem::replace(own, new));
            },
        );
        change
    }
}
