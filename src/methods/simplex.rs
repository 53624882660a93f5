//! The bounded-variable revised simplex method, on the feasible region of a problem.
//!
//! Phase one minimises the sum of the infeasibilities, so it starts from any basis, and the basis
//! survives a change of costs or bounds. The ratio test is Harris's (1973). After a run of
//! degenerate pivots, Bland's rule (1977), which cannot cycle, takes over until the point moves.
//!
//! Variable `i` is `z[i]` and variable `n + i` is `w[i]`. They are equilibrated inside, and are in
//! the problem's units outside.

use crate::linalg::basis::Basis;
use crate::linalg::{Csr, Team, simd};
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;

/// How far a scaled variable may pass a bound, before the allowance for rounding.
const FEASIBLE: f64 = 1e-10;
/// The rounding in a basic variable, as a share of the largest z.
const ROUNDING: f64 = 1e-14;
/// A reduced cost, a pivot or a sum counts as zero below this share of its peers or its terms.
const NEGLIGIBLE: f64 = 1e-11;
/// The least share of its terms by which a proof of infeasibility must hold.
const MARGIN: f64 = 1e-9;

/// How a linear program ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Optimal,
    Unbounded,
    /// The region is empty, by a Farkas vector that was checked against the data.
    Infeasible,
    /// Rounding left the question open.
    Doubtful,
}

/// A basic variable that reaches `bound` once the entering one has moved by `length`.
#[derive(Clone, Copy)]
struct Block {
    position: usize,
    length: f64,
    bound: f64,
}

pub(crate) struct Simplex {
    n: usize,
    /// The columns of `[M, -I]`, scaled, one to a row.
    columns: Csr<'static>,
    norms: Vec<f64>,
    q: Vec<f64>,
    /// The size of each scaled variable's 1 in the problem's units.
    units: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    cost: Vec<f64>,
    x: Vec<f64>,
    basic: Vec<usize>,
    is_basic: Vec<bool>,
    basis: Basis,
    factored: bool,
    tolerance: f64,
    duals: Vec<f64>,
    /// The fall of each basic variable as the entering one moves by 1.
    rates: Vec<f64>,
    blocks: Vec<Block>,
}

/// The bounds that `w[i]` obeys in every solution.
pub(crate) fn slack_bounds(p: Problem<'_>, i: usize) -> (f64, f64) {
    let reach = |bound: f64| {
        if bound.is_finite() {
            f64::INFINITY
        } else {
            0.0
        }
    };
    (0.0 - reach(p.upper[i]), reach(p.lower[i]))
}

/// Runs phase one alone, and halts only if it proves the problem infeasible.
pub(crate) fn check_feasibility(p: Problem<'_>, mon: &mut Monitor<'_>) -> Flow {
    let mut lp = Simplex::new(p, mon.team);
    match lp.solve(mon)? {
        Outcome::Optimal => Ok(()),
        _ => mon.refute(&lp.farkas()),
    }
}

/// The units of z and w that equilibrate M and bring the residual at the projected origin near 1.
fn choose_units(p: Problem<'_>, team: Team) -> Vec<f64> {
    let n = p.n();
    let (rows, columns) = p.m.equilibrate();
    let origin: Vec<f64> = (0..n).map(|i| p.clip(i, 0.0)).collect();
    let mut w = vec![0.0; n];
    p.m.affine(&origin, p.q, &mut w, team);
    let (mut residual, mut slack) = (0.0f64, 0.0f64);
    for i in 0..n {
        let room = |bound: f64| (origin[i] - bound) / columns[i];
        let step = w[i] * rows[i];
        residual = residual.max(simd::clamp(step, room(p.upper[i]), room(p.lower[i])).abs());
        slack = slack.max(step.abs());
    }
    let size = [residual, slack].into_iter().find(|s| s.is_normal());
    let size = size.map_or(1.0, |s| s.log2().floor().exp2());
    let of_w = rows.iter().map(|r| size / r);
    columns.iter().map(|c| size * c).chain(of_w).collect()
}

impl Simplex {
    /// The region where z is within its bounds and w has the signs they require, at no cost.
    pub(crate) fn new(p: Problem<'_>, team: Team) -> Self {
        let n = p.n();
        let units = choose_units(p, team);
        let transposed = p.m.to_csr().transpose();
        let mut columns = Csr::new(n);
        for j in 0..n {
            for (i, v) in transposed.entries(j) {
                columns.push(i, v * (units[j] / units[n + i]));
            }
            columns.end_row();
        }
        for i in 0..n {
            columns.push(i, -1.0);
            columns.end_row();
        }
        let norm = |j| (1.0 + simd::dot(columns.row(j).1, columns.row(j).1)).sqrt();
        let mut lp = Self {
            n,
            norms: (0..2 * n).map(norm).collect(),
            columns,
            q: (0..n).map(|i| p.q[i] / units[n + i]).collect(),
            units,
            lower: vec![0.0; 2 * n],
            upper: vec![0.0; 2 * n],
            cost: vec![0.0; 2 * n],
            x: vec![0.0; 2 * n],
            basic: Vec::new(),
            is_basic: vec![false; 2 * n],
            basis: Basis::new(n, team),
            factored: false,
            tolerance: FEASIBLE,
            duals: vec![0.0; n],
            rates: vec![0.0; n],
            blocks: Vec::new(),
        };
        for i in 0..n {
            lp.set_bounds(i, (p.lower[i], p.upper[i]));
            lp.set_bounds(n + i, slack_bounds(p, i));
        }
        lp.reset();
        lp
    }

    pub(crate) fn set_bounds(&mut self, j: usize, (lower, upper): (f64, f64)) {
        (self.lower[j], self.upper[j]) = (lower / self.units[j], upper / self.units[j]);
        if !self.is_basic[j] {
            self.x[j] = simd::clamp(self.x[j], self.lower[j], self.upper[j]);
        }
    }

    /// Sets the cost of every variable.
    pub(crate) fn set_costs(&mut self, cost: impl Fn(usize) -> f64) {
        for (j, c) in self.cost.iter_mut().enumerate() {
            *c = cost(j) * self.units[j];
        }
    }

    /// The natural size of variable `j`.
    pub(crate) fn unit(&self, j: usize) -> f64 {
        self.units[j]
    }

    /// The least change in variable `j` that cannot be put down to the tolerance.
    pub(crate) fn resolution(&self, j: usize) -> f64 {
        10.0 * self.tolerance * self.units[j]
    }

    pub(crate) fn value(&self, j: usize) -> f64 {
        simd::clamp(self.x[j], self.lower[j], self.upper[j]) * self.units[j]
    }

    /// The z of the current point.
    pub(crate) fn point(&self) -> Vec<f64> {
        (0..self.n).map(|j| self.value(j)).collect()
    }

    /// The multipliers of the rows, which prove an `Infeasible` outcome.
    pub(crate) fn farkas(&self) -> Vec<f64> {
        let units = &self.units[self.n..];
        self.duals.iter().zip(units).map(|(y, u)| y / u).collect()
    }

    /// Minimises the cost, from the basis that the last call left.
    pub(crate) fn solve(&mut self, mon: &mut Monitor<'_>) -> Flow<Outcome> {
        mon.count("lps", 1);
        let outcome = self.pivot_to_end(mon)?;
        if outcome != Outcome::Doubtful {
            return Ok(outcome);
        }
        // Another path, with fresh factors, seldom meets the same trouble.
        self.reset();
        self.pivot_to_end(mon)
    }

    /// Returns to the basis of slacks.
    fn reset(&mut self) {
        self.basic = (self.n..2 * self.n).collect();
        for j in 0..2 * self.n {
            self.is_basic[j] = j >= self.n;
            self.x[j] = simd::clamp(0.0, self.lower[j], self.upper[j]);
        }
        self.factored = false;
    }

    fn pivot_to_end(&mut self, mon: &mut Monitor<'_>) -> Flow<Outcome> {
        let (mut refreshed, mut due, mut degenerate) = (false, true, 0);
        // Entering variables whose gain proved to be rounding.
        let mut barred = Vec::new();
        for _ in 0..1000 + 200 * self.n {
            if due || self.basis.is_stale() {
                if !self.refresh(mon)? {
                    break;
                }
                (refreshed, due) = (true, false);
            }
            mon.spend(self.pass_work())?;
            let feasible = self.find_duals();
            let bland = degenerate > 50 + self.n;
            let end = match self.price(feasible, bland, &barred) {
                None if feasible => Outcome::Optimal,
                None => Outcome::Infeasible,
                Some((entering, reduced)) => match self.advance(entering, reduced, bland) {
                    Some(length) => {
                        mon.count("pivots", 1);
                        let moved = length > self.tolerance;
                        degenerate = if moved { 0 } else { degenerate + 1 };
                        refreshed = false;
                        barred.clear();
                        continue;
                    }
                    None if feasible && self.gains_along_ray(entering, reduced) => {
                        Outcome::Unbounded
                    }
                    None => {
                        barred.push(entering);
                        continue;
                    }
                },
            };
            // Values that were only updated have drifted, so no verdict rests on them.
            if !refreshed {
                due = true;
            } else if end == Outcome::Infeasible && !self.proves_infeasible() {
                break;
            } else {
                return Ok(end);
            }
        }
        Ok(Outcome::Doubtful)
    }

    fn pass_work(&self) -> f64 {
        2.0 * self.basis.solve_work() + (self.columns.nnz() + 20 * self.n + 100) as f64
    }

    /// Recomputes the basic variables by refinement, and factors again if that is due or they
    /// do not settle. False means that the basis is singular.
    fn refresh(&mut self, mon: &mut Monitor<'_>) -> Flow<bool> {
        let fresh = !self.factored || self.basis.is_stale();
        if fresh {
            self.factored = self.basis.factor(&self.columns, &self.basic)?;
            mon.count("factorizations", 1);
            mon.spend(self.basis.factor_work())?;
            if !self.factored {
                return Ok(false);
            }
        }
        for _ in 0..3 {
            mon.spend(0.5 * self.pass_work())?;
            if self.refine() {
                return Ok(true);
            }
        }
        if fresh {
            return Ok(self.x.iter().all(|x| x.is_finite()));
        }
        self.factored = false;
        self.refresh(mon)
    }

    /// One step of refinement. True if it changed nothing that matters.
    fn refine(&mut self) -> bool {
        let excess = &mut self.rates;
        excess.copy_from_slice(&self.q);
        for (j, &x) in self.x.iter().enumerate().filter(|(_, x)| **x != 0.0) {
            self.columns
                .entries(j)
                .for_each(|(i, v)| excess[i] += v * x);
        }
        self.basis.solve(excess);
        let mut settled = true;
        for (&j, change) in self.basic.iter().zip(excess) {
            self.x[j] -= *change;
            settled &= change.abs() <= self.tolerance + ROUNDING * self.x[j].abs();
        }
        self.tolerance = FEASIBLE + ROUNDING * simd::max_abs(&self.x[..self.n]);
        settled
    }

    /// 1 if variable `j` is above its bounds, -1 if it is below them, and otherwise 0.
    fn violation(&self, j: usize) -> f64 {
        let above = self.x[j] > self.upper[j] + self.tolerance;
        let below = self.x[j] < self.lower[j] - self.tolerance;
        f64::from(i8::from(above) - i8::from(below))
    }

    /// Finds the multipliers of the current phase, and tells whether the point is feasible.
    fn find_duals(&mut self) -> bool {
        for k in 0..self.n {
            self.duals[k] = self.violation(self.basic[k]);
        }
        let feasible = self.duals.iter().all(|&c| c == 0.0);
        if feasible {
            for (y, &j) in self.duals.iter_mut().zip(&self.basic) {
                *y = self.cost[j];
            }
        }
        self.basis.solve_transposed(&mut self.duals);
        feasible
    }

    /// The entering variable and its reduced cost.
    fn price(&self, feasible: bool, bland: bool, barred: &[usize]) -> Option<(usize, f64)> {
        let noise = NEGLIGIBLE * simd::max_abs(&self.duals);
        let (mut choice, mut steepest) = (None, 0.0);
        for j in (0..2 * self.n).filter(|&j| !self.is_basic[j]) {
            let cost = if feasible { self.cost[j] } else { 0.0 };
            let reduced = cost - self.columns.row_dot(j, &self.duals);
            let can_gain = (reduced < -noise && self.x[j] < self.upper[j])
                || (reduced > noise && self.x[j] > self.lower[j]);
            if can_gain && reduced.abs() > steepest * self.norms[j] && !barred.contains(&j) {
                (choice, steepest) = (Some((j, reduced)), reduced.abs() / self.norms[j]);
                if bland {
                    break;
                }
            }
        }
        choice
    }

    /// Whether the cost falls along the unblocked edge by the rates too, not only by the duals.
    fn gains_along_ray(&self, entering: usize, reduced: f64) -> bool {
        let falls = self.basic.iter().zip(&self.rates);
        let gain = falls.map(|(&j, rate)| self.cost[j] * rate).sum::<f64>()
            + self.cost[entering] * reduced.signum();
        gain > NEGLIGIBLE * simd::max_abs(&self.cost) * simd::max_abs(&self.rates).max(1.0)
    }

    /// Moves `entering` as far as pays, and returns how far, or `None` if nothing stops it.
    fn advance(&mut self, entering: usize, reduced: f64, bland: bool) -> Option<f64> {
        let direction = -reduced.signum();
        self.rates.fill(0.0);
        for (i, v) in self.columns.entries(entering) {
            self.rates[i] = direction * v;
        }
        self.basis.solve(&mut self.rates);
        let bounds = if reduced < 0.0 {
            &self.upper
        } else {
            &self.lower
        };
        let own_bound = bounds[entering];
        let range = (own_bound - self.x[entering]).abs();
        let block = self.ratio_test(reduced.abs(), bland);
        let block = block.filter(|block| block.length < range);
        let length = block.map_or(range, |block| block.length);
        if !length.is_finite() {
            return None;
        }
        for (&j, rate) in self.basic.iter().zip(&self.rates) {
            self.x[j] -= length * rate;
        }
        let Some(block) = block else {
            self.x[entering] = own_bound;
            return Some(length);
        };
        let leaving = std::mem::replace(&mut self.basic[block.position], entering);
        self.x[entering] += direction * length;
        self.x[leaving] = block.bound;
        (self.is_basic[entering], self.is_basic[leaving]) = (true, false);
        self.rates.iter_mut().for_each(|rate| *rate *= direction);
        self.basis.replace(block.position, &self.rates);
        Some(length)
    }

    /// Where the basic variable at `position` turns feasible, or else where it would cease to be.
    fn block(&self, position: usize, entry: bool) -> Block {
        let (j, rate) = (self.basic[position], self.rates[position]);
        let bounds = if (rate > 0.0) == entry {
            &self.upper
        } else {
            &self.lower
        };
        Block {
            position,
            length: (self.x[j] - bounds[j]) / rate,
            bound: bounds[j],
        }
    }

    /// The leaving variable, on an edge along which the objective falls at first by `slope`.
    fn ratio_test(&mut self, mut slope: f64, bland: bool) -> Option<Block> {
        let noise = NEGLIGIBLE * simd::max_abs(&self.rates);
        let mut blocks = std::mem::take(&mut self.blocks);
        let mut entries = Vec::new();
        let mut reach = f64::INFINITY;
        blocks.clear();
        for (k, &rate) in self.rates.iter().enumerate() {
            if rate.abs() <= noise {
                continue;
            }
            let repair = self.violation(self.basic[k]) * rate;
            if repair > 0.0 {
                entries.push(self.block(k, true));
            }
            let block = self.block(k, false);
            if repair >= 0.0 && block.bound.is_finite() && block.length <= reach {
                // Half the tolerance, so that rounding cannot carry a variable past all of it.
                reach = reach.min((block.length + 0.5 * self.tolerance / rate.abs()).max(0.0));
                blocks.push(block);
            }
        }
        let pivot = |block: &Block| self.rates[block.position].abs();
        let tied = blocks.iter().copied().filter(|block| block.length <= reach);
        let mut choice = if bland {
            tied.min_by_key(|block| self.basic[block.position])
        } else {
            tied.max_by(|a, b| pivot(a).total_cmp(&pivot(b)))
        };
        // In phase one, a step passes variables that turn feasible while the sum still falls.
        entries.sort_unstable_by(|a, b| a.length.total_cmp(&b.length));
        let limit = choice.map_or(f64::INFINITY, |block| block.length);
        let spent = MARGIN * slope;
        for (k, entry) in entries.iter().take_while(|e| e.length < limit).enumerate() {
            slope -= pivot(entry);
            if slope <= spent || k + 1 == entries.len() {
                choice = Some(*entry);
                break;
            }
        }
        self.blocks = blocks;
        choice.map(|block| Block {
            length: block.length.max(0.0),
            ..block
        })
    }

    /// Whether the duals, rid of their noise, make `y'(M z + q - w)` negative throughout the bounds.
    fn proves_infeasible(&mut self) -> bool {
        let size = simd::max_abs(&self.duals);
        [1e-14, NEGLIGIBLE, 1e-8].into_iter().any(|noise| {
            for y in self.duals.iter_mut().filter(|y| y.abs() < noise * size) {
                *y = 0.0;
            }
            self.duals_separate()
        })
    }

    fn duals_separate(&self) -> bool {
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        let constants = self.duals.iter().zip(&self.q).map(|(y, q)| y * q);
        let (mut most, mut size) = constants.fold((0.0, 0.0), add);
        for j in 0..2 * self.n {
            let terms = self.columns.entries(j).map(|(i, v)| self.duals[i] * v);
            let (slope, terms) = terms.fold((0.0, 0.0), add);
            let x = if slope.abs() <= NEGLIGIBLE * terms {
                simd::clamp(0.0, self.lower[j], self.upper[j])
            } else if slope > 0.0 {
                self.upper[j]
            } else {
                self.lower[j]
            };
            most += slope * x;
            size += terms * x.abs();
        }
        most < -MARGIN * size
    }
}
