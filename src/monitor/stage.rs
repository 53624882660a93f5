//! One method among several: its budget, and its record.

use std::time::Duration;

use super::kept::StartUse;
use super::{Flow, Halt, Monitor};
use crate::error::Error;
use crate::judge::Occasion;
use crate::solution::{Attempt, Status};

impl Monitor<'_> {
    /// Whether any method has been attempted.
    pub(crate) fn has_tried(&self) -> bool {
        !self.ledger.attempts.is_empty()
    }

    /// Runs one method within `budget`, records it, and goes on unless its end settles the solve.
    pub(crate) fn attempt(
        &mut self,
        method: &'static str,
        reason: &'static str,
        budget: f64,
        run: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        // The first attempt takes the time of opening the solve, which spares the smallest ones a look at the clock.
        let began = if self.has_tried() {
            self.started.elapsed()
        } else {
            Duration::ZERO
        };
        let before = self.ledger.iterations;
        self.ledger.method = method;
        self.uses_start(StartUse::ActiveSet);
        (self.occasion, self.due) = (Occasion::Result, self.tol);
        (self.iteration_cap, self.work_cap) = (usize::MAX, self.ledger.work + budget);
        let outcome = run(self);
        (self.iteration_cap, self.work_cap) = (usize::MAX, f64::INFINITY);
        let status = match &outcome {
            Err(Halt::Status(status, _)) => *status,
            // Another method may need less memory.
            Ok(()) | Err(Halt::Error(Error::Memory(_))) => Status::Stalled,
            Err(Halt::Error(_)) => return outcome,
        };
        let (iterations, residual) = (self.ledger.iterations - before, self.best.residual);
        let time = self.started.elapsed() - began;
        let same = |a: &&mut Attempt| (a.method, a.reason, a.status) == (method, reason, status);
        match self.ledger.attempts.iter_mut().find(same) {
            Some(earlier) => {
                (earlier.iterations, earlier.residual) =
                    (earlier.iterations + iterations, residual);
                earlier.time += time;
            }
            None => self.ledger.attempts.push(Attempt {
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
        run: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        let mut end = Ok(());
        self.attempt(method, reason, f64::INFINITY, |mon| {
            end = run(mon);
            end.clone()
        })?;
        end
    }
}
