//! Gauss-Seidel sweeps shared among threads on a graph that has no narrow band.
//!
//! Few rows of a batch read an earlier one of it. The others can go all at once, and those few follow
//! in turn, so this is a sweep of a permuted matrix.

use std::ops::Range;

use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, Team};

/// The entries of a batch: enough to repay waking the threads.
const BATCH: usize = 60_000;
/// The largest fraction of the rows that may have to wait.
const WAITING: f64 = 0.3;
/// The work for each entry, whose column is seldom in cache.
const WORK: f64 = 3.0;

struct Batch {
    rows: Range<usize>,
    /// The rows that wait, and a copy of their entries within the batch, which is quicker to read than M.
    waiting: Vec<usize>,
    within: Csr<'static>,
}

pub(super) struct LevelSchedule {
    team: Team,
    batches: Vec<Batch>,
    /// A batch's w before its turn, and its z after.
    w: Vec<f64>,
    next: Vec<f64>,
}

impl LevelSchedule {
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
            let rows = start..n.min(start + length);
            let (waiting, mut within) = (
                waiting[before(rows.start)..before(rows.end)].to_vec(),
                Csr::new(length),
            );
            for &i in &waiting {
                let (columns, values) = csr.row(i);
                let at = |column: usize| columns.partition_point(|&j| (j as usize) < column);
                (at(rows.start)..at(rows.end))
                    .for_each(|k| within.push(columns[k] as usize - start, values[k]));
                within.end_row();
            }
            Batch {
                rows,
                waiting,
                within,
            }
        };
        Some(Self {
            team,
            batches: (0..n).step_by(length).map(batch).collect(),
            w: vec![0.0; length],
            next: vec![0.0; length],
        })
    }

    pub(super) fn sweep(&mut self, csr: &Csr<'_>, sweeper: &Sweeper<'_>, z: &mut [f64]) -> Change {
        let (Sweeper { p, e, omega, .. }, mut change) = (*sweeper, Change::default());
        for Batch {
            rows: batch,
            waiting,
            within,
        } in &self.batches
        {
            let (w, next, old, first) = (
                &mut self.w[..batch.len()],
                &mut self.next[..batch.len()],
                &*z,
                batch.start,
            );
            let relaxed = |i: usize, w: f64| p.clip(i, old[i] - omega * e[i] * w);
            let part = |places: Range<usize>, (w, next): (&mut [f64], &mut [f64])| {
                let rows = first + places.start..first + places.end;
                csr.scattered_rows(rows.start, old, w);
                for ((i, w), next) in rows.clone().zip(w).zip(&mut *next) {
                    *w += p.q[i];
                    *next = relaxed(i, *w);
                }
                let own = waiting.iter().filter(|i| rows.contains(i));
                own.for_each(|i| next[i - rows.start] = old[*i]);
                let mut change = Change::default();
                next.iter()
                    .zip(&old[rows])
                    .for_each(|(new, old)| change.add(new - old));
                change
            };
            change = change.merge(self.team.split(
                batch.len(),
                (&mut *w, &mut *next),
                part,
                Change::merge,
            ));
            for (k, &i) in waiting.iter().enumerate() {
                let since: f64 = within
                    .entries(k)
                    .map(|(j, v)| v * (next[j] - old[first + j]))
                    .sum();
                next[i - first] = relaxed(i, w[i - first] + since);
                change.add(next[i - first] - old[i]);
            }
            z[batch.clone()].copy_from_slice(next);
        }
        Change {
            work: WORK * csr.nnz() as f64,
            ..change
        }
    }
}
