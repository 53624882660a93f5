//! The dispatch to `auto` or to a named method, after a check of its memory.

use crate::auto::memory_bound::check_memory;
use crate::error::Result;
use crate::linalg::Team;
use crate::methods::Method;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::solution::MethodId;

impl Method {
    /// Checks the options, and that there is memory for the vectors of any solve.
    pub(crate) fn validate(&self, n: usize) -> Result<()> {
        check_memory(MethodId::Auto, n, None, Team::SERIAL)?;
        self.check_options(n)
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
        check_memory(self.id(), p.n(), Some(p.m), mon.team)?;
        self.run_named(p, z0, mon).unwrap_or_else(|| {
            crate::presolve::run(p, z0, mon).and_then(|()| crate::auto::run(p, z0, mon))
        })
    }

    /// Whether the method must run even though a solution is already at hand.
    pub(crate) fn lists_solutions(&self) -> bool {
        matches!(self, Self::Branch(branch) if branch.all_solutions)
    }
}
