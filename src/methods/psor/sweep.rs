//! One step of Ahn's iteration (3): a projected sweep over the rows.

use std::ops::Range;

use crate::linalg::{Csr, Team, simd};
use crate::problem::Problem;

/// How far a sweep moved z.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    pub largest: f64,
    pub squares: f64,
}

impl Change {
    #[inline(always)]
    fn add(&mut self, step: f64) {
        self.largest = if step.abs() > self.largest {
            step.abs()
        } else {
            self.largest
        };
        self.squares += step * step;
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            largest: self.largest.max(other.largest),
            squares: self.squares + other.squares,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sweeper<'a> {
    pub p: Problem<'a>,
    /// The diagonal of E.
    pub e: &'a [f64],
    pub omega: f64,
    pub lam: f64,
}

/// The row ranges that threads share, and the seams between them.
pub(super) struct Partition {
    team: Team,
    seams: Vec<Range<usize>>,
}

impl Partition {
    /// `None` unless the matrix is large, sparse, and banded enough to leave thin seams.
    pub(super) fn new(p: Problem<'_>, team: Team) -> Option<Self> {
        let (team, (below, above)) = (team.for_work(p.m.as_csr()?.nnz()), p.m.bandwidth());
        if team.threads() == 1 || 4 * (below + above + 1) * team.threads() > p.n() {
            return None;
        }
        let seam = |rows: Range<usize>, ()| {
            Vec::from_iter((rows.start > 0).then(|| rows.start - above..rows.start + below))
        };
        Some(Self {
            team,
            seams: team.split(p.n(), (), seam, |a, b| [a, b].concat()),
        })
    }
}

impl Sweeper<'_> {
    #[inline(always)]
    fn relaxed(&self, z: f64, step: f64, lower: f64, upper: f64) -> f64 {
        let projected = simd::clamp(z - step, lower, upper);
        if self.lam == 1.0 {
            projected
        } else {
            z + self.lam * (projected - z)
        }
    }

    #[inline(always)]
    fn update(&self, i: usize, w: f64, z: &mut [f64], change: &mut Change) -> f64 {
        let new = self.relaxed(
            z[i],
            self.omega * self.e[i] * w,
            self.p.lower[i],
            self.p.upper[i],
        );
        let step = new - std::mem::replace(&mut z[i], new);
        change.add(step);
        step
    }

    /// Updates `rows` in turn, each from the latest values: K is the triangle of M already visited.
    pub(super) fn in_order(&self, rows: impl Iterator<Item = usize>, z: &mut [f64]) -> Change {
        let mut change = Change::default();
        for i in rows {
            self.update(i, self.p.m.row_dot(i, z) + self.p.q[i], z, &mut change);
        }
        change
    }

    /// A forward sweep in an order that lets threads work at once: their own rows, then the seams.
    ///
    /// Every row still sees the latest values, so this is SOR on a permutation of M and converges as that does.
    pub(super) fn threaded(&self, partition: &Partition, z: &mut [f64]) -> Change {
        let Some(csr) = self.p.m.as_csr() else {
            return self.in_order(0..z.len(), z);
        };
        let (n, (below, above)) = (z.len(), self.p.m.bandwidth());
        let own = |rows: Range<usize>, z: &mut [f64]| {
            let from = if rows.start == 0 {
                0
            } else {
                rows.start + below
            };
            let to = if rows.end == n { n } else { rows.end - above };
            simd::dispatch(
                #[inline(always)]
                || self.interleaved(csr, from..to, rows.start, z),
            )
        };
        let inner = partition.team.split(n, &mut *z, own, Change::merge);
        inner.merge(self.in_order(partition.seams.iter().cloned().flatten(), z))
    }

    /// Sweeps the two halves of `rows` alternately, so that one works while the other waits for its last value.
    #[inline(always)]
    fn interleaved(
        &self,
        csr: &Csr<'_>,
        rows: Range<usize>,
        offset: usize,
        z: &mut [f64],
    ) -> Change {
        let (count, this) = (rows.len(), *self);
        let (indices, values) = (&csr.indices[..], &csr.values[..csr.indices.len()]);
        let starts = &csr.indptr[rows.start..][..count + 1];
        let [q, e, lower, upper] =
            [self.p.q, self.e, self.p.lower, self.p.upper].map(|x| &x[rows.start..][..count]);
        let mut change = Change::default();
        for turn in 0..count {
            let k = turn / 2 + (turn % 2) * count.div_ceil(2);
            let span = starts[k] as usize..starts[k + 1] as usize;
            let mut w = q[k];
            for (&j, v) in indices[span.clone()].iter().zip(&values[span]) {
                w += v * z[(j as usize).wrapping_sub(offset)];
            }
            let own = &mut z[rows.start - offset + k];
            let new = this.relaxed(*own, this.omega * e[k] * w, lower[k], upper[k]);
            change.add(new - std::mem::replace(own, new));
        }
        change
    }

    /// The step for any strictly triangular K; `None` is K = 0. `w` is workspace.
    pub(super) fn general(
        &self,
        k: Option<&Csr<'_>>,
        z: &mut [f64],
        w: &mut [f64],
        team: Team,
    ) -> Change {
        self.p.m.affine(z, self.p.q, w, team);
        let n = z.len();
        let upward =
            k.is_some_and(|k| (0..n).any(|i| k.entries(i).any(|(j, v)| j > i && v != 0.0)));
        let mut change = Change::default();
        for i in (0..n).map(|turn| if upward { n - 1 - turn } else { turn }) {
            // Rows already visited hold their step in place of w, which is what K multiplies.
            let corrected = w[i] + k.map_or(0.0, |k| k.row_dot(i, w));
            w[i] = self.update(i, corrected, z, &mut change);
        }
        change
    }
}
