//! Projected conjugate gradients for symmetric M, after Polyak (1969) and Polonsky and Keer (1999).
//!
//! The directions are Polak and Ribière's on the rows that may move, preconditioned by the diagonal.
//! Each step is projected on the bounds and made to lower the energy, so the method converges if M is
//! positive semidefinite and a solution exists.

mod state;

use crate::error::Result;
use crate::monitor::cache::WarmStartKind;
use crate::monitor::patience::{StallDetector, SwitchRule};
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::problem::map::Operator;
use crate::solution::Status;
use state::{CgState, Objective};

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

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
        mon.limit_iterations(ITERATIONS);
        Self::run_with_switch(p, z0, &mut SwitchRule::never(mon), mon)
    }

    pub(crate) fn run_with_switch(
        p: Problem<'_>,
        z0: &[f64],
        switch: &mut SwitchRule<'_>,
        mon: &mut Monitor<'_>,
    ) -> Progress {
        if !p.m.is_symmetric_with(mon.team) {
            return refuse();
        }
        descend(
            CgState::new(Objective::Matrix(p), z0, mon.team)?,
            switch,
            mon,
        )
    }

    pub(crate) fn run_operator(
        operator: &Operator<'_>,
        symmetric: bool,
        z0: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress {
        if !symmetric {
            return refuse();
        }
        mon.limit_iterations(ITERATIONS);
        descend(
            CgState::new(Objective::Operator(operator), z0, mon.team)?,
            &mut SwitchRule::never(mon),
            mon,
        )
    }
}

fn refuse() -> Progress {
    stop(
        Status::Stalled,
        "Conjugate gradients need a symmetric M. Try method='pc' or 'auto'.",
    )
}

fn descend(mut state: CgState<'_>, switch: &mut SwitchRule<'_>, mon: &mut Monitor<'_>) -> Progress {
    mon.set_warm_start_kind(WarmStartKind::Iterate);
    mon.begin_iterating();
    // The residual is estimated as this multiple of the natural one, and the judge corrects it.
    let (mut calibration, mut patience) = (1.0 / mon.reference(), StallDetector::new(0.5));
    let mut slope = state.measure_gradient();
    for k in 1usize.. {
        let moved = state.step(slope)?;
        slope = state.measure_gradient();
        if !slope.norm.is_finite() || state.is_endless() {
            return stop(
                Status::Diverged,
                "The energy falls without end: M is not positive semidefinite, or no solution exists. Try method='auto'.",
            );
        }
        let mut estimate = calibration * slope.natural;
        let due = estimate <= mon.tol || !moved;
        if due || k.is_multiple_of(OFFER_EVERY) {
            estimate = mon.end_iteration(&state.z)?;
            // The recurrence for w has drifted.
            state.recompute_w()?;
            slope = state.measure_gradient();
            calibration = (estimate / slope.natural).min(f64::MAX);
            if due && !patience.observe(estimate) && patience.since_improvement >= PATIENCE {
                break;
            }
        } else {
            mon.end_estimated(&state.z, estimate)?;
        }
        let spent = mon.add_work(std::mem::take(&mut state.work));
        spent
            .and_then(|()| switch.observe(estimate, mon))
            .or_else(|termination| mon.submit_and_stop(&state.z, termination))?;
    }
    stop(
        Status::Stalled,
        "The steps no longer gain: rounding limits the residual. Use a larger tol.",
    )
}
