//! Limits on iterations, work and time, and the poll for interrupts.

use std::time::Duration;

use super::{Monitor, Progress, stop};

use crate::error::{Error, Result};
use crate::linalg::{WorkCallback, memory};
use crate::solution::Status;

/// The work between looks at the clock. A unit of work is about a nanosecond.
pub(super) const CLOCK_WORK: f64 = 1e5;
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// One factorization seldom ends a solve, so none is started unless the budget holds this many.
const JOBS: f64 = 3.0;

impl Monitor<'_> {
    pub(super) fn count_iteration(&mut self) -> Progress {
        self.statistics.iterations += 1;
        self.check_iterations()
    }

    pub(crate) fn check_iterations(&self) -> Progress {
        let done = self.statistics.iterations;
        if done < self.controls.max_iter.unwrap_or(self.iteration_cap) {
            return Ok(());
        }
        stop(
            Status::MaxIter,
            format!(
                "Stopped after {done} iterations. Raise max_iter{}.",
                self.judge.way_to_resume()
            ),
        )
    }

    /// Sets the method's own iteration limit, which the caller's overrides.
    pub(crate) fn limit_iterations(&mut self, default: usize) {
        self.iteration_cap = self.statistics.iterations.saturating_add(default);
    }

    /// The work of the solve so far.
    pub(crate) fn work(&self) -> f64 {
        self.statistics.work
    }

    /// Records work done, and stops on an interrupt, the time limit or a spent budget.
    ///
    /// Budgets count work, not seconds, so that the same input gives the same bits under any load.
    #[inline]
    pub(crate) fn add_work(&mut self, work: f64) -> Progress {
        self.statistics.work += work;
        if self.statistics.work > self.work_cap {
            return stop(Status::Stalled, "The method used up its budget of work.");
        }
        if self.statistics.work < self.statistics.next_clock && self.judge.work().is_some() {
            return Ok(());
        }
        self.check_clock()
    }

    /// Lends `job` a callback that records its work before it is done, and polls the limits meanwhile.
    pub(crate) fn with_work_callback<T>(
        &mut self,
        job: impl FnOnce(WorkCallback<'_>) -> Result<T>,
    ) -> Progress<T> {
        let mut termination = None;
        let done = job(&mut |work| {
            let spent = if JOBS * work > self.work_cap - self.statistics.work {
                stop(
                    Status::Stalled,
                    "A factorization is predicted to exceed the method's budget of work.",
                )
            } else if work > 0.0 {
                self.add_work(work)
            } else {
                self.check_clock()
            };
            spent.map_err(|reason| {
                termination = Some(reason);
                Error::Interrupted
            })
        });
        done.map_err(|error| termination.unwrap_or(error.into()))
    }

    pub(super) fn check_clock(&mut self) -> Progress {
        self.statistics.next_clock = self.statistics.work + CLOCK_WORK;
        memory::keep_reserve()?;
        let elapsed = self.started.elapsed();
        if let Some(interrupt) = self
            .controls
            .interrupt
            .filter(|_| elapsed > self.statistics.last_poll + POLL_INTERVAL)
        {
            self.statistics.last_poll = elapsed;
            interrupt()?;
        }
        if self
            .controls
            .time_limit
            .is_some_and(|limit| elapsed >= limit)
        {
            return stop(
                Status::TimeLimit,
                format!(
                    "The time limit was reached. Raise time_limit{}.",
                    self.judge.way_to_resume()
                ),
            );
        }
        Ok(())
    }
}
