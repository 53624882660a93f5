//! The attempts on a nonlinear problem, each with a budget, in the order in which they are made.
//!
//! A local method that has gone astray seldom finds its way back, so a fresh start with other
//! settings is worth more than a longer run.

use fastrand::Rng;

use super::diagnosis::wrong_derivatives;
use super::interior::{self, Start};
use super::jacobian::Differences;
use super::model::{Model, Point};
use super::newton::{self, Settings};
use super::units::Linearisation;
use crate::methods::LineSearchPc;
use crate::monitor::{Monitor, Progress, Stage, Step, stop};
use crate::problem::map::Map;
use crate::solution::{MethodId, Status};

/// Nearly pure Newton steps, given up soon. The others vary this.
const UNDAMPED: Settings = Settings {
    damping: 1e-4,
    memory: 4,
    patience: 12,
    pseudo_transient: false,
};
const DAMPED: Settings = Settings {
    damping: 1.0,
    memory: 1,
    patience: 25,
    pseudo_transient: false,
};
const PSEUDO_TRANSIENT: Settings = Settings {
    patience: 100,
    pseudo_transient: true,
    ..UNDAMPED
};
const PATIENT: Settings = Settings {
    patience: 100,
    ..UNDAMPED
};
const FINISHING: Settings = Settings {
    patience: 5,
    ..UNDAMPED
};
const PATH_ITERATIONS: usize = 100;
/// From this order on, a degenerate linearised problem is too large for pivoting.
const LARGE: usize = 200;
/// A start with an error under this is for Newton's method, however degenerate the problem.
const WARM: f64 = 1e-6;
/// The work of the projection method in all; and that of an iteration, for any order and for each unknown.
const CONTRACTION: f64 = 2e8;
const CALL_WORK: (f64, f64) = (1e4, 10.0);
/// The number of scattered starts, and the factor by which they may differ from the caller's.
const SCATTER: (u64, f64) = (8, 10.0);

#[derive(Clone, Copy)]
enum Try {
    Newton(Settings),
    /// Newton's method from the best point so far.
    Resume(Settings),
    /// Newton's method from a random point around the start.
    Scattered(u64),
    Interior(Start),
    Contraction,
}

/// The stages that follow a first run of Newton's method.
fn restarts(degenerate: bool, jacobian_is_wrong: bool) -> Vec<(Try, &'static str)> {
    let contraction = (Try::Contraction, "it needs no derivatives");
    let stages = [
        jacobian_is_wrong.then_some(contraction),
        jacobian_is_wrong.then_some((
            Try::Newton(UNDAMPED),
            "finite differences replace a wrong Jacobian",
        )),
        Some((Try::Interior(Start::Near), "it keeps away from the bounds")),
        Some((Try::Newton(DAMPED), "heavier damping keeps the steps short")),
        Some((
            Try::Newton(PSEUDO_TRANSIENT),
            "proximal steps follow -F past false minima",
        )),
        (!degenerate).then_some((Try::Interior(Start::Wide), "it forgets a poor start")),
        Some((Try::Resume(PATIENT), "it can finish from a nearby point")),
    ];
    let scattered =
        (0..SCATTER.0).map(|seed| (Try::Scattered(seed), "another start may do better"));
    let last = [
        contraction,
        (Try::Resume(UNDAMPED), "it can finish from a nearby point"),
    ];
    stages
        .into_iter()
        .flatten()
        .chain(scattered)
        .chain(last.into_iter().skip(usize::from(jacobian_is_wrong)))
        .collect()
}

/// Runs the whole plan, or with `newton_only` the stages that are Newton's method.
pub(crate) fn run(
    map: &dyn Map,
    bounds: (&[f64], &[f64]),
    z0: &[f64],
    newton_only: bool,
    mon: &mut Monitor<'_>,
) -> Progress {
    let model = Model::new(map, bounds);
    let Some(start) = model.at(z0.to_vec(), mon)? else {
        return Ok(());
    };
    let first = Linearisation::new(&model, start.clone(), &[], mon)?;
    let degenerate = !newton_only && is_degenerate(&first);
    let opening = [
        degenerate.then_some(Stage::new(
            MethodId::InteriorPoint,
            "the problem is large and degenerate",
        )),
        Some(Stage::new(MethodId::Newton, "the set is a box")),
    ];
    mon.run_stages(opening.into_iter().flatten(), |method, mon| match method {
        MethodId::Newton => newton::run(&first, UNDAMPED, mon),
        _ => follow_path(&first, Start::Wide, mon),
    })?;
    let jacobian_is_wrong =
        wrong_derivatives(map, &start.z, &start.f)?.is_some() && model.can_difference();
    model.trusted.set(!jacobian_is_wrong);
    let stage = |(step, reason)| match step {
        Try::Contraction => Stage::new(step, reason).within(CONTRACTION),
        _ => Stage::new(step, reason),
    };
    let stages = restarts(degenerate, jacobian_is_wrong)
        .into_iter()
        .map(stage);
    let allowed = stages.filter(|stage| !newton_only || stage.step.method() == MethodId::Newton);
    mon.run_stages(allowed, |step, mon| step.run(&model, &start, mon))?;
    stop(
        Status::Stalled,
        "No method reached the tolerance; the attempts list what was tried. The problem may have no solution. Try another z0 or a larger tol.",
    )
}

impl Step for Try {
    fn method(self) -> MethodId {
        match self {
            Self::Interior(_) => MethodId::InteriorPoint,
            Self::Contraction => MethodId::LineSearchPc,
            _ => MethodId::Newton,
        }
    }
}

impl Try {
    fn run(self, model: &Model<'_>, start: &Point, mon: &mut Monitor<'_>) -> Progress {
        model.differences.set(if matches!(self, Self::Resume(_)) {
            Differences::Fine
        } else {
            Differences::Plain
        });
        let (z, settings) = match self {
            Self::Contraction => {
                let work = CALL_WORK.0 + CALL_WORK.1 * model.n() as f64;
                return LineSearchPc::default().run_unscaled(model.map, work, &start.z, mon);
            }
            Self::Interior(kind) => {
                return follow_path(
                    &Linearisation::new(model, start.clone(), &[], mon)?,
                    kind,
                    mon,
                );
            }
            Self::Newton(settings) => (start.z.clone(), settings),
            Self::Resume(settings) => (mon.best().0.to_vec(), settings),
            Self::Scattered(seed) => {
                let sizes = Linearisation::new(model, start.clone(), &[], mon)?
                    .units
                    .sizes;
                let mut rng = Rng::with_seed(seed);
                let entry = |(&z, size): (&f64, f64)| {
                    (if z == 0.0 { size } else { z }) * SCATTER.1.powf(2.0 * rng.f64() - 1.0)
                };
                (
                    start.z.iter().zip(sizes).map(entry).collect(),
                    if seed % 2 == 0 { DAMPED } else { UNDAMPED },
                )
            }
        };
        match model.at(z, mon)? {
            Some(at) => newton::run(&Linearisation::new(model, at, &[], mon)?, settings, mon),
            None => Ok(()),
        }
    }
}

/// The interior-point method, and a few of Newton's steps from where it ends.
fn follow_path(first: &Linearisation<'_>, start: Start, mon: &mut Monitor<'_>) -> Progress {
    match interior::run(first, start, PATH_ITERATIONS, mon)? {
        Some(end) => newton::run(
            &Linearisation::new(first.model, end, &[], mon)?,
            FINISHING,
            mon,
        ),
        None => Ok(()),
    }
}

/// Whether most unknowns are bounded and absent from their own rows, as the flows of a network or a market are.
fn is_degenerate(first: &Linearisation<'_>) -> bool {
    let (Model { lower, upper, .. }, n) = (first.model, first.model.n());
    let is_flow = |&i: &usize| {
        (lower[i].is_finite() || upper[i].is_finite()) && first.jacobian.get(i, i) == 0.0
    };
    n >= LARGE && 2 * (0..n).filter(is_flow).count() > n && first.error(&first.at) > WARM
}
