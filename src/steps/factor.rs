//! Factorizations whose work is counted, and that a later solve can take up.

use crate::linalg::{Factorization, Matrix, ShiftedSolver};
use crate::monitor::{Monitor, Progress};

/// The work around a factorization, for each row of M.
const ROW_WORK: f64 = 100.0;

/// Factors `system`, unless it is already, and accounts for it. Returns false if it is singular.
pub(crate) fn factor(
    system: &mut ShiftedSolver<'_>,
    shift: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress<bool> {
    if system.is_current(shift) {
        return Ok(true);
    }
    mon.add_work(ROW_WORK * shift.len() as f64)?;
    let regular = mon.with_work_callback(|on_work| system.factor_reporting(shift, on_work))?;
    mon.count("factorizations", 1);
    Ok(regular)
}

/// Lends `run` a system for M, with the factorization that the last solve ended on.
pub(crate) fn with_system<'a>(
    m: &Matrix<'_>,
    mon: &mut Monitor<'a>,
    run: impl FnOnce(&mut ShiftedSolver<'_>, &mut Monitor<'a>) -> Progress,
) -> Progress {
    let mut system = match mon.take_cached::<Factorization>() {
        Some(factored) => ShiftedSolver::resume(m, mon.team, factored),
        None => ShiftedSolver::new(m, mon.team),
    };
    let outcome = run(&mut system, mon);
    mon.store_cached(|| system.into_factorization());
    outcome
}
