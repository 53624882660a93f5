//! The backtracking line search (Armijo, 1966): the first of the lengths t, t/2, t/4, ... that a test accepts.

use crate::monitor::Progress;

/// The fraction of the predicted decrease in a merit that a step must achieve (Nocedal and Wright, section 3.1).
const ARMIJO: f64 = 1e-4;

/// What a test makes of a length.
pub(crate) enum Trial<T> {
    Accept(T),
    Reject,
    /// No shorter step will do either.
    Abandon,
}

/// Whether a step of this `length` has lowered a merit enough from `reference`.
pub(crate) fn is_sufficient(merit: f64, reference: f64, length: f64) -> bool {
    merit < (1.0 - ARMIJO * length) * reference
}

/// Tries up to `most` lengths from `first` down. Returns what `test` accepted, and its length.
pub(crate) fn backtrack<T>(
    first: f64,
    most: usize,
    mut test: impl FnMut(f64) -> Progress<Trial<T>>,
) -> Progress<Option<(T, f64)>> {
    for length in std::iter::successors(Some(first), |length| Some(0.5 * length)).take(most) {
        match test(length)? {
            Trial::Accept(found) => return Ok(Some((found, length))),
            Trial::Reject => {}
            Trial::Abandon => break,
        }
    }
    Ok(None)
}
