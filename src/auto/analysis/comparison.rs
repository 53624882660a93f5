//! The comparison matrix C, which has `|m_ii|` on its diagonal and `-|m_ij|` off it.
//!
//! C is a nonsingular M-matrix if `C x > 0` for some `x > 0`, and is none if `C x <= 0` for some
//! `x >= 0` but zero (Berman and Plemmons, 1994, chapter 6). An answer rests on such a vector, checked
//! with a margin for rounding. Entries between irreducible blocks decide nothing, and are left out.
//!
//! ```text
//! x = 1 first, and then inverse iteration:   x <- |(diag(C)^-1 C)^-1 x|
//! ```

use std::cmp::Ordering::{self, Equal, Greater, Less};

use super::components::components;
use super::symmetric;
use crate::error::Result;
use crate::linalg::memory::{CSR_BYTES, require, try_zeros};
use crate::linalg::{Csr, Matrix, ShiftedSolver, Team};

/// Steps of inverse iteration. The later ones serve where x spans more digits than a float has.
const INVERSE_STEPS: usize = 4;
/// The multiplications allowed to the power method, which bound its time on a large matrix.
const POWER_WORK: usize = 200_000_000;
/// The steps allowed to it, which do so on a small one.
const POWER_STEPS: usize = 100_000;
/// The relative distance between Collatz's bounds at which it stops.
const POWER_ERROR: f64 = 1e-7;
/// The multiple of the identity that keeps the power method from oscillating.
const DAMPING: f64 = 0.1;

pub(super) struct Comparison<'a> {
    m: &'a Matrix<'a>,
    block: Vec<usize>,
    blocks: usize,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(m: &'a Matrix<'a>) -> Self {
        let (block, blocks) = components(m);
        Self { m, block, blocks }
    }

    /// Visits the magnitudes in row `i` that lie in its block, the diagonal among them.
    fn for_row(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        self.m.for_row(i, |j, v| {
            if self.block[j] == self.block[i] {
                visit(j, v.abs());
            }
        });
    }

    /// Factors C only if it is given a team for that.
    pub(super) fn is_m_matrix(&self, factoring: Option<Team>) -> Result<Option<bool>> {
        if self.m.diagonal().contains(&0.0) {
            return Ok(Some(false));
        }
        if let Some(answer) = self.by_dominance() {
            return Ok(Some(answer));
        }
        if let Some(team) = factoring
            && let Some(answer) = self.by_inverse_iteration(team)?
        {
            return Ok(Some(answer));
        }
        Ok(symmetric::is_grounded(&symmetric::part(self.m, f64::abs)?).then_some(true))
    }

    /// Tries `x = 1`. In an irreducible block one strict row is enough (Taussky, 1949).
    fn by_dominance(&self) -> Option<bool> {
        let (mut above, mut below) = (vec![false; self.blocks], vec![false; self.blocks]);
        let mut sum = ExactSum::default();
        for (i, &block) in self.block.iter().enumerate() {
            self.for_row(i, |j, v| sum.add(if i == j { v } else { -v }));
            match sum.take_sign()? {
                Greater => above[block] = true,
                Less => below[block] = true,
                Equal => {}
            }
        }
        if above.contains(&false) {
            return Some(false);
        }
        (!below.contains(&true)).then_some(true)
    }

    fn by_inverse_iteration(&self, team: Team) -> Result<Option<bool>> {
        let Some(c) = self.with_unit_diagonal()? else {
            return Ok(None);
        };
        let (n, mut system) = (c.n(), ShiftedSolver::new(&c, team));
        if !system.factor(&vec![0.0; n])? {
            return Ok(None);
        }
        let mut x = vec![1.0; n];
        for _ in 0..INVERSE_STEPS {
            if !system.solve(&mut x) {
                break;
            }
            if (0..n).all(|i| x[i] > 0.0 && sign_of_row(&c, i, &x) == Greater) {
                return Ok(Some(true));
            }
            let negative = Vec::from_iter(x.iter().map(|x| (-x).max(0.0)));
            let mut support = (0..n).filter(|&i| negative[i] > 0.0).peekable();
            if support.peek().is_some() && support.all(|i| sign_of_row(&c, i, &negative) == Less) {
                return Ok(Some(false));
            }
            x.iter_mut().for_each(|x| *x = x.abs());
        }
        Ok(None)
    }

    /// C with each row divided by its diagonal, stored as M is, unless that leaves the range of floats.
    fn with_unit_diagonal(&self) -> Result<Option<Matrix<'static>>> {
        let (n, diagonal) = (self.m.n(), self.m.diagonal());
        let entry = |i: usize, j, v: f64| if i == j { 1.0 } else { -v / diagonal[i].abs() };
        let mut in_range = true;
        (0..n).for_each(|i| self.for_row(i, |j, v| in_range &= entry(i, j, v).is_normal()));
        if !in_range {
            return Ok(None);
        }
        if self.m.as_dense().is_some() {
            let mut all = try_zeros(n * n, "the comparison matrix")?;
            (0..n).for_each(|i| self.for_row(i, |j, v| all[i * n + j] = entry(i, j, v)));
            return Matrix::dense(n, all.into()).map(Some);
        }
        require(CSR_BYTES * self.m.nnz() as f64, "the comparison matrix")?;
        let mut rows = Csr::with_capacity(n, n, self.m.nnz());
        for i in 0..n {
            self.for_row(i, |j, v| rows.push(j, entry(i, j, v)));
            rows.end_row();
        }
        Matrix::sparse(rows).map(Some)
    }

    /// The power method on `G = (D - |L|)^-1 |U|`, for a positive diagonal.
    ///
    /// The radius of a block lies between the least and the largest `(G x)_i / x_i` in it (Collatz, 1942).
    pub(super) fn spectral_radius(&self) -> Option<f64> {
        let n = self.m.n();
        if self.blocks == n {
            return Some(0.0);
        }
        let (mut x, mut y) = (vec![1.0; n], vec![0.0; n]);
        for _ in 0..(POWER_WORK / self.m.nnz()).min(POWER_STEPS) {
            let mut ranges = vec![(f64::INFINITY, 0.0f64); self.blocks];
            let mut sizes = vec![0.0f64; self.blocks];
            for (i, &block) in self.block.iter().enumerate() {
                let mut sum = 0.0;
                self.for_row(i, |j, v| match j.cmp(&i) {
                    Less => sum += v * y[j],
                    Greater => sum += v * x[j],
                    Equal => {}
                });
                y[i] = sum / self.m.diagonal()[i];
                let ratio = y[i] / x[i];
                if !(x[i].is_normal() && ratio.is_finite()) {
                    return None;
                }
                ranges[block] = (ranges[block].0.min(ratio), ranges[block].1.max(ratio));
                sizes[block] = sizes[block].max(y[i]);
            }
            let (least, most) = ranges
                .iter()
                .fold((0.0, 0.0), |all, own| (own.0.max(all.0), own.1.max(all.1)));
            if most - least <= POWER_ERROR * most {
                return Some(0.5 * (least + most));
            }
            for (i, &block) in self.block.iter().enumerate().filter(|e| sizes[*e.1] > 0.0) {
                x[i] = (DAMPING * x[i] + y[i] / sizes[block]) / (1.0 + DAMPING);
            }
        }
        None
    }
}

/// The sign of `(C x)_i` for `x >= 0`, or `Equal` if rounding could have changed it.
fn sign_of_row(c: &Matrix<'_>, i: usize, x: &[f64]) -> Ordering {
    let (mut sum, mut size, mut terms) = (0.0, 0.0, 1.0);
    c.for_row(i, |j, v| {
        (sum, size, terms) = (sum + v * x[j], size + v.abs() * x[j], terms + 1.0)
    });
    if sum.abs() > terms * f64::EPSILON * size + f64::MIN_POSITIVE {
        sum.total_cmp(&0.0)
    } else {
        Equal
    }
}

/// A sum without rounding, as nonzero parts of rising size that share no digit (Shewchuk, 1997).
#[derive(Default)]
struct ExactSum(Vec<f64>);

impl ExactSum {
    fn add(&mut self, mut x: f64) {
        self.0.retain_mut(|part| {
            let sum = x + *part;
            let taken = sum - x;
            (*part, x) = ((x - (sum - taken)) + (*part - taken), sum);
            *part != 0.0 && sum.is_finite()
        });
        if x != 0.0 {
            self.0.push(x);
        }
    }

    /// The sign, unless the sum overflowed. The next sum starts from zero.
    fn take_sign(&mut self) -> Option<Ordering> {
        let largest = self.0.pop().unwrap_or(0.0);
        self.0.clear();
        largest.is_finite().then(|| largest.total_cmp(&0.0))
    }
}
