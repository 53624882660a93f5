//! The go-between of a running method: it judges points, keeps the best, and enforces the limits.
//!
//! A method never declares success. It offers points, and leaves through `?` when the monitor halts it.

pub(crate) mod cache;
pub(crate) mod controls;
pub(crate) mod limits;
mod nested;
pub(crate) mod patience;
mod stage;
pub(crate) mod verdict;

use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::judge::{Finding, Judge, Occasion, Point};
use crate::linalg::{Inverse, Team};
use crate::solution::{Attempt, Solution, Status, count};
use cache::SolveCache;
use controls::{Controls, Iterate, Settings};
use limits::CLOCK_WORK;
pub(crate) use verdict::Last;

/// Iterations of a cheap method between points offered as the best so far.
const OFFER_EVERY: usize = 256;
/// The first iterate within this multiple of the tolerance is judged, as a point to measure movement from.
const LANDMARK: f64 = 100.0;

/// Why a method ended.
#[derive(Clone, Debug)]
pub(crate) enum Termination {
    Status(Status, String),
    Error(Error),
}

impl From<Error> for Termination {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub(crate) type Progress<T = ()> = std::result::Result<T, Termination>;

pub(crate) fn stop<T>(status: Status, message: impl Into<String>) -> Progress<T> {
    Err(Termination::Status(status, message.into()))
}

/// Whether the method itself gave up, with no proof, and not for a limit of the caller's.
pub(crate) fn is_breakdown(status: Status, controls: &Controls<'_>) -> bool {
    status.is_setback() || status == Status::MaxIter && controls.max_iter.is_none()
}

/// What a solve has done so far, over all its methods and blocks.
#[derive(Default)]
struct Statistics {
    method: &'static str,
    iterations: usize,
    work: f64,
    next_clock: f64,
    last_poll: Duration,
    history: Vec<f64>,
    counts: Vec<(&'static str, usize)>,
    attempts: Vec<Attempt>,
}

pub(crate) struct Monitor<'a> {
    pub team: Team,
    /// The residual at which a method is halted.
    pub tol: f64,
    pub solutions: Vec<Vec<f64>>,
    /// Present if more solves with the same matrix may follow.
    pub cache: Option<&'a mut SolveCache>,
    judge: &'a dyn Judge,
    controls: Settings<'a>,
    started: Instant,
    statistics: Statistics,
    best: Point,
    trial: Point,
    /// Whether the point that was judged last became the best.
    judged_is_best: bool,
    /// The point from which a warm solve set out.
    start: Option<&'a [f64]>,
    /// What the running method's points are.
    occasion: Occasion,
    /// Whether the running method has had a point judged near the tolerance.
    has_landmark: bool,
    /// The estimate at which `advance` next has a point judged.
    due: f64,
    certificate: Option<Vec<f64>>,
    /// The iteration and the work at which the current method must end.
    iteration_cap: usize,
    work_cap: f64,
}

impl<'a> Monitor<'a> {
    /// Starts from `first`, a point that `judge` has seen. The controls must have been checked.
    pub(crate) fn new(
        judge: &'a dyn Judge,
        first: Point,
        controls: Settings<'a>,
        method: &'static str,
    ) -> Self {
        let started = Instant::now();
        Self {
            team: controls.team(),
            tol: controls.tol,
            solutions: Vec::new(),
            cache: None,
            judge,
            controls,
            started,
            statistics: Statistics {
                method,
                next_clock: controls.time_limit.map_or(CLOCK_WORK, |_| 0.0),
                ..Statistics::default()
            },
            best: first,
            trial: Point::default(),
            judged_is_best: true,
            start: None,
            occasion: Occasion::Result,
            has_landmark: false,
            due: controls.tol,
            certificate: None,
            iteration_cap: usize::MAX,
            work_cap: f64::INFINITY,
        }
    }

    pub(crate) fn reference(&self) -> f64 {
        self.judge.reference()
    }

    /// The best point so far, and its residual.
    pub(crate) fn best(&self) -> (&[f64], f64) {
        (&self.best.z, self.best.residual)
    }

    /// Whether the caller wants to see each iterate.
    pub(crate) fn watched(&self) -> bool {
        self.controls.callback.is_some() || self.controls.history
    }

    /// The precision to which the data were rounded.
    pub(crate) fn data_epsilon(&self) -> f64 {
        self.controls.data_epsilon()
    }

    /// Says that the points to come are cheap iterates of a linear problem, whose movement tells their error.
    pub(crate) fn begin_iterating(&mut self) {
        (self.occasion, self.has_landmark, self.due) = (Occasion::Iterate, false, self.tol);
    }

    /// The residual of `z` by its own test alone. The point is not kept.
    pub(crate) fn residual(&mut self, z: &[f64]) -> f64 {
        self.measure(z).unwrap_or(f64::INFINITY)
    }

    fn verdict(&self, residual: f64) -> Progress<f64> {
        if residual <= self.tol {
            stop(Status::Solved, String::new())
        } else {
            Ok(residual)
        }
    }

    /// Judges `z`, keeps it if it is the best so far, and halts if it solves the problem.
    pub(crate) fn submit(&mut self, z: &[f64]) -> Progress<f64> {
        let residual = self.keep(z, self.occasion, None)?;
        self.verdict(residual)
    }

    /// Offers `z` and counts an iteration.
    pub(crate) fn end_iteration(&mut self, z: &[f64]) -> Progress<f64> {
        self.end_iteration_with(z, None)
    }

    /// The same for a method that has an `inverse` at hand, which may serve to estimate the error.
    pub(crate) fn end_iteration_with(
        &mut self,
        z: &[f64],
        inverse: Option<&mut dyn Inverse>,
    ) -> Progress<f64> {
        let residual = self.keep(z, self.occasion, inverse)?;
        // A solution may be a correction of `z`.
        let solution = (residual <= self.tol && self.controls.callback.is_some())
            .then(|| self.judged().0.to_vec());
        let counted = self.report(solution.as_deref().unwrap_or(z), residual);
        if !matches!(counted, Err(Termination::Error(_))) {
            self.verdict(residual)?;
        }
        counted.map(|()| residual)
    }

    /// As `end_iteration`, but the error is not tested, nor the method halted, until it calls `conclude`.
    pub(crate) fn end_draft(&mut self, z: &[f64]) -> Progress<f64> {
        let residual = self.measure(z)?;
        self.rank(Occasion::Draft, None)?;
        self.report(z, residual).map(|()| residual)
    }

    /// Halts if the best point solves the problem.
    pub(crate) fn conclude(&mut self) -> Progress {
        self.settle()?;
        self.verdict(self.best.residual).map(drop)
    }

    /// Counts an iteration that ended at `z`, whose residual the method has only estimated.
    pub(crate) fn end_estimated(&mut self, z: &[f64], estimate: f64) -> Progress {
        if self.occasion == Occasion::Iterate
            && !self.has_landmark
            && estimate <= LANDMARK * self.tol
        {
            self.has_landmark = true;
            self.keep(z, self.occasion, None)?;
        }
        if self.watched() && self.judge.work().is_some() {
            // A watcher sees true residuals, and watching leaves the method's course unchanged.
            let residual = self.measure(z)?;
            return self
                .report(z, residual)
                .or_else(|termination| self.submit_and_stop(z, termination));
        }
        self.report(z, estimate)
            .or_else(|termination| self.submit_and_stop(z, termination))
    }

    /// Ends iteration `k` of a cheap method, whose `z` is judged only now and then, or if `estimate` says it may pass.
    pub(crate) fn advance(&mut self, k: usize, z: &[f64], estimate: f64, work: f64) -> Progress {
        if estimate <= self.due || k.is_multiple_of(OFFER_EVERY) {
            self.due = self.tol * (estimate / self.end_iteration(z)?).min(1.0);
        } else {
            self.end_estimated(z, estimate)?;
        }
        self.add_work(work)
            .or_else(|termination| self.submit_and_stop(z, termination))
    }

    /// Passes `termination` on, after a last look at the method's current point.
    pub(crate) fn submit_and_stop(&mut self, z: &[f64], termination: Termination) -> Progress {
        if matches!(termination, Termination::Status(..)) {
            self.submit(z)?;
        }
        Err(termination)
    }

    fn report(&mut self, z: &[f64], residual: f64) -> Progress {
        let counted = self.step_blind();
        if self.controls.history {
            self.statistics.history.push(residual);
        }
        if let Some(callback) = self.controls.callback {
            let Statistics {
                iterations: iteration,
                method,
                ..
            } = self.statistics;
            if callback(Iterate {
                iteration,
                z,
                residual,
                method,
            })? {
                return stop(Status::Stopped, "The callback stopped the solve.");
            }
            // The caller's function may be slow, and no count of work shows that.
            self.check_clock()?;
        }
        counted
    }

    pub(crate) fn count(&mut self, name: &'static str, more: usize) {
        count(&mut self.statistics.counts, name, more);
    }

    /// Halts if `candidate` leads to a proof that the problem is infeasible.
    pub(crate) fn certify_infeasible(&mut self, candidate: &[f64]) -> Progress {
        self.certificate = self
            .judge
            .certify_infeasible(candidate, self.data_epsilon());
        if self.certificate.is_none() {
            return Ok(());
        }
        stop(
            Status::Infeasible,
            "No z within the bounds gives w the required signs, as the certificate proves. Check the signs of M and q in the rows where it is not zero.",
        )
    }

    /// The result. Only the residual of the best point decides whether it is a success.
    pub(crate) fn finish(mut self, outcome: Progress) -> Result<Solution> {
        let ended = match &outcome {
            Err(Termination::Status(status, _)) => is_breakdown(*status, &self.controls),
            other => other.is_ok(),
        };
        if ended && let Err(Termination::Error(error)) = self.conclude_in_data_precision() {
            return Err(error);
        }
        let (solved, within) = (self.best.residual <= self.tol, self.describe());
        let (status, message) = match outcome {
            Err(Termination::Error(error)) => return Err(error),
            Err(Termination::Status(Status::Solved, _)) | Ok(()) if solved => {
                (Status::Solved, within)
            }
            Err(Termination::Status(..)) if solved && self.best.finding == Finding::Single => {
                (Status::Solved, within)
            }
            Err(Termination::Status(_, message)) if solved => {
                (Status::Solved, format!("{within} {message}"))
            }
            Err(Termination::Status(Status::Solved, _)) | Ok(()) => (
                Status::Stalled,
                "The method ended short of the tolerance. Try method='auto' or a larger tol."
                    .into(),
            ),
            Err(Termination::Status(status, message)) if within.is_empty() => (status, message),
            Err(Termination::Status(status, message)) => (status, format!("{message} {within}")),
        };
        match self.cache {
            Some(cache) if is_breakdown(status, &self.controls) => cache.forget(),
            Some(cache) if solved && self.statistics.iterations > 0 => {
                cache.last_method = self.statistics.method
            }
            _ => {}
        }
        Ok(Solution {
            z: self.best.z,
            w: self.best.w,
            status,
            message,
            method: self.statistics.method,
            iterations: self.statistics.iterations,
            residual: self.best.residual,
            error: self.best.error.unwrap_or(f64::NAN),
            time: self.started.elapsed(),
            history: self.controls.history.then_some(self.statistics.history),
            certificate: self.certificate.filter(|_| status == Status::Infeasible),
            counts: self.statistics.counts,
            attempts: self.statistics.attempts,
            solutions: self.solutions,
        })
    }
}
