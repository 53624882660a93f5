//! One pivot: the variable that enters, how far it moves, and the one that leaves.

use super::{MARGIN, NEGLIGIBLE, Simplex};
use crate::linalg::simd;

/// A basic variable that reaches `bound` once the entering one has moved by `length`.
#[derive(Clone, Copy)]
pub(super) struct Block {
    position: usize,
    length: f64,
    bound: f64,
}

impl Simplex {
    /// The entering variable and its reduced cost.
    pub(super) fn price(
        &self,
        feasible: bool,
        bland: bool,
        barred: &[usize],
    ) -> Option<(usize, f64)> {
        let noise = NEGLIGIBLE * simd::max_abs(&self.duals);
        let (mut choice, mut steepest) = (None, 0.0);
        for j in (0..2 * self.n).filter(|&j| !self.is_basic[j]) {
            let cost = if feasible { self.cost[j] } else { 0.0 };
            let reduced = cost - self.columns.row_dot(j, &self.duals);
            let improves = (reduced < -noise && self.x[j] < self.upper[j])
                || (reduced > noise && self.x[j] > self.lower[j]);
            if improves && reduced.abs() > steepest * self.norms[j] && !barred.contains(&j) {
                (choice, steepest) = (Some((j, reduced)), reduced.abs() / self.norms[j]);
                if bland {
                    break;
                }
            }
        }
        choice
    }

    /// Whether the cost falls along the unblocked edge by the rates too, not only by the duals.
    pub(super) fn decreases_along_ray(&self, entering: usize, reduced: f64) -> bool {
        let falls = self.basic.iter().zip(&self.rates);
        let decrease = falls.map(|(&j, rate)| self.cost[j] * rate).sum::<f64>()
            + self.cost[entering] * reduced.signum();
        decrease > NEGLIGIBLE * simd::max_abs(&self.cost) * simd::max_abs(&self.rates).max(1.0)
    }

    /// Moves `entering` as far as pays, and returns how far, or `None` if nothing stops it.
    pub(super) fn advance(&mut self, entering: usize, reduced: f64, bland: bool) -> Option<f64> {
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
        let mut max_step = f64::INFINITY;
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
            if repair >= 0.0 && block.bound.is_finite() && block.length <= max_step {
                // Half the tolerance, so that rounding cannot carry a variable past all of it.
                max_step =
                    max_step.min((block.length + 0.5 * self.tolerance / rate.abs()).max(0.0));
                blocks.push(block);
            }
        }
        let pivot = |block: &Block| self.rates[block.position].abs();
        let tied = blocks
            .iter()
            .copied()
            .filter(|block| block.length <= max_step);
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
}
