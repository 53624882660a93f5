//! Solves within a solve: one method among several, one block of a problem, or a helper's problem.

use super::{Flow, Halt, Monitor};
use crate::controls::Controls;
use crate::error::Error;
use crate::problem::Problem;
use crate::residual::Subject;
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
        let before = self.ledger.iterations;
        self.ledger.method = method;
        (self.iteration_cap, self.work_cap) = (usize::MAX, self.ledger.work + budget);
        let outcome = run(self);
        (self.iteration_cap, self.work_cap) = (usize::MAX, f64::INFINITY);
        let status = match &outcome {
            Err(Halt::Status(status, _)) => *status,
            // Another method may need less memory.
            Ok(()) | Err(Halt::Error(Error::Memory(_))) => Status::Stalled,
            Err(Halt::Error(_)) => return outcome,
        };
        let (iterations, residual) = (self.ledger.iterations - before, self.best_residual);
        let same = |a: &&mut Attempt| (a.method, a.reason, a.status) == (method, reason, status);
        match self.ledger.attempts.iter_mut().find(same) {
            Some(earlier) => {
                (earlier.iterations, earlier.residual) = (earlier.iterations + iterations, residual)
            }
            None => self.ledger.attempts.push(Attempt {
                method,
                reason,
                status,
                iterations,
                residual,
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

    /// Solves a helper's problem from its origin, unseen by the caller. Returns the best point and its residual.
    pub(crate) fn solve_aside(
        &mut self,
        p: Problem<'_>,
        tol: f64,
        run: impl FnOnce(&[f64], &mut Monitor<'_>) -> Flow,
    ) -> Flow<(Vec<f64>, f64)> {
        let controls = Controls {
            tol,
            max_iter: None,
            callback: None,
            history: false,
            ..self.controls
        };
        let origin = vec![0.0; p.n()];
        let Ok(mut inner) = Monitor::new(Subject::Matrix(p), origin.clone(), controls, "") else {
            return Ok((origin, f64::INFINITY));
        };
        (inner.started, inner.ledger.last_poll) = (self.started, self.ledger.last_poll);
        let outcome = inner.conclude().and_then(|()| run(&origin, &mut inner));
        inner
            .ledger
            .counts
            .iter()
            .for_each(|&(name, more)| self.count(name, more));
        match outcome {
            Err(halt @ (Halt::Error(_) | Halt::Status(Status::TimeLimit, _))) => Err(halt),
            _ => Ok((inner.best, inner.best_residual)),
        }
    }

    /// Solves `part`, an independent block whose rows in the whole are `rows`, and writes its best point to `z`.
    pub(crate) fn solve_part(
        &mut self,
        part: Problem<'_>,
        rows: &[usize],
        z: &mut [f64],
        run: impl FnOnce(&[f64], &mut Monitor<'_>) -> Flow,
    ) -> Flow {
        let start: Vec<f64> = rows.iter().map(|&i| z[i]).collect();
        let mut inner = Monitor::new(Subject::Matrix(part), start.clone(), self.controls, "")?;
        (inner.started, inner.reference, inner.best_residual) =
            (self.started, self.reference, f64::INFINITY);
        inner.ledger = std::mem::take(&mut self.ledger);
        let outcome = inner.offer(&start).and_then(|_| run(&start, &mut inner));
        self.ledger = inner.ledger;
        rows.iter().zip(inner.best).for_each(|(&i, v)| z[i] = v);
        self.certificate = inner.certificate.map(|y| {
            let mut whole = vec![0.0; z.len()];
            rows.iter().zip(y).for_each(|(&i, y)| whole[i] = y);
            whole
        });
        match outcome {
            Err(Halt::Status(Status::Solved, _)) => Ok(()),
            other => other,
        }
    }
}
