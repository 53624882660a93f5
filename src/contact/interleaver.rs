//! One island's solve: the sweeps and Newton's method each keep an iterate, and share the work.

use super::friction_schedule::FrictionSchedule;
use super::newton::Newton;
use super::system::System;
use crate::error::Error;
use crate::linalg::{WorkCallback, simd, within_budget};
use crate::monitor::StallDetector;
use crate::monitor::{Monitor, Progress, Termination};

/// A start with larger scaled impulses is ignored. Redundant contacts would keep them, and their rounding.
const FARTHEST_START: f64 = 1e6;
/// The sweeps before Newton's method starts. Most islands need fewer.
const HEAD_START: f64 = 500.0;
/// Newton's method moves to the sweeps' iterate when that has this share of its own residual.
const OVERTAKEN: f64 = 0.1;
/// The work of a Newton step besides its factorization, in sweeps.
const STEP_SWEEPS: f64 = 15.0;
/// Contact blocks are dense, so a factorization takes this share of the work that is predicted for it.
const FACTOR_SHARE: f64 = 0.4;
/// An iterate replaces the best only below this share of its residual. Where there is no solution,
/// the impulses grow without bound for less gain than that.
const BETTER: f64 = 0.99;
/// Only a residual below this share of an earlier one counts as progress.
const GAIN: f64 = 0.5;
/// An island is given up after this much work without progress, in sweeps: in general, and when
/// the residual is within `ROUNDING` of the impulses. A pile can rest on one level for long.
const PATIENCE: f64 = 5e5;
const PATIENCE_AT_ROUNDING: f64 = 2e3;
const ROUNDING: f64 = 1e-14;
/// A large island is given up after about a minute of such work instead, if that is more than the short patience.
const MOST_IDLE_WORK: f64 = 6e10;
/// After this many sweeps without progress, a proof that there is no solution is sought, in so many steps.
const SUSPICION: f64 = 5e3;
const PROOF_STEPS: usize = 30;

pub(super) struct Interleaver<const D: usize> {
    system: System<D>,
    sweeps: FrictionSchedule<D>,
    newton: Option<Newton<D>>,
    /// The work of the sweeps, less their head start and the work of Newton's method.
    credit: f64,
    /// The credit that Newton's method waits for.
    price: f64,
    /// The residual of the best iterate, and the largest of its impulses.
    pub best: f64,
    size: f64,
    progress: StallDetector,
    /// The work since the last progress.
    idle: f64,
    suspected: bool,
}

impl<const D: usize> Interleaver<D> {
    /// Starts from the island's part of `start`. The best iterate is always written to `all`.
    pub(super) fn new(system: System<D>, start: Option<&[f64]>, all: &mut [f64]) -> Self {
        let warm = start.map(|start| system.gather(start));
        let warm = warm.filter(|r| simd::max_abs(r.as_flattened()) <= FARTHEST_START);
        let best = warm.as_ref().map_or(f64::INFINITY, |r| system.residual(r));
        let r = warm.unwrap_or_else(|| vec![[0.0; D]; system.len()]);
        let size = system.scatter(&r, all);
        Self {
            sweeps: FrictionSchedule::new(&system, &r),
            newton: None,
            credit: -HEAD_START * system.work(),
            price: 0.0,
            best,
            size,
            progress: StallDetector::new(GAIN, usize::MAX),
            idle: 0.0,
            suspected: false,
            system,
        }
    }

    pub(super) fn is_at_rounding(&self) -> bool {
        self.best <= ROUNDING * self.size * (self.system.len() as f64).sqrt()
    }

    pub(super) fn has_stalled(&self) -> bool {
        let sweeps = self.idle / self.system.work();
        sweeps > PATIENCE_AT_ROUNDING
            && (self.is_at_rounding() || sweeps > PATIENCE || self.idle > MOST_IDLE_WORK)
    }

    /// Takes a round of sweeps or a Newton step, whichever is due.
    pub(super) fn advance(&mut self, all: &mut [f64], mon: &mut Monitor<'_>) -> Progress {
        let before = self.credit;
        if self.credit < self.price {
            self.sweep(all, mon)?;
        } else {
            self.step(all, mon)?;
        }
        self.idle += (self.credit - before).abs();
        if self.progress.observe(self.best) {
            self.idle = 0.0;
        }
        if !self.suspected && self.idle > SUSPICION * self.system.work() && self.price.is_finite() {
            self.suspected = true;
            self.certify_infeasible(all.len(), mon)?;
        }
        Ok(())
    }

    fn sweep(&mut self, all: &mut [f64], mon: &mut Monitor<'_>) -> Progress {
        let count = self.sweeps.round(&self.system);
        mon.count("sweeps", count);
        if self.sweeps.residual < BETTER * self.best {
            (self.best, self.size) = (
                self.sweeps.residual,
                self.system.scatter(self.sweeps.r(), all),
            );
        } else if !self.sweeps.residual.is_finite() {
            self.sweeps.restart(&self.system, &self.system.gather(all));
        }
        let work = (count + 1) as f64 * self.system.work();
        self.credit += work;
        mon.add_work(work)
    }

    fn step(&mut self, all: &mut [f64], mon: &mut Monitor<'_>) -> Progress {
        let (system, sweeps) = (&self.system, &self.sweeps);
        let newton = self
            .newton
            .get_or_insert_with(|| Newton::new(&system.gather(all), self.best));
        newton.consider(sweeps.r(), sweeps.residual, OVERTAKEN);
        // A factorization may put the sweeps behind by their head start, and no more.
        let allowed = self.credit + HEAD_START * system.work();
        let (team, work) = (mon.team, STEP_SWEEPS * system.work());
        mon.add_work(work)?;
        let step = |on_work: WorkCallback<'_>| newton.step(system, team, on_work);
        let budget = (allowed - work) / FACTOR_SHARE;
        let outcome = mon.with_work_callback(|on_work| within_budget(budget, on_work, step))?;
        self.credit -= work + FACTOR_SHARE * outcome.spent;
        if outcome.result.is_none() {
            // The sweeps go on alone until they have paid for the factorization, if it fits in memory at all.
            self.price = work + FACTOR_SHARE * outcome.wanted;
            return Ok(());
        }
        mon.count("factorizations", 1);
        if newton.residual < BETTER * self.best {
            (self.best, self.size) = (newton.residual, system.scatter(&newton.r, all));
        }
        Ok(())
    }

    /// Halts if the island is overconstrained. Friction cannot undo that, and without it the proximal
    /// iterates run off along a proof (Bauschke, Combettes and Luke, 2004).
    fn certify_infeasible(&self, n: usize, mon: &mut Monitor<'_>) -> Progress {
        let system = self.system.without_friction();
        let mut newton = Newton::new(&vec![[0.0; D]; system.len()], 1.0);
        let (team, mut candidate) = (mon.team, vec![0.0; n]);
        for _ in 0..PROOF_STEPS {
            let mut moved = newton.centre.clone();
            match mon.with_work_callback(|on_work| newton.step(&system, team, on_work)) {
                Err(Termination::Error(Error::Memory(_))) => break,
                outcome => outcome?,
            }
            mon.count("factorizations", 1);
            if newton.residual <= mon.tol {
                break;
            }
            if newton.steps == 0 {
                let pairs = moved
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(newton.centre.as_flattened());
                pairs.for_each(|(old, new)| *old = new - *old);
                system.scatter(&moved, &mut candidate);
                mon.certify_infeasible(&candidate)?;
            }
        }
        Ok(())
    }
}
