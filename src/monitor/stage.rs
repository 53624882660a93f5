//! Stages, of which every plan is made, and the one runner that tries them in turn.

use std::time::Duration;

use super::cache::WarmStartKind;
use super::switch::Alternative;
use super::{Monitor, Progress, Termination};
use crate::error::Error;
use crate::judge::Occasion;
use crate::solution::{Attempt, MethodId, Status};

/// What a stage does: a method, or one part of it.
pub(crate) trait Step: Copy {
    fn method(self) -> MethodId;
}

impl Step for MethodId {
    fn method(self) -> MethodId {
        self
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Stage<S> {
    pub step: S,
    pub reason: &'static str,
    /// The most work that it may do.
    pub budget: f64,
    pub alternative: Alternative,
}

impl<S> Stage<S> {
    /// A stage that runs until it stops by itself.
    pub(crate) fn new(step: S, reason: &'static str) -> Self {
        Self {
            step,
            reason,
            budget: f64::INFINITY,
            alternative: Alternative::None,
        }
    }

    pub(crate) fn within(self, budget: f64) -> Self {
        Self { budget, ..self }
    }

    pub(crate) fn against(self, alternative: Alternative) -> Self {
        Self {
            alternative,
            ..self
        }
    }
}

impl Monitor<'_> {
    /// Whether any stage has been run.
    pub(crate) fn has_tried(&self) -> bool {
        self.has_tried
    }

    /// Says which method is at work. Each says so itself, so a result names the one that really ran.
    pub(crate) fn enter(&mut self, method: MethodId) {
        self.statistics.method = method;
    }

    /// Runs and records the stages in turn, until one settles the solve. If none does, returns why the last one ended.
    pub(crate) fn run_stages<S: Step>(
        &mut self,
        stages: impl IntoIterator<Item = Stage<S>>,
        mut run: impl FnMut(S, &mut Self) -> Progress,
    ) -> Progress<Option<Termination>> {
        let mut end = None;
        for Stage {
            step,
            reason,
            budget,
            alternative,
        } in stages
        {
            // The first stage takes the time of opening the solve, which spares the smallest ones a look at the clock.
            let began = if self.statistics.attempts.is_empty() {
                Duration::ZERO
            } else {
                self.started.elapsed()
            };
            let before = self.statistics.iterations;
            self.enter(step.method());
            self.log_stage(reason)?;
            self.set_warm_start_kind(WarmStartKind::ActiveSet);
            (self.alternative, self.work_cap) = (alternative, self.statistics.work + budget);
            end = run(step, self).err();
            (self.alternative, self.occasion) = (Alternative::None, Occasion::Result);
            (self.iteration_cap, self.work_cap) = (usize::MAX, f64::INFINITY);
            let (status, why) = match &end {
                Some(Termination::Status(status, why)) => (*status, why.as_str()),
                // Another method may need less memory.
                Some(Termination::Error(Error::Memory(why))) => (Status::Stalled, why.as_str()),
                Some(error) => return Err(error.clone()),
                None => (Status::Stalled, ""),
            };
            let attempt = Attempt {
                method: self.statistics.method.name(),
                reason,
                status,
                iterations: self.statistics.iterations - before,
                residual: self.best.residual,
                time: self.started.elapsed() - began,
            };
            self.log_attempt(&attempt, why)?;
            self.record(attempt);
            self.has_tried = true;
            if !status.is_setback() && status != Status::MaxIter {
                return end.map_or(Ok(None), Err);
            }
            self.check_iterations()?;
        }
        Ok(end)
    }

    /// Adds an attempt to the record, or to an earlier one of its kind.
    fn record(&mut self, attempt: Attempt) {
        let kind = |a: &Attempt| (a.method, a.reason, a.status);
        match self
            .statistics
            .attempts
            .iter_mut()
            .find(|a| kind(a) == kind(&attempt))
        {
            Some(earlier) => {
                earlier.iterations += attempt.iterations;
                (earlier.residual, earlier.time) = (attempt.residual, earlier.time + attempt.time);
            }
            None => self.statistics.attempts.push(attempt),
        }
    }
}
