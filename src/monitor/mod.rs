//! The go-between of a running method: it judges points, keeps the best, and enforces the limits.
//!
//! A method never declares success. It offers points, and leaves through `?` when the monitor halts it.

pub(crate) mod controls;
pub(crate) mod kept;
pub(crate) mod limits;
mod nested;
pub(crate) mod patience;
mod stage;
pub(crate) mod warm;

use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::judge::{Finding, Judge, Point};
use crate::linalg::Team;
use crate::solution::{Attempt, Solution, Status, count};
use controls::{Controls, Iterate};
use kept::Kept;
use limits::CLOCK_WORK;
use patience::Patience;

/// Iterations of a cheap method between points offered as the best so far.
const OFFER_EVERY: usize = 256;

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
    /// The residual at which a method is halted. After a warm start it may lie below the caller's tolerance.
    pub tol: f64,
    pub solutions: Vec<Vec<f64>>,
    /// Present if more solves with the same matrix may follow.
    pub kept: Option<&'a mut Kept>,
    judge: &'a dyn Judge,
    controls: Controls<'a>,
    started: Instant,
    ledger: Ledger,
    best: Vec<f64>,
    best_residual: f64,
    best_finding: Finding,
    /// Watches the points between the tolerance and the aim.
    nearly: Patience,
    trial: Vec<f64>,
    w: Vec<f64>,
    /// Whether `w` belongs to `best`, not to a later trial.
    w_is_best: bool,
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
        controls: Controls<'a>,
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
            best: first.z,
            best_residual: first.residual,
            best_finding: judge.finding(),
            nearly: Patience::new(0.9),
            trial: Vec::new(),
            w: first.w,
            w_is_best: true,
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
        (&self.best, self.best_residual)
    }

    /// Whether the caller wants to see each iterate.
    pub(crate) fn watched(&self) -> bool {
        self.controls.callback.is_some() || self.controls.history
    }

    fn measure(&mut self, z: &[f64]) -> Result<f64> {
        self.trial.clear();
        self.trial.extend_from_slice(z);
        self.w_is_best = false;
        self.ledger.work += self.judge.work().unwrap_or(0.0);
        self.judge.residual(&mut self.trial, &mut self.w, self.team)
    }

    /// The residual of `z`, which is not kept.
    pub(crate) fn check(&mut self, z: &[f64]) -> f64 {
        self.measure(z).unwrap_or(f64::INFINITY)
    }

    fn keep(&mut self, z: &[f64]) -> Result<f64> {
        let residual = self.measure(z)?;
        let finding = self.judge.finding();
        let rank = |finding, residual| (finding == Finding::Rough && residual > self.tol, residual);
        if residual.is_finite()
            && rank(finding, residual) < rank(self.best_finding, self.best_residual)
        {
            std::mem::swap(&mut self.best, &mut self.trial);
            (self.best_residual, self.best_finding, self.w_is_best) = (residual, finding, true);
        }
        if residual <= self.controls.tol {
            self.nearly.observe(residual);
            if self.nearly.idle >= warm::PATIENCE {
                self.tol = self.controls.tol;
            }
        }
        Ok(residual)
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
        let residual = self.keep(z)?;
        self.verdict(residual)
    }

    /// Offers `z` and counts an iteration.
    pub(crate) fn iterate(&mut self, z: &[f64]) -> Flow<f64> {
        let residual = self.keep(z)?;
        let counted = self.report(z, residual);
        if !matches!(counted, Err(Halt::Error(_))) {
            self.verdict(residual)?;
        }
        counted.map(|()| residual)
    }

    /// As `iterate`, but a solution does not halt the method until it calls `conclude`.
    pub(crate) fn record(&mut self, z: &[f64]) -> Flow<f64> {
        let residual = self.keep(z)?;
        self.report(z, residual).map(|()| residual)
    }

    /// Halts if the best point solves the problem.
    pub(crate) fn conclude(&self) -> Flow {
        self.verdict(self.best_residual).map(drop)
    }

    /// Counts an iteration that ended at `z`, whose residual the method has only estimated.
    pub(crate) fn step(&mut self, z: &[f64], estimate: f64) -> Flow {
        if self.watched() && self.judge.work().is_some() {
            // A watcher sees true residuals, and watching leaves the method's course unchanged.
            let residual = self.measure(z)?;
            return self.report(z, residual).or_else(|halt| self.leave(z, halt));
        }
        self.report(z, estimate).or_else(|halt| self.leave(z, halt))
    }

    /// Ends iteration `k` of a cheap method, whose `z` is judged only now and then, or if `estimate` says it may pass.
    pub(crate) fn advance(&mut self, k: usize, z: &[f64], estimate: f64, work: f64) -> Flow {
        if estimate <= self.tol || k.is_multiple_of(OFFER_EVERY) {
            self.iterate(z)?;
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
        self.certificate = self.judge.refute(candidate);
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
        let solved = self.best_residual <= self.controls.tol;
        let within = if self.best_finding == Finding::Rounded {
            "The residual is within the tolerance, apart from rounding, which was the limit."
        } else {
            "The residual is within the tolerance."
        };
        let (status, message) = match outcome {
            Err(Halt::Error(error)) => return Err(error),
            Err(Halt::Status(Status::Solved, _)) | Ok(()) if solved => {
                (Status::Solved, within.into())
            }
            Err(Halt::Status(_, message)) if solved => {
                (Status::Solved, format!("{within} {message}"))
            }
            Err(Halt::Status(Status::Solved, _)) | Ok(()) => (
                Status::Stalled,
                "The method ended short of the tolerance. Try method='auto' or a larger tol."
                    .into(),
            ),
            Err(Halt::Status(status, message)) => (status, message),
        };
        match self.kept {
            Some(kept) if is_breakdown(status, &self.controls) => kept.forget(),
            Some(kept) if solved && self.ledger.iterations > 0 => kept.winner = self.ledger.method,
            _ => {}
        }
        if !self.w_is_best {
            self.judge
                .residual(&mut self.best, &mut self.w, self.team)?;
        }
        Ok(Solution {
            z: self.best,
            w: self.w,
            status,
            message,
            method: self.ledger.method,
            iterations: self.ledger.iterations,
            residual: self.best_residual,
            time: self.started.elapsed(),
            history: self.controls.history.then_some(self.ledger.history),
            certificate: self.certificate.filter(|_| status == Status::Infeasible),
            counts: self.ledger.counts,
            attempts: self.ledger.attempts,
            solutions: self.solutions,
        })
    }
}
