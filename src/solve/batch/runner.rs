//! The threads of a batch, which take its problems in chunks while the caller's stays responsive.
//!
//! They are scoped threads written by hand, because `Team` splits one kernel by rows and blocks its
//! caller until all parts end. Here the calling thread alone hears Ctrl-C and reports progress, so it
//! must keep polling while it waits. Problems differ in cost, so chunks come from a queue, and one
//! thread's error stops the rest. Each solve may in turn use a `Team` of the cores left over.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::linalg::memory::{can_start_threads, keep_reserve};
use crate::monitor::controls::{Callback, Controls, Settings};
use crate::monitor::limits::POLL_INTERVAL;

/// The most problems that a thread takes at once: enough to make the lock on the queue cheap.
const MAX_CHUNK: usize = 64;
/// The chunks for each thread that even out problems of unequal cost.
pub(super) const CHUNKS_PER_THREAD: usize = 8;

pub(super) struct BatchRunner<'a> {
    count: usize,
    workers: usize,
    controls: Settings<'a>,
}

/// One thread's view of the batch.
pub(super) struct Worker<'a> {
    /// With this thread's part of the cores, and an interrupt that also hears of another's error.
    pub controls: Settings<'a>,
    done: &'a AtomicUsize,
    /// The problems and the time since the last poll.
    unpolled: (usize, Duration),
}

impl Worker<'_> {
    /// Counts a problem that took `time`. Small ones end before they poll, so this polls for them.
    pub(super) fn finished(&mut self, time: Duration) -> Result<()> {
        self.unpolled = (self.unpolled.0 + 1, self.unpolled.1 + time);
        if self.unpolled.1 < POLL_INTERVAL / 10 {
            return Ok(());
        }
        self.done
            .fetch_add(std::mem::take(&mut self.unpolled).0, Relaxed);
        keep_reserve()?;
        self.controls
            .interrupt
            .map_or(Ok(()), |interrupt| interrupt())
    }
}

impl<'a> BatchRunner<'a> {
    pub(super) fn new(count: usize, controls: Settings<'a>) -> Self {
        let wanted = controls.team().threads().min(count);
        let workers = if wanted > 1 && can_start_threads(wanted) {
            wanted
        } else {
            1
        };
        Self {
            count,
            workers,
            controls,
        }
    }

    /// The problems of each chunk, if each thread is to get `per_thread` of them.
    pub(super) fn chunks(&self, per_thread: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (count, size) = (
            self.count,
            self.count
                .div_ceil(per_thread * self.workers)
                .clamp(1, MAX_CHUNK),
        );
        (0..count)
            .step_by(size)
            .map(move |start| start..count.min(start + size))
    }

    /// Does `work` on every chunk, and tells `progress` how many problems are done.
    pub(super) fn run<C>(
        &self,
        chunks: impl Iterator<Item = C> + Send,
        progress: &dyn Fn(usize) -> Result<()>,
        work: impl Fn(C, &mut Worker<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let (queue, done, stopped) = (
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
        } = *self.controls;
        let is_single = self.controls.is_single;
        let threads = Some(self.controls.team().threads() / self.workers);
        let work = |callback: Option<Callback<'_>>, poll: &dyn Fn() -> Result<()>| {
            let interrupt = || {
                if stopped.load(Relaxed) {
                    Err(Error::Interrupted)
                } else {
                    poll()
                }
            };
            let mut worker = Worker {
                controls: Settings {
                    is_single,
                    log: None,
                    preconditioner: None,
                    controls: Controls {
                        tol,
                        max_iter,
                        time_limit,
                        history,
                        callback: callback.map(|c| c as _),
                        interrupt: Some(&interrupt),
                        threads,
                    },
                },
                done: &done,
                unpolled: Default::default(),
            };
            let mut chunks = std::iter::from_fn(|| queue.lock().ok()?.next());
            let outcome = chunks.try_for_each(|chunk| work(chunk, &mut worker));
            stopped.fetch_or(outcome.is_err(), Relaxed);
            outcome
        };
        // Only the calling thread hears Ctrl-C and draws the bar.
        let (started, next_poll) = (Instant::now(), std::cell::Cell::new(POLL_INTERVAL));
        let poll = || {
            if started.elapsed() < next_poll.get() {
                return Ok(());
            }
            next_poll.set(started.elapsed() + POLL_INTERVAL);
            let polled = self
                .controls
                .interrupt
                .map_or(Ok(()), |interrupt| interrupt())
                .and_then(|()| progress(done.load(Relaxed)));
            stopped.fetch_or(polled.is_err(), Relaxed);
            polled
        };
        let mut outcomes = Vec::new();
        std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            // A callback sees the problems one after another, so this thread takes every worker's chunks.
            let others = if self.controls.callback.is_some() {
                0
            } else {
                self.workers - 1
            };
            for sender in vec![sender; others] {
                // If no thread can be started, the others take its chunks.
                let _ = std::thread::Builder::new()
                    .spawn_scoped(scope, move || sender.send(work(None, &|| Ok(()))));
            }
            outcomes.push(work(self.controls.callback, &poll));
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(outcome) => outcomes.push(outcome),
                    Err(mpsc::RecvTimeoutError::Timeout) => outcomes.push(poll()),
                    Err(_) => break,
                }
            }
        });
        // One thread's error interrupts the others, and is the one to report.
        let errors = outcomes.into_iter().filter_map(Result::err);
        errors
            .min_by_key(|error| *error == Error::Interrupted)
            .map_or(Ok(()), Err)?;
        progress(self.count)
    }
}
