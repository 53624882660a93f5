//! The judge of a linear problem: the natural residual, relative to that of the origin.

use std::ops::Range;

use super::certificate::prove_infeasible;
use super::{Judge, Point};
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::{Team, simd};
use crate::problem::map::project_on_box;
use crate::problem::{Problem, natural};

const BLOCK: usize = 512;

pub(crate) struct Linear<'a> {
    p: Problem<'a>,
    tol: f64,
    reference: f64,
}

impl<'a> Linear<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(p: Problem<'a>, tol: f64, team: Team) -> Result<(Self, Point)> {
        let (mut z, mut w) = (zeros(p.n()), zeros(p.n()));
        let size = measure_matrix(p, &mut z, &mut w, team);
        let exact = size.is_finite() && is_rounding(p, &z, &w);
        let mut origin = Point {
            z,
            w,
            residual: if exact { 0.0 } else { size },
        };
        let reference = origin.take_as_reference()?;
        Ok((Self { p, tol, reference }, origin))
    }

    /// The judge of an independent block of a problem that has this `reference`.
    pub(crate) fn of_part(p: Problem<'a>, tol: f64, reference: f64) -> Self {
        Self { p, tol, reference }
    }
}

impl Judge for Linear<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        let (mut size, goal) = (
            measure_matrix(self.p, z, w, team),
            self.tol * self.reference,
        );
        if size <= goal && 16.0 * f64::EPSILON * simd::max_abs(z) > goal - size {
            size = size.max(compensated(self.p, z));
        }
        Ok(size / self.reference)
    }

    fn reference(&self) -> f64 {
        self.reference
    }

    fn work(&self) -> Option<f64> {
        Some(self.p.m.nnz() as f64)
    }

    fn refute(&self, candidate: &[f64]) -> Option<Vec<f64>> {
        prove_infeasible(self.p, candidate)
    }
}

pub(super) fn measure_matrix(p: Problem<'_>, z: &mut [f64], w: &mut [f64], team: Team) -> f64 {
    let project = |rows: Range<usize>, z: &mut [f64]| {
        project_on_box(z, (&p.lower[rows.clone()], &p.upper[rows]));
        z.iter().all(|&z| z == 0.0)
    };
    let zero = team
        .for_work(p.n())
        .split(p.n(), &mut *z, project, |a, b| a && b);
    let z = &*z;
    team.for_work(if zero { p.n() } else { p.m.nnz() }).split(
        p.n(),
        w,
        |rows, w| {
            // The products and the residuals take turns on blocks that stay in cache, so that the second vectorise.
            let blocks = rows.step_by(BLOCK).zip(w.chunks_mut(BLOCK));
            blocks.fold(0.0, |most, (first, w)| {
                let rows = first..first + w.len();
                if zero {
                    w.copy_from_slice(&p.q[rows.clone()]);
                } else {
                    p.m.affine_rows(first, z, &p.q[rows.clone()], w);
                }
                simd::larger(most, largest_natural(p, first, z, w))
            })
        },
        simd::larger,
    )
}

/// `w` starts at row `first`.
#[inline]
fn largest_natural(p: Problem<'_>, first: usize, z: &[f64], w: &[f64]) -> f64 {
    let [z, scale, lower, upper] =
        [z, p.m.row_scale(), p.lower, p.upper].map(|x| &x[first..][..w.len()]);
    simd::max_abs_by(w.len(), |i| {
        natural(z[i], w[i] / scale[i], lower[i], upper[i])
    })
}

/// The residual with `M z + q` summed in twice the precision (Ogita, Rump and Oishi's Dot2).
///
/// A z so large that rounding swallows q can pass the plain residual by luck, but not this one.
fn compensated(p: Problem<'_>, z: &[f64]) -> f64 {
    (0..p.n()).fold(0.0, |most, i| {
        let (mut sum, mut error) = (p.q[i], 0.0);
        p.m.for_row(i, |j, v| {
            let term = v * z[j];
            let next = sum + term;
            let taken = next - sum;
            error += v.mul_add(z[j], -term) + (sum - (next - taken)) + (term - taken);
            sum = next;
        });
        simd::larger(most, p.natural(i, z[i], sum + error))
    })
}

/// Whether every row's residual at `z` is within the rounding of the sum that gave its `w`.
fn is_rounding(p: Problem<'_>, z: &[f64], w: &[f64]) -> bool {
    (0..p.n()).all(|i| {
        let residual = p.natural(i, z[i], w[i]);
        residual == 0.0 || residual * p.m.row_scale()[i] <= 4.0 * f64::EPSILON * p.terms(i, z)
    })
}
