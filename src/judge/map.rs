//! The judge of a nonlinear problem: the natural residual.

use super::Judge;
use crate::error::Result;
use crate::linalg::{Team, simd};
use crate::problem::map::Map;
use crate::problem::natural;

pub(crate) struct Nonlinear<'a>(pub &'a dyn Map);

impl Judge for Nonlinear<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], _: Team) -> Result<f64> {
        measure_map(self.0, z, w, |_| 1.0)
    }

    fn work(&self) -> Option<f64> {
        None
    }
}

pub(super) fn measure_map(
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
