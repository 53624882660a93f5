//! Proofs of infeasibility, by Farkas's lemma.
//!
//! Take y with `y[i] >= 0` on rows with only a lower bound, `y[i] <= 0` on rows with only an
//! upper bound, and `y[i] = 0` on rows with both. Every solution has `y'w >= 0`, so there is
//! none if `y'(M z + q) < 0` throughout the bounds.
//!
//! With the reduced costs `d = M'y`, summed in twice the precision, the test is
//!
//! ```text
//! q'y + sum(max(d[j] lower[j], d[j] upper[j])) < -margin (sum of the magnitudes of its terms)
//! ```
//!
//! where a `d[j]` that points to an infinite bound must be zero to within `ZERO_COST_TOL`.

use super::exact::Sum;
use crate::linalg::{Csr, Matrix, ShiftedSolver, Team, memory, simd};
use crate::problem::Problem;

/// A reduced cost counts as zero below this fraction of its terms, which is what rounding y to floats leaves of a true zero.
const ZERO_COST_TOL: f64 = 2.0 * f64::EPSILON;
/// Below this fraction a reduced cost may be the error of a method, and is worth removing.
const SMALL_COST_TOL: f64 = 1e-8;
/// The least fraction of its terms by which the sum must stay negative, well above its rounding.
const MARGIN: f64 = 1e-12;
/// The same if a reduced cost was taken for zero, which weakens the proof.
const MARGIN_IF_NEGLECTED: f64 = 1e-9;
/// It must also stay negative by this many roundings of the data, which cancellation in q can magnify.
const DATA_MARGIN: f64 = 4000.0;
/// The fractions of its largest weight below which a candidate's entries are dropped, in turn, as its accuracy is unknown.
const DROP_TOLS: [f64; 5] = [0.0, 1e-13, 1e-10, 1e-7, 1e-4];
/// The regularisation of a correction to y, beside entries of at most 1. The rows of B may be dependent.
const DAMPING: f64 = 1e-13;
/// The steps of iterative refinement on one factorization.
const CORRECTIONS: usize = 4;
/// The truncations of a candidate that are refined: few, as each takes a factorization.
const REFINED_CANDIDATES: usize = 2;
/// The memory of the correction's system, in bytes for each entry and row of M.
const SADDLE_BYTES: f64 = 64.0;

/// How a weighted sum of rows fares over the bounds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Separation {
    /// It is negative throughout.
    Holds,
    /// It would be, but for reduced costs that are nearly zero.
    Near,
    Fails,
}

/// Whether `constant + sum(reduced_cost x)` is negative throughout the bounds, given each reduced cost and its bounds.
///
/// The data were rounded to `epsilon`.
pub(crate) fn separation(
    constant: Sum,
    reduced_costs: impl Iterator<Item = (Sum, f64, f64)>,
    epsilon: f64,
) -> Separation {
    let margin = |neglected: bool| {
        let least = if neglected {
            MARGIN_IF_NEGLECTED
        } else {
            MARGIN
        };
        least.max(DATA_MARGIN * epsilon)
    };
    let (mut supremum, mut near) = (constant, constant);
    let (mut size, mut neglected, mut holds) = (constant.terms, false, true);
    for (sum, lower, upper) in reduced_costs {
        let (reduced_cost, origin) = (sum.value(), simd::clamp(0.0, lower, upper));
        let bound = if reduced_cost > 0.0 { upper } else { lower };
        let small = reduced_cost.abs() <= SMALL_COST_TOL * sum.terms;
        let x = if small { origin } else { bound };
        near.add(reduced_cost, x);
        size += sum.terms * x.abs();
        if bound.is_finite() {
            supremum.add(reduced_cost, bound);
        } else {
            supremum.add(reduced_cost, origin);
            neglected |= reduced_cost != 0.0;
            holds &= reduced_cost.abs() <= ZERO_COST_TOL * sum.terms;
        }
    }
    if holds && supremum.value() < -margin(neglected) * size.max(supremum.terms) {
        Separation::Holds
    } else if near.value() < -margin(false) * size {
        Separation::Near
    } else {
        Separation::Fails
    }
}

/// A proof made from `candidate` by dropping its noise and its error, with a largest entry of 1, if one holds.
pub(crate) fn prove_infeasible(
    p: Problem<'_>,
    candidate: &[f64],
    epsilon: f64,
) -> Option<Vec<f64>> {
    let scale = p.m.row_scale();
    let allowed = |(i, &y): (usize, &f64)| {
        let opposite = if y > 0.0 { p.upper[i] } else { p.lower[i] };
        if opposite.is_finite() { 0.0 } else { y }
    };
    let mut y: Vec<f64> = candidate.iter().enumerate().map(allowed).collect();
    let mut near = Vec::new();
    for drop_tol in DROP_TOLS {
        let weight = simd::max_abs_by(y.len(), |i| y[i] * scale[i]);
        let mut changed = drop_tol == 0.0;
        for (y, _) in y
            .iter_mut()
            .zip(scale)
            .filter(|(y, s)| **y != 0.0 && y.abs() * **s < drop_tol * weight)
        {
            (*y, changed) = (0.0, true);
        }
        if changed {
            match test(p, &mut y, epsilon).0 {
                Separation::Holds => return Some(y),
                Separation::Near => near.push(y.clone()),
                Separation::Fails => {}
            }
        }
    }
    near.into_iter()
        .rev()
        .take(REFINED_CANDIDATES)
        .find_map(|y| refine_certificate(p, y, epsilon))
}

/// Scales y to a largest entry of 1 and tests it. Also returns the entries of `M'y`.
fn test(p: Problem<'_>, y: &mut [f64], epsilon: f64) -> (Separation, Vec<Sum>) {
    let size = simd::max_abs(y);
    if !size.is_normal() {
        return (Separation::Fails, Vec::new());
    }
    let (mut reduced_costs, mut constant) = (vec![Sum::default(); p.n()], Sum::default());
    for (i, y) in y.iter_mut().enumerate().filter(|(_, y)| **y != 0.0) {
        *y /= size;
        p.m.for_row(i, |j, v| reduced_costs[j].add(*y, v));
        constant.add(*y, p.q[i]);
    }
    let bounded = reduced_costs
        .iter()
        .enumerate()
        .map(|(j, &reduced_cost)| (reduced_cost, p.lower[j], p.upper[j]));
    (separation(constant, bounded, epsilon), reduced_costs)
}

/// Changes the entries of y by the least relative amounts u that make its nearly zero reduced costs vanish, and returns it if it then holds.
///
/// With `B u` the change in those costs over their terms, it solves `[I B'; -B DAMPING]`.
fn refine_certificate(p: Problem<'_>, mut y: Vec<f64>, epsilon: f64) -> Option<Vec<f64>> {
    let (n, mut reduced_costs) = (p.n(), test(p, &mut y, epsilon).1);
    memory::require(SADDLE_BYTES * (n + p.m.nnz()) as f64, "a certificate").ok()?;
    let is_small = |sum: &Sum| sum.terms > 0.0 && sum.value().abs() <= SMALL_COST_TOL * sum.terms;
    let (mut upper, mut shift) = (Csr::new(2 * n), vec![f64::INFINITY; 2 * n]);
    for (i, &y) in y.iter().enumerate() {
        if y != 0.0 {
            shift[i] = 1.0;
            p.m.for_row(i, |j, v| {
                if is_small(&reduced_costs[j]) {
                    upper.push(n + j, y * v / reduced_costs[j].terms);
                    shift[n + j] = DAMPING;
                }
            });
        }
        upper.end_row();
    }
    let lower = upper.transpose();
    for j in n..2 * n {
        lower.entries(j).for_each(|(i, v)| upper.push(i, -v));
        upper.end_row();
    }
    let saddle = Matrix::sparse(upper).ok()?;
    let mut system = ShiftedSolver::new(&saddle, Team::SERIAL);
    system.factor(&shift).ok().filter(|&regular| regular)?;
    for _ in 0..CORRECTIONS {
        let mut u = vec![0.0; n];
        u.extend(
            reduced_costs
                .iter()
                .map(|sum| sum.value() / sum.terms.max(f64::MIN_POSITIVE)),
        );
        // A change of less than a half keeps the signs of y.
        if !system.solve(&mut u) || simd::max_abs(&u[..n]) > 0.5 {
            return None;
        }
        y.iter_mut().zip(u).for_each(|(y, u)| *y += *y * u);
        let found;
        (found, reduced_costs) = test(p, &mut y, epsilon);
        if found != Separation::Near {
            return (found == Separation::Holds).then_some(y);
        }
    }
    None
}
