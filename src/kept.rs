//! What depends on M alone, or on the last solve with it, and so can serve the next one.

use std::sync::Arc;

use crate::linalg::amg::Hierarchy;
use crate::linalg::{Factored, Matrix, Shifted};
use crate::methods::direct::Elimination;
use crate::methods::psor::Schedule;
use crate::methods::scaled::Equilibrated;
use crate::monitor::{Flow, Monitor};

#[derive(Default)]
pub(crate) struct Kept {
    /// Whether any solve has had it.
    used: bool,
    /// The limit on threads for which the hierarchy and the schedule were built.
    threads: Option<usize>,
    pub hierarchy: Option<Hierarchy<'static>>,
    pub schedule: Option<Arc<Schedule>>,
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

impl Kept {
    /// Readies it for a solve with this limit on threads. Returns whether any solve has had it before.
    pub(crate) fn lend(&mut self, threads: Option<usize>) -> bool {
        if std::mem::replace(&mut self.threads, threads) != threads {
            (self.hierarchy, self.schedule) = (None, None);
        }
        std::mem::replace(&mut self.used, true)
    }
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
