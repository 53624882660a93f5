//! The callback, the history and the log. They only look: no count, cache or point of the solve depends on them.

use std::fmt::Write;

use super::controls::Iterate;
use super::{Monitor, Progress, stop};
use crate::error::Result;
use crate::judge::Point;
use crate::solution::{Attempt, Solution, Status};

/// The rows that the end of a log lists.
const WORST_ROWS: usize = 5;

/// Whether the log shows a stage's iteration `k`: the first ten, then every tenth up to 100, every hundredth, and so on.
fn is_shown(k: usize) -> bool {
    k.is_multiple_of(10usize.pow(k.max(1).ilog10()))
}

fn figure(value: Option<f64>) -> String {
    value
        .filter(|v| !v.is_nan())
        .map_or("-".into(), |v| format!("{v:.2e}"))
}

impl Monitor<'_> {
    /// Writes to the log, if there is one.
    pub(crate) fn log(&self, text: impl FnOnce() -> String) -> Result<()> {
        self.controls.log.map_or(Ok(()), |log| log(&text()))
    }

    pub(crate) fn log_problem(&self) -> Result<()> {
        self.log(|| {
            let (version, threads) = (env!("CARGO_PKG_VERSION"), self.team.threads());
            let data = if self.controls.is_single {
                ", float32 data"
            } else {
                ""
            };
            let (problem, method, tol) = (
                self.judge.describe(),
                self.statistics.method.name(),
                self.tol,
            );
            format!(
                "lcpkit {version}: {problem}\nmethod {method}, tol {tol:e}, threads {threads}{data}"
            )
        })
    }

    pub(super) fn log_stage(&mut self, reason: &str) -> Result<()> {
        self.statistics.before_stage = self.statistics.iterations;
        self.log(|| format!("stage {}: {reason}", self.statistics.method.name()))
    }

    pub(super) fn log_attempt(&self, attempt: &Attempt, why: &str) -> Result<()> {
        let Attempt {
            status, iterations, ..
        } = *attempt;
        self.log(|| {
            format!("  {} after {iterations} iterations. {why}", status.name())
                .trim_end()
                .into()
        })
    }

    /// The outcome, and the rows of the best point that are farthest from passing.
    pub(super) fn log_outcome(&self, solution: &Solution) -> Result<()> {
        let Some(log) = self.controls.log else {
            return Ok(());
        };
        let Solution {
            z,
            w,
            status,
            method,
            iterations,
            message,
            ..
        } = solution;
        let (residual, error) = (
            figure(Some(solution.residual)),
            figure(Some(solution.error)),
        );
        let mut text = format!(
            "{} by {method} after {iterations} iterations and {:.3} s",
            status.name(),
            solution.time.as_secs_f64()
        );
        solution
            .counts
            .iter()
            .for_each(|(name, count)| _ = write!(text, ", {count} {name}"));
        _ = write!(text, "\n{message}\nresidual {residual}, error {error}");
        let residuals = self.judge.row_residuals(z, w)?;
        let mut rows = Vec::from_iter((0..z.len()).filter(|&i| residuals[i] != 0.0));
        rows.sort_by(|&a, &b| residuals[b].total_cmp(&residuals[a]));
        if !rows.is_empty() {
            _ = write!(
                text,
                "\n{:>11} {:>10} {:>11} {:>11}",
                "worst rows", "residual", "z", "w"
            );
        }
        for &i in rows.iter().take(WORST_ROWS) {
            _ = write!(
                text,
                "\n{i:>11} {:>10.2e} {:>11.3e} {:>11.3e}",
                residuals[i], z[i], w[i]
            );
        }
        log(&text)
    }

    /// Whether anything will look at the iteration that has just been counted.
    pub(super) fn is_observed(&self) -> bool {
        let k = self.statistics.iterations - self.statistics.before_stage;
        self.controls.callback.is_some()
            || self.controls.history
            || self.controls.log.is_some() && is_shown(k)
    }

    /// The residual of a point that the method has not had judged, or its `estimate` where that would call the caller's functions.
    pub(super) fn observed_residual(&self, z: &[f64], estimate: f64) -> Result<f64> {
        if self.judge.work().is_none() {
            return Ok(estimate);
        }
        let mut point = Point::at(z.to_vec());
        self.judge.measure(&mut point, self.team)?;
        Ok(point.residual)
    }

    /// Shows the iteration that has just been counted. Only the callback's answer can stop the solve.
    pub(super) fn show(&mut self, z: &[f64], residual: f64, error: Option<f64>) -> Progress {
        let (iteration, method) = (self.statistics.iterations, self.statistics.method.name());
        let k = iteration - self.statistics.before_stage;
        if k == 1 {
            self.log(|| {
                format!(
                    "{:>11} {:>10} {:>11} {:>11}",
                    "iteration", "residual", "error", "seconds"
                )
            })?;
        }
        if is_shown(k) {
            let seconds = || self.started.elapsed().as_secs_f64();
            self.log(|| {
                format!(
                    "{iteration:>11} {:>10} {:>11} {:>11.3}",
                    figure(Some(residual)),
                    figure(error),
                    seconds()
                )
            })?;
        }
        if self.controls.history {
            self.statistics.history.push(residual);
        }
        let Some(callback) = self.controls.callback else {
            return Ok(());
        };
        if callback(Iterate {
            iteration,
            z,
            residual,
            method,
        })? {
            return stop(Status::Stopped, "The callback stopped the solve.");
        }
        // The caller's function may be slow, and no count of work shows that.
        self.check_clock()
    }
}
