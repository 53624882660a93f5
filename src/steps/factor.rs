//! Factorizations whose work is counted, and that a later solve can take up.

use crate::linalg::{Factored, Matrix, Shifted};
use crate::monitor::{Flow, Monitor};

/// The work around a factorization, for each row of M.
const ROW_WORK: f64 = 100.0;

/// Factors `system`, unless it is already, and accounts for it. Returns false if it is singular.
pub(crate) fn factor(system: &mut Shifted<'_>, shift: &[f64], mon: &mut Monitor<'_>) -> Flow<bool> {
    if system.holds(shift) {
        return Ok(true);
    }
    mon.spend(ROW_WORK * shift.len() as f64)?;
    let regular = mon.watch(|watch| system.factor_watched(shift, watch))?;
    mon.count("factorizations", 1);
    Ok(regular)
}

/// Lends `run` a system for M, with the factorization that the last solve ended on.
pub(crate) fn with_system<'a>(
    m: &Matrix<'_>,
    mon: &mut Monitor<'a>,
    run: impl FnOnce(&mut Shifted<'_>, &mut Monitor<'a>) -> Flow,
) -> Flow {
    let mut system = match mon.recall::<Factored>() {
        Some(factored) => Shifted::resume(m, mon.team, factored),
        None => Shifted::new(m, mon.team),
    };
    let outcome = run(&mut system, mon);
    mon.remember(|| system.into_factored());
    outcome
}
