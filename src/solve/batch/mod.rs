//! Many independent problems of one order, shared among threads.

pub(crate) mod active;
mod runner;

use std::ops::Range;
use std::time::{Duration, Instant};

use crate::error::Result;
use crate::linalg::{Matrix, memory};
use crate::methods::Method;
use crate::monitor::cache::SolveCache;
use crate::monitor::controls::Settings;
use crate::monitor::verdict::WITHIN;
use crate::problem::Problem;
use crate::solution::Solution;
use crate::solve::linear::{solve_again, solve_cached};
use runner::{BatchRunner, CHUNKS_PER_THREAD, Worker};

pub(crate) enum Matrices<'a> {
    Shared(&'a Matrix<'a>),
    /// Checks and gives the matrix of one problem.
    Each(&'a (dyn Fn(usize) -> Result<Matrix<'a>> + Sync)),
}

/// Each vector holds a row for each problem, or one row for all.
pub(crate) struct Batch<'a, 'm> {
    pub count: usize,
    pub n: usize,
    /// The number by which errors name the first problem.
    pub first: usize,
    pub matrices: Matrices<'m>,
    pub vectors: [&'a [f64]; 3],
    pub z0: Option<&'a [f64]>,
}

/// What is known of a problem beside z and w.
#[derive(Default)]
pub(crate) struct Entry {
    pub method: &'static str,
    pub iterations: usize,
    pub residual: f64,
    pub error: f64,
    pub time: Duration,
    /// The whole solution, unless it is a success with no remark, history or list to report.
    pub rest: Option<Box<Solution>>,
}

/// Some problems, and their rows of z, w and the entries.
type Chunk<'a> = (
    Range<usize>,
    (&'a mut [f64], &'a mut [f64], &'a mut [Entry]),
);

impl Batch<'_, '_> {
    /// Writes the rows of `z` and `w`. The time limit is for the whole batch, and `progress` is told how many problems are done.
    pub(crate) fn solve(
        &self,
        method: &Method,
        controls: Settings<'_>,
        progress: &dyn Fn(usize) -> Result<()>,
        (mut z, mut w): (&mut [f64], &mut [f64]),
    ) -> Result<Vec<Entry>> {
        controls.check()?;
        memory::require((self.count * size_of::<Entry>()) as f64, "the results")?;
        let (started, runner) = (Instant::now(), BatchRunner::new(self.count, controls));
        let mut entries = Vec::from_iter((0..self.count).map(|_| Entry::default()));
        let mut rest = &mut entries[..];
        let chunks = runner.chunks(CHUNKS_PER_THREAD).map(|problems| {
            let [z, w] = [&mut z, &mut w].map(|rest| take(rest, problems.len() * self.n));
            let entries = take(&mut rest, problems.len());
            (problems, (z, w, entries))
        });
        runner.run(chunks, progress, |chunk, worker| {
            self.solve_chunk(chunk, method, worker, started)
        })?;
        Ok(entries)
    }

    fn solve_chunk(
        &self,
        (problems, (z, w, entries)): Chunk<'_>,
        method: &Method,
        worker: &mut Worker<'_>,
        started: Instant,
    ) -> Result<()> {
        let (n, mut cache, controls) = (self.n, SolveCache::default(), worker.controls);
        for (at, (k, entry)) in problems.zip(entries).enumerate() {
            let left = controls
                .time_limit
                .map_or(controls, |_| controls.after(started.elapsed(), 0));
            let found = self
                .solve_one(k, method, left, &mut cache)
                .map_err(|error| error.within(&format!("problem {}", self.first + k)))?;
            z[at * n..][..n].copy_from_slice(&found.z);
            w[at * n..][..n].copy_from_slice(&found.w);
            worker.finished(found.time)?;
            let plain =
                found.message == WITHIN && found.history.is_none() && found.solutions.is_empty();
            *entry = Entry {
                method: found.method,
                iterations: found.iterations,
                residual: found.residual,
                error: found.error,
                time: found.time,
                rest: (!plain).then(|| Box::new(found)),
            };
        }
        Ok(())
    }

    fn solve_one(
        &self,
        k: usize,
        method: &Method,
        controls: Settings<'_>,
        cache: &mut SolveCache,
    ) -> Result<Solution> {
        let row = |all| row(all, k, self.n);
        let ([q, lower, upper], z0) = (self.vectors.map(row), self.z0.map(row));
        let m = match self.matrices {
            Matrices::Shared(m) => m,
            Matrices::Each(matrix) => &matrix(k)?,
        };
        let p = Problem { m, q, lower, upper };
        p.check()?;
        match self.matrices {
            Matrices::Shared(_) => solve_again(p, method, [z0, z0], controls, cache),
            Matrices::Each(_) => solve_cached(p, method, z0, controls, None),
        }
    }
}

fn row(all: &[f64], k: usize, n: usize) -> &[f64] {
    if all.len() == n {
        all
    } else {
        &all[k * n..][..n]
    }
}

/// Cuts the next `len` items off.
fn take<'a, T>(rest: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    rest.split_off_mut(..len).unwrap_or_default()
}
