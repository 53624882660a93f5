//! The classical coarse/fine splitting (Ruge and Stüben, Algebraic multigrid, 1987).
//!
//! With `S_i` the points on which i depends strongly, and `S_i'` those that depend on i, the first
//! pass repeats until no point is undecided:
//!
//! ```text
//! weight_i = |S_i' & undecided| + 2 |S_i' & fine|
//! i = argmax weight becomes coarse, and the undecided points of S_i' become fine
//! ```
//!
//! Here a weight only rises: it is not lowered when a dependant becomes coarse. The second pass
//! adds coarse points until each fine i and fine j in `S_i` have one in both `S_i` and `S_j`.

use std::ops::Range;

use super::interpolate::interpolation;
use super::level::Transfer;
use super::strength::Graph;
use crate::linalg::{Csr, Team, concat};

/// The second pass adds many coarse points, so it is left out where the mean row has more entries than this.
/// Up to there it saves iterations on irregular plane meshes.
const MAX_SECOND_PASS_ROW: usize = 40;
/// If this fraction of the entries off the diagonal is strong, no direction needs to be coarsened first.
const ISOTROPIC_FRACTION: f64 = 0.95;
/// Finest rows this short, on average, are those of a plane grid.
const GRID_ROW: usize = 5;
/// `split_in_order` grows irregular near the boundary with each level, so it is used only within this factor of M's order.
const IN_ORDER_ROW_RATIO: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Undecided,
    Coarse,
    Fine,
}

/// The transfers, unless they would keep no row, or more than nine in ten.
///
/// Conjugate gradients make up for poor interpolation at a few points, so a symmetric matrix gets no second pass.
pub(super) fn coarsen(
    a: &Csr<'_>,
    finest: &Csr<'_>,
    symmetric: bool,
    team: Team,
) -> Option<Transfer> {
    let strong = Graph::strong(a, team);
    let isotropic =
        strong.edges() as f64 >= ISOTROPIC_FRACTION * a.nnz().saturating_sub(a.nrows) as f64;
    let regular = isotropic || finest.nnz() / finest.nrows <= GRID_ROW;
    let mut kinds = (regular && IN_ORDER_ROW_RATIO * a.nrows > finest.nrows)
        .then(|| split_in_order(&strong))
        .flatten()
        .unwrap_or_else(|| split(&strong));
    if a.nnz() <= MAX_SECOND_PASS_ROW * a.nrows && !symmetric {
        second_pass(&strong, &mut kinds, team);
    }
    let coarse = Vec::from_iter((0..a.nrows).filter(|&i| kinds[i] == Kind::Coarse));
    if coarse.is_empty() || 10 * coarse.len() > 9 * a.nrows {
        return None;
    }
    let interpolation = interpolation(a, &coarse, team);
    Some(Transfer::new(coarse, interpolation))
}

/// Takes as coarse each point that depends on none taken before it, unless that keeps over half.
///
/// On a grid this gives a regular lattice, at a fraction of the cost of `split`.
fn split_in_order(strong: &Graph) -> Option<Vec<Kind>> {
    let (mut kinds, mut kept) = (vec![Kind::Fine; strong.len()], 0);
    for i in 0..strong.len() {
        if strong.of(i).len() > 0 && strong.of(i).all(|j| kinds[j] == Kind::Fine) {
            (kinds[i], kept) = (Kind::Coarse, kept + 1);
        }
    }
    (20 * kept <= 11 * strong.len()).then_some(kinds)
}

/// Takes as coarse the point on which most others depend, again and again.
fn split(strong: &Graph) -> Vec<Kind> {
    let (n, dependants) = (strong.len(), strong.reversed());
    let mut weight: Vec<u32> = (0..n).map(|i| dependants.of(i).len() as u32).collect();
    let mut kinds: Vec<Kind> = (0..n)
        .map(|i| {
            if strong.of(i).len() == 0 && weight[i] == 0 {
                Kind::Fine
            } else {
                Kind::Undecided
            }
        })
        .collect();
    // A point is queued anew when its weight rises; its older entries are passed over.
    let mut queues = vec![
        std::collections::VecDeque::new();
        2 * weight.iter().max().map_or(0, |&w| w as usize) + 1
    ];
    (0..n).for_each(|i| queues[weight[i] as usize].push_back(i as u32));
    let mut top = queues.len();
    while top > 0 {
        let Some(i) = queues[top - 1].pop_front().map(|i| i as usize) else {
            top -= 1;
            continue;
        };
        if kinds[i] != Kind::Undecided {
            continue;
        }
        kinds[i] = Kind::Coarse;
        for j in dependants.of(i) {
            if kinds[j] == Kind::Undecided {
                kinds[j] = Kind::Fine;
                for k in strong.of(j).filter(|&k| kinds[k] == Kind::Undecided) {
                    weight[k] += 1;
                    queues[weight[k] as usize].push_back(k as u32);
                    top = top.max(weight[k] as usize + 1);
                }
            }
        }
    }
    kinds
}

/// Gives every strongly coupled pair of fine points a coarse point in common.
fn second_pass(strong: &Graph, kinds: &mut [Kind], team: Team) {
    // A promotion makes no other point need one, so the threads can rule out most of them beforehand.
    let lacking = |rows: Range<usize>, ()| {
        let mut serves = vec![u32::MAX; strong.len()];
        Vec::from_iter(rows.filter(|&i| promotion(strong, kinds, &mut serves, i).is_some()))
    };
    let mut serves = vec![u32::MAX; strong.len()];
    for i in team.split(strong.len(), (), lacking, concat) {
        if let Some(j) = promotion(strong, kinds, &mut serves, i) {
            kinds[j] = Kind::Coarse;
        }
    }
}

/// The point that must become coarse for the sake of `i`. `serves` is workspace.
#[inline(always)]
fn promotion(strong: &Graph, kinds: &[Kind], serves: &mut [u32], i: usize) -> Option<usize> {
    if kinds[i] != Kind::Fine {
        return None;
    }
    for j in strong.of(i) {
        serves[j] = if kinds[j] == Kind::Coarse {
            i as u32
        } else {
            u32::MAX
        };
    }
    let mut promoted = None;
    for j in strong.of(i) {
        if kinds[j] == Kind::Fine && !strong.of(j).any(|k| serves[k] == i as u32) {
            if promoted.is_some() {
                return Some(i);
            }
            (promoted, serves[j]) = (Some(j), i as u32);
        }
    }
    promoted
}
