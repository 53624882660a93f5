//! Classical coarsening and interpolation (Ruge and Stüben, 1987).

use std::ops::Range;

use super::level::Transfer;
use crate::linalg::{Csr, Team};

/// A negative entry is strong if it is at least this share of its row's most negative one.
const STRONG: f64 = 0.3;
/// The second pass adds many coarse points. That pays only if the finest rows, and this level's, are this short.
const SECOND_PASS_ROW: (usize, usize) = (12, 22);
/// Finest rows this short, on average, are those of a plane grid.
const GRID_ROW: usize = 5;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Open,
    Coarse,
    Fine,
}

/// The transfers, unless they would keep no row, or more than nine in ten.
///
/// `finest_row` is the mean length of a row on the finest level.
pub(super) fn coarsen(a: &Csr<'_>, finest_row: usize, team: Team) -> Option<Transfer> {
    let strong = strong_entries(a);
    let mut kinds = (finest_row <= GRID_ROW)
        .then(|| split_in_order(&strong))
        .flatten()
        .unwrap_or_else(|| split(&strong));
    if finest_row <= SECOND_PASS_ROW.0 && a.nnz() <= SECOND_PASS_ROW.1 * a.nrows {
        second_pass(&strong, &mut kinds);
    }
    let coarse = Vec::from_iter((0..a.nrows).filter(|&i| kinds[i] == Kind::Coarse));
    if coarse.is_empty() || 10 * coarse.len() > 9 * a.nrows {
        return None;
    }
    let mut index = vec![NONE; a.nrows];
    coarse
        .iter()
        .enumerate()
        .for_each(|(k, &i)| index[i] = k as u32);
    let rows = |rows, ()| interpolate(a, &strong, &index, coarse.len(), rows);
    let interpolation = team.for_work(a.nnz()).split(a.nrows, (), rows, Csr::stack);
    Some(Transfer {
        coarse,
        restriction: interpolation.transpose(),
        interpolation,
        eliminated: None,
    })
}

fn strong_entries(a: &Csr<'_>) -> Csr<'static> {
    let (mut indptr, mut indices, mut values) = (
        vec![0],
        Vec::with_capacity(a.nnz()),
        Vec::with_capacity(a.nnz()),
    );
    for i in 0..a.nrows {
        let least = STRONG
            * a.entries(i)
                .fold(0.0, |least, (_, v)| if v < least { v } else { least });
        for (j, v) in a
            .entries(i)
            .filter(|&(j, v)| v < 0.0 && v <= least && j != i)
        {
            indices.push(j as u32);
            values.push(v);
        }
        indptr.push(indices.len() as u32);
    }
    Csr {
        nrows: a.nrows,
        ncols: a.ncols,
        indptr: indptr.into(),
        indices: indices.into(),
        values: values.into(),
    }
}

/// Takes as coarse each point that depends on none taken before it, unless that keeps over half.
///
/// On a grid this gives a regular lattice, at a fraction of the cost of `split`.
fn split_in_order(strong: &Csr<'_>) -> Option<Vec<Kind>> {
    let (mut kinds, mut kept) = (vec![Kind::Fine; strong.nrows], 0);
    for i in 0..strong.nrows {
        let columns = strong.row(i).0;
        if !columns.is_empty() && columns.iter().all(|&j| kinds[j as usize] == Kind::Fine) {
            (kinds[i], kept) = (Kind::Coarse, kept + 1);
        }
    }
    (20 * kept <= 11 * strong.nrows).then_some(kinds)
}

/// Takes as coarse the point on which most others depend, again and again.
fn split(strong: &Csr<'_>) -> Vec<Kind> {
    let (n, dependants) = (strong.nrows, strong.transpose());
    let mut weight: Vec<u32> = (0..n).map(|i| dependants.row(i).0.len() as u32).collect();
    let mut kinds: Vec<Kind> = (0..n)
        .map(|i| {
            if strong.row(i).0.is_empty() && weight[i] == 0 {
                Kind::Fine
            } else {
                Kind::Open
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
        if kinds[i] != Kind::Open {
            continue;
        }
        kinds[i] = Kind::Coarse;
        for (j, _) in dependants.entries(i) {
            if kinds[j] == Kind::Open {
                kinds[j] = Kind::Fine;
                for (k, _) in strong.entries(j).filter(|e| kinds[e.0] == Kind::Open) {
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
fn second_pass(strong: &Csr<'_>, kinds: &mut [Kind]) {
    let mut serves = vec![NONE; strong.nrows];
    for i in 0..strong.nrows {
        if kinds[i] != Kind::Fine {
            continue;
        }
        strong
            .entries(i)
            .filter(|e| kinds[e.0] == Kind::Coarse)
            .for_each(|(j, _)| serves[j] = i as u32);
        let mut promoted = None;
        for (j, _) in strong.entries(i) {
            if kinds[j] == Kind::Fine && !strong.entries(j).any(|(k, _)| serves[k] == i as u32) {
                if promoted.is_some() {
                    promoted = Some(i);
                    break;
                }
                (promoted, serves[j]) = (Some(j), i as u32);
            }
        }
        promoted.into_iter().for_each(|j| kinds[j] = Kind::Coarse);
    }
}

/// `index` gives each coarse point its place among the `columns`.
fn interpolate(
    a: &Csr<'_>,
    strong: &Csr<'_>,
    index: &[u32],
    columns: usize,
    rows: Range<usize>,
) -> Csr<'static> {
    let (a, strong) = (a.view(), strong.view());
    let mut out = Csr::with_capacity(columns, a.nrows, 3 * a.nrows);
    let (mut place, mut weights, mut shared) = (vec![NONE; a.nrows], Vec::new(), Vec::new());
    for i in rows {
        if index[i] != NONE {
            out.push(index[i] as usize, 1.0);
            out.end_row();
            continue;
        }
        for (j, v) in strong.entries(i).filter(|e| index[e.0] != NONE) {
            place[j] = weights.len() as u32;
            weights.push((j, v));
        }
        // Weak entries join the diagonal. A strong fine neighbour is spread over the coarse points it shares.
        let mut diagonal = a.row(i).1.iter().sum::<f64>() - strong.row(i).1.iter().sum::<f64>();
        for (j, v) in strong.entries(i).filter(|e| index[e.0] == NONE) {
            let mut total = 0.0;
            for (k, share) in a.entries(j).filter(|&(k, v)| place[k] != NONE && v < 0.0) {
                shared.push((place[k] as usize, share));
                total += share;
            }
            if total < 0.0 {
                let factor = v / total;
                shared
                    .drain(..)
                    .for_each(|(k, share)| weights[k].1 += factor * share);
            } else {
                diagonal += v;
            }
        }
        // Weights that sum to far more than 1 come from rows that are not dominant.
        let diagonal = diagonal.max(-0.5 * weights.iter().map(|e| e.1).sum::<f64>());
        for (j, v) in weights.drain(..) {
            out.push(index[j] as usize, -v / diagonal);
            place[j] = NONE;
        }
        out.end_row();
    }
    out
}
