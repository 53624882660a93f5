//! Leaving an iterative method once its rate predicts more work than an alternative needs.
//!
//! If the later half of the work so far, W, has taken the residual from r0 to r, then
//!
//! ```text
//! remaining work = W ln(r / tol) / ln(r0 / r)
//! ```

use super::{Monitor, Progress, Termination, stop};
use crate::error::Error;
use crate::linalg::{Matrix, ORDERING_WORK, memory, predict_fill};
use crate::solution::Status;

/// Early rates mislead, so a method first gets this fraction of its alternative's work.
const PROBATION: f64 = 0.3;
/// The iterations before which no rate is taken, and after which probation ends in any case.
const LEAST_ITERATIONS: usize = 12;
const MOST_PROBATION: usize = 2000;
/// The same limit for a method that has not lowered its residual at all.
const MOST_FRUITLESS: usize = 100;
/// The rate is taken anew whenever the work has grown by this factor.
const REVIEW: f64 = 1.15;
/// The work that stands for a factor that does not fit in memory.
const UNAFFORDABLE: f64 = 1e13;

/// What an iterative stage must beat to be kept.
#[derive(Clone, Copy)]
pub(crate) enum Alternative {
    None,
    /// A stage of this predicted work.
    Work(f64),
    /// `count` factorizations of M. The `guess` at their work stands until a symbolic analysis is worth its cost.
    Factors {
        guess: f64,
        count: f64,
        symmetric: bool,
    },
}

pub(super) struct SwitchRule<'m> {
    pub alternative: Alternative,
    m: Option<&'m Matrix<'m>>,
    /// The work of the solve before the method began.
    start: f64,
    iterations: usize,
    best: f64,
    /// The work done and the least residual at each review.
    reviews: Vec<(f64, f64)>,
}

impl<'m> SwitchRule<'m> {
    pub(super) fn new(m: Option<&'m Matrix<'m>>, mon: &Monitor<'_>) -> Self {
        Self {
            alternative: mon.alternative,
            m,
            start: mon.work(),
            iterations: 0,
            best: f64::INFINITY,
            reviews: Vec::new(),
        }
    }

    /// Takes the residual after an iteration, and stops if the rate promises too little.
    pub(super) fn observe(&mut self, residual: f64, mon: &mut Monitor<'_>) -> Progress {
        let spent = mon.work() - self.start;
        (self.iterations, self.best) = (self.iterations + 1, self.best.min(residual));
        let is_due = self
            .reviews
            .last()
            .is_none_or(|last| spent >= REVIEW * last.0);
        if matches!(self.alternative, Alternative::None) || !is_due {
            return Ok(());
        }
        self.reviews.push((spent, self.best));
        let halfway = self.reviews.iter().rfind(|review| 2.0 * review.0 <= spent);
        let Some(&(then, before)) = halfway.filter(|_| self.iterations >= LEAST_ITERATIONS) else {
            return Ok(());
        };
        let remaining =
            (spent - then) * (self.best / mon.tol).ln().max(1.0) / (before / self.best).ln();
        let probation = if self.best < self.reviews[0].1 {
            MOST_PROBATION
        } else {
            MOST_FRUITLESS
        };
        let trusted = if self.iterations < probation {
            spent / PROBATION
        } else {
            f64::INFINITY
        };
        self.switch_if_costlier(remaining.min(trusted), mon)
    }

    /// Stops if the alternative needs less than this `remaining` work.
    pub(super) fn switch_if_costlier(&mut self, remaining: f64, mon: &mut Monitor<'_>) -> Progress {
        if let Alternative::Factors {
            guess,
            count,
            symmetric,
        } = self.alternative
            && remaining > guess
        {
            let (before, csr) = (mon.work(), self.m.and_then(Matrix::as_csr));
            let fill = csr.map(|csr| {
                (
                    csr.nnz() as f64,
                    mon.with_work_callback(|on_work| predict_fill(csr, on_work)),
                )
            });
            self.alternative = Alternative::Work(match fill {
                None => guess,
                Some((entries, Ok(fill)))
                    if memory::require(fill.bytes(symmetric), "a sparse factor").is_ok() =>
                {
                    count * fill.work(symmetric) + ORDERING_WORK * entries
                }
                Some((_, Ok(_) | Err(Termination::Error(Error::Memory(_))))) => UNAFFORDABLE,
                Some((_, Err(termination))) => return Err(termination),
            });
            self.start += mon.work() - before;
        }
        match self.alternative {
            Alternative::Work(work) if remaining > work => stop(
                Status::Stalled,
                "Another method is predicted to need less work.",
            ),
            _ => Ok(()),
        }
    }
}
