//! The test of contact impulses, which no unit of mass or speed and no unrelated body can change.
//!
//! An impulse counts by the velocity that it gives its contact, `v = mobility r`. With e for the
//! natural map of De Saxcé and Feng (1998) at a contact, `cone::defect(v, u, mu)`, and for u at a joint:
//!
//! ```text
//! residual  = max over islands of sqrt(|e|^2 + |EPSILON v|^2) / reference
//! reference = max(min(|q|, MAX_REFERENCE |e at r = 0|), MIN_REFERENCE |q where contacts close|)
//! ```

use std::array::from_fn;

use super::certificate::prove_infeasible;
use super::{Finding, Judge, Point};
use crate::error::Result;
use crate::linalg::{Team, simd, unit_near};
use crate::problem::contact::ContactProblem;
use crate::problem::{Problem, cone};

/// An island's reference is the norm of its q, as in FCLIB, but at most this multiple of its error at
/// r = 0. So a wide gap or a fast slide, which asks for no impulse, cannot hide the rest.
const MAX_REFERENCE: f64 = 10.0;
/// It is at least this fraction of q at the contacts that close, since a fast slide leaves rounding in
/// the normal velocities, which no tolerance should ask to resolve.
const MIN_REFERENCE: f64 = 1e-5;
/// A slip counts as none up to this multiple of the error that the tolerance allows.
const SLIP_THRESHOLD: f64 = 10.0;

/// What a contact does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ContactState {
    /// It carries no load.
    Open,
    /// It carries a load, and does not slip.
    Stick,
    /// It slips against the whole force of friction.
    Slide,
}

/// Constraints that are coupled to no others.
pub(crate) struct Island {
    pub constraints: Vec<usize>,
    /// The norm of the errors that stands for a residual of 1. It is zero if nothing needs an impulse.
    pub reference: f64,
}

pub(crate) struct Coulomb<'a> {
    pub problem: ContactProblem<'a>,
    islands: Vec<Island>,
    pub mobility: Vec<f64>,
}

/// A constraint's part of `x`, times `factor`, filled up with zeros.
fn part(
    p: &ContactProblem<'_>,
    constraint: usize,
    x: &[f64],
    factor: impl Fn(f64) -> f64,
) -> [f64; 3] {
    let x = &x[p.rows(constraint)];
    from_fn(|k| x.get(k).map_or(0.0, |&x| factor(x)))
}

fn square(x: [f64; 3]) -> f64 {
    x.iter().map(|x| x * x).sum()
}

fn reference(p: &ContactProblem<'_>, constraints: &[usize]) -> f64 {
    let closes = |k: usize| k >= p.mu.len() || p.q[p.dim * k] < 0.0;
    let rows = constraints
        .iter()
        .filter(|&&k| closes(k))
        .flat_map(|&k| p.rows(k));
    let unit = unit_near(rows.fold(0.0, |most, i| simd::larger(most, p.q[i])));
    let (mut errors, mut closing, mut all) = (0.0, 0.0, 0.0);
    for &k in constraints {
        let q = part(p, k, p.q, |q| q / unit);
        all += square(q);
        if closes(k) {
            errors += square(p.mu.get(k).map_or(q, |&mu| cone::defect(&[0.0; 3], &q, mu)));
            closing += square(q);
        }
    }
    let capped = all.sqrt().min(MAX_REFERENCE * errors.sqrt());
    (unit * capped.max(MIN_REFERENCE * closing.sqrt())).min(f64::MAX)
}

impl<'a> Coulomb<'a> {
    /// The judge, and the point r = 0.
    pub(crate) fn new(problem: ContactProblem<'a>) -> (Self, Point) {
        let islands = problem.islands().into_iter().map(|constraints| Island {
            reference: reference(&problem, &constraints),
            constraints,
        });
        let judge = Self {
            problem,
            islands: islands.collect(),
            mobility: (0..problem.constraints())
                .map(|k| problem.mobility(k))
                .collect(),
        };
        let (z, w) = (vec![0.0; problem.q.len()], problem.q.to_vec());
        let residual = judge.worst(&z, &w);
        let (error, finding) = (None, Finding::Full);
        (
            judge,
            Point {
                z,
                w,
                residual,
                error,
                finding,
            },
        )
    }

    /// The islands that need impulses.
    pub(crate) fn loaded(&self) -> impl Iterator<Item = &Island> {
        self.islands.iter().filter(|island| island.reference > 0.0)
    }

    /// A constraint's impulse and velocity, as velocities in units of `unit`.
    fn pair(&self, k: usize, r: &[f64], u: &[f64], unit: f64) -> [[f64; 3]; 2] {
        [
            part(&self.problem, k, r, |r| r * self.mobility[k] / unit),
            part(&self.problem, k, u, |u| u / unit),
        ]
    }

    /// The square of constraint `k`'s part in its island's residual.
    fn squared_error(&self, k: usize, r: &[f64], u: &[f64], island: &Island) -> f64 {
        let [r, u] = self.pair(k, r, u, island.reference);
        let error = self
            .problem
            .mu
            .get(k)
            .map_or(u, |&mu| cone::defect(&r, &u, mu));
        // An impulse so large that its rounding hides the error proves nothing.
        square(error) + square(r.map(|r| f64::EPSILON * r))
    }

    fn worst(&self, r: &[f64], u: &[f64]) -> f64 {
        let squares = self.loaded().map(|island| {
            let each = island
                .constraints
                .iter()
                .map(|&k| self.squared_error(k, r, u, island));
            each.sum::<f64>()
        });
        squares
            .map(|sum| if sum.is_nan() { f64::INFINITY } else { sum })
            .fold(0.0, f64::max)
            .sqrt()
    }

    /// What each contact does at a point that was solved to `tol`.
    pub(crate) fn states(&self, r: &[f64], u: &[f64], tol: f64) -> Vec<ContactState> {
        let mu = self.problem.mu;
        let mut states = vec![ContactState::Open; mu.len()];
        for island in self.loaded() {
            for &k in island.constraints.iter().take_while(|&&k| k < mu.len()) {
                let [r, u] = self.pair(k, r, u, island.reference);
                let cone_slack = mu[k] * r[0] - cone::tangential(&r);
                if r[0] > u[0].max(0.0) {
                    let slips = cone::tangential(&u) > cone_slack.max(SLIP_THRESHOLD * tol);
                    states[k] = if slips {
                        ContactState::Slide
                    } else {
                        ContactState::Stick
                    };
                }
            }
        }
        states
    }
}

impl Judge for Coulomb<'_> {
    fn measure(&self, point: &mut Point, team: Team) -> Result<()> {
        let (p, Point { z: r, w: u, .. }) = (&self.problem, &mut *point);
        for island in &self.islands {
            for &k in &island.constraints {
                if island.reference == 0.0 {
                    r[p.rows(k)].fill(0.0);
                } else if let Some(&mu) = p.mu.get(k) {
                    let unit = unit_near(simd::max_abs(&r[p.rows(k)]));
                    let mut own = part(p, k, r, |r| r / unit);
                    cone::confine(&mut own, mu);
                    r[p.rows(k)].copy_from_slice(&own.map(|r| r * unit)[..p.dim]);
                }
            }
        }
        p.w.affine(r, p.q, u, team);
        let residual = if simd::max_abs(u).is_finite() {
            self.worst(r, u)
        } else {
            f64::INFINITY
        };
        point.rate(residual, Finding::Full);
        Ok(())
    }

    /// Every solution has `u_N >= 0` and `u = 0` at the joints, so weights on those rows can prove that there is none.
    fn certify_infeasible(&self, candidate: &[f64], epsilon: f64) -> Option<Vec<f64>> {
        let ContactProblem { w: m, q, mu, dim } = self.problem;
        let (mut y, mut lower) = (candidate.to_vec(), vec![f64::NEG_INFINITY; q.len()]);
        for k in 0..mu.len() {
            lower[dim * k] = 0.0;
            y[dim * k + 1..dim * (k + 1)].fill(0.0);
        }
        let upper = &vec![f64::INFINITY; q.len()];
        prove_infeasible(
            Problem {
                m,
                q,
                lower: &lower,
                upper,
            },
            &y,
            epsilon,
        )
    }

    fn describe(&self) -> String {
        let (p, loaded) = (&self.problem, self.loaded().count());
        format!(
            "{} contacts in {} dimensions, and {} rows of joints\nW: {} entries, {} island(s), {loaded} loaded; z is r, and w is u",
            p.mu.len(),
            p.dim,
            p.constraints() - p.mu.len(),
            p.w.nnz(),
            self.islands.len()
        )
    }

    /// A contact's residual stands in its normal row.
    fn row_residuals(&self, r: &[f64], u: &[f64]) -> Result<Vec<f64>> {
        let mut residuals = vec![0.0; r.len()];
        for island in self.loaded() {
            for &k in &island.constraints {
                residuals[self.problem.rows(k).start] = self.squared_error(k, r, u, island).sqrt();
            }
        }
        Ok(residuals)
    }

    fn way_to_resume(&self) -> &'static str {
        ", or restart with r0=result.r"
    }

    fn work(&self) -> Option<f64> {
        Some((self.problem.w.nnz() + 20 * self.problem.q.len()) as f64)
    }
}
