//! Projected conjugate gradients for symmetric M, after Polyak (1969) and Polonsky and Keer (1999).
//!
//! The directions are Polak and Ribière's on the rows that may move, preconditioned by the diagonal.
//! Each step is projected on the bounds and made to lower the energy, so the method converges if M is
//! positive semidefinite and a solution exists.

mod state;

use crate::error::Result;
use crate::monitor::kept::StartUse;
use crate::monitor::patience::{Pace, Patience};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::problem::map::Operator;
use crate::solution::Status;
use state::{Energy, State};

const ITERATIONS: usize = 100_000;
/// The checks in a row that may fail to halve the residual once the recurrence says that it has passed.
const PATIENCE: usize = 12;
/// Iterations between points offered as the best so far.
const OFFER_EVERY: usize = 256;

/// Options of `cg`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ProjectedCg {}

impl ProjectedCg {
    pub(crate) fn validate(&self, _: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
        mon.limit_iterations(ITERATIONS);
        Self::run_paced(p, z0, &mut Pace::unrivalled(mon), mon)
    }

    pub(crate) fn run_paced(
        p: Problem<'_>,
        z0: &[f64],
        pace: &mut Pace<'_>,
        mon: &mut Monitor<'_>,
    ) -> Flow {
        if !p.m.is_symmetric_with(mon.team) {
            return refuse();
        }
        descend(State::new(Energy::Matrix(p), z0, mon.team)?, pace, mon)
    }

    pub(crate) fn run_operator(
        operator: &Operator<'_>,
        symmetric: bool,
        z0: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Flow {
        if !symmetric {
            return refuse();
        }
        mon.limit_iterations(ITERATIONS);
        descend(
            State::new(Energy::Operator(operator), z0, mon.team)?,
            &mut Pace::unrivalled(mon),
            mon,
        )
    }
}

fn refuse() -> Flow {
    stop(
        Status::Stalled,
        "Conjugate gradients need a symmetric M. Try method='pc' or 'auto'.",
    )
}

fn descend(mut state: State<'_>, pace: &mut Pace<'_>, mon: &mut Monitor<'_>) -> Flow {
    mon.uses_start(StartUse::Iterate);
    mon.begin_iterating();
    // The residual is estimated as this multiple of the natural one, and the judge corrects it.
    let (mut calibration, mut patience) = (1.0 / mon.reference(), Patience::new(0.5));
    let mut slope = state.survey();
    for k in 1usize.. {
        let moved = state.step(slope)?;
        slope = state.survey();
        if !slope.norm.is_finite() || state.is_endless() {
            return stop(
                Status::Diverged,
                "The energy falls without end: M is not positive semidefinite, or no solution exists. Try method='auto'.",
            );
        }
        let mut estimate = calibration * slope.natural;
        let due = estimate <= mon.tol || !moved;
        if due || k.is_multiple_of(OFFER_EVERY) {
            estimate = mon.iterate(&state.z)?;
            // The recurrence for w has drifted.
            state.refresh()?;
            slope = state.survey();
            calibration = (estimate / slope.natural).min(f64::MAX);
            if due && !patience.observe(estimate) && patience.idle >= PATIENCE {
                break;
            }
        } else {
            mon.step(&state.z, estimate)?;
        }
        let spent = mon.spend(std::mem::take(&mut state.work));
        spent
            .and_then(|()| pace.observe(estimate, mon))
            .or_else(|halt| mon.leave(&state.z, halt))?;
    }
    stop(
        Status::Stalled,
        "The steps no longer gain: rounding limits the residual. Use a larger tol.",
    )
}
