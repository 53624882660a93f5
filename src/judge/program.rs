//! The primal residual, the dual residual and the gap, which are a program's test of the residual.
//!
//! Each is divided by a unit that is 1 for data of ordinary size. The unit shrinks with small data,
//! so that a tiny problem cannot pass unsolved, and grows with terms so large that rounding alone
//! would fail. The data cap that growth, so that a diverging point cannot pass either. A point that
//! passes then takes the test of the error in x, where its active set is regular.
//!
//! A program with bounds alone is a linear problem, and is judged as one.

use super::linear::{Linear, ULPS};
use super::{Finding, Judge, Means, Point};
use crate::error::Result;
use crate::linalg::Team;
use crate::linalg::simd::{self, larger};
use crate::problem::Problem;
use crate::problem::kkt::Kkt;

/// The fraction of a sum's terms that is its least unit. At the default tolerance it allows 45 roundings.
const LEAST_UNIT: f64 = 1e-6;
/// The fraction of a large gradient that is the unit of the dual residual.
const GRADIENT: f64 = 1e-2;
/// The largest fraction of the gradient, and the largest gap, that can be put down to rounding.
const ROUNDED_GRADIENT: f64 = 1e-4;
const ROUNDED_GAP: f64 = 1e-6;
/// What the three figures can reach on float32 data: the rounding of rows whose terms are ten times their unit.
const SINGLE_TOL: f64 = 10.0 * ULPS * f32::EPSILON as f64;

pub(crate) struct Optimality<'a> {
    p: Problem<'a>,
    linear: Linear<'a>,
    variables: usize,
    /// The size of x that the constraints and bounds suggest.
    extent: f64,
}

pub(crate) struct Report {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
    /// The multipliers of the bounds.
    pub z_box: Vec<f64>,
}

impl<'a> Optimality<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(kkt: &'a Kkt, tol: f64, team: Team) -> Result<(Self, Point)> {
        let (p, variables) = (kkt.problem(), kkt.variables);
        let bounds = [p.lower, p.upper]
            .into_iter()
            .flat_map(|bounds| &bounds[..variables])
            .copied();
        let sides = (variables..p.n()).map(|i| p.q[i] / p.m.row_scale()[i]);
        let extent = sides
            .chain(bounds)
            .filter(|v| v.is_finite())
            .fold(0.0, larger);
        let (linear, mut origin) = Linear::new(p, tol, team)?;
        let extent = if extent > 0.0 { extent } else { 1.0 };
        let judge = Self {
            p,
            linear,
            variables,
            extent,
        };
        if variables < p.n() && origin.residual > 0.0 {
            judge.measure(&mut origin, team)?;
            if origin.residual <= tol {
                origin.defer(tol);
            }
        }
        Ok((judge, origin))
    }

    /// The three figures of a point within the bounds. With bounds alone, none exceeds its `residual` as a linear problem.
    pub(crate) fn report(&self, z: &[f64], w: &[f64], residual: f64) -> Report {
        let (p, n, tol) = (self.p, self.variables, self.linear.tol);
        // For each row of P, its product with x and the terms of that. Then the terms of all rows.
        let (mut own, mut terms) = (vec![[0.0; 2]; n], vec![0.0; p.n()]);
        for i in 0..p.n() {
            let (mut product, mut sums) = (0.0, [p.q[i].abs(), 0.0]);
            p.m.for_row(i, |j, v| match j < n {
                true => (product, sums[0]) = (product + v * z[j], sums[0] + (v * z[j]).abs()),
                false => sums[1] += (v * z[j]).abs(),
            });
            terms[i] = sums[0] + sums[1];
            if i < n {
                own[i] = [product, sums[0]];
            }
        }
        let reach = simd::max_abs(&z[..n]).max(self.extent.min(1.0));
        let (mut primal, mut slackness) = (0.0, 0.0);
        for i in n..p.n() {
            let violation = if p.lower[i] == 0.0 && w[i] > 0.0 {
                0.0
            } else {
                w[i]
            };
            let row = p.m.row_scale()[i];
            let unit = (row * reach)
                .min(1.0)
                .max(LEAST_UNIT * row * reach.min(1.0));
            primal = larger(
                primal,
                violation / unit.max((LEAST_UNIT * terms[i]).min(row * self.extent)),
            );
            slackness += z[i] * w[i];
        }
        // x counts from zero or from a nearer bound, so that neither an offset nor a constant cost inflates the gap's unit.
        let nearer = |a: f64, b: f64| if b.abs() < a.abs() { b } else { a };
        let x = |j: usize| nearer(z[j], nearer(z[j] - p.lower[j], z[j] - p.upper[j]));
        let (mut objective, mut gradient, mut stake, mut magnitude) = (0.0, 0.0, 0.0, 0.0);
        for (j, [product, own_terms]) in own.into_iter().enumerate() {
            objective += z[j] * (0.5 * product + p.q[j]);
            gradient = larger(gradient, larger(product, p.q[j]));
            stake += (x(j) * (product + p.q[j])).abs();
            magnitude += x(j).abs() * own_terms;
        }
        // With q = 0 the gradient may vanish at the solution.
        if simd::max_abs(&p.q[..n]) == 0.0 {
            let curvature = simd::max_abs(&p.m.diagonal()[..n]);
            gradient = larger(
                gradient,
                if curvature > 0.0 {
                    curvature * self.extent.min(1.0)
                } else {
                    1.0
                },
            );
        }
        let gap_unit = objective
            .abs()
            .min(stake)
            .max((gradient * reach).min(1.0))
            .max(LEAST_UNIT * magnitude);
        let (mut z_box, mut dual, mut touching, mut drift) = (vec![0.0; n], 0.0, 0.0, 0.0);
        for j in 0..n {
            let distance = z[j] - if w[j] > 0.0 { p.lower[j] } else { p.upper[j] };
            let unit = gradient.min(1.0).max(GRADIENT * gradient.min(terms[j]));
            // A slope counts against the gap as a bound's multiplier, or else as an error, whichever is less.
            let is_multiplier = match n < p.n() {
                true => distance.abs() * unit <= gap_unit,
                false => distance.abs() <= p.natural(j, z[j], w[j]),
            };
            if is_multiplier {
                (z_box[j], touching) = (0.0 - w[j], touching + distance * w[j]);
                continue;
            }
            let rounding = (ULPS * f64::EPSILON * terms[j]).min(ROUNDED_GRADIENT * gradient) / tol;
            let grown = (LEAST_UNIT * terms[j])
                .min(gradient / GRADIENT)
                .max(rounding);
            (dual, drift) = (larger(dual, w[j] / unit.max(grown)), drift + x(j) * w[j]);
        }
        // These three add up to the objective less that of the dual. Apart, they cannot cancel.
        let mut gap = (slackness.abs() + touching + drift.abs()) / gap_unit;
        if n == p.n() {
            (dual, gap) = (residual, (touching / gap_unit).min(residual));
        } else if gap > tol && gap <= ROUNDED_GAP && larger(primal, dual) <= tol {
            // Huge multipliers magnify the rounding of w.
            let noise: f64 = z
                .iter()
                .zip(terms)
                .map(|(z, terms)| f64::EPSILON * z.abs() * terms)
                .sum();
            gap *= (tol * gap_unit / noise).min(1.0);
        }
        Report {
            objective,
            primal,
            dual,
            gap,
            z_box,
        }
    }
}

impl Judge for Optimality<'_> {
    fn measure(&self, point: &mut Point, team: Team) -> Result<()> {
        self.linear.measure(point, team)?;
        if self.variables < self.p.n() && point.residual.is_finite() {
            let Report {
                primal, dual, gap, ..
            } = self.report(&point.z, &point.w, point.residual);
            let residual = larger(primal, larger(dual, gap));
            point.rate(
                residual,
                if residual <= self.linear.tol {
                    Finding::Full
                } else {
                    Finding::Rough
                },
            );
        }
        Ok(())
    }

    fn estimate(&self, point: &mut Point, means: Means<'_, '_>) -> Result<()> {
        let program = (self.variables < self.p.n()).then_some((self as _, self.variables));
        self.linear.test_error(point, program, means)
    }

    fn measure_in_single(&self, point: &mut Point, team: Team) -> Result<()> {
        self.linear.measure_in_single(point, team)?;
        if point.residual > self.linear.tol && self.variables < self.p.n() {
            self.measure(point, team)?;
            point.rate(
                point.residual * self.linear.tol / SINGLE_TOL,
                Finding::Single,
            );
        }
        Ok(())
    }

    fn reference(&self) -> f64 {
        self.linear.reference()
    }

    fn describe(&self) -> String {
        let (p, n) = (self.p, self.variables);
        let equalities = p.lower[n..]
            .iter()
            .filter(|lower| lower.is_infinite())
            .count();
        format!(
            "a program with {n} variables, {} inequalities and {equalities} equalities\noptimality conditions: {} entries; z is x, and then the multipliers\n{}",
            p.n() - n - equalities,
            p.m.nnz(),
            super::describe_bounds(&p.lower[..n], &p.upper[..n])
        )
    }

    fn row_residuals(&self, z: &[f64], w: &[f64]) -> Result<Vec<f64>> {
        self.linear.row_residuals(z, w)
    }

    fn way_to_resume(&self) -> &'static str {
        ", or tol"
    }

    fn work(&self) -> Option<f64> {
        self.linear.work()
    }

    fn certify_infeasible(&self, candidate: &[f64], epsilon: f64) -> Option<Vec<f64>> {
        self.linear.certify_infeasible(candidate, epsilon)
    }
}
