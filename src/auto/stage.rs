//! One stage of a plan, and the method behind each.

use super::band::split_on_band;
use super::facts::Facts;
use crate::methods::{self, lemke, newton, psor};
use crate::monitor::patience::Pace;
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;
use crate::steps::simplex;

/// A method, or one part of it. The numbers are seeds.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Game(u64),
    Tableau,
    Chain,
    Band,
    Sweeps,
    MixedSweeps,
    Multigrid,
    Gradients,
    Contraction,
    BlockPivots,
    SinglePivots,
    Newton,
    Interior,
    Lemke(u64),
    Feasibility,
    Sla(u64),
    Search,
}

#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub step: Step,
    pub reason: &'static str,
    /// The most work that it may do.
    pub budget: f64,
    pub rival: Rival,
}

/// What an iterative stage must beat to be kept.
#[derive(Clone, Copy)]
pub(super) enum Rival {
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
            Self::Chain => "direct",
            Self::Band | Self::Sweeps | Self::MixedSweeps => "psor",
            Self::Multigrid => "multigrid",
            Self::Gradients => "cg",
            Self::Contraction => "pc",
            Self::Tableau | Self::BlockPivots | Self::SinglePivots | Self::Newton => "newton",
            Self::Interior => "interior-point",
            Self::Feasibility | Self::Sla(_) => "sla",
            Self::Search => "branch",
        }
    }

    /// Starts from `z0`, unless the method's guarantee needs a cold start.
    pub(super) fn run(
        self,
        p: Problem<'_>,
        facts: &Facts,
        z0: &[f64],
        pace: &mut Pace<'_>,
        mon: &mut Monitor<'_>,
    ) -> Flow {
        match self {
            Self::Game(seed) => lemke::solve_game(p, seed, mon),
            Self::Chain => methods::Direct::default().solve(p, z0, true, mon),
            Self::Band => split_on_band(p, facts.band.unwrap_or(0), z0, pace, mon),
            Self::Sweeps => methods::Psor::default().run_paced(p, z0, pace, mon),
            Self::MixedSweeps => psor::mixed_sweeps(p, z0, pace, mon),
            Self::Multigrid => methods::Multigrid::default().run_paced(p, z0, pace, mon),
            Self::Gradients => methods::ProjectedCg::run_paced(p, z0, pace, mon),
            Self::Contraction => {
                methods::ProjectionContraction::default().run_paced(p, z0, pace, mon)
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
            Self::Search => methods::Branch::default().run(p, &p.origin(), mon),
        }
    }
}
