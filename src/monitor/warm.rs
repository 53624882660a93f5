//! The aim of a warm start.
//!
//! The solution of a nearby problem can pass any tolerance while its error is the whole change
//! between the two. So a method aims at a small share of that point's residual too. The verdict
//! stays with the caller's tolerance.

use super::{Flow, Monitor};
use crate::error::Result;

/// The share of the start's residual that may be left.
const LEFT: f64 = 1e-5;
/// The aim is at least this share of the tolerance.
const LEAST_AIM: f64 = 1e-5;
/// Points in a row within the tolerance that may fail to gain, before the aim is given up.
pub(super) const PATIENCE: usize = 4;

impl Monitor<'_> {
    /// Halts before any method runs if the first point is a solution, or `z0` is one to rounding, or no iteration or time is allowed.
    pub(crate) fn open(&mut self, z0: Option<&[f64]>) -> Flow {
        self.open_after(z0, None)
    }

    /// As `open`, where `z0` was predicted from `last`, the solution of the problem before.
    pub(crate) fn open_after(&mut self, z0: Option<&[f64]>, last: Option<Last<'_>>) -> Flow {
        self.conclude()?;
        if let Some(z0) = z0 {
            let mut residual = self.keep(z0)?;
            let change = match last {
                // The same residual to the last bit means the same problem.
                Some(last) if residual == last.residual => f64::INFINITY,
                Some(last) if LEFT * residual < self.tol && last.z != z0 => self.glance(last.z)?,
                _ => residual,
            };
            // Under the lower aim, a caller's point may turn out to be right to rounding.
            if self.aim_at((LEFT * change).max(LEAST_AIM * self.tol))
                && residual <= self.controls.tol
                && last.is_none()
            {
                residual = self.keep(z0)?;
            }
            self.verdict(residual)?;
        }
        self.check_iterations()?;
        self.spend(0.0)
    }

    fn glance(&mut self, z: &[f64]) -> Result<f64> {
        self.trial.clear();
        self.trial.extend_from_slice(z);
        self.w_is_best = false;
        self.judge.glance(&mut self.trial, &mut self.w, self.team)
    }

    /// Lowers the aim to this residual, if the judge allows. Returns whether it did.
    pub(super) fn aim_at(&mut self, aim: f64) -> bool {
        let lowered = aim < self.tol && self.judge.aim(aim);
        if lowered {
            self.tol = aim;
        }
        lowered
    }
}

/// The solution of the problem before, and the residual that it had there.
#[derive(Clone, Copy)]
pub(crate) struct Last<'a> {
    pub z: &'a [f64],
    pub residual: f64,
}
