//! The Jacobian of a map: its own where it has a finite one, and otherwise finite differences.

use crate::linalg::{Csr, simd};
use crate::monitor::{Flow, Monitor};
use crate::problem::map::Map;

/// `f` is F(z). Differences are one-sided and stay within the bounds, and their zeros are not stored.
pub(super) fn jacobian(
    map: &dyn Map,
    (lower, upper): (&[f64], &[f64]),
    z: &[f64],
    f: &[f64],
    mon: &mut Monitor<'_>,
) -> Flow<Csr<'static>> {
    let n = z.len();
    mon.count("jacobians", 1);
    // An infinite slope, such as that of a square root at zero, is better served by a secant.
    if let Some(own) = map
        .jacobian(z)?
        .filter(|own| simd::max_abs(&own.values).is_finite())
    {
        own.check("jac(z)", n, n)?;
        return Ok(own);
    }
    let (mut columns, mut moved, mut values) = (Csr::new(n), z.to_vec(), vec![0.0; n]);
    let typical = match simd::max_abs(z) {
        0.0 => 1.0,
        size => size.clamp(1e-4, 1.0),
    };
    for j in 0..n {
        let step = f64::EPSILON.sqrt() * z[j].abs().max(typical);
        let mut sides = [(z[j] + step).min(upper[j]), (z[j] - step).max(lower[j])];
        if sides[0] - z[j] < 0.5 * (z[j] - sides[1]) {
            sides.reverse();
        }
        for side in sides.into_iter().filter(|&side| side != z[j]) {
            moved[j] = side;
            map.eval(&moved, &mut values)?;
            mon.spend(n as f64)?;
            values
                .iter_mut()
                .zip(f)
                .for_each(|(v, f)| *v = (*v - f) / (side - z[j]));
            if simd::max_abs(&values).is_finite() {
                values
                    .iter()
                    .enumerate()
                    .filter(|e| *e.1 != 0.0)
                    .for_each(|(i, &v)| columns.push(i, v));
                break;
            }
        }
        moved[j] = z[j];
        columns.end_row();
    }
    Ok(columns.transpose())
}
