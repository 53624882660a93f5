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

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches on `(1 - 10 t)^2`, which is below its first value only for t < 0.2.
    fn search(most: usize, abandon_below: f64) -> Option<(f64, f64)> {
        let test = |length: f64| {
            let merit = (1.0 - 10.0 * length) * (1.0 - 10.0 * length);
            Ok(if length < abandon_below {
                Trial::Abandon
            } else if is_sufficient(merit, 1.0, length) {
                Trial::Accept(merit)
            } else {
                Trial::Reject
            })
        };
        backtrack(1.0, most, test).unwrap()
    }

    #[test]
    fn takes_the_first_sufficient_length_within_its_limits() {
        assert_eq!(search(4, 0.0), Some((0.0625, 0.125)));
        assert_eq!(search(3, 0.0), None);
        assert_eq!(search(9, 0.3), None);
    }

    #[test]
    fn the_required_decrease_is_proportional_to_the_length() {
        assert!(!is_sufficient(1.0 - 0.5 * ARMIJO, 1.0, 1.0));
        assert!(is_sufficient(1.0 - 0.5 * ARMIJO, 1.0, 0.25));
    }
}
