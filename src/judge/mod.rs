//! Every test of a solution or a proof, made on the caller's own data. NaN always fails.

pub(crate) mod certificate;
mod conditions;
pub(crate) mod contact;
mod drive;
pub(crate) mod exact;
pub(crate) mod linear;
pub(crate) mod map;
pub(crate) mod operator;
pub(crate) mod program;
mod rows;
mod trial;

use crate::error::{Error, Result};
use crate::linalg::{Team, simd};

/// Decides how far a point is from solving one kind of problem.
pub(crate) trait Judge {
    /// Projects the finite point `z` on the set, writes its `w`, and returns its residual.
    fn measure(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64>;

    /// As `measure` by the first test alone, which may give less.
    fn glance(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        self.measure(z, w, team)
    }

    /// What the last measure rested on.
    fn finding(&self) -> Finding {
        Finding::Full
    }

    /// Says that the solve aims at this residual, below the tolerance. Returns whether any problem can reach it.
    fn aim(&self, _residual: f64) -> bool {
        false
    }

    /// The natural residual that stands for a residual of 1. Methods divide their estimates by it.
    fn reference(&self) -> f64 {
        1.0
    }

    /// The least scale that any row is held to, which a part of the problem must be held to as well.
    fn finest(&self) -> f64 {
        f64::INFINITY
    }

    /// The work of `measure`, or `None` if that calls the caller's functions, whose cost is unknown.
    fn work(&self) -> Option<f64>;

    /// A proof of infeasibility made from `candidate`, if one holds.
    fn refute(&self, _candidate: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

/// What a residual rests on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Finding {
    /// A first test, which failed. The others might give a larger residual, so any point that got to them is better.
    Rough,
    /// Every test.
    Full,
    /// Every test, and the point would fail if rounding were counted.
    Rounded,
}

/// A judged point.
pub(crate) struct Point {
    pub z: Vec<f64>,
    pub w: Vec<f64>,
    pub residual: f64,
}

impl dyn Judge + '_ {
    /// As `measure` for any `z`, with infinity in place of NaN.
    pub(crate) fn residual(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        if !simd::max_abs(z).is_finite() {
            return Ok(f64::INFINITY);
        }
        let residual = self.measure(z, w, team)?;
        Ok(if residual.is_nan() {
            f64::INFINITY
        } else {
            residual
        })
    }
}

impl Point {
    /// Makes the origin's residual relative to itself, and returns what it was divided by.
    fn take_as_reference(&mut self) -> Result<f64> {
        if !self.residual.is_finite() {
            return Err(Error::Invalid("M z + q is not finite at the point of the bounds nearest the origin; rescale M, q or the bounds".into()));
        }
        let reference = if self.residual > 0.0 {
            self.residual
        } else {
            1.0
        };
        self.residual /= reference;
        Ok(reference)
    }
}
