//! The one judge: the natural residual on the caller's own data. NaN always fails it.

use std::ops::Range;

use crate::error::Result;
use crate::linalg::{Team, simd};
use crate::map::{Map, Operator, project_on_box};
use crate::problem::Problem;

const BLOCK: usize = 512;

/// `|z - clamp(z - step)|`, in a form that loses no small step to a large z.
#[inline(always)]
pub(crate) fn natural(z: f64, step: f64, lower: f64, upper: f64) -> f64 {
    simd::clamp(step, z - upper, z - lower).abs()
}

/// What is being solved.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Matrix(Problem<'a>),
    Operator(&'a Operator<'a>),
    Map(&'a dyn Map),
}

impl Subject<'_> {
    /// Projects `z` on the set, writes `w`, and returns the largest natural residual.
    pub(crate) fn measure(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        if !simd::max_abs(z).is_finite() {
            return Ok(f64::INFINITY);
        }
        let size = match *self {
            Self::Matrix(p) => measure_matrix(p, z, w, team),
            Self::Operator(operator) => measure_map(operator, z, w, |i| operator.row_scale[i])?,
            Self::Map(map) => measure_map(map, z, w, |_| 1.0)?,
        };
        Ok(if size.is_nan() { f64::INFINITY } else { size })
    }
}

fn measure_matrix(p: Problem<'_>, z: &mut [f64], w: &mut [f64], team: Team) -> f64 {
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

fn measure_map(
    map: &dyn Map,
    z: &mut [f64],
    w: &mut [f64],
    scale: impl Fn(usize) -> f64,
) -> Result<f64> {
    map.project(z)?;
    map.eval(z, w)?;
    if !simd::max_abs(w).is_finite() {
        return Ok(f64::INFINITY);
    }
    if let Some((lower, upper)) = map.bounds() {
        let row = |i: usize| natural(z[i], w[i] / scale(i), lower[i], upper[i]);
        return Ok((0..z.len()).map(row).fold(0.0, simd::larger));
    }
    let mut moved: Vec<f64> = z.iter().zip(&*w).map(|(z, w)| z - w).collect();
    map.project(&mut moved)?;
    // A step below the spacing of numbers near z would vanish and pass for a solution.
    let lost = f64::EPSILON * simd::max_abs(z);
    Ok(z.iter()
        .zip(&moved)
        .map(|(z, m)| z - m)
        .fold(lost.min(simd::max_abs(w)), simd::larger))
}

/// The residual with `M z + q` summed in twice the precision (Ogita, Rump and Oishi's Dot2).
///
/// A z so large that rounding swallows q can pass the plain residual by luck, but not this one.
pub(crate) fn compensated(p: Problem<'_>, z: &[f64]) -> f64 {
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
pub(crate) fn is_rounding(p: Problem<'_>, z: &[f64], w: &[f64]) -> bool {
    (0..p.n()).all(|i| {
        let residual = p.natural(i, z[i], w[i]);
        residual == 0.0 || residual * p.m.row_scale()[i] <= 4.0 * f64::EPSILON * p.terms(i, z)
    })
}
