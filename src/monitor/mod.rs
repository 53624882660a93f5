//! The go-between of a running method: it judges points, keeps the best, and enforces the limits.
//!
//! A method never declares success. It offers points, and leaves through `?` when the monitor halts it.

pub(crate) mod controls;
pub(crate) mod kept;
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
use controls::{Controls, Iterate, Settings};
use kept::Kept;
use limits::CLOCK_WORK;
pub(crate) use verdict::Last;

/// Iterations of a cheap method between points offered as the best so far.
const OFFER_EVERY: usize = 256;
/// The first iterate within this multiple of the tolerance is judged, as a point to measure movement from.
const LANDMARK: f64 = 100.0;

/// Why a method ended.
#[derive(Clone, Debug)]
pub(crate) enum Halt {
    Status(Status, String),
    Error(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub(crate) type Flow<T = ()> = std::result::Result<T, Halt>;

pub(crate) fn stop<T>(status: Status, message: impl Into<String>) -> Flow<T> {
    Err(Halt::Status(status, message.into()))
}

/// Whether the method itself gave up, with no proof, and not for a limit of the caller's.
pub(crate) fn is_breakdown(status: Status, controls: &Controls<'_>) -> bool {
    status.is_setback() || status == Status::MaxIter && controls.max_iter.is_none()
}

/// What a solve has done so far, over all its methods and blocks.
#[derive(Default)]
struct Ledger {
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
    pub kept: Option<&'a mut Kept>,
    judge: &'a dyn Judge,
    controls: Settings<'a>,
    started: Instant,
    ledger: Ledger,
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
            kept: None,
            judge,
            controls,
            started,
            ledger: Ledger {
                method,
                next_clock: controls.time_limit.map_or(CLOCK_WORK, |_| 0.0),
                ..Ledger::default()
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
    pub(crate) fn check(&mut self, z: &[f64]) -> f64 {
        self.measure(z).unwrap_or(f64::INFINITY)
    }

    fn verdict(&self, residual: f64) -> Flow<f64> {
        if residual <= self.tol {
            stop(Status::Solved, String::new())
        } else {
            Ok(residual)
        }
    }

    /// Judges `z`, keeps it if it is the best so far, and halts if it solves the problem.
    pub(crate) fn offer(&mut self, z: &[f64]) -> Flow<f64> {
        let residual = self.keep(z, self.occasion, None)?;
        self.verdict(residual)
    }

    /// Offers `z` and counts an iteration.
    pub(crate) fn iterate(&mut self, z: &[f64]) -> Flow<f64> {
        self.iterate_with(z, None)
    }

    /// The same for a method that has an `inverse` at hand, which may serve to estimate the error.
    pub(crate) fn iterate_with(
        &mut self,
        z: &[f64],
        inverse: Option<&mut dyn Inverse>,
    ) -> Flow<f64> {
        let residual = self.keep(z, self.occasion, inverse)?;
        // A solution may be a correction of `z`.
        let solution = (residual <= self.tol && self.controls.callback.is_some())
            .then(|| self.judged().0.to_vec());
        let counted = self.report(solution.as_deref().unwrap_or(z), residual);
        if !matches!(counted, Err(Halt::Error(_))) {
            self.verdict(residual)?;
        }
        counted.map(|()| residual)
    }

    /// As `iterate`, but the error is not tested, nor the method halted, until it calls `conclude`.
    pub(crate) fn record(&mut self, z: &[f64]) -> Flow<f64> {
        let residual = self.measure(z)?;
        self.rank(Occasion::Draft, None)?;
        self.report(z, residual).map(|()| residual)
    }

    /// Halts if the best point solves the problem.
    pub(crate) fn conclude(&mut self) -> Flow {
        self.settle()?;
        self.verdict(self.best.residual).map(drop)
    }

    /// Counts an iteration that ended at `z`, whose residual the method has only estimated.
    pub(crate) fn step(&mut self, z: &[f64], estimate: f64) -> Flow {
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
            return self.report(z, residual).or_else(|halt| self.leave(z, halt));
        }
        self.report(z, estimate).or_else(|halt| self.leave(z, halt))
    }

    /// Ends iteration `k` of a cheap method, whose `z` is judged only now and then, or if `estimate` says it may pass.
    pub(crate) fn advance(&mut self, k: usize, z: &[f64], estimate: f64, work: f64) -> Flow {
        if estimate <= self.due || k.is_multiple_of(OFFER_EVERY) {
            self.due = self.tol * (estimate / self.iterate(z)?).min(1.0);
        } else {
            self.step(z, estimate)?;
        }
        self.spend(work).or_else(|halt| self.leave(z, halt))
    }

    /// Passes `halt` on, after a last look at the method's current point.
    pub(crate) fn leave(&mut self, z: &[f64], halt: Halt) -> Flow {
        if matches!(halt, Halt::Status(..)) {
            self.offer(z)?;
        }
        Err(halt)
    }

    fn report(&mut self, z: &[f64], residual: f64) -> Flow {
        let counted = self.step_blind();
        if self.controls.history {
            self.ledger.history.push(residual);
        }
        if let Some(callback) = self.controls.callback {
            let Ledger {
                iterations: iteration,
                method,
                ..
            } = self.ledger;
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
        count(&mut self.ledger.counts, name, more);
    }

    /// Halts if `candidate` leads to a proof that the problem is infeasible.
    pub(crate) fn refute(&mut self, candidate: &[f64]) -> Flow {
        self.certificate = self.judge.refute(candidate, self.data_epsilon());
        if self.certificate.is_none() {
            return Ok(());
        }
        stop(
            Status::Infeasible,
            "No z within the bounds gives w the required signs, as the certificate proves. Check the signs of M and q in the rows where it is not zero.",
        )
    }

    /// The result. Only the residual of the best point decides whether it is a success.
    pub(crate) fn finish(mut self, outcome: Flow) -> Result<Solution> {
        let ended = match &outcome {
            Err(Halt::Status(status, _)) => is_breakdown(*status, &self.controls),
            other => other.is_ok(),
        };
        if ended && let Err(Halt::Error(error)) = self.conclude_in_data_precision() {
            return Err(error);
        }
        let (solved, within) = (self.best.residual <= self.tol, self.describe());
        let (status, message) = match outcome {
            Err(Halt::Error(error)) => return Err(error),
            Err(Halt::Status(Status::Solved, _)) | Ok(()) if solved => (Status::Solved, within),
            Err(Halt::Status(..)) if solved && self.best.finding == Finding::Single => {
                (Status::Solved, within)
            }
            Err(Halt::Status(_, message)) if solved => {
                (Status::Solved, format!("{within} {message}"))
            }
            Err(Halt::Status(Status::Solved, _)) | Ok(()) => (
                Status::Stalled,
                "The method ended short of the tolerance. Try method='auto' or a larger tol."
                    .into(),
            ),
            Err(Halt::Status(status, message)) if within.is_empty() => (status, message),
            Err(Halt::Status(status, message)) => (status, format!("{message} {within}")),
        };
        match self.kept {
            Some(kept) if is_breakdown(status, &self.controls) => kept.forget(),
            Some(kept) if solved && self.ledger.iterations > 0 => kept.winner = self.ledger.method,
            _ => {}
        }
        Ok(Solution {
            z: self.best.z,
            w: self.best.w,
            status,
            message,
            method: self.ledger.method,
            iterations: self.ledger.iterations,
            residual: self.best.residual,
            error: self.best.error.unwrap_or(f64::NAN),
            time: self.started.elapsed(),
            history: self.controls.history.then_some(self.ledger.history),
            certificate: self.certificate.filter(|_| status == Status::Infeasible),
            counts: self.ledger.counts,
            attempts: self.ledger.attempts,
            solutions: self.solutions,
        })
    }
}
