//! Long jobs that cannot look up, run on a thread of their own so that the caller can.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use super::memory::has_room_for_threads;
use crate::error::{Error, Result};

/// Is told of work before it starts, and of none while it runs. Its error ends the work.
pub(crate) type WorkCallback<'a> = &'a mut dyn FnMut(f64) -> Result<()>;

/// A job of less work, about a tenth of a second, runs in place.
pub(super) const LONG: f64 = 1e8;
const POLL: Duration = Duration::from_millis(20);

/// Runs `job`, which is predicted to take `work`, if `on_work` allows it.
///
/// If `on_work` ends it midway, the job is told so through its argument, and is left to end by itself.
pub(super) fn run_cancellable<T: Send + 'static>(
    work: f64,
    on_work: WorkCallback<'_>,
    job: impl FnOnce(&AtomicBool) -> T + Send + 'static,
) -> Result<T> {
    on_work(work)?;
    run_cancellable_if(work >= LONG, on_work, job)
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
    if !has_room_for_threads(1) || std::thread::Builder::new().spawn(run.clone()).is_err() {
        run();
    }
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(done) => return Ok(done),
            Err(mpsc::RecvTimeoutError::Timeout) => {
                on_work(0.0).inspect_err(|_| shared.1.store(true, Relaxed))?;
            }
            Err(mpsc::RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
        }
    }
}
