//! The steps that a plan is made of, and the method behind each.

use super::band::split_on_band;
use super::facts::Facts;
use super::krylov;
use super::memory_bound::check_memory;
use crate::methods::{self, lemke, newton, psor};
use crate::monitor::{self, Monitor, Progress};
use crate::problem::Problem;
use crate::problem::map::Operator;
use crate::solution::MethodId;
use crate::steps::simplex;

pub(super) type Stage = monitor::Stage<Step>;

/// A method, or one part of it. The numbers are seeds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    Game(u64),
    Tableau,
    TridiagonalZ,
    Band,
    Sweeps,
    MixedSweeps,
    Multigrid,
    Cg,
    Pc,
    LineSearch,
    Krylov,
    Lagged,
    BlockPivots,
    SinglePivots,
    Newton,
    Interior,
    Lemke(u64),
    Feasibility,
    Sla(u64),
    Branch,
}

impl monitor::Step for Step {
    fn method(self) -> MethodId {
        match self {
            Self::Game(_) | Self::Lemke(_) => MethodId::Lemke,
            Self::TridiagonalZ => MethodId::Direct,
            Self::Band | Self::Sweeps | Self::MixedSweeps => MethodId::Psor,
            Self::Multigrid => MethodId::Multigrid,
            Self::Cg => MethodId::ProjectedCg,
            Self::Pc => MethodId::ProjectionContraction,
            Self::Tableau
            | Self::Krylov
            | Self::Lagged
            | Self::BlockPivots
            | Self::SinglePivots
            | Self::Newton => MethodId::Newton,
            Self::LineSearch => MethodId::LineSearchPc,
            Self::Interior => MethodId::InteriorPoint,
            Self::Feasibility | Self::Sla(_) => MethodId::Sla,
            Self::Branch => MethodId::Branch,
        }
    }
}

impl Step {
    /// Whether the plan chose it because a sample of M is symmetric.
    pub(super) fn needs_symmetry(self) -> bool {
        matches!(self, Self::Cg | Self::SinglePivots)
    }

    /// Starts from `z0`, unless the method's guarantee needs a cold start.
    pub(super) fn run(
        self,
        p: Problem<'_>,
        facts: &Facts,
        z0: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress {
        check_memory(monitor::Step::method(self), p.n(), Some(p.m), mon.team)?;
        match self {
            Self::Game(seed) => lemke::solve_game(p, seed, mon),
            Self::TridiagonalZ => methods::Direct::default().run(p, z0, mon),
            Self::Band => split_on_band(p, facts.band.unwrap_or(0), z0, mon),
            Self::Sweeps => methods::Psor::default().run(p, z0, mon),
            Self::MixedSweeps => psor::mixed_sweeps(p, z0, mon),
            Self::Multigrid => methods::Multigrid::default().run(p, z0, mon),
            Self::Cg => methods::ProjectedCg::default().run(p, z0, mon),
            Self::Pc => methods::ProjectionContraction::default().run(p, z0, mon),
            Self::LineSearch => methods::LineSearchPc::default().run(p, z0, mon),
            Self::Krylov => krylov::on_matrix(p, facts, z0, mon),
            Self::Lagged => krylov::on_lagged_factor(p, z0, mon),
            Self::Tableau => newton::tableau_pivots(p, z0, mon),
            Self::BlockPivots => newton::block_pivots(p, z0, mon),
            Self::SinglePivots => newton::single_pivots(p, z0, mon),
            Self::Newton => methods::Newton::default().run(p, z0, mon),
            Self::Interior => methods::InteriorPoint::default().run(p, z0, mon),
            Self::Lemke(seed) => methods::Lemke {
                seed,
                covering: None,
            }
            .run(p, &p.origin(), mon),
            Self::Feasibility => simplex::check_feasibility(p, mon),
            Self::Sla(seed) => methods::Sla {
                seed,
                ..Default::default()
            }
            .run(p, z0, mon),
            Self::Branch => methods::Branch::default().run(p, &p.origin(), mon),
        }
    }

    /// The same for the steps that need only products.
    pub(super) fn run_operator(
        self,
        operator: &Operator<'_>,
        symmetric: bool,
        z0: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress {
        match self {
            Self::Cg => methods::ProjectedCg::run_operator(operator, symmetric, z0, mon),
            Self::Krylov => krylov::on_operator(operator, symmetric, z0, mon),
            Self::LineSearch => methods::LineSearchPc::default().run_map(
                operator,
                Some(operator.row_scale),
                0.0,
                z0,
                mon,
            ),
            _ => methods::ProjectionContraction::default().run_operator(operator, z0, mon),
        }
    }
}
