//! SOR sweeps of a large sparse problem, in an order that suits threads and SIMD.

use std::ops::Range;
use std::sync::Arc;

use super::stencil::{self, Kernel, Run};
use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, Seams, interleaved, simd};
use crate::monitor::Monitor;
use crate::problem::Problem;

pub(crate) struct Schedule {
    seams: Seams,
    /// The ascending runs of rows that repeat one stencil.
    runs: Vec<Run>,
}

impl Schedule {
    /// The schedule of M, whose rows are `csr`. It is kept for later solves, if any may follow.
    pub(super) fn of(p: Problem<'_>, csr: &Csr<'_>, mon: &mut Monitor<'_>) -> Arc<Self> {
        let team = mon.team.for_work(csr.nnz());
        let new = || {
            let seams = Seams::new(p.n(), p.m.bandwidth(), team);
            let mut runs = seams.survey(|rows| stencil::runs(csr, rows));
            runs.sort_by_key(|run| run.rows.start);
            Arc::new(Self { seams, runs })
        };
        let schedule: Arc<Self> = mon.recall().unwrap_or_else(new);
        mon.remember(|| schedule.clone());
        schedule
    }

    /// One sweep, with lambda = 1 and E the inverse of the diagonal.
    pub(super) fn sweep(&self, csr: &Csr<'_>, sweeper: &Sweeper<'_>, z: &mut [f64]) -> Change {
        let relax = |rows: Range<usize>, offset: usize, z: &mut [f64]| {
            let (mut change, mut next) = (Change::default(), rows.start);
            let mut kernel = Kernel::new();
            let before = |row: usize| self.runs.partition_point(|run| run.rows.start < row);
            for run in &self.runs[before(rows.start)..before(rows.end)] {
                change = change.merge(sweep_rows(csr, sweeper, next..run.rows.start, offset, z));
                kernel.sweep(run, sweeper, offset, z);
                next = run.rows.end;
            }
            change = change.merge(kernel.change());
            change.merge(sweep_rows(csr, sweeper, next..rows.end, offset, z))
        };
        self.seams.forward(z, relax, Change::merge)
    }
}

/// `z` starts at row `offset`.
fn sweep_rows(
    csr: &Csr<'_>,
    sweeper: &Sweeper<'_>,
    rows: Range<usize>,
    offset: usize,
    z: &mut [f64],
) -> Change {
    let (Sweeper { p, e, omega, .. }, csr) = (*sweeper, csr.view());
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
