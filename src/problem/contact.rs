//! The problem of contact with Coulomb friction, its checks, and its independent parts.

use std::ops::Range;

use super::check_vector;
use crate::error::{Error, Result, require};
use crate::linalg::Blocks;
use crate::linalg::Matrix;

/// Find impulses r so that they and the velocities `u = W r + q` obey Signorini's condition and
/// Coulomb's law at each contact, and so that u is zero on the joints' rows.
#[derive(Clone, Copy, Debug)]
pub struct ContactProblem<'a> {
    pub(crate) w: &'a Matrix<'a>,
    pub(crate) q: &'a [f64],
    pub(crate) mu: &'a [f64],
    pub(crate) dim: usize,
}

impl<'a> ContactProblem<'a> {
    /// Checks a problem with one contact for each friction coefficient in `mu`.
    ///
    /// A contact has `dim` rows, 2 or 3, with its normal first. The last `joints` rows are equations.
    pub fn new(
        w: &'a Matrix<'a>,
        q: &'a [f64],
        mu: &'a [f64],
        dim: usize,
        joints: usize,
    ) -> Result<Self> {
        require(dim == 2 || dim == 3, || {
            format!("dim must be 2 or 3, but it is {dim}")
        })?;
        require(w.n().checked_sub(joints) == Some(dim * mu.len()), || {
            format!(
                "W has {} rows, which is not {dim} for each of the {} entries of mu and {joints} for the joints",
                w.n(),
                mu.len()
            )
        })?;
        check_vector("q", q, w.n())?;
        check_vector("mu", mu, mu.len())?;
        match mu.iter().position(|&mu| mu < 0.0) {
            Some(i) => Err(Error::Invalid(format!(
                "mu must not be negative, but mu[{i}] is {}",
                mu[i]
            ))),
            None => Ok(Self { w, q, mu, dim }),
        }
    }

    /// The number of constraints: the contacts, and then each row of the joints.
    pub(crate) fn constraints(&self) -> usize {
        self.q.len() - (self.dim - 1) * self.mu.len()
    }

    #[inline(always)]
    pub(crate) fn rows(&self, constraint: usize) -> Range<usize> {
        let start = |k: usize| k + (self.dim - 1) * k.min(self.mu.len());
        start(constraint)..start(constraint + 1)
    }

    /// The velocity that a unit impulse gives a constraint: the mean of its diagonal, if that is positive.
    pub(crate) fn mobility(&self, constraint: usize) -> f64 {
        let rows = self.rows(constraint);
        let diagonal = &self.w.diagonal()[rows.clone()];
        let mean: f64 = diagonal.iter().map(|d| d / rows.len() as f64).sum();
        if mean > 0.0 {
            mean
        } else {
            self.w.row_scale()[rows.start]
        }
    }

    /// The sets of constraints that W does not couple to one another, each ascending.
    pub(crate) fn islands(&self) -> Vec<Vec<usize>> {
        let count = self.constraints();
        let owner = Vec::from_iter((0..count).flat_map(|k| self.rows(k).map(move |_| k)));
        Blocks::of(self.w, count, |i| owner[i]).members()
    }
}
