//! One almost complementary path of `w = (M + eps I) x + q + t d`, followed until `t = 0`.

use crate::error::Result;
use crate::linalg::basis::Basis;
use crate::linalg::{Csr, Team, simd};
use crate::monitor::{Monitor, Progress};

/// An entry this small beside the largest of its column is rounding, and does not block.
const PIVOT: f64 = 1e-11;
/// A pivot this small beside that entry is trusted only on fresh, refined factors.
const DOUBTFUL: f64 = 1e-6;
/// How far a variable may fall below zero so that nearly equal ratios count as tied.
const SLACK: f64 = 1e-12;
/// A tied row whose pivot is below this fraction of the best one is passed over.
const STABLE: f64 = 1e-4;

pub(super) enum End {
    /// The artificial variable left the basis.
    Complementary,
    /// Nothing blocks this direction in x.
    Ray(Vec<f64>),
    /// A singular basis, a loop, or the pivot limit.
    Lost,
}

/// Variables are numbered w, then x, then t.
pub(super) struct Path<'a> {
    transposed: Csr<'static>,
    /// The caller's z at a point x.
    pub restore: &'a dyn Fn(&[f64]) -> Vec<f64>,
    pub rng: fastrand::Rng,
    pub q: Vec<f64>,
    pub basic: Vec<usize>,
    columns: Csr<'static>,
    basis: Basis,
    values: Vec<f64>,
    /// The solved column of an infinitesimal random change to q, which breaks ties.
    perturbation: Vec<f64>,
    column: Vec<f64>,
    ties: Vec<usize>,
}

impl<'a> Path<'a> {
    pub(super) fn new(
        m: &Csr<'_>,
        q: &[f64],
        restore: &'a dyn Fn(&[f64]) -> Vec<f64>,
        seed: u64,
        team: Team,
    ) -> Self {
        let n = q.len();
        let mut path = Self {
            transposed: m.transpose(),
            restore,
            rng: fastrand::Rng::with_seed(seed),
            q: q.to_vec(),
            basic: (0..n).collect(),
            columns: Csr::new(n),
            basis: Basis::new(n, team),
            values: vec![0.0; n],
            perturbation: vec![0.0; n],
            column: vec![0.0; n],
            ties: Vec::new(),
        };
        path.regularise(0.0);
        path
    }

    /// Goes over to `M + eps I`.
    pub(super) fn regularise(&mut self, eps: f64) {
        let n = self.q.len();
        self.columns = Csr::new(n);
        for i in 0..n {
            self.columns.push(i, 1.0);
            self.columns.end_row();
        }
        for j in 0..n {
            let entries = || self.transposed.entries(j);
            let diagonal = eps + entries().find(|e| e.0 == j).map_or(0.0, |e| e.1);
            let above = entries().take_while(|e| e.0 < j);
            let whole = above
                .chain([(j, diagonal)])
                .chain(entries().filter(|e| e.0 > j));
            whole
                .filter(|e| e.1 != 0.0)
                .for_each(|(i, v)| self.columns.push(i, -v));
            self.columns.end_row();
        }
        self.columns.end_row();
    }

    /// Replaces the column of t, which is the last.
    fn cover(&mut self, d: &[f64]) {
        let columns = &mut self.columns;
        columns.nrows -= 1;
        columns.indptr.to_mut().pop();
        let end = columns.indptr[columns.nrows] as usize;
        columns.indices.to_mut().truncate(end);
        columns.values.to_mut().truncate(end);
        d.iter()
            .enumerate()
            .filter(|e| *e.1 != 0.0)
            .for_each(|(i, d)| columns.push(i, -d));
        columns.end_row();
    }

    /// The x part of a vector that is indexed by position.
    fn scatter(&self, by_position: &[f64], sign: f64) -> Vec<f64> {
        let n = self.q.len();
        let mut x = vec![0.0; n];
        for (&j, v) in self
            .basic
            .iter()
            .zip(by_position)
            .filter(|e| (n..2 * n).contains(e.0))
        {
            x[j - n] = (sign * v).max(0.0);
        }
        x
    }

    pub(super) fn point(&self) -> Vec<f64> {
        self.scatter(&self.values, 1.0)
    }

    /// `b += B x`.
    fn add_product(&self, x: &[f64], b: &mut [f64]) {
        for (&j, x) in self.basic.iter().zip(x).filter(|e| *e.1 != 0.0) {
            self.columns.entries(j).for_each(|(i, v)| b[i] += v * x);
        }
    }

    /// Solves with the basis, with one step of iterative refinement.
    fn solve_refined(&mut self, mut b: Vec<f64>) -> Vec<f64> {
        let mut x = b.clone();
        self.basis.solve(&mut x);
        b.iter_mut().for_each(|b| *b = -*b);
        self.add_product(&x, &mut b);
        self.basis.solve(&mut b);
        simd::axpy(-1.0, &b, &mut x);
        x
    }

    fn factor(&mut self) -> Result<bool> {
        if !self.basis.factor(&self.columns, &self.basic)? {
            return Ok(false);
        }
        self.values = self.solve_refined(self.q.clone());
        Ok(simd::max_abs(&self.values).is_finite())
    }

    fn refresh(&mut self, mon: &mut Monitor<'_>) -> Progress<bool> {
        let regular = self.factor()?;
        mon.count("factorizations", 1);
        mon.add_work(self.basis.factor_work() + 2.0 * self.basis.solve_work())?;
        Ok(regular)
    }

    /// Follows the path that comes in along the primary ray of the covering vector `d`.
    pub(super) fn cold(&mut self, d: &[f64], limit: usize, mon: &mut Monitor<'_>) -> Progress<End> {
        self.basic = (0..d.len()).collect();
        self.refresh(mon)?;
        self.cover(d);
        self.follow(limit, mon)
    }

    /// Follows a path from the complementary basis `basic`, covering only its negative variables.
    pub(super) fn warm(
        &mut self,
        basic: &[usize],
        limit: usize,
        mon: &mut Monitor<'_>,
    ) -> Progress<End> {
        self.basic.copy_from_slice(basic);
        if !self.refresh(mon)? {
            return Ok(End::Lost);
        }
        let lift = |&v: &f64| {
            if v < -SLACK {
                -v * (1.0 + self.rng.f64())
            } else {
                0.0
            }
        };
        let lifts: Vec<f64> = self.values.iter().map(lift).collect();
        let mut d = vec![0.0; basic.len()];
        self.add_product(&lifts, &mut d);
        self.cover(&d);
        self.follow(limit, mon)
    }

    fn load(&mut self, entering: usize, refine: bool) {
        self.column.fill(0.0);
        self.columns
            .entries(entering)
            .for_each(|(i, v)| self.column[i] = v);
        if refine {
            let column = std::mem::take(&mut self.column);
            self.column = self.solve_refined(column);
        } else {
            self.basis.solve(&mut self.column);
        }
    }

    fn follow(&mut self, limit: usize, mon: &mut Monitor<'_>) -> Progress<End> {
        let n = self.q.len();
        self.load(2 * n, false);
        let need = |i: usize| self.values[i] / self.column[i];
        let negative = (0..n).filter(|&i| self.values[i] < -SLACK && self.column[i] < 0.0);
        let Some(artificial) = negative.max_by(|&a, &b| need(a).total_cmp(&need(b))) else {
            return self.arrive(mon);
        };
        self.perturbation.fill_with(|| 1.0 + self.rng.f64());
        // With no perturbation in the first pivot row, every other row stays positive in it.
        self.perturbation[artificial] = 0.0;
        let (mut entering, mut position) = (2 * n, artificial);
        let mut submit_below = mon.tol.max(SLACK) / simd::max_abs(self.columns.row(2 * n).1);
        let mut cycles = CycleDetector::default();
        for pivots in 1..=limit {
            let leaving = self.pivot(position, entering);
            mon.count("pivots", 1);
            mon.end_estimated(|| (self.restore)(&self.point()), f64::NAN)?;
            if leaving == 2 * n {
                return if self.refresh(mon)? {
                    self.arrive(mon)
                } else {
                    Ok(End::Lost)
                };
            }
            if let Err(termination) = mon.add_work(self.basis.solve_work() + 4.0 * n as f64) {
                mon.submit_and_stop(&(self.restore)(&self.point()), termination)?;
            }
            // On degenerate problems t can vanish long before it leaves the basis.
            if self.values[artificial] < submit_below && submit_below > 0.0 {
                submit_below = 0.5 * self.values[artificial];
                mon.submit(&(self.restore)(&self.point()))?;
            }
            if cycles.repeats(pivots, entering, leaving)
                || self.basis.is_stale() && !self.refresh(mon)?
            {
                break;
            }
            entering = (leaving + n) % (2 * n);
            self.load(entering, false);
            let mut blocking = self.ratio_test(artificial);
            if blocking.is_none_or(|i| self.column[i] < DOUBTFUL * simd::max_abs(&self.column)) {
                self.load(entering, true);
                mon.add_work(2.0 * self.basis.solve_work() + self.columns.nnz() as f64)?;
                blocking = self.ratio_test(artificial);
            }
            let Some(i) = blocking else {
                mon.submit(&(self.restore)(&self.point()))?;
                let mut direction = self.scatter(&self.column, -1.0);
                if entering >= n {
                    direction[entering - n] = 1.0;
                }
                return Ok(End::Ray(direction));
            };
            position = i;
            self.values[i] = self.values[i].max(0.0);
        }
        Ok(End::Lost)
    }

    fn arrive(&self, mon: &mut Monitor<'_>) -> Progress<End> {
        mon.submit(&(self.restore)(&self.point()))?;
        Ok(End::Complementary)
    }

    /// The position that blocks first: t if it can, and otherwise by the lexicographic rule.
    fn ratio_test(&mut self, artificial: usize) -> Option<usize> {
        let (column, values) = (&self.column, &self.values);
        let least = PIVOT * simd::max_abs(column);
        let mut max_step = f64::INFINITY;
        self.ties.clear();
        for (i, (&a, &v)) in column.iter().zip(values).enumerate() {
            if a > least && v <= max_step * a {
                max_step = max_step.min((v.max(0.0) * (1.0 + SLACK) + SLACK) / a);
                self.ties.push(i);
            }
        }
        self.ties.retain(|&i| values[i] <= max_step * column[i]);
        let best = self
            .ties
            .iter()
            .fold(0.0f64, |most, &i| most.max(column[i]));
        let rank = |i: usize| {
            if i == artificial {
                f64::NEG_INFINITY
            } else {
                self.perturbation[i] / column[i]
            }
        };
        let stable = self
            .ties
            .iter()
            .copied()
            .filter(|&i| column[i] >= STABLE * best || i == artificial);
        stable.min_by(|&a, &b| rank(a).total_cmp(&rank(b)))
    }

    /// Exchanges the variable at `position` for `entering`, and returns it.
    fn pivot(&mut self, position: usize, entering: usize) -> usize {
        for solved in [&mut self.values, &mut self.perturbation] {
            let step = solved[position] / self.column[position];
            simd::axpy(-step, &self.column, solved);
            solved[position] = step;
        }
        self.basis.replace(position, &self.column);
        std::mem::replace(&mut self.basic[position], entering)
    }
}

/// Brent's cycle detection on a hash of the basis, for the loops that rounding can still cause.
#[derive(Default)]
struct CycleDetector {
    hash: u64,
    mark: u64,
}

impl CycleDetector {
    fn repeats(&mut self, pivots: usize, entering: usize, leaving: usize) -> bool {
        let key = |j: usize| fastrand::Rng::with_seed(j as u64).u64(..);
        self.hash ^= key(entering) ^ key(leaving);
        let repeated = self.hash == self.mark;
        if pivots.is_power_of_two() {
            self.mark = self.hash;
        }
        repeated
    }
}
