//! The primal residual, the dual residual and the gap, which decide whether a program is solved.
//!
//! Each error is divided by a unit that is 1 for data of ordinary size. The unit shrinks with small
//! data, so that a tiny problem cannot pass unsolved, and grows with terms so large that rounding
//! alone would fail. The data cap that growth, so that a diverging point cannot pass either.
//! A point that passes is then judged row by row, since an offset or one large row inflates these units.
//!
//! A program with bounds alone is a linear problem, and is judged as one.

use super::certificate::prove_infeasible;
use std::cell::Cell;

use super::conditions::by_rows;
use super::linear::{self, Linear};
use super::rows::evaluate;
use super::{Finding, Judge, Point};
use crate::error::Result;
use crate::linalg::Team;
use crate::linalg::simd::{self, larger};
use crate::problem::Problem;
use crate::problem::kkt::Kkt;

/// The share of a sum's terms that is its least unit. At the default tolerance it allows 45 roundings.
const ROUNDING: f64 = 1e-6;
/// The share of the gradient that is the least unit of the dual residual.
const GRADIENT: f64 = 1e-2;

/// The largest share of the gradient that can be put down to rounding.
const SWAMPED: f64 = 1e-4;
/// The largest gap that can be put down to rounding.
const BLUR: f64 = 1e-6;

pub(crate) struct Optimality<'a> {
    p: Problem<'a>,
    linear: Linear<'a>,
    tol: f64,
    finding: Cell<Finding>,
    variables: usize,
    /// The size of x that the constraints and bounds suggest.
    extent: f64,
}

pub(crate) struct Report {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Report {
    pub(crate) fn residual(&self) -> f64 {
        let residual = larger(self.primal, larger(self.dual, self.gap));
        if residual.is_nan() {
            f64::INFINITY
        } else {
            residual
        }
    }
}

impl<'a> Optimality<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(kkt: &'a Kkt, tol: f64, team: Team) -> Result<(Self, Point)> {
        let (p, n) = (kkt.problem(), kkt.variables);
        let bounds = p.lower[..n]
            .iter()
            .chain(&p.upper[..n])
            .copied()
            .filter(|b| b.is_finite());
        let extent = (n..p.n())
            .map(|i| p.q[i] / p.m.row_scale()[i])
            .chain(bounds)
            .fold(0.0, larger);
        let (linear, mut origin) = Linear::new(p, tol, team)?;
        let judge = Self {
            p,
            finding: Cell::new(linear.finding()),
            linear,
            tol,
            variables: n,
            extent: if extent > 0.0 { extent } else { 1.0 },
        };
        if n < p.n() {
            origin.residual = judge
                .report(&origin.z, &origin.w, origin.residual)
                .0
                .residual();
        }
        Ok((judge, origin))
    }

    /// Judges a point of the mixed problem that is within its bounds. Also gives the bounds' multipliers.
    ///
    /// `linear` is its residual as a linear problem, which stands if there are only bounds.
    pub(crate) fn report(&self, z: &[f64], w: &[f64], linear: f64) -> (Report, Vec<f64>) {
        if self.variables == self.p.n() {
            return self.report_on_box(z, w, linear);
        }
        let (mut report, z_box) = self.overall(z, w);
        let passed = report.residual() <= self.tol;
        if passed {
            let errors = [&mut report.primal, &mut report.dual, &mut report.gap];
            for (overall, row) in
                errors
                    .into_iter()
                    .zip(by_rows(self.p, self.variables, z, w, self.tol))
            {
                *overall = larger(*overall, row);
            }
        }
        self.finding.set(if passed {
            Finding::Full
        } else {
            Finding::Rough
        });
        (report, z_box)
    }

    fn report_on_box(&self, z: &[f64], w: &[f64], residual: f64) -> (Report, Vec<f64>) {
        let (p, mut gap) = (self.p, 0.0);
        let multiplier = |j: usize| {
            let distance = (z[j] - if w[j] > 0.0 { p.lower[j] } else { p.upper[j] }).abs();
            if distance > p.natural(j, z[j], w[j]) {
                return 0.0;
            }
            gap = larger(gap, distance / self.reference());
            0.0 - w[j]
        };
        let z_box = (0..p.n()).map(multiplier).collect();
        (
            Report {
                objective: self.cost(z).0,
                primal: 0.0,
                dual: residual,
                gap: gap.min(residual),
            },
            z_box,
        )
    }

    /// The three errors, each in one unit for the whole program.
    fn overall(&self, z: &[f64], w: &[f64]) -> (Report, Vec<f64>) {
        let (p, n) = (self.p, self.variables);
        let reach = simd::max_abs(&z[..n]).max(self.extent.min(1.0));
        let (mut primal, mut slackness) = (0.0, 0.0);
        for i in n..p.n() {
            let violation = if p.lower[i] == 0.0 && w[i] > 0.0 {
                0.0
            } else {
                w[i].abs()
            };
            let row = p.m.row_scale()[i];
            let unit = (row * reach).min(1.0).max(ROUNDING * row * reach.min(1.0));
            if violation.is_nan() || violation > primal * unit {
                let grown = (ROUNDING * p.terms(i, z)).min(row * self.extent);
                primal = larger(primal, violation / unit.max(grown));
            }
            slackness += z[i] * w[i];
        }
        let (objective, gradient, magnitude) = self.cost(z);
        let gap_unit = objective
            .abs()
            .max((gradient * reach).min(1.0))
            .max(ROUNDING * magnitude);
        let dual_unit = gradient.min(1.0).max(GRADIENT * gradient);
        let (mut z_box, mut dual, mut drift) = (vec![0.0; n], 0.0, 0.0);
        let mut touching = 0.0;
        for j in 0..n {
            let distance = z[j] - if w[j] > 0.0 { p.lower[j] } else { p.upper[j] };
            // A slope counts against the gap as a bound's multiplier, or else as an error, whichever is less.
            if distance.abs() * dual_unit <= gap_unit {
                z_box[j] = 0.0 - w[j];
                touching += distance * w[j];
                continue;
            }
            drift += z[j] * w[j];
            if w[j].is_nan() || w[j].abs() > dual * dual_unit {
                let terms = p.terms(j, z);
                let rounding = (linear::ROUNDING * terms).min(SWAMPED * gradient) / self.tol;
                let grown = (ROUNDING * terms).min(100.0 * gradient).max(rounding);
                dual = larger(dual, w[j] / dual_unit.max(grown));
            }
        }
        // These three add up to the objective less that of the dual. Apart, they cannot cancel.
        let mut gap = (slackness.abs() + touching + drift.abs()) / gap_unit;
        if gap > self.tol && gap <= BLUR && larger(primal, dual) <= self.tol {
            // Huge multipliers magnify the rounding of w.
            let noise: f64 = (0..p.n())
                .map(|i| f64::EPSILON * z[i].abs() * p.terms(i, z))
                .sum();
            gap *= (self.tol * gap_unit / noise).min(1.0);
        }
        (
            Report {
                objective,
                primal,
                dual,
                gap,
            },
            z_box,
        )
    }

    /// The objective, the size of its gradient's parts (never zero), and the size of its own terms.
    fn cost(&self, z: &[f64]) -> (f64, f64, f64) {
        let (p, n, m) = (self.p, self.variables, self.p.m.to_csr());
        let (mut objective, mut gradient, mut magnitude, mut curvature) = (0.0, 0.0, 0.0, 0.0);
        for i in 0..n {
            let (mut product, mut terms) = (0.0, 0.0);
            for (j, v) in m.entries(i).take_while(|e| e.0 < n) {
                product += v * z[j];
                terms += (v * z[j]).abs();
            }
            objective += z[i] * (0.5 * product + p.q[i]);
            magnitude += z[i].abs() * (terms + p.q[i].abs());
            gradient = larger(gradient, larger(product, p.q[i]));
            curvature = larger(curvature, p.m.diagonal()[i]);
        }
        // With q = 0 the gradient may vanish at the solution.
        if simd::max_abs(&p.q[..n]) == 0.0 {
            gradient = larger(
                gradient,
                if curvature > 0.0 {
                    curvature * self.extent.min(1.0)
                } else {
                    1.0
                },
            );
        }
        (objective, gradient, magnitude)
    }
}

impl Judge for Optimality<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        if self.variables == self.p.n() {
            let residual = self.linear.measure(z, w, team);
            self.finding.set(self.linear.finding());
            return residual;
        }
        let size = evaluate(self.p, z, w, team).0.most;
        Ok(if size.is_finite() {
            self.report(z, w, size).0.residual()
        } else {
            size
        })
    }

    fn finding(&self) -> Finding {
        self.finding.get()
    }

    fn reference(&self) -> f64 {
        self.linear.reference()
    }

    fn finest(&self) -> f64 {
        self.linear.finest()
    }

    fn work(&self) -> Option<f64> {
        Some(self.p.m.nnz() as f64)
    }

    fn refute(&self, candidate: &[f64]) -> Option<Vec<f64>> {
        prove_infeasible(self.p, candidate)
    }
}

/// The multipliers of a Farkas vector and its x part, each if it is a proof by itself.
pub(crate) fn split_proof(kkt: &Kkt, farkas: &[f64]) -> (Option<Vec<f64>>, Option<Vec<f64>>) {
    let proof = |part: std::ops::Range<usize>| {
        let mut y = vec![0.0; farkas.len()];
        y[part.clone()].copy_from_slice(&farkas[part.clone()]);
        prove_infeasible(kkt.problem(), &y).map(|y| y[part].to_vec())
    };
    (proof(kkt.variables..farkas.len()), proof(0..kkt.variables))
}
