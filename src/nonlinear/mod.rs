//! Methods for nonlinear problems, whose steps are linear solves.

mod jacobian;
pub(crate) mod newton;
