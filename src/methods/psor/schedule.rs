//! SOR sweeps of a large sparse problem, shared among threads.
//!
//! Each thread sweeps the rows that touch only its own part of z, and the seams between parts
//! follow. Every row still sees the latest values, so this is SOR on a permutation of M.

use std::ops::Range;

use super::stencil;
use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, Team, simd};
use crate::problem::Problem;

/// Within this many rows the even ones go first, so that none waits for the one before.
const STRIP: usize = 64;

pub(super) struct Schedule<'a> {
    csr: &'a Csr<'a>,
    team: Team,
    seams: Vec<Range<usize>>,
    /// The ascending runs of rows that repeat one stencil.
    runs: Vec<Range<usize>>,
}

impl<'a> Schedule<'a> {
    /// `None` for a dense matrix. Threads are used if it is large, and banded enough to leave thin seams.
    pub(super) fn new(p: Problem<'a>, team: Team) -> Option<Self> {
        let (csr, (below, above)) = (p.m.as_csr()?, p.m.bandwidth());
        let thin = 4 * (below + above + 1) * team.threads() <= p.n();
        let team = if thin {
            team.for_work(csr.nnz())
        } else {
            Team::SERIAL
        };
        let survey = |part: Range<usize>, ()| {
            let seam = (part.start > 0).then(|| part.start - above..part.start + below);
            (Vec::from_iter(seam), stencil::runs(csr, own_rows(p, &part)))
        };
        let (seams, runs) = team.split(p.n(), (), survey, |a, b| {
            ([a.0, b.0].concat(), [a.1, b.1].concat())
        });
        Some(Self {
            csr,
            team,
            seams,
            runs,
        })
    }

    /// One sweep, with lambda = 1 and E the inverse of the diagonal.
    pub(super) fn sweep(&self, sweeper: &Sweeper<'_>, z: &mut [f64]) -> Change {
        let own = |part: Range<usize>, z: &mut [f64]| {
            let rows = own_rows(sweeper.p, &part);
            let (mut change, mut next) = (Change::default(), rows.start);
            for run in self.runs.iter().filter(|run| rows.contains(&run.start)) {
                change = change.merge(self.sweep_rows(sweeper, next..run.start, part.start, z));
                change = change.merge(stencil::sweep(
                    self.csr,
                    sweeper,
                    run.clone(),
                    part.start,
                    z,
                ));
                next = run.end;
            }
            change.merge(self.sweep_rows(sweeper, next..rows.end, part.start, z))
        };
        let inner = self.team.split(z.len(), &mut *z, own, Change::merge);
        inner.merge(sweeper.in_order(self.seams.iter().cloned().flatten(), z))
    }

    /// `z` starts at row `offset`.
    fn sweep_rows(
        &self,
        sweeper: &Sweeper<'_>,
        rows: Range<usize>,
        offset: usize,
        z: &mut [f64],
    ) -> Change {
        let Sweeper { p, e, omega, .. } = *sweeper;
        let (starts, indices, values) = (
            &self.csr.indptr[..],
            &self.csr.indices[..],
            &self.csr.values[..],
        );
        let mut change = Change::default();
        for strip in rows.clone().step_by(STRIP) {
            for first in [strip, strip + 1] {
                for i in (first..rows.end.min(strip + STRIP)).step_by(2) {
                    let span = starts[i] as usize..starts[i + 1] as usize;
                    let terms = indices[span.clone()].iter().zip(&values[span]);
                    let w = terms.fold(p.q[i], |w, (&j, v)| w + v * z[j as usize - offset]);
                    let own = &mut z[i - offset];
                    let new = simd::clamp(*own - omega * e[i] * w, p.lower[i], p.upper[i]);
                    change.add(new - std::mem::replace(own, new));
                }
            }
        }
        change
    }
}

/// The rows of `part` whose columns all lie in it.
fn own_rows(p: Problem<'_>, part: &Range<usize>) -> Range<usize> {
    let (below, above) = p.m.bandwidth();
    let from = if part.start == 0 {
        0
    } else {
        part.start + below
    };
    from..if part.end == p.n() {
        p.n()
    } else {
        part.end - above
    }
}
