//! What depends on M alone, or on the last solve with it, and so can serve the next one.

use std::sync::Arc;

use crate::linalg::amg::Hierarchy;
use crate::linalg::{Factored, Matrix, Shifted};
use crate::methods::direct::Elimination;
use crate::methods::scaled::Equilibrated;
use crate::monitor::{Flow, Monitor};

#[derive(Default)]
pub(crate) struct Kept {
    /// Whether any solve has had it.
    pub used: bool,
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

impl Monitor<'_> {
    /// The method that solved the last problem with this matrix.
    pub(crate) fn winner(&self) -> &'static str {
        self.kept.as_ref().map_or("", |kept| kept.winner)
    }

    /// Lends `run` a system for M, with the factorization that the last solve ended on.
    pub(crate) fn with_system(
        &mut self,
        m: &Matrix<'_>,
        run: impl FnOnce(&mut Shifted<'_>, &mut Self) -> Flow,
    ) -> Flow {
        let mut system = match self.kept.as_mut().and_then(|kept| kept.factored.take()) {
            Some(factored) => Shifted::resume(m, self.team, factored),
            None => Shifted::new(m, self.team),
        };
        let outcome = run(&mut system, self);
        if let Some(kept) = &mut self.kept {
            kept.factored = Some(system.into_factored());
        }
        outcome
    }
}
