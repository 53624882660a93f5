//! What depends on M alone, or on the last solve with it, and so can serve the next one.

use std::sync::Arc;

use crate::linalg::Factored;
use crate::linalg::amg::Hierarchy;
use crate::methods::newton::Equilibrated;
use crate::methods::one_contact::Elimination;

#[derive(Default)]
pub(crate) struct Kept {
    pub hierarchy: Option<Hierarchy<'static>>,
    /// The last factorization of a block of M.
    pub factored: Option<Factored>,
    pub elimination: Elimination,
    /// M with its rows and columns scaled apart, and alike.
    pub equilibrated: [Option<Arc<Equilibrated>>; 2],
    pub monotone: Option<bool>,
    /// The relaxation factor that the sweeps settled on.
    pub omega: Option<f64>,
    /// The method that solved the last problem.
    pub winner: &'static str,
}
