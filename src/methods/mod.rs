//! The named methods. None imports another.

mod branch;
mod cg;
pub(crate) mod direct;
mod interior_point;
pub(crate) mod lemke;
mod linesearch;
mod multigrid;
pub(crate) mod newton;
mod pc;
pub(crate) mod psor;
mod sla;

pub use branch::Branch;
pub use cg::ProjectedCg;
pub use direct::Direct;
pub use interior_point::InteriorPoint;
pub use lemke::Lemke;
pub use linesearch::{Algorithm, LineSearchPc};
pub use multigrid::Multigrid;
pub use newton::Newton;
pub use pc::{ProjectionContraction, Scaling};
pub use psor::{Psor, Sweep};
pub use sla::Sla;
