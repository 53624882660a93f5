//! What drives each row: the largest residual at the start among the rows that it depends on.
//!
//! A row takes over the whole drive of a neighbour whose entry is strong, and less through a weak
//! one. So a huge row lends nothing to rows that are not coupled to it, or are in other units.
//! The drives are raised only as far as a verdict needs, since every value on the way is a lower bound.

use std::collections::BinaryHeap;

use super::rows::Span;
use crate::linalg::{Csr, Matrix, memory, simd};

/// An entry is strong if it is at least this share of its row's largest.
const STRONG: f64 = 1e-2;

/// The memory of the flood, in bytes for each entry and row of M.
const FLOOD_BYTES: f64 = 48.0;
/// A first look at a row of a dense matrix takes this many entries on each side of the diagonal.
const NEAR: usize = 4;
/// A row looks for its drive up to this many steps away, while all the looks visit one row in this many.
const AROUND: (usize, usize) = (4, 8);

/// Visits a sparse row, or the entries of a dense one that are near the diagonal.
#[inline(always)]
pub(super) fn for_near(m: &Matrix<'_>, i: usize, mut visit: impl FnMut(usize, f64)) {
    match m.as_dense() {
        Some(all) => (i.saturating_sub(NEAR)..m.n().min(i + NEAR + 1))
            .for_each(|j| visit(j, all[i * m.n() + j])),
        None => m.for_row(i, visit),
    }
}

/// The ways to raise the drives, from the cheapest to the exact one.
#[derive(Clone, Copy)]
enum Effort {
    Forward,
    Backward,
    Flood,
}

/// Two sweeps settle a grid, and two more most other matrices.
const EFFORTS: [Effort; 5] = [
    Effort::Forward,
    Effort::Backward,
    Effort::Forward,
    Effort::Backward,
    Effort::Flood,
];

pub(super) struct Drive {
    values: Vec<f64>,
    /// Whether each row has a residual of its own at the start.
    pub own: Vec<bool>,
    pub span: Span,
    spent: usize,
}

fn passed_on(entry: f64, scale: f64) -> f64 {
    let strength = entry.abs() * (1.0 / (STRONG * scale));
    if strength < 1.0 { strength } else { 1.0 }
}

impl Drive {
    /// From each row's own residual at the start.
    pub(super) fn new(values: Vec<f64>, span: Span) -> Self {
        Self {
            own: values.iter().map(|&v| v > 0.0).collect(),
            span,
            values,
            spent: 0,
        }
    }

    /// The drive of row `i` so far. A row that nothing drives is held to the least of the others'.
    pub(super) fn of(&self, i: usize) -> f64 {
        self.values[i].max(self.span.least)
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    /// The drive of row `i` with what its near neighbours offer, which threads can ask for at once.
    #[inline]
    pub(super) fn with_nearby(&self, m: &Matrix<'_>, i: usize) -> f64 {
        let (mut most, scale) = (self.of(i), m.row_scale()[i]);
        if most < self.span.most {
            for_near(m, i, |j, v| {
                most = simd::larger(most, passed_on(v, scale) * self.values[j])
            });
        }
        most
    }

    /// Raises row `i` from the rows within `steps` of it, as far as `allowance` rows' visits go.
    fn pull_around(&mut self, m: &Matrix<'_>, i: usize, steps: usize, allowance: &mut usize) {
        if steps > 1 && *allowance > 0 {
            for_near(m, i, |j, _| {
                self.pull_around(m, j, if j == i { 1 } else { steps - 1 }, allowance)
            });
        }
        *allowance = allowance.saturating_sub(1);
        self.pull_nearby(m, i);
    }

    /// Raises the drives of the rows of `needs` from their near neighbours. Those still short stay in `needs`.
    pub(super) fn meet_nearby<T>(
        &mut self,
        m: &Matrix<'_>,
        needs: &mut Vec<T>,
        need: impl Fn(&T) -> (usize, f64),
    ) {
        if m.as_dense().is_some() && !needs.is_empty() {
            (0..m.n())
                .chain((0..m.n()).rev())
                .for_each(|i| _ = self.pull_nearby(m, i));
        }
        let mut allowance = m.n() / AROUND.1;
        for steps in 1..=AROUND.0 {
            needs.retain(|item| {
                let (i, need) = need(item);
                self.pull_around(m, i, steps, &mut allowance);
                self.of(i) < need
            });
            needs.reverse();
            if steps > 1 && allowance == 0 {
                break;
            }
        }
    }

    /// Raises the drives until each row of `needs` has what it needs, or they are exact. The rest stay in `needs`.
    pub(super) fn meet<T>(
        &mut self,
        m: &Matrix<'_>,
        needs: &mut Vec<T>,
        need: impl Fn(&T) -> (usize, f64),
    ) {
        let is_short = |drive: &Self, item: &T| drive.of(need(item).0) < need(item).1;
        if m.as_dense().is_some() && self.spent < EFFORTS.len() {
            needs.iter().for_each(|item| _ = self.pull(m, need(item).0));
        }
        needs.retain(|item| is_short(self, item));
        while !needs.is_empty() && self.spent < EFFORTS.len() {
            let changed = match EFFORTS[self.spent] {
                Effort::Forward => (0..m.n()).fold(false, |any, i| any | self.pull(m, i)),
                Effort::Backward => (0..m.n()).rev().fold(false, |any, i| any | self.pull(m, i)),
                Effort::Flood => self.flood(m),
            };
            self.spent = if changed {
                self.spent + 1
            } else {
                EFFORTS.len()
            };
            needs.retain(|item| is_short(self, item));
        }
    }

    /// Raises row `i` from its neighbours. Returns whether it rose.
    #[inline]
    fn pull(&mut self, m: &Matrix<'_>, i: usize) -> bool {
        let Some(all) = m.as_dense().filter(|_| self.values[i] < self.span.most) else {
            return self.pull_nearby(m, i);
        };
        let (values, scale) = (&self.values[..], m.row_scale()[i]);
        let row = &all[i * values.len()..][..values.len()];
        self.raise(
            i,
            simd::max_abs_by(row.len(), |j| passed_on(row[j], scale) * values[j]),
        )
    }

    #[inline]
    fn pull_nearby(&mut self, m: &Matrix<'_>, i: usize) -> bool {
        self.raise(i, self.with_nearby(m, i))
    }

    fn raise(&mut self, i: usize, offered: f64) -> bool {
        let rose = offered > self.of(i);
        if rose {
            self.values[i] = offered;
        }
        rose
    }

    /// Finds the widest paths as Dijkstra finds the shortest. Nothing changes after it.
    fn flood(&mut self, m: &Matrix<'_>) -> bool {
        // Without room for it the drives stay lower bounds, which can only fail a point.
        if memory::require(FLOOD_BYTES * (m.n() + m.nnz()) as f64, "the judge").is_err() {
            return false;
        }
        let mut sources = Csr::new(m.n());
        for i in 0..m.n() {
            m.for_row(i, |j, v| {
                let share = passed_on(v, m.row_scale()[i]);
                if j != i && share * self.span.most > self.of(i) {
                    sources.push(j, share);
                }
            });
            sources.end_row();
        }
        let dependants = sources.transpose();
        let lenders = (0..m.n())
            .filter(|&j| self.values[j] > self.span.least && !dependants.row(j).0.is_empty());
        let mut heap: BinaryHeap<_> = lenders.map(|j| (self.values[j].to_bits(), j)).collect();
        while let Some((bits, j)) = heap.pop() {
            if bits != self.values[j].to_bits() {
                continue;
            }
            for (i, share) in dependants.entries(j) {
                let offered = share * self.values[j];
                if offered > self.of(i) {
                    self.values[i] = offered;
                    heap.push((offered.to_bits(), i));
                }
            }
        }
        false
    }
}
