//! Many independent problems of one order, shared among threads.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::linalg::{Matrix, Team};
use crate::monitor::controls::{Callback, Controls};
use crate::monitor::kept::Kept;
use crate::monitor::limits::POLL_INTERVAL;
use crate::problem::Problem;
use crate::solution::{Solution, Status};
use crate::solve::Method;
use crate::solve::linear::{solve_again, solve_keeping};

/// The most problems that a thread takes at once, and the shares that each thread should get.
const CHUNK: usize = 64;
const SHARES: usize = 8;

pub(crate) enum Matrices<'a> {
    Shared(&'a Matrix<'a>),
    /// Checks and gives the matrix of one problem.
    Each(&'a (dyn Fn(usize) -> Result<Matrix<'a>> + Sync)),
}

/// Each vector holds a row for each problem, or one row for all.
pub(crate) struct Batch<'a> {
    pub count: usize,
    pub n: usize,
    /// The number by which errors name the first problem.
    pub first: usize,
    pub matrices: Matrices<'a>,
    pub vectors: [&'a [f64]; 3],
    pub z0: Option<&'a [f64]>,
}

/// What is known of a problem beside z and w.
#[derive(Default)]
pub(crate) struct Entry {
    pub method: &'static str,
    pub iterations: usize,
    pub residual: f64,
    pub time: Duration,
    /// The whole solution, unless it is a success with no history or list to report.
    pub rest: Option<Box<Solution>>,
}

/// The output rows of some problems.
type Chunk<'a> = (Range<usize>, &'a mut [f64], &'a mut [f64], &'a mut [Entry]);

impl Batch<'_> {
    /// Writes the rows of `z` and `w`. The time limit is for the whole batch, and `progress` is told how many problems are done.
    ///
    /// A callback sees the problems one after another, so it takes one thread.
    pub(crate) fn solve(
        &self,
        method: &Method,
        controls: Controls<'_>,
        progress: &dyn Fn(usize) -> Result<()>,
        (mut z, mut w): (&mut [f64], &mut [f64]),
    ) -> Result<Vec<Entry>> {
        controls.check()?;
        let (started, all) = (Instant::now(), Team::new(controls.threads).threads());
        let workers = if controls.callback.is_some() {
            1
        } else {
            all.min(self.count).max(1)
        };
        let size = self.count.div_ceil(SHARES * workers).clamp(1, CHUNK);
        let mut entries = Vec::from_iter((0..self.count).map(|_| Entry::default()));
        let chunks = entries.chunks_mut(size).enumerate().map(|(k, entries)| {
            let [z, w] = [&mut z, &mut w].map(|rest| {
                rest.split_off_mut(..entries.len() * self.n)
                    .unwrap_or_default()
            });
            (k * size..k * size + entries.len(), z, w, entries)
        });
        let (queue, done, halted) = (
            Mutex::new(chunks),
            AtomicUsize::new(0),
            AtomicBool::new(false),
        );
        let Controls {
            tol,
            max_iter,
            time_limit,
            history,
            ..
        } = controls;
        let work = |callback: Option<Callback<'_>>, poll: &dyn Fn() -> Result<()>| {
            let interrupt = || {
                if halted.load(Relaxed) {
                    Err(Error::Interrupted)
                } else {
                    poll()
                }
            };
            let own = Controls {
                tol,
                max_iter,
                time_limit,
                history,
                callback: callback.map(|c| c as _),
                interrupt: Some(&interrupt),
                threads: Some(all / workers),
            };
            let mut chunks = std::iter::from_fn(|| queue.lock().ok()?.next());
            let outcome =
                chunks.try_for_each(|chunk| self.solve_chunk(chunk, method, own, started, &done));
            halted.fetch_or(outcome.is_err(), Relaxed);
            outcome
        };
        // Only the calling thread hears Ctrl-C and draws the bar.
        let next_poll = std::cell::Cell::new(POLL_INTERVAL);
        let poll = || {
            if started.elapsed() < next_poll.get() {
                return Ok(());
            }
            next_poll.set(started.elapsed() + POLL_INTERVAL);
            let polled = controls
                .interrupt
                .map_or(Ok(()), |interrupt| interrupt())
                .and_then(|()| progress(done.load(Relaxed)));
            halted.fetch_or(polled.is_err(), Relaxed);
            polled
        };
        let mut outcomes = Vec::new();
        std::thread::scope(|scope| {
            let (sender, receiver) = std::sync::mpsc::channel();
            for sender in vec![sender; workers - 1] {
                // If no thread can be started, the others take its share.
                let _ = std::thread::Builder::new()
                    .spawn_scoped(scope, move || sender.send(work(None, &|| Ok(()))));
            }
            outcomes.push(work(controls.callback, &poll));
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(outcome) => outcomes.push(outcome),
                    Err(std::sync::mpsc::RecvTimeoutError::Timeout) => outcomes.push(poll()),
                    Err(_) => break,
                }
            }
        });
        // One thread's error interrupts the others, and is the one to report.
        let errors = outcomes.into_iter().filter_map(Result::err);
        errors
            .min_by_key(|error| *error == Error::Interrupted)
            .map_or(Ok(()), Err)?;
        progress(self.count)?;
        Ok(entries)
    }

    fn solve_chunk(
        &self,
        (problems, z, w, entries): Chunk<'_>,
        method: &Method,
        controls: Controls<'_>,
        started: Instant,
        done: &AtomicUsize,
    ) -> Result<()> {
        let (n, mut kept, mut unpolled) = (self.n, Kept::default(), Duration::MAX);
        for (at, (k, entry)) in problems.zip(entries).enumerate() {
            if unpolled > POLL_INTERVAL / 10 {
                unpolled = Duration::ZERO;
                controls.interrupt.map_or(Ok(()), |interrupt| interrupt())?;
            }
            let left = controls
                .time_limit
                .map_or(controls, |_| controls.after(started.elapsed(), 0));
            let found = self
                .solve_one(k, method, left, &mut kept)
                .map_err(|error| error.within(&format!("problem {}", self.first + k)))?;
            z[at * n..][..n].copy_from_slice(&found.z);
            w[at * n..][..n].copy_from_slice(&found.w);
            unpolled += found.time;
            let plain = found.status == Status::Solved
                && found.history.is_none()
                && found.solutions.is_empty();
            *entry = Entry {
                method: found.method,
                iterations: found.iterations,
                residual: found.residual,
                time: found.time,
                rest: (!plain).then(|| Box::new(found)),
            };
            done.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    fn solve_one(
        &self,
        k: usize,
        method: &Method,
        controls: Controls<'_>,
        kept: &mut Kept,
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
            Matrices::Shared(_) => solve_again(p, method, [z0, z0], controls, kept),
            Matrices::Each(_) => solve_keeping(p, method, z0, controls, None),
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
