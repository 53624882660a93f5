//! A randomized test of symmetry for a matrix that is known only by its products.
//!
//! ```text
//! |x'M y - y'M x| <= SYMMETRY_TOL sqrt(sum_i (x_i (M y)_i)^2)
//! ```
//!
//! For normal x and y the left side is zero if M is symmetric, and almost surely not otherwise.

use super::simd;
use crate::error::Result;

pub(super) type Product<'a> = &'a dyn Fn(&[f64], &mut [f64]) -> Result<()>;

/// The relative tolerance of the test: about eight epsilons of single precision, which an operator may use.
const SYMMETRY_TOL: f64 = 1e-6;

/// A standard normal number, by Box and Muller's transform.
pub(super) fn normal(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

/// Compares `x'M y` with `y'M x`, from two vectors and their products with M.
pub(super) fn passes_symmetry_probe([x, mx]: [&[f64]; 2], [y, my]: [&[f64]; 2]) -> bool {
    let terms: f64 = x.iter().zip(my).map(|(x, my)| (x * my).powi(2)).sum();
    (simd::dot(x, my) - simd::dot(y, mx)).abs() <= SYMMETRY_TOL * terms.sqrt()
}

/// Whether M is symmetric, from two products with vectors that weigh all rows alike.
pub(crate) fn is_symmetric(mul: Product<'_>, row_scale: &[f64]) -> Result<bool> {
    let mut random = fastrand::Rng::with_seed(0);
    let [x, y] =
        [(); 2].map(|()| Vec::from_iter(row_scale.iter().map(|s| normal(&mut random) / s.sqrt())));
    let (mut mx, mut my) = (x.clone(), y.clone());
    mul(&x, &mut mx)?;
    mul(&y, &mut my)?;
    Ok(passes_symmetry_probe([&x, &mx], [&y, &my]))
}
