//! The automatic choice of methods.

use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;

pub(crate) fn run(_: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
    mon.offer(z0).map(drop)
}
