//! Methods for nonlinear problems on a box, whose steps are linear solves.

pub(crate) mod diagnosis;
mod interior;
mod jacobian;
mod linearised;
mod model;
mod newton;
pub(crate) mod plan;
mod scaling;
mod step;
mod weights;
