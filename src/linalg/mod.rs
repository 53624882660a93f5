//! Matrices, kernels and factorizations. No other module imports faer.

pub(crate) mod amg;
mod aside;
pub(crate) mod basis;
mod csr;
mod factor;
mod matrix;
pub(crate) mod memory;
mod profile;
mod scaling;
mod seams;
pub(crate) mod simd;
mod symmetry;
mod team;

pub(crate) use aside::Watch;
pub use csr::Csr;
pub(crate) use factor::{
    Factored, Fill, ORDERING_WORK, Shifted, has_cholesky, is_positive_definite, predict_fill,
};
pub use matrix::Matrix;
pub(crate) use scaling::unit_near;
pub(crate) use seams::{Seams, interleaved};
pub(crate) use team::{Team, concat};
