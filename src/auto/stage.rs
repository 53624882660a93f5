//! One stage of a plan, and the method behind each.

use super::band::split_on_band;
use super::facts::Facts;
use crate::methods::{self, lemke, newton, psor};
use crate::monitor::patience::SwitchRule;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::steps::simplex;

/// A method, or one part of it. The numbers are seeds.
#[derive(Clone, Copy)]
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
    BlockPivots,
    SinglePivots,
    Newton,
    Interior,
    Lemke(u64),
    Feasibility,
    Sla(u64),
    Branch,
}

#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub step: Step,
    pub reason: &'static str,
    /// The most work that it may do.
    pub budget: f64,
    pub alternative: Alternative,
}

/// What an iterative stage must beat to be kept.
#[derive(Clone, Copy)]
pub(super) enum Alternative {
    None,
    /// A stage of this predicted work.
    Work(f64),
    /// Active-set steps, each a factorization.
    Factor,
}

impl Step {
    pub(super) fn method(self) -> &'static str {
        match self {
            Self::Game(_) | Self::Lemke(_) => "lemke",
            Self::TridiagonalZ => "direct",
            Self::Band | Self::Sweeps | Self::MixedSweeps => "psor",
            Self::Multigrid => "multigrid",
            Self::Cg => "cg",
            Self::Pc => "pc",
            Self::Tableau | Self::BlockPivots | Self::SinglePivots | Self::Newton => "newton",
            Self::Interior => "interior-point",
            Self::Feasibility | Self::Sla(_) => "sla",
            Self::Branch => "branch",
        }
    }

    /// Starts from `z0`, unless the method's guarantee needs a cold start.
    pub(super) fn run(
        self,
        p: Problem<'_>,
        facts: &Facts,
        z0: &[f64],
        switch: &mut SwitchRule<'_>,
        mon: &mut Monitor<'_>,
    ) -> Progress {
        match self {
            Self::Game(seed) => lemke::solve_game(p, seed, mon),
            Self::TridiagonalZ => methods::Direct::default().solve(p, z0, true, mon),
            Self::Band => split_on_band(p, facts.band.unwrap_or(0), z0, switch, mon),
            Self::Sweeps => methods::Psor::default().run_with_switch(p, z0, switch, mon),
            Self::MixedSweeps => psor::mixed_sweeps(p, z0, switch, mon),
            Self::Multigrid => methods::Multigrid::default().run_with_switch(p, z0, switch, mon),
            Self::Cg => methods::ProjectedCg::run_with_switch(p, z0, switch, mon),
            Self::Pc => {
                methods::ProjectionContraction::default().run_with_switch(p, z0, switch, mon)
            }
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
}
