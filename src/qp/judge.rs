//! The primal residual, the dual residual and the gap, which decide whether a program is solved.
//!
//! Each error is divided by a unit that is 1 for data of ordinary size. The unit shrinks with small
//! data, so that a tiny problem cannot pass unsolved, and grows with terms so large that rounding
//! alone would fail. The data cap that growth, so that a diverging point cannot pass either.

use super::kkt::Kkt;
use crate::linalg::simd::{self, larger};
use crate::problem::Problem;

/// The share of a sum's terms that is its least unit. At the default tolerance it allows 45 roundings.
const ROUNDING: f64 = 1e-6;
/// The share of the gradient that is the least unit of the dual residual.
const GRADIENT: f64 = 1e-2;

pub(super) struct Judge<'a> {
    p: Problem<'a>,
    variables: usize,
    /// The size of x that the constraints and bounds suggest.
    extent: f64,
}

pub(super) struct Report {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Report {
    pub(super) fn residual(&self) -> f64 {
        let residual = larger(self.primal, larger(self.dual, self.gap));
        if residual.is_nan() {
            f64::INFINITY
        } else {
            residual
        }
    }
}

impl<'a> Judge<'a> {
    pub(super) fn new(kkt: &'a Kkt) -> Self {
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
        Self {
            p,
            variables: n,
            extent: if extent > 0.0 { extent } else { 1.0 },
        }
    }

    /// Judges a point of the mixed problem that is within its bounds. Also gives the bounds' multipliers.
    pub(super) fn report(&self, z: &[f64], w: &[f64]) -> (Report, Vec<f64>) {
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
                let grown = (ROUNDING * p.terms(j, z)).min(100.0 * gradient);
                dual = larger(dual, w[j] / dual_unit.max(grown));
            }
        }
        // These three add up to the objective less that of the dual. Apart, they cannot cancel.
        let gap = (slackness.abs() + touching + drift.abs()) / gap_unit;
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
