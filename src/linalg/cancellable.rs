//! Cancellation of long jobs that cannot poll, such as a factorization inside faer.
//!
//! The job runs on a thread of its own while the caller polls for time limits and Ctrl-C, which
//! Python reports only to its main thread. This is written by hand because a scoped thread, of std
//! or of rayon, must be joined before the caller returns, and a cancelled job on the pool would
//! keep a worker from the next solve. So the job owns its data and its thread is detached.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use super::memory::can_start_threads;
use crate::error::{Error, Result};

/// Is called with the predicted work before a job, and with zero while it runs. An error cancels the job.
pub(crate) type WorkCallback<'a> = &'a mut dyn FnMut(f64) -> Result<()>;

/// A job of less work, about a tenth of a second, runs in place.
pub(super) const MIN_CANCELLABLE_WORK: f64 = 1e8;
/// The time between polls: too short for a user to notice, and too long to cost anything.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Runs `job`, which is predicted to take `work`, if `on_work` allows it.
///
/// If `on_work` fails midway, the job's flag is set and its thread is left to end by itself.
pub(super) fn run_cancellable<T: Send + 'static>(
    work: f64,
    on_work: WorkCallback<'_>,
    job: impl FnOnce(&AtomicBool) -> T + Send + 'static,
) -> Result<T> {
    on_work(work)?;
    run_cancellable_if(work >= MIN_CANCELLABLE_WORK, on_work, job)
}

/// The same for a job whose work has been announced, and that may be `long`.
pub(super) fn run_cancellable_if<T: Send + 'static>(
    long: bool,
    on_work: WorkCallback<'_>,
    job: impl FnOnce(&AtomicBool) -> T + Send + 'static,
) -> Result<T> {
    if !long {
        return Ok(job(&AtomicBool::new(false)));
    }
    let (sender, receiver) = mpsc::channel();
    let shared = Arc::new((Mutex::new(Some((job, sender))), AtomicBool::new(false)));
    let own = Arc::clone(&shared);
    let run = move || {
        if let Some((job, sender)) = own.0.lock().ok().and_then(|mut job| job.take()) {
            drop(sender.send(job(&own.1)));
        }
    };
    if !can_start_threads(1) || std::thread::Builder::new().spawn(run.clone()).is_err() {
        run();
    }
    loop {
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(done) => return Ok(done),
            Err(mpsc::RecvTimeoutError::Timeout) => {
                on_work(0.0).inspect_err(|_| shared.1.store(true, Relaxed))?;
            }
            Err(mpsc::RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
        }
    }
}
