//! Gauss-Seidel sweeps shared among threads on a graph that has no narrow band.
//!
//! Few rows of a batch read an earlier one of it. The others can go all at once, and those few follow
//! in turn, so this is a sweep of a permuted matrix.

use std::ops::Range;

use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, Team, simd};

/// The entries of a batch: enough to repay waking the threads.
const BATCH: usize = 60_000;
/// The largest share of the rows that may have to wait.
const WAITING: f64 = 0.3;
/// The work for each entry, whose column is seldom in cache.
const WORK: f64 = 3.0;

pub(super) struct Batches {
    team: Team,
    /// Each batch, and the rows of it that wait.
    batches: Vec<(Range<usize>, Vec<usize>)>,
    next: Vec<f64>,
}

impl Batches {
    /// `None` if too many rows would wait.
    pub(super) fn new(csr: &Csr<'_>, team: Team) -> Option<Self> {
        let (n, length) = (csr.nrows, (BATCH * csr.nrows).div_ceil(csr.nnz()));
        let waits = |i: usize| {
            let first = (i - i % length) as u32;
            csr.row(i)
                .0
                .iter()
                .fold(false, |any, j| any | (first..i as u32).contains(j))
        };
        let sample = (0..n).step_by((n / 500) | 1);
        if sample.clone().filter(|&i| waits(i)).count() as f64 > WAITING * sample.len() as f64 {
            return None;
        }
        let waiting = team.select(n, waits);
        let before = |row: usize| waiting.partition_point(|&i| i < row);
        let batch = |start: usize| {
            (
                start..n.min(start + length),
                waiting[before(start)..before(start + length)].to_vec(),
            )
        };
        Some(Self {
            team,
            batches: (0..n).step_by(length).map(batch).collect(),
            next: vec![0.0; length],
        })
    }

    pub(super) fn sweep(&mut self, csr: &Csr<'_>, sweeper: &Sweeper<'_>, z: &mut [f64]) -> Change {
        let (Sweeper { p, e, omega, .. }, mut change) = (*sweeper, Change::default());
        for (batch, waiting) in &self.batches {
            let (next, old) = (&mut self.next[..batch.len()], &*z);
            let part = |places: Range<usize>, next: &mut [f64]| {
                let rows = batch.start + places.start..batch.start + places.end;
                p.m.affine_rows(rows.start, old, &p.q[rows.clone()], next);
                let own = waiting.iter().filter(|i| rows.contains(i));
                own.for_each(|i| next[i - rows.start] = 0.0);
                let mut change = Change::default();
                for (i, next) in rows.zip(next) {
                    *next = simd::clamp(old[i] - omega * e[i] * *next, p.lower[i], p.upper[i]);
                    change.add(*next - old[i]);
                }
                change
            };
            change = change.merge(
                self.team
                    .split(batch.len(), &mut *next, part, Change::merge),
            );
            z[batch.clone()].copy_from_slice(next);
            change = change.merge(sweeper.in_order(waiting.iter().copied(), z));
        }
        Change {
            work: WORK * csr.nnz() as f64,
            ..change
        }
    }
}
