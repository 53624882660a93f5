//! The vectors of a presolved problem, and the way back to the caller's unknowns and multipliers.

use super::reduction::{Constraint, Reduction};
use crate::linalg::Team;
use crate::problem::Problem;

pub(super) struct Reduced<'a> {
    pub whole: Problem<'a>,
    pub reduction: &'a Reduction,
    /// The caller's point with only its fixed unknowns, and w there.
    fixed: Vec<f64>,
    pub constant: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Constraint {
    /// `B u`.
    pub(super) fn dot(&self, u: &[f64]) -> f64 {
        self.entries.iter().map(|&(j, v)| v * u[j]).sum()
    }
}

impl<'a> Reduced<'a> {
    /// `None` if the rows give an unknown bounds that cross.
    pub(super) fn new(whole: Problem<'a>, reduction: &'a Reduction, team: Team) -> Option<Self> {
        let fixed = Vec::from_iter(
            whole
                .lower
                .iter()
                .zip(whole.upper)
                .map(|(&l, &u)| if l == u { l } else { 0.0 }),
        );
        let mut constant = whole.q.to_vec();
        if fixed.iter().any(|&v| v != 0.0) {
            whole.m.affine(&fixed, whole.q, &mut constant, team);
        }
        let [lower, upper] = [whole.lower, whole.upper]
            .map(|all| reduction.unknowns.iter().map(|&i| all[i]).collect());
        let mut reduced = Self {
            whole,
            reduction,
            fixed,
            constant,
            lower,
            upper,
        };
        for c in &reduction.bounds {
            let (j, [lower, upper]) = (c.entries[0].0, reduced.range(c));
            (reduced.lower[j], reduced.upper[j]) =
                (reduced.lower[j].max(lower), reduced.upper[j].min(upper));
        }
        let is_sound =
            |(&l, &u): (&f64, &f64)| l <= u && l < f64::INFINITY && u > f64::NEG_INFINITY;
        reduced
            .lower
            .iter()
            .zip(&reduced.upper)
            .all(is_sound)
            .then_some(reduced)
    }

    /// The bounds that a row with one entry gives its unknown.
    fn range(&self, c: &Constraint) -> [f64; 2] {
        let (entry, p) = (c.entries[0].1, self.whole);
        // A multiplier that can grow forbids a negative row, and one that can fall, a positive one.
        let mut binds = [p.upper[c.row] > 0.0, p.lower[c.row] < 0.0];
        if entry < 0.0 {
            binds.reverse();
        }
        let value = -self.constant[c.row] / entry;
        [
            if binds[0] { value } else { f64::NEG_INFINITY },
            if binds[1] { value } else { f64::INFINITY },
        ]
    }

    /// q, while the border has the multipliers `lambda`.
    pub(super) fn q(&self, lambda: &[f64]) -> Vec<f64> {
        let mut q = self.reduction.restrict(&self.constant);
        for (c, lambda) in self.reduction.border.iter().zip(lambda) {
            c.entries.iter().for_each(|&(j, v)| q[j] -= lambda * v);
        }
        q
    }

    pub(super) fn problem<'q>(&'q self, q: &'q [f64]) -> Problem<'q> {
        Problem {
            m: &self.reduction.m,
            q,
            lower: &self.lower,
            upper: &self.upper,
        }
    }

    /// u and the border's lambda at the caller's point `z`.
    pub(super) fn lift(&self, z: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (r, m) = (self.reduction, self.whole.m);
        let mut u = Vec::from_iter(r.unknowns.iter().map(|&i| z[i]));
        for c in &r.bounds {
            let (j, entry) = c.entries[0];
            u[j] = (m.row_dot(c.row, z) - m.row_dot(c.row, &self.fixed)) / entry;
        }
        crate::problem::map::project_on_box(&mut u, (&self.lower, &self.upper));
        (u, r.border.iter().map(|c| c.ratio * z[c.row]).collect())
    }

    /// The caller's point for `u`, where q was made from `lambda`.
    pub(super) fn postsolve(&self, u: &[f64], q: &[f64], lambda: &[f64]) -> Vec<f64> {
        let (r, mut z) = (self.reduction, self.fixed.clone());
        r.expand(u, &mut z);
        r.border
            .iter()
            .zip(lambda)
            .for_each(|(c, lambda)| z[c.row] = lambda / c.ratio);
        // Of several rows that give the same bound, the first takes the multiplier.
        let mut is_taken = vec![false; if r.bounds.is_empty() { 0 } else { u.len() }];
        for c in &r.bounds {
            let ((j, entry), range) = (c.entries[0], self.range(c));
            if range.contains(&u[j]) && !is_taken[j] {
                let w = r.m.row_dot(j, u) + q[j];
                if u[j] == range[usize::from(w < 0.0)] {
                    (z[c.row], is_taken[j]) = (w / (entry * c.ratio), true);
                }
            }
        }
        z
    }
}
