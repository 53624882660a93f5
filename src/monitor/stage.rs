//! One method among several: its budget, and its record.

use std::time::Duration;

use super::cache::WarmStartKind;
use super::{Monitor, Progress, Termination};
use crate::error::Error;
use crate::judge::Occasion;
use crate::solution::{Attempt, Status};

impl Monitor<'_> {
    /// Whether any method has been attempted.
    pub(crate) fn has_tried(&self) -> bool {
        !self.statistics.attempts.is_empty()
    }

    /// Runs one method within `budget`, records it, and goes on unless its end settles the solve.
    pub(crate) fn attempt(
        &mut self,
        method: &'static str,
        reason: &'static str,
        budget: f64,
        run: impl FnOnce(&mut Self) -> Progress,
    ) -> Progress {
        // The first attempt takes the time of opening the solve, which spares the smallest ones a look at the clock.
        let began = if self.has_tried() {
            self.started.elapsed()
        } else {
            Duration::ZERO
        };
        let before = self.statistics.iterations;
        self.statistics.method = method;
        self.set_warm_start_kind(WarmStartKind::ActiveSet);
        (self.occasion, self.due) = (Occasion::Result, self.tol);
        (self.iteration_cap, self.work_cap) = (usize::MAX, self.statistics.work + budget);
        let outcome = run(self);
        (self.iteration_cap, self.work_cap) = (usize::MAX, f64::INFINITY);
        let status = match &outcome {
            Err(Termination::Status(status, _)) => *status,
            // Another method may need less memory.
            Ok(()) | Err(Termination::Error(Error::Memory(_))) => Status::Stalled,
            Err(Termination::Error(_)) => return outcome,
        };
        let (iterations, residual) = (self.statistics.iterations - before, self.best.residual);
        let time = self.started.elapsed() - began;
        let same = |a: &&mut Attempt| (a.method, a.reason, a.status) == (method, reason, status);
        match self.statistics.attempts.iter_mut().find(same) {
            Some(earlier) => {
                (earlier.iterations, earlier.residual) =
                    (earlier.iterations + iterations, residual);
                earlier.time += time;
            }
            None => self.statistics.attempts.push(Attempt {
                method,
                reason,
                status,
                iterations,
                residual,
                time,
            }),
        }
        if status.is_setback() || status == Status::MaxIter {
            self.check_iterations()
        } else {
            outcome
        }
    }

    /// As `attempt` with no budget, for a method that none follows, so that its own end stands.
    pub(crate) fn attempt_last(
        &mut self,
        method: &'static str,
        reason: &'static str,
        run: impl FnOnce(&mut Self) -> Progress,
    ) -> Progress {
        let mut end = Ok(());
        self.attempt(method, reason, f64::INFINITY, |mon| {
            end = run(mon);
            end.clone()
        })?;
        end
    }
}
