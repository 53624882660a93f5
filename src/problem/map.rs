//! Problems known only through functions: nonlinear maps and matrix-free operators.

use crate::error::Result;
use crate::linalg::{Csr, simd};
use crate::problem::{check_bounds, check_vector};

/// A function F on a closed convex set. A solution satisfies `z = project(z - F(z))`.
pub trait Map {
    /// Writes F(z) to `out`. It is called only at points of the set.
    fn eval(&self, z: &[f64], out: &mut [f64]) -> Result<()>;

    /// The Jacobian at `z`. Without one, Newton's method takes finite differences.
    fn jacobian(&self, _z: &[f64]) -> Result<Option<Csr<'static>>> {
        Ok(None)
    }

    /// The lower and upper bounds, if the set is a box.
    fn bounds(&self) -> Option<(&[f64], &[f64])>;

    /// Moves `z` to the nearest point of the set. Any set but a box must override this.
    fn project(&self, z: &mut [f64]) -> Result<()> {
        self.bounds()
            .into_iter()
            .for_each(|bounds| project_on_box(z, bounds));
        Ok(())
    }
}

pub(crate) fn project_on_box(z: &mut [f64], (lower, upper): (&[f64], &[f64])) {
    z.iter_mut()
        .zip(lower.iter().zip(upper))
        .for_each(|(z, (&l, &u))| *z = simd::clamp(*z, l, u));
}

/// Writes a product with its first argument to its second.
pub type Product<'a> = &'a dyn Fn(&[f64], &mut [f64]) -> Result<()>;

/// A linear problem whose matrix is known only through its products.
#[derive(Clone, Copy)]
pub struct Operator<'a> {
    /// The product with M.
    pub mul: Product<'a>,
    /// The product with the transpose of M.
    pub mul_transposed: Product<'a>,
    /// The largest magnitude in each row of M, or a positive estimate of it.
    pub row_scale: &'a [f64],
    /// The vector q.
    pub q: &'a [f64],
    /// The lower bounds.
    pub lower: &'a [f64],
    /// The upper bounds.
    pub upper: &'a [f64],
}

impl Operator<'_> {
    pub(crate) fn check(&self) -> Result<()> {
        let n = self.row_scale.len();
        check_vector("the row scale of M", self.row_scale, n)?;
        check_vector("q", self.q, n)?;
        check_bounds(self.lower, self.upper, n)
    }
}

impl Map for Operator<'_> {
    fn eval(&self, z: &[f64], out: &mut [f64]) -> Result<()> {
        (self.mul)(z, out)?;
        simd::axpy(1.0, self.q, out);
        Ok(())
    }

    fn bounds(&self) -> Option<(&[f64], &[f64])> {
        Some((self.lower, self.upper))
    }
}
