//! Matrices, kernels and factorizations. No other module imports faer.

pub(crate) mod amg;
pub(crate) mod basis;
mod blocks;
mod buffer;
mod cancellable;
mod csr;
mod factor;
mod inverse;
mod matrix;
pub(crate) mod memory;
pub(crate) mod probe;
#[cfg(feature = "python")]
pub(crate) mod row_norms;
mod scaling;
mod scattered;
pub(crate) mod simd;
mod stats;
mod stencils;
mod subdomains;
mod symmetry;
mod team;

pub(crate) use blocks::{Blocks, PerBlock};
pub(crate) use cancellable::WorkCallback;
pub use csr::Csr;
pub(crate) use factor::{
    Factorization, ORDERING_WORK, ShiftedSolver, UpdatableCholesky, has_cholesky,
    is_positive_definite, predict_fill,
};
pub(crate) use inverse::{Inverse, orthomin};
pub use matrix::Matrix;
pub(crate) use scaling::unit_near;
pub(crate) use stencils::{SHORTEST_RUN, Stencils};
pub(crate) use subdomains::{SubdomainPartition, interleaved};
pub(crate) use team::{Team, concat};

/// Up to `count` of the rows below `n`, spread evenly.
pub(crate) fn sample(n: usize, count: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    // Multiples of the golden ratio fall in step with no grid.
    (0..count.min(n))
        .map(move |k| ((k as f64 * 0.618_033_988_749_895 + 0.3).fract() * n as f64) as usize)
}
