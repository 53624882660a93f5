//! Fischer and Burmeister's function, which turns complementarity into an equation.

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
