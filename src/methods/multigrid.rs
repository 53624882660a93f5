//! Truncated nonsmooth Newton multigrid (Gräser and Kornhuber, 2009) on an algebraic hierarchy.
//!
//! A pass takes projected Gauss-Seidel sweeps, a Krylov-accelerated multigrid step on the free rows,
//! and a projection. For symmetric positive definite M a line search makes every pass lower the
//! energy, so it converges. For nonsymmetric M-matrices it is fast but has no such guarantee.
//! The coarser levels are solved first, which puts the free boundary within a few cells.

use crate::error::Result;
use crate::linalg::amg::{Hierarchy, breadth_first};
use crate::linalg::{Csr, Team, simd};
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::solution::Status;

const PASSES: usize = 500;
/// The passes on each coarser level, and those allowed on the finest without a new best residual.
const COARSE_PASSES: usize = 2;
const PATIENCE: usize = 40;
/// The most Krylov steps in a pass while the free rows still change, and once they have settled.
const STEPS: (usize, usize) = (2, 10);

/// Options of `multigrid`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Multigrid {}

/// A level's problem in the distance y from the starting point.
struct Stage {
    level: usize,
    q: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// The vectors of a pass.
struct Pass {
    y: Vec<f64>,
    inverse_diagonal: Vec<f64>,
    free: Vec<bool>,
    /// `-w` on the free rows, the correction, and three vectors for the Krylov method.
    vectors: [Vec<f64>; 5],
    symmetric: bool,
    team: Team,
}

impl Multigrid {
    pub(crate) fn validate(&self, _: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
        if !p.m.has_positive_diagonal() {
            return stop(
                Status::Stalled,
                "Multigrid needs a positive diagonal in M. Try method='auto'.",
            );
        }
        let (n, csr, team) = (p.n(), p.m.to_csr(), mon.team);
        let scattered = n > 20_000 && p.m.bandwidth().0 > n / 8;
        let (order, matrix) = if scattered {
            breadth_first(&csr)
        } else {
            (Vec::new(), csr.view())
        };
        let source = |k: usize| if scattered { order[k] } else { k };
        let gather =
            |entry: &dyn Fn(usize) -> f64| Vec::from_iter((0..n).map(|k| entry(source(k))));
        let mut stages = vec![Stage {
            level: 0,
            q: gather(&|i| p.m.row_dot(i, z0) + p.q[i]),
            lower: gather(&|i| p.lower[i] - z0[i]),
            upper: gather(&|i| p.upper[i] - z0[i]),
        }];
        let mut hierarchy = Hierarchy::new(matrix, team);
        let symmetric = team
            .for_work(csr.nnz())
            .join(|| p.m.is_symmetric(), || hierarchy.deepen())
            .0;
        while hierarchy.deepen() {
            mon.spend(100.0 * hierarchy.matrix(hierarchy.depth() - 2).nnz() as f64)?;
        }
        let cold = (0..n).all(|i| z0[i] == p.clip(i, 0.0));
        for level in (0..hierarchy.depth() - 1).filter(|_| cold) {
            let Stage {
                q, lower, upper, ..
            } = &stages[level];
            let (lower, upper) = (
                hierarchy.inject(level, lower),
                hierarchy.inject(level, upper),
            );
            stages.push(Stage {
                level: level + 1,
                q: hierarchy.restrict(level, q),
                lower,
                upper,
            });
        }
        let mut y = vec![0.0; stages[stages.len() - 1].q.len()];
        for stage in stages.drain(1..).rev() {
            let mut pass = Pass::new(y, hierarchy.matrix(stage.level), symmetric, team);
            // Small levels cost nothing, and their errors would be carried all the way up.
            for _ in 0..if stage.q.len() * 30 < n {
                5 * COARSE_PASSES
            } else {
                COARSE_PASSES
            } {
                pass.smooth(&stage, hierarchy.matrix(stage.level));
                if pass.correct(&stage, &mut hierarchy, 1, f64::INFINITY, mon)? == 0 {
                    break;
                }
            }
            y = hierarchy.interpolate(stage.level - 1, &pass.y);
        }
        if !simd::max_abs(&y).is_finite() {
            y.fill(0.0);
        }
        let (stage, mut z) = (&stages[0], vec![0.0; n]);
        let mut pass = Pass::new(y, hierarchy.matrix(0), symmetric, team);
        let (mut best, mut idle) = (f64::INFINITY, 0);
        mon.limit_iterations(PASSES);
        while idle < PATIENCE {
            pass.smooth(stage, hierarchy.matrix(0));
            pass.y
                .iter()
                .enumerate()
                .for_each(|(k, y)| z[source(k)] = z0[source(k)] + y);
            let residual = mon.iterate(&z)?;
            if !residual.is_finite() || residual > 1e8 * best {
                return stop(
                    Status::Diverged,
                    "The passes diverge: M is neither positive definite nor an M-matrix. Try method='auto'.",
                );
            }
            idle = if residual < 0.9 * best { 0 } else { idle + 1 };
            best = best.min(residual);
            pass.correct(
                stage,
                &mut hierarchy,
                STEPS.0,
                0.25 * mon.tol / residual,
                mon,
            )?;
        }
        stop(
            Status::Stalled,
            "The passes stopped gaining: M does not suit multigrid, or rounding limits the residual. Try method='auto' or a larger tol.",
        )
    }
}

impl Pass {
    fn new(y: Vec<f64>, a: &Csr<'_>, symmetric: bool, team: Team) -> Self {
        let inverse = |i| {
            a.entries(i)
                .find(|e| e.0 == i && e.1 > 0.0)
                .map_or(0.0, |e| 1.0 / e.1)
        };
        let (n, team) = (y.len(), team.for_work(a.nnz()));
        Self {
            y,
            inverse_diagonal: (0..n).map(inverse).collect(),
            free: vec![true; n],
            vectors: [(); 5].map(|()| vec![0.0; n]),
            symmetric,
            team,
        }
    }

    /// A symmetric projected Gauss-Seidel sweep, then more near the free boundary, which they move by a cell each.
    fn smooth(&mut self, stage: &Stage, a: &Csr<'_>) {
        let (n, y) = (self.y.len(), &mut self.y);
        let relax = |i: usize, y: &mut [f64]| {
            let step = self.inverse_diagonal[i] * (a.row_dot(i, y) + stage.q[i]);
            y[i] = simd::clamp(y[i] - step, stage.lower[i], stage.upper[i]);
        };
        (0..n).chain((0..n).rev()).for_each(|i| relax(i, y));
        let inside = |i: usize, y: &[f64]| stage.lower[i] < y[i] && y[i] < stage.upper[i];
        let mut near: Vec<bool> = (0..n).map(|i| inside(i, y) != self.free[i]).collect();
        let (mut band, mut from) = (Vec::from_iter((0..n).filter(|&i| near[i])), 0);
        for _ in 0..6 {
            if band.len() > n / 16 {
                break;
            }
            for k in std::mem::replace(&mut from, band.len())..from {
                let around = a.entries(band[k]).map(|e| e.0);
                band.extend(around.filter(|&j| !std::mem::replace(&mut near[j], true)));
            }
        }
        band.sort_unstable();
        for _ in 0..(n / (2 * band.len() + 1)).min(12) {
            band.iter()
                .chain(band.iter().rev())
                .for_each(|&i| relax(i, y));
        }
        self.free
            .iter_mut()
            .enumerate()
            .for_each(|(i, free)| *free = inside(i, y));
    }

    /// The multigrid step. Once the free rows settle it aims to cut the defect by `goal`. Returns how many changed.
    fn correct(
        &mut self,
        stage: &Stage,
        hierarchy: &mut Hierarchy<'_>,
        steps: usize,
        goal: f64,
        mon: &mut Monitor<'_>,
    ) -> Flow<usize> {
        let (level, team, free) = (stage.level, self.team, &self.free);
        let moved = hierarchy.truncate(level, free);
        let [defect, correction, direction, image, search] = &mut self.vectors;
        let gradient = |a: &Csr<'_>, i: usize| a.row_dot(i, &self.y) + stage.q[i];
        let a = hierarchy.matrix(level);
        let work = 25.0 * a.nnz() as f64;
        team.fill(defect, |i, _| if free[i] { -gradient(a, i) } else { 0.0 });
        let settled = goal.is_finite() && moved * 5000 <= free.len();
        let goal = simd::max_abs(defect)
            * if !settled {
                0.0
            } else if moved == 0 {
                goal
            } else {
                goal.max(3e-4)
            };
        correction.fill(0.0);
        let mut curvature = 0.0;
        for step in 0..if settled { STEPS.1 } else { steps } {
            hierarchy.cycle(level, defect, search);
            mon.spend(work)?;
            // Conjugate gradients if symmetric; otherwise steps that leave the defect orthogonal to them.
            let beta = if step > 0 && self.symmetric {
                -simd::dot(search, image) / curvature
            } else {
                0.0
            };
            team.fill(direction, |i, old| {
                if beta == 0.0 {
                    search[i]
                } else {
                    search[i] + beta * old
                }
            });
            let a = hierarchy.matrix(level);
            team.fill(image, |i, _| {
                if free[i] {
                    a.row_dot(i, direction)
                } else {
                    0.0
                }
            });
            curvature = simd::dot(direction, image);
            let length = if curvature > 0.0 {
                simd::dot(direction, defect) / curvature
            } else {
                0.0
            };
            let length = if self.symmetric || curvature > 0.0 {
                length
            } else {
                simd::dot(image, defect) / simd::dot(image, image)
            };
            if length == 0.0 || !length.is_finite() {
                break;
            }
            simd::axpy(length, direction, correction);
            simd::axpy(-length, image, defect);
            if simd::max_abs(defect) <= goal {
                break;
            }
        }
        let a = hierarchy.matrix(level);
        let project =
            |i: usize, step: f64| simd::clamp(self.y[i] + step, stage.lower[i], stage.upper[i]);
        // Halve the step until its projection lowers the energy; with no bound met, the first does.
        let mut share = 1.0;
        while self.symmetric
            && share > 0.01
            && (0..free.len())
                .any(|i| project(i, share * correction[i]) != self.y[i] + share * correction[i])
        {
            team.fill(direction, |i, _| {
                project(i, share * correction[i]) - self.y[i]
            });
            team.fill(image, |i, _| {
                if direction[i] == 0.0 {
                    0.0
                } else {
                    gradient(a, i) + 0.5 * a.row_dot(i, direction)
                }
            });
            if simd::dot(direction, image) <= 0.0 {
                break;
            }
            share *= 0.5;
        }
        if share > 0.01 {
            team.fill(&mut self.y, |i, y| {
                simd::clamp(y + share * correction[i], stage.lower[i], stage.upper[i])
            });
        }
        Ok(moved)
    }
}
