//! Fischer and Burmeister's function (Fischer, 1992), which turns complementarity into an equation.
//!
//! ```text
//! phi(a, b) = a + b - sqrt(a^2 + b^2) = 0   if and only if   a >= 0, b >= 0, a b = 0
//! ```
//!
//! With a for the distance to a bound and b for w, Newton's step on these equations solves
//! `(M + diag(phi_a / phi_b)) d = -phi / phi_b`.

use super::factor::factor;
use crate::linalg::ShiftedSolver;
use crate::monitor::{Monitor, Progress};

/// Newton's step on the `n` equations, each given with its two derivatives, with this many `refinements`.
pub(crate) fn newton_direction(
    system: &mut ShiftedSolver<'_>,
    n: usize,
    equation: impl Fn(usize) -> (f64, f64, f64),
    refinements: usize,
    mon: &mut Monitor<'_>,
) -> Progress<Option<Vec<f64>>> {
    let row = |i: usize| match equation(i) {
        (value, by_x, by_w) if by_w > 0.0 => (by_x / by_w, -value / by_w),
        _ => (f64::INFINITY, 0.0),
    };
    let (shift, mut step): (Vec<f64>, Vec<f64>) = (0..n).map(row).unzip();
    let solved =
        factor(system, &shift, mon)? && system.solve_refined(&mut step, refinements, 0.0).is_some();
    Ok(solved.then_some(step))
}

/// `a + b - sqrt(a^2 + b^2 + smoothing^2)` and its two partial derivatives, free of cancellation.
fn fischer_burmeister(a: f64, b: f64, smoothing: f64) -> (f64, f64, f64) {
    // A bound this far away is as good as none, and its square would overflow.
    if a > 1e150 {
        return (b, 0.0, 1.0);
    }
    let square = smoothing * smoothing;
    let root = (a * a + b * b + square).sqrt();
    let slope = |own: f64, other: f64| {
        if own > 0.0 {
            (other * other + square) / (root * (root + own))
        } else {
            1.0 - own / root
        }
    };
    let value = if a + b > 0.0 {
        (2.0 * a * b - square) / (a + b + root)
    } else {
        a + b - root
    };
    (value, slope(a, b), slope(b, a))
}

/// The equation of one row and its derivatives by `x` and `w`. Two bounds nest as in Billups (1995).
pub(crate) fn box_equation(
    x: f64,
    w: f64,
    (lower, upper): (f64, f64),
    smoothing: f64,
) -> (f64, f64, f64) {
    if lower == upper {
        return (0.0, 1.0, 0.0);
    }
    let (inner, inner_x, inner_w) = fischer_burmeister(upper - x, -w, smoothing);
    let (value, by_x, by_inner) = fischer_burmeister(x - lower, -inner, smoothing);
    (value, by_x + by_inner * inner_x, by_inner * inner_w)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_central_differences() {
        let (mut rng, h, inf) = (fastrand::Rng::with_seed(1), 1e-6, f64::INFINITY);
        for bounds in [(0.0, inf), (-inf, 1.0), (-1.0, 1.0), (-inf, inf)] {
            for smoothing in [0.0, 0.1].repeat(50) {
                let (x, w) = (4.0 * rng.f64() - 2.0, 4.0 * rng.f64() - 2.0);
                let phi = |x, w| box_equation(x, w, bounds, smoothing).0;
                let (_, by_x, by_w) = box_equation(x, w, bounds, smoothing);
                assert!((by_x - (phi(x + h, w) - phi(x - h, w)) / (2.0 * h)).abs() < 1e-7);
                assert!((by_w - (phi(x, w + h) - phi(x, w - h)) / (2.0 * h)).abs() < 1e-7);
            }
        }
    }

    #[test]
    fn vanishes_at_complementary_points() {
        for (x, w) in [(-1.0, 3.0), (0.5, 0.0), (1.0, -3.0)] {
            assert_eq!(box_equation(x, w, (-1.0, 1.0), 0.0).0, 0.0);
        }
    }

    #[test]
    fn a_small_argument_is_not_cancelled() {
        assert_eq!(fischer_burmeister(3.0, 4.0, 0.0).0, 2.0);
        assert!((fischer_burmeister(1e10, 1e-10, 0.0).0 - 1e-10).abs() < 1e-25);
    }
}
