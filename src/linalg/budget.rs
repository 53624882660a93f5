//! Jobs that are given up, without error, if they need too much work or memory.

use super::WorkCallback;
use crate::error::{Error, Result};

pub(crate) struct Budgeted<T> {
    /// `None` if the job was given up.
    pub result: Option<T>,
    /// The work that was allowed.
    pub spent: f64,
    /// The budget that would have let it go on, which is infinite if memory was lacking.
    pub wanted: f64,
}

/// Runs `job` until the work that it announces to `on_work` would exceed `budget`.
pub(crate) fn within_budget<T>(
    budget: f64,
    on_work: WorkCallback<'_>,
    job: impl FnOnce(WorkCallback<'_>) -> Result<T>,
) -> Result<Budgeted<T>> {
    let (mut spent, mut wanted) = (0.0, 0.0);
    let outcome = job(&mut |work| {
        wanted = spent + work;
        if wanted > budget {
            return Err(Error::Interrupted);
        }
        spent = wanted;
        on_work(work)
    });
    let (result, wanted) = match outcome {
        Err(_) if wanted > budget => (None, wanted),
        Err(Error::Memory(_)) => (None, f64::INFINITY),
        other => (Some(other?), wanted),
    };
    Ok(Budgeted {
        result,
        spent,
        wanted,
    })
}
