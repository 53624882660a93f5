//! Solvers for complementarity problems that never report a success they have not checked.
//!
//! ```
//! use lcpkit::{Controls, Matrix, Method, Problem, Status, solve};
//!
//! let m = Matrix::dense(2, vec![2.0, 1.0, 1.0, 2.0].into())?;
//! let problem = Problem { m: &m, q: &[-2.0, 1.0], lower: &[0.0; 2], upper: &[f64::INFINITY; 2] };
//! let solution = solve(problem, &Method::Auto, None, Controls::default())?;
//! assert_eq!(solution.status, Status::Solved);
//! assert!((solution.z[0] - 1.0).abs() < 1e-8 && solution.z[1] == 0.0);
//! # Ok::<(), lcpkit::Error>(())
//! ```
#![deny(unsafe_code)]

mod analysis;
mod auto;
#[cfg(feature = "python")]
mod batch;
mod certificate;
mod controls;
mod driver;
mod error;
mod kept;
mod linalg;
mod map;
pub mod methods;
mod monitor;
mod ncp;
mod problem;
#[cfg(feature = "python")]
mod python;
mod qp;
mod residual;
mod solution;
mod solver;

pub use analysis::{MatrixReport, analyze};
pub use controls::{Callback, Controls, Iterate};
pub use driver::{solve, solve_operator};
pub use error::{Error, Result};
pub use linalg::{Csr, Matrix};
pub use map::{Map, Operator, Product};
pub use methods::Method;
pub use ncp::solve_ncp;
pub use problem::Problem;
pub use qp::{Program, ProgramSolution, solve_qp};
pub use solution::{Attempt, Solution, Status};
pub use solver::Solver;
