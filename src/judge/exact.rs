//! Sums of products in twice the precision: Dot2 (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26, 2005).
//!
//! ```text
//! term + e1 = a b,   next + e2 = sum + term   (both exact),   compensation += e1 + e2
//! ```
//!
//! Barring overflow and underflow, n products err by about `eps |value| + (n eps)^2 terms` at most.

use std::ops::Range;

use crate::linalg::{Team, simd};
use crate::problem::Problem;

/// A sum, with the rounding that it has lost and the magnitudes that went into it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    sum: f64,
    compensation: f64,
    pub terms: f64,
}

impl Sum {
    /// Adds `a b`.
    #[inline(always)]
    pub(crate) fn add(&mut self, a: f64, b: f64) {
        let term = a * b;
        let next = self.sum + term;
        let taken = next - self.sum;
        self.compensation += a.mul_add(b, -term) + (self.sum - (next - taken)) + (term - taken);
        self.sum = next;
        self.terms += term.abs();
    }

    pub(crate) fn value(self) -> f64 {
        self.sum + self.compensation
    }
}

/// Row `i` of `M z + q`.
#[inline(always)]
pub(crate) fn row(p: Problem<'_>, i: usize, z: &[f64]) -> Sum {
    let mut sum = Sum::default();
    sum.add(p.q[i], 1.0);
    p.m.for_row(
        i,
        #[inline(always)]
        |j, v| {
            if z[j] != 0.0 {
                sum.add(v, z[j]);
            }
        },
    );
    sum
}

/// Writes the `wanted` rows of `M z + q` to `w`, and zero to the others.
pub(super) fn rows(p: Problem<'_>, z: &[f64], wanted: &[bool], w: &mut [f64], team: Team) {
    let part = |rows: Range<usize>, w: &mut [f64]| {
        // Only so is the fused multiply-add an instruction.
        simd::dispatch(
            #[inline(always)]
            || {
                for (i, w) in rows.zip(w) {
                    *w = if wanted[i] { row(p, i, z).value() } else { 0.0 };
                }
            },
        );
    };
    team.for_work(p.m.nnz()).split(p.n(), w, part, |(), ()| ());
}
