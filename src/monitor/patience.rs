//! Giving up on a measure that has stopped falling, or that falls too slowly.

use super::{Monitor, Progress, stop};
use crate::solution::Status;

pub(crate) struct StallDetector {
    /// A value is a gain if it is below this share of the last one.
    share: f64,
    pub best: f64,
    /// The values since the last gain.
    pub since_improvement: usize,
}

impl StallDetector {
    pub(crate) fn new(share: f64) -> Self {
        Self {
            share,
            best: f64::INFINITY,
            since_improvement: 0,
        }
    }

    /// Returns whether `value` is a gain.
    pub(crate) fn observe(&mut self, value: f64) -> bool {
        (self.best, self.since_improvement) = if value < self.share * self.best {
            (value, 0)
        } else {
            (self.best, self.since_improvement + 1)
        };
        self.since_improvement == 0
    }
}

/// A method's rate is judged once it has done this share of its rival's work, or `OBSERVED.1` iterations, and never before `OBSERVED.0`.
const PROBE: f64 = 0.3;
const OBSERVED: (usize, usize) = (12, 2000);
/// The same limit for a method that has gained nothing at all.
const FRUITLESS: usize = 100;
/// The rate is judged anew whenever the work has grown by this factor.
const REVIEW: f64 = 1.15;

/// Finds the rival's work more exactly, at some cost.
pub(crate) type CostEstimate<'a> = &'a dyn Fn(&mut Monitor<'_>) -> Progress<f64>;

/// Leaves an iterative method once its rate predicts more work than a rival needs.
pub(crate) struct SwitchRule<'a> {
    alternative: f64,
    cost_estimate: Option<CostEstimate<'a>>,
    start: f64,
    observed: usize,
    least: f64,
    /// The work done and the least residual at each review.
    reviews: Vec<(f64, f64)>,
}

impl<'a> SwitchRule<'a> {
    /// `alternative` is a first guess, which `cost_estimate` is asked to better before the method is left.
    pub(crate) fn new(
        alternative: f64,
        cost_estimate: Option<CostEstimate<'a>>,
        mon: &Monitor<'_>,
    ) -> Self {
        Self {
            alternative,
            cost_estimate,
            start: mon.work(),
            observed: 0,
            least: f64::INFINITY,
            reviews: Vec::new(),
        }
    }

    /// For a method that runs alone.
    pub(crate) fn never(mon: &Monitor<'_>) -> Self {
        Self::new(f64::INFINITY, None, mon)
    }

    pub(crate) fn has_alternative(&self) -> bool {
        self.alternative.is_finite()
    }

    /// Takes the residual after an iteration, and halts if the later half of the work so far promises too little.
    pub(crate) fn observe(&mut self, residual: f64, mon: &mut Monitor<'_>) -> Progress {
        let spent = mon.work() - self.start;
        (self.observed, self.least) = (self.observed + 1, self.least.min(residual));
        if !self.has_alternative()
            || self
                .reviews
                .last()
                .is_some_and(|last| spent < REVIEW * last.0)
        {
            return Ok(());
        }
        self.reviews.push((spent, self.least));
        let halfway = self.reviews.iter().rfind(|review| 2.0 * review.0 <= spent);
        let Some(&(then, before)) = halfway.filter(|_| self.observed >= OBSERVED.0) else {
            return Ok(());
        };
        let remaining =
            (spent - then) * (self.least / mon.tol).ln().max(1.0) / (before / self.least).ln();
        // A rate is not trusted before the probe is done.
        let patient = self.observed
            < if self.least < self.reviews[0].1 {
                OBSERVED.1
            } else {
                FRUITLESS
            };
        let trusted = if patient {
            spent / PROBE
        } else {
            f64::INFINITY
        };
        self.switch_if_costlier(remaining.min(trusted), mon)
    }

    /// Halts if the rival needs less than this `remaining` work.
    pub(crate) fn switch_if_costlier(&mut self, remaining: f64, mon: &mut Monitor<'_>) -> Progress {
        if remaining > self.alternative
            && let Some(cost_estimate) = self.cost_estimate.take()
        {
            let before = mon.work();
            self.alternative = cost_estimate(mon)?;
            self.start += mon.work() - before;
        }
        if remaining > self.alternative {
            return stop(
                Status::Stalled,
                "Another method is predicted to need less work.",
            );
        }
        Ok(())
    }
}
