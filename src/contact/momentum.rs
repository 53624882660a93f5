//! Nesterov's momentum for a fixed-point iteration T, with gradient restarts (O'Donoghue and Candès, 2015).
//!
//! ```text
//! x = T(start),   step = x - start,   velocity = x - x_previous
//! start = x + beta velocity,          beta = age / (age + BETA_OFFSET)
//! ```
//!
//! `age` counts the steps since `step'velocity < 0`. The accelerated rate is proved for proximal
//! gradient steps on a convex function; for sweeps it is a heuristic.

use crate::linalg::simd;

/// In steps. It gives Nesterov's sequence `beta = k / (k + 3)`.
const BETA_OFFSET: f64 = 3.0;
/// The weight of one step in a running mean, which thus spans many oscillations of the stiff modes.
const MEAN_RATE: f64 = 0.01;
/// With a drift, the largest beta for motion about the mean: below 1, so that it dies out.
const MAX_BETA_ABOUT_MEAN: f64 = 0.95;

/// The mean velocity, which keeps its momentum while that of the oscillations about it is dropped.
///
/// Redundant contacts can hand a load to one another for a long way under a tiny residual.
struct Drift {
    velocity: Vec<f64>,
    /// The mean power of the steps along that velocity.
    power: f64,
    age: f64,
}

pub(super) struct Momentum {
    /// Where the next step starts, and where the last one ended.
    pub start: Vec<f64>,
    end: Vec<f64>,
    age: f64,
    /// The least square of a step since the momentum was dropped.
    min_square: f64,
    drift: Option<Drift>,
}

impl Momentum {
    pub(super) fn new(x: &[f64]) -> Self {
        Self {
            start: x.to_vec(),
            end: x.to_vec(),
            age: 0.0,
            min_square: f64::INFINITY,
            drift: None,
        }
    }

    pub(super) fn follow_drift(&mut self) {
        self.drift.get_or_insert_with(|| Drift {
            velocity: vec![0.0; self.end.len()],
            power: 0.0,
            age: 0.0,
        });
    }

    /// Takes note that the step from `start` led to `x`, and sets the next start.
    ///
    /// The momentum is also dropped once the square of the step has risen by the factor `max_growth`.
    #[inline(always)]
    pub(super) fn advance(&mut self, x: &[f64], max_growth: f64) {
        let (step, velocity) = (&mut self.start[..], &mut self.end[..]);
        step.iter_mut()
            .zip(x)
            .for_each(|(start, x)| *start = x - *start);
        velocity
            .iter_mut()
            .zip(x)
            .for_each(|(end, x)| *end = x - *end);
        let square = simd::dot(step, step);
        (self.age, self.min_square) =
            if simd::dot(step, velocity) < 0.0 || square > max_growth * self.min_square {
                (0.0, square)
            } else {
                (self.age + 1.0, self.min_square.min(square))
            };
        let mut beta = self.age / (self.age + BETA_OFFSET);
        let drift = self.drift.as_mut().map(|drift| {
            beta = beta.min(MAX_BETA_ABOUT_MEAN);
            (
                (drift.observe(step, velocity) - beta).max(0.0),
                &drift.velocity,
            )
        });
        for ((start, end), x) in step.iter_mut().zip(velocity).zip(x) {
            (*start, *end) = (x + beta * *end, *x);
        }
        if let Some((drift_beta, mean)) = drift {
            simd::axpy(drift_beta, mean, step);
        }
    }
}

impl Drift {
    /// Returns the momentum that the mean velocity keeps.
    #[inline(always)]
    fn observe(&mut self, step: &[f64], velocity: &[f64]) -> f64 {
        for (mean, v) in self.velocity.iter_mut().zip(velocity) {
            *mean += MEAN_RATE * (v - *mean);
        }
        self.power += MEAN_RATE * (simd::dot(step, &self.velocity) - self.power);
        self.age += 1.0;
        if self.power < 0.0 {
            (self.age, self.power) = (0.0, 0.0);
            self.velocity.fill(0.0);
        }
        self.age / (self.age + BETA_OFFSET)
    }
}
