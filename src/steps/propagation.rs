//! Proofs of infeasibility by bound propagation (Andersen and Andersen, Presolving in linear programming, 1995).
//!
//! A row that needs `a'z + c >= 0` bounds each of its unknowns, once the others are at their best:
//!
//! ```text
//! a[j] z[j] >= -c - sum over k != j of max(a[k] lower[k], a[k] upper[k])
//! ```
//!
//! If a row fails even at its best, adding back the rows that gave its bounds makes a Farkas vector.
//! This finds a small conflict in a large program, which an interior point hardly feels.

use std::ops::Range;

use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;

/// Each pass costs a few products, and conflicts seldom lie deeper.
const PASSES: usize = 3;
/// A row fails if it is negative by this fraction of its terms, which the judge's proof needs.
const MARGIN: f64 = 1e-9;

/// A bound that `sign` times `row` gave, where its entry was `entry`.
struct Deduction {
    row: usize,
    sign: f64,
    column: usize,
    entry: f64,
}

/// Stops if the signs that these `rows` of w need lead to a proof.
pub(crate) fn propagate_bounds(
    p: Problem<'_>,
    rows: Range<usize>,
    mon: &mut Monitor<'_>,
) -> Progress {
    // The bounds of each unknown, lower and upper.
    let mut bounds = Vec::from_iter((0..p.n()).map(|j| [p.lower[j], p.upper[j]]));
    let sides = |i: usize| [(i, 1.0, p.upper[i]), (i, -1.0, p.lower[i])];
    let needs = rows.flat_map(sides).filter(|need| need.2.is_infinite());
    let mut trail = Vec::new();
    for _ in 0..PASSES {
        let known = trail.len();
        for (row, sign, _) in needs.clone() {
            let (mut best, mut terms, mut unbounded) = (sign * p.q[row], p.q[row].abs(), 0);
            p.m.for_row(row, |j, v| {
                match sign * v * bounds[j][usize::from(sign * v > 0.0)] {
                    term if term.is_finite() => (best, terms) = (best + term, terms + term.abs()),
                    _ => unbounded += 1,
                }
            });
            if unbounded == 0 && best < -MARGIN * terms {
                // The tolerance may excuse a slight conflict, as between sides that are rounding.
                let y = explain(p, row, sign, &trail);
                let excused = mon.tol * y.iter().map(|y| y.abs()).sum::<f64>();
                return if -best > excused {
                    mon.certify_infeasible(&y)
                } else {
                    Ok(())
                };
            }
            if unbounded > 1 {
                continue;
            }
            p.m.for_row(row, |column, v| {
                let (entry, side) = (sign * v, usize::from(sign * v > 0.0));
                let own = bounds[column][side];
                let bound = match unbounded {
                    0 => own - best / entry,
                    _ if own.is_infinite() => -best / entry,
                    _ => return,
                };
                if entry * (bound - bounds[column][1 - side]) > MARGIN * terms {
                    bounds[column][1 - side] = bound;
                    trail.push(Deduction {
                        row,
                        sign,
                        column,
                        entry,
                    });
                }
            });
        }
        mon.add_work(4.0 * p.m.nnz() as f64)?;
        if trail.len() == known {
            break;
        }
    }
    Ok(())
}

/// The weights on the rows that rid `sign` times `row` of every bound that was deduced, from the last to the first.
fn explain(p: Problem<'_>, row: usize, sign: f64, trail: &[Deduction]) -> Vec<f64> {
    let (mut y, mut sum) = (vec![0.0; p.n()], vec![0.0; p.n()]);
    let mut add = |row: usize, weight: f64, sum: &mut [f64]| {
        y[row] += weight;
        p.m.for_row(row, |j, v| sum[j] += weight * v);
    };
    add(row, sign, &mut sum);
    for step in trail.iter().rev() {
        let weight = -sum[step.column] / step.entry;
        if weight > 0.0 {
            add(step.row, weight * step.sign, &mut sum);
            sum[step.column] = 0.0;
        }
    }
    y
}
