//! Lemke's almost complementary path on a revised basis, for `w - (M + shift I) x - t d = q`.
//!
//! Variables `0..n` are w, `n..2n` are x, and `2n` is the artificial t.

use std::collections::HashSet;

use crate::linalg::{Csr, basis::Basis, simd};
use crate::methods::standard::Standard;
use crate::monitor::{Flow, Monitor};

/// Entries below this share of a column's largest are not pivots.
const PIVOT: f64 = 1e-11;
/// Rows whose values would come within this of zero tie in the ratio test.
const TIE: f64 = 1e-13;

pub(super) enum End {
    Complementary,
    /// The direction of x along the ray.
    Ray(Vec<f64>),
    /// Rounding made the basis singular or repeated one, or the pivots allowed ran out.
    Lost,
}

pub(super) struct Path {
    n: usize,
    columns: Csr<'static>,
    basis: Basis,
    pub basic: Vec<usize>,
    pub q: Vec<f64>,
    values: Vec<f64>,
    /// The solve with a random right-hand side. As an infinitesimal addition to q, it orders
    /// tied rows lexicographically, so that no basis can recur.
    order: Vec<f64>,
    random: fastrand::Rng,
}

impl Path {
    pub(super) fn new(form: &Standard, shift: f64, seed: u64, mon: &Monitor<'_>) -> Self {
        let n = form.n();
        let entries = (0..n).flat_map(|i| form.m.entries(i).map(move |(j, v)| (n + j, i, -v)));
        let shifts = (0..n).filter(|_| shift > 0.0).map(|i| (n + i, i, -shift));
        let triplets = (0..n)
            .map(|i| (i, i, 1.0))
            .chain(entries)
            .chain(shifts)
            .collect();
        Self {
            n,
            columns: Csr::from_triplets(2 * n + 1, n, triplets),
            basis: Basis::new(n, mon.team),
            basic: (0..n).collect(),
            q: form.q.clone(),
            values: vec![0.0; n],
            order: vec![0.0; n],
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// The current x.
    pub(super) fn point(&self) -> Vec<f64> {
        self.scatter(&self.values)
    }

    fn scatter(&self, by_position: &[f64]) -> Vec<f64> {
        let mut x = vec![0.0; self.n];
        for (&variable, &v) in self.basic.iter().zip(by_position) {
            if (self.n..2 * self.n).contains(&variable) {
                x[variable - self.n] = v.max(0.0);
            }
        }
        x
    }

    /// Adds `scale B weights` to `out`.
    fn combine(&self, scale: f64, weights: &[f64], out: &mut [f64]) {
        for (&variable, weight) in self.basic.iter().zip(weights) {
            self.columns
                .entries(variable)
                .for_each(|(i, v)| out[i] += scale * weight * v);
        }
    }

    /// Factors afresh and recomputes the values, with one step of refinement.
    fn refresh(&mut self, mon: &mut Monitor<'_>) -> Flow<bool> {
        if !self.basis.factor(&self.columns, &self.basic)? {
            return Ok(false);
        }
        mon.spend(self.basis.factor_work())?;
        self.values.copy_from_slice(&self.q);
        self.basis.solve(&mut self.values);
        let mut defect = self.q.clone();
        self.combine(-1.0, &self.values, &mut defect);
        self.basis.solve(&mut defect);
        simd::axpy(1.0, &defect, &mut self.values);
        Ok(simd::max_abs(&self.values).is_finite())
    }

    /// Makes `d = B covering` the artificial column.
    fn cover(&mut self, covering: &[f64]) {
        let mut column = vec![0.0; self.n];
        self.combine(-1.0, covering, &mut column);
        let start = self.columns.indptr[2 * self.n] as usize;
        self.columns.indptr.to_mut().pop();
        self.columns.indices.to_mut().truncate(start);
        self.columns.values.to_mut().truncate(start);
        self.columns.nrows -= 1;
        column
            .iter()
            .enumerate()
            .filter(|e| *e.1 != 0.0)
            .for_each(|(i, &v)| self.columns.push(i, v));
        self.columns.end_row();
    }

    /// The position that blocks first as the variable with this solved column rises.
    fn ratio_test(&self, column: &[f64]) -> Option<usize> {
        let least = PIVOT * simd::max_abs(column);
        let rows = || (0..self.n).filter(|&k| column[k] > least);
        let value = |k: usize| self.values[k].max(0.0);
        let reach = rows().fold(f64::INFINITY, |reach, k| {
            reach.min((value(k) * (1.0 + 1e-11) + TIE) / column[k])
        });
        let ties: Vec<usize> = rows().filter(|&k| value(k) <= reach * column[k]).collect();
        let largest = ties.iter().fold(0.0, |most, &k| column[k].max(most));
        let rank = |k: usize| {
            if self.basic[k] == 2 * self.n {
                f64::NEG_INFINITY
            } else {
                self.order[k] / column[k]
            }
        };
        ties.into_iter()
            .filter(|&k| column[k] >= 1e-7 * largest)
            .min_by(|&a, &b| rank(a).total_cmp(&rank(b)))
    }

    /// Follows the path from the current complementary basis, with `covering` given by position.
    pub(super) fn follow(
        &mut self,
        covering: &[f64],
        pivots: usize,
        restore: &dyn Fn(&[f64]) -> Vec<f64>,
        mon: &mut Monitor<'_>,
    ) -> Flow<End> {
        let n = self.n;
        if !self.refresh(mon)? {
            return Ok(End::Lost);
        }
        let depth = |k: usize| self.values[k] / covering[k];
        let Some(deepest) = (0..n)
            .filter(|&k| self.values[k] < -TIE && covering[k] > 0.0)
            .map(depth)
            .reduce(f64::min)
        else {
            return Ok(End::Complementary);
        };
        let order: Vec<f64> = (0..n).map(|_| 1.0 + self.random.f64()).collect();
        let tied = (0..n).filter(|&k| covering[k] > 0.0 && depth(k) <= deepest * (1.0 - 1e-12));
        let mut first =
            tied.min_by(|&a, &b| (order[a] / covering[a]).total_cmp(&(order[b] / covering[b])));
        self.order = order;
        self.cover(covering);
        let keys: Vec<u64> = (0..=2 * n).map(|_| self.random.u64(..)).collect();
        let (mut seen, mut key) = (HashSet::new(), 0);
        let (mut entering, mut column, mut fresh) = (2 * n, vec![0.0; n], true);
        for _ in 0..pivots {
            column.fill(0.0);
            self.columns
                .entries(entering)
                .for_each(|(i, v)| column[i] = v);
            self.basis.solve(&mut column);
            let position = first.take().or_else(|| self.ratio_test(&column));
            // A ray or a small pivot may be an artefact of the updates.
            if !fresh && position.is_none_or(|k| column[k].abs() < 1e-7 * simd::max_abs(&column)) {
                fresh = self.refresh(mon)?;
                if fresh {
                    continue;
                }
                return Ok(End::Lost);
            }
            let Some(k) = position else {
                column.iter_mut().for_each(|c| *c = -*c);
                let mut direction = self.scatter(&column);
                if (n..2 * n).contains(&entering) {
                    direction[entering - n] = 1.0;
                }
                return Ok(End::Ray(direction));
            };
            for values in [&mut self.values, &mut self.order] {
                let step = (values[k] / column[k]).max(0.0);
                simd::axpy(-step, &column, values);
                values[k] = step;
            }
            self.basis.replace(k, &column);
            let leaving = std::mem::replace(&mut self.basic[k], entering);
            mon.count("pivots", 1);
            mon.spend(self.basis.solve_work() + 10.0 * n as f64 + 200.0)?;
            if mon.watched() || leaving == 2 * n {
                mon.iterate(&restore(&self.point()))?;
            } else {
                mon.step_blind()?;
            }
            key ^= keys[entering] ^ keys[leaving];
            fresh = leaving == 2 * n || self.basis.is_stale();
            if !seen.insert(key) || (fresh && !self.refresh(mon)?) {
                return Ok(End::Lost);
            }
            if leaving == 2 * n {
                return Ok(End::Complementary);
            }
            entering = (leaving + n) % (2 * n);
        }
        Ok(End::Lost)
    }
}
