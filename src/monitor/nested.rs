//! Solves within a solve: one block of a problem, or a helper's problem.

use super::{Monitor, Progress, Termination};

use crate::judge::linear::Linear;
use crate::monitor::controls::{Controls, Iterate};
use crate::problem::Problem;

use crate::solution::{MethodId, Status};

impl Monitor<'_> {
    /// Solves a helper's problem from its origin, unseen by the caller and judged by its residual alone. Returns the best point and its residual.
    pub(crate) fn solve_subproblem(
        &mut self,
        p: Problem<'_>,
        tol: f64,
        run: impl FnOnce(&[f64], &mut Monitor<'_>) -> Progress,
    ) -> Progress<(Vec<f64>, f64)> {
        let controls = Controls {
            tol,
            max_iter: None,
            callback: None,
            history: false,
            ..*self.controls
        };
        let origin = vec![0.0; p.n()];
        let Ok((mut judge, first)) = Linear::new(p, tol, self.team) else {
            return Ok((origin, f64::INFINITY));
        };
        judge.tests_error = false;
        let mut inner = Monitor::new(&judge, first, controls.into(), MethodId::Auto);
        (inner.started, inner.statistics.last_poll) = (self.started, self.statistics.last_poll);
        let outcome = inner.conclude().and_then(|()| run(&origin, &mut inner));
        inner
            .statistics
            .counts
            .iter()
            .for_each(|&(name, more)| self.count(name, more));
        match outcome {
            Err(
                termination @ (Termination::Error(_) | Termination::Status(Status::TimeLimit, _)),
            ) => Err(termination),
            _ => Ok((inner.best.z, inner.best.residual)),
        }
    }

    /// Solves `part`, an independent block whose rows in the whole are `rows`, and writes its best point to `z`.
    pub(crate) fn solve_block(
        &mut self,
        part: Problem<'_>,
        rows: &[usize],
        z: &mut [f64],
        is_logged: bool,
        run: impl FnOnce(&[f64], &mut Monitor<'_>) -> Progress,
    ) -> Progress {
        let start: Vec<f64> = rows.iter().map(|&i| z[i]).collect();
        let (judge, origin) = Linear::new(part, self.controls.tol, self.team)?;
        // A callback sees the whole point, with the residual of the block.
        let show_whole = self.controls.callback.map(|callback| {
            let z = &*z;
            move |at: Iterate<'_>| {
                let mut whole = z.to_vec();
                rows.iter().zip(at.z).for_each(|(&i, &v)| whole[i] = v);
                callback(Iterate { z: &whole, ..at })
            }
        });
        let mut controls = self.controls;
        controls.controls.callback = show_whole.as_ref().map(|show| show as _);
        controls.log = controls.log.filter(|_| is_logged);
        let mut inner = Monitor::new(&judge, origin, controls, MethodId::Auto);
        inner.log(|| format!("block of {} rows, from row {}", rows.len(), rows[0]))?;
        inner.started = self.started;
        inner.statistics = std::mem::take(&mut self.statistics);
        let outcome = inner
            .conclude()
            .and_then(|()| inner.submit(&start))
            .and_then(|_| run(&start, &mut inner));
        self.statistics = inner.statistics;
        let (best, certificate) = (inner.best.z, inner.certificate);
        rows.iter().zip(best).for_each(|(&i, v)| z[i] = v);
        self.certificate = certificate.map(|y| {
            let mut whole = vec![0.0; z.len()];
            rows.iter().zip(y).for_each(|(&i, y)| whole[i] = y);
            whole
        });
        match outcome {
            Err(Termination::Status(Status::Solved, _)) => Ok(()),
            other => other,
        }
    }
}
