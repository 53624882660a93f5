//! One step of Ahn's iteration (3): a projected sweep over the rows.

use crate::linalg::{Csr, Team};
use crate::problem::Problem;

/// The work of a sweep for each entry of M.
const WORK: f64 = 3.0;

/// How far a sweep moved z, and at what cost.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    pub largest: f64,
    pub squares: f64,
    pub work: f64,
}

impl Change {
    #[inline(always)]
    pub(super) fn add(&mut self, step: f64) {
        self.largest = if step.abs() > self.largest {
            step.abs()
        } else {
            self.largest
        };
        self.squares += step * step;
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            largest: self.largest.max(other.largest),
            squares: self.squares + other.squares,
            work: self.work + other.work,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sweeper<'a> {
    pub p: Problem<'a>,
    /// The diagonal of E.
    pub e: &'a [f64],
    pub omega: f64,
    pub lam: f64,
}

impl Sweeper<'_> {
    #[inline(always)]
    fn update(&self, i: usize, w: f64, z: &mut [f64], change: &mut Change) -> f64 {
        let projected = self.p.clip(i, z[i] - self.omega * self.e[i] * w);
        let new = if self.lam == 1.0 {
            projected
        } else {
            z[i] + self.lam * (projected - z[i])
        };
        let step = new - std::mem::replace(&mut z[i], new);
        change.add(step);
        step
    }

    /// Updates `rows` in turn, each from the latest values: K is the triangle of M already visited.
    pub(super) fn in_order(&self, rows: impl Iterator<Item = usize>, z: &mut [f64]) -> Change {
        let (mut change, work) = (
            Change::default(),
            WORK * self.p.m.nnz() as f64 / z.len() as f64,
        );
        for i in rows {
            self.update(i, self.p.m.row_dot(i, z) + self.p.q[i], z, &mut change);
            change.work += work;
        }
        change
    }

    /// The step for any strictly triangular K; `None` is K = 0. `w` is workspace.
    pub(super) fn general(
        &self,
        k: Option<&Csr<'_>>,
        z: &mut [f64],
        w: &mut [f64],
        team: Team,
    ) -> Change {
        self.p.m.affine(z, self.p.q, w, team);
        let n = z.len();
        let upward =
            k.is_some_and(|k| (0..n).any(|i| k.entries(i).any(|(j, v)| j > i && v != 0.0)));
        let mut change = Change {
            work: WORK * self.p.m.nnz() as f64,
            ..Change::default()
        };
        for i in (0..n).map(|turn| if upward { n - 1 - turn } else { turn }) {
            // Rows already visited hold their step in place of w, which is what K multiplies.
            let corrected = w[i] + k.map_or(0.0, |k| k.row_dot(i, w));
            w[i] = self.update(i, corrected, z, &mut change);
        }
        change
    }
}
