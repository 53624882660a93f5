//! Nesterov's momentum for a fixed-point iteration, dropped whenever it works against the step
//! (O'Donoghue and Candès, 2015).

use crate::linalg::simd;

/// The momentum kept after k steps is `k / (k + RAMP)`.
const RAMP: f64 = 3.0;
/// The share by which a running mean moves in a step. It spans many swings of the stiff modes.
const MEAN_RATE: f64 = 0.01;
/// With a drift, motion about the mean keeps at most this much momentum, so that it dies out.
const MOST_ABOUT_MEAN: f64 = 0.95;

/// The mean velocity, which keeps its momentum while that of the swings about it is dropped.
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
    least: f64,
    drift: Option<Drift>,
}

impl Momentum {
    pub(super) fn new(x: &[f64]) -> Self {
        Self {
            start: x.to_vec(),
            end: x.to_vec(),
            age: 0.0,
            least: f64::INFINITY,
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
    /// The momentum is also dropped once the square of the step has risen by the factor `rise`.
    #[inline(always)]
    pub(super) fn advance(&mut self, x: &[f64], rise: f64) {
        let (step, velocity) = (&mut self.start[..], &mut self.end[..]);
        step.iter_mut()
            .zip(x)
            .for_each(|(start, x)| *start = x - *start);
        velocity
            .iter_mut()
            .zip(x)
            .for_each(|(end, x)| *end = x - *end);
        let square = simd::dot(step, step);
        (self.age, self.least) = if simd::dot(step, velocity) < 0.0 || square > rise * self.least {
            (0.0, square)
        } else {
            (self.age + 1.0, self.least.min(square))
        };
        let mut kept = self.age / (self.age + RAMP);
        let drift = self.drift.as_mut().map(|drift| {
            kept = kept.min(MOST_ABOUT_MEAN);
            (
                (drift.observe(step, velocity) - kept).max(0.0),
                &drift.velocity,
            )
        });
        for ((start, end), x) in step.iter_mut().zip(velocity).zip(x) {
            (*start, *end) = (x + kept * *end, *x);
        }
        if let Some((more, mean)) = drift {
            simd::axpy(more, mean, step);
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
        self.age / (self.age + RAMP)
    }
}
