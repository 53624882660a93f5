//! The iterate of the interior-point method, and one step along the central path.

use crate::linalg::{Shifted, simd};
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;
use crate::steps::factor::factor;

/// The first and the least proximal weight.
const REGULARISATION: (f64, f64) = (1e-9, 1e-15);
const REFINEMENTS: usize = 3;
/// The error allowed in a corrector's equations, as a share of the defect that would matter.
const ACCURACY: f64 = 1e-3;
/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;
const FAR: f64 = 1e8;
/// A predictor that reaches less far than this is not trusted.
const SHORT: f64 = 0.1;

/// One finite bound, whose slack tends to `sign * (x[row] - value)`.
#[derive(Default)]
struct Bound {
    row: usize,
    sign: f64,
    value: f64,
    slack: f64,
    dual: f64,
    d_slack: f64,
    d_dual: f64,
    /// The product of slack and dual that the next direction aims for.
    target: f64,
}

impl Bound {
    fn distance(&self, x: &[f64]) -> f64 {
        self.sign * (x[self.row] - self.value)
    }

    fn product_after(&self, length: f64) -> f64 {
        (self.slack + length * self.d_slack) * (self.dual + length * self.d_dual)
    }
}

/// How far apart two numbers are, or zero if only by rounding, which for a huge w would hide all other rows.
fn beyond_rounding(a: f64, b: f64) -> f64 {
    if (a - b).abs() <= 1e-14 * b.abs() {
        0.0
    } else {
        a - b
    }
}

/// The iterate and its last direction.
pub(super) struct Path<'a> {
    pub x: Vec<f64>,
    pub dx: Vec<f64>,
    /// False once a direction has shown negative curvature.
    pub monotone: bool,
    /// How many steps in a row were very short.
    pub crawl: usize,
    p: Problem<'a>,
    system: Shifted<'a>,
    bounds: Vec<Bound>,
    w: Vec<f64>,
    regularisation: f64,
    /// The least defect that would slow the path, and the one that the last corrector left.
    material: f64,
    noise: f64,
}

impl<'a> Path<'a> {
    pub(super) fn new(p: Problem<'a>, mon: &Monitor<'_>) -> Self {
        let n = p.n();
        let mut bounds = Vec::new();
        for row in (0..n).filter(|&i| p.lower[i] < p.upper[i]) {
            for (sign, value) in [(1.0, p.lower[row]), (-1.0, p.upper[row])] {
                if value.is_finite() {
                    bounds.push(Bound {
                        row,
                        sign,
                        value,
                        ..Bound::default()
                    });
                }
            }
        }
        Self {
            x: vec![0.0; n],
            dx: vec![0.0; n],
            monotone: true,
            crawl: 0,
            p,
            system: Shifted::new(p.m, mon.team),
            bounds,
            w: vec![0.0; n],
            regularisation: REGULARISATION.0,
            material: 0.0,
            noise: 0.0,
        }
    }

    /// How large one damped step says the solution is.
    pub(super) fn expected_size(&mut self, mon: &mut Monitor<'_>) -> Flow<f64> {
        self.start(1.0, mon);
        let (p, x, w) = (self.p, &self.x, &self.w);
        let mut step = Vec::from_iter((0..p.n()).map(|i| p.clip(i, x[i] - w[i]) - x[i]));
        let shift = self.shift(1e-4, |_| 1.0);
        let solved = factor(&mut self.system, &shift, mon)? && self.system.solve(&mut step);
        Ok(if solved {
            simd::max_abs(&step).max(1.0)
        } else {
            1.0
        })
    }

    /// Goes to the projected origin, perfectly centred, with slacks of at least `size`.
    pub(super) fn start(&mut self, size: f64, mon: &Monitor<'_>) {
        let p = self.p;
        self.x
            .iter_mut()
            .enumerate()
            .for_each(|(i, x)| *x = p.clip(i, 0.0));
        p.m.affine(&self.x, p.q, &mut self.w, mon.team);
        for b in &mut self.bounds {
            b.slack = b.distance(&self.x).max(size);
            b.dual = size * size / b.slack;
            // A huge w, as from a side that stands for infinity, would take many steps to grow into.
            if b.sign * self.w[b.row] > FAR * size && b.slack == size {
                b.dual = b.sign * self.w[b.row];
                b.slack = size * size / b.dual;
            }
        }
        (self.crawl, self.regularisation) = (0, REGULARISATION.0);
    }

    /// The diagonal to add to M. Fixed variables are dropped.
    fn shift(&self, regularisation: f64, barrier: impl Fn(&Bound) -> f64) -> Vec<f64> {
        let base = |(l, u)| {
            if l == u {
                f64::INFINITY
            } else {
                regularisation
            }
        };
        let mut shift: Vec<f64> = self.p.lower.iter().zip(self.p.upper).map(base).collect();
        self.bounds.iter().for_each(|b| shift[b.row] += barrier(b));
        shift
    }

    /// The value of w that the duals stand for.
    pub(super) fn multipliers(&self) -> Vec<f64> {
        let mut w = vec![0.0; self.p.n()];
        self.bounds.iter().for_each(|b| w[b.row] += b.sign * b.dual);
        w
    }

    fn gap_after(&self, length: f64) -> f64 {
        let sum: f64 = self.bounds.iter().map(|b| b.product_after(length)).sum();
        sum / self.bounds.len().max(1) as f64
    }

    /// How far w is from the value that the duals stand for.
    fn defect(&self) -> f64 {
        let (p, duals) = (self.p, self.multipliers());
        (0..p.n())
            .filter(|&i| p.lower[i] < p.upper[i])
            .fold(0.0, |most, i| {
                simd::larger(most, beyond_rounding(self.w[i], duals[i]))
            })
    }

    /// The distance from a solution, by complementarity and by the equations.
    pub(super) fn error(&self) -> f64 {
        simd::larger(self.gap_after(0.0).sqrt(), self.defect())
    }

    /// Finds the direction towards the bounds' targets, and the length at which it meets the boundary.
    fn direction(&mut self, refined: bool) -> Option<f64> {
        self.dx.iter_mut().zip(&self.w).for_each(|(dx, w)| *dx = -w);
        for b in &self.bounds {
            let defect = b.distance(&self.x) - b.slack;
            self.dx[b.row] += b.sign * (b.target - b.dual * defect) / b.slack;
        }
        if refined {
            self.noise =
                self.system
                    .solve_refined(&mut self.dx, REFINEMENTS, ACCURACY * self.material)?;
        } else if !self.system.solve(&mut self.dx) {
            return None;
        }
        let mut shrink = 0.0f64;
        for b in &mut self.bounds {
            b.d_slack = b.sign * self.dx[b.row] + (b.distance(&self.x) - b.slack);
            b.d_dual = (b.target - b.dual * b.d_slack) / b.slack - b.dual;
            shrink = shrink.max(-b.d_slack / b.slack).max(-b.d_dual / b.dual);
        }
        Some(1.0 / shrink.abs())
    }

    /// Aims at `centre`, correcting `share` of the last direction's second-order term.
    fn correct(&mut self, centre: f64, share: f64) -> Option<f64> {
        for b in &mut self.bounds {
            b.target = centre - share * b.d_slack * b.d_dual;
        }
        self.direction(true)
            .map(|reach| (TO_BOUNDARY * reach).min(1.0))
    }

    /// The predictor and the corrector. Returns the length of the step, or `None` if the factor is poor.
    fn aim(&mut self) -> Option<f64> {
        self.bounds.iter_mut().for_each(|b| b.target = 0.0);
        let (reach, gap) = (self.direction(false)?.min(1.0), self.gap_after(0.0));
        let centre = gap * (self.gap_after(reach) / gap).powi(3).clamp(1e-6, 1.0);
        // After a short predictor its second-order term is a poor guess, and would throw the step off.
        let length = self.correct(centre, if reach < SHORT { reach } else { 1.0 })?;
        // Unlike in linear programming, a corrected step can raise the gap, and then cycle.
        if reach >= SHORT && self.gap_after(length) > gap {
            return self.correct(simd::clamp(centre, 0.1 * gap, 0.5 * gap), 0.0);
        }
        Some(length)
    }

    /// Takes one step, with more regularisation if the factor needs it. Returns false if none does.
    pub(super) fn advance(&mut self, mon: &mut Monitor<'_>) -> Flow<bool> {
        self.material = self
            .defect()
            .max(self.gap_after(0.0) / simd::max_abs(&self.x).max(1.0));
        // The proximal term and a factor's rounding each leave a defect, and one falls as the other grows.
        let (length, bias) = loop {
            let shift = self.shift(self.regularisation, |b| b.dual / b.slack);
            if factor(&mut self.system, &shift, mon)?
                && let Some(length) = self.aim()
            {
                let bias = self.regularisation * simd::max_abs(&self.dx);
                if self.noise <= 10.0 * self.material.max(bias) || self.regularisation > 1e-7 {
                    break (length, bias);
                }
            }
            self.regularisation *= 30.0;
            if self.regularisation > 1.0 {
                return Ok(false);
            }
        };
        if self.noise > bias.max(0.1 * self.material) {
            self.regularisation = (10.0 * self.regularisation).min(1e-7);
        } else if bias > 0.1 * self.material && self.noise < 0.03 * bias {
            self.regularisation = (0.1 * self.regularisation).max(REGULARISATION.1);
        }
        for b in &mut self.bounds {
            b.slack += length * b.d_slack;
            b.dual += length * b.d_dual;
        }
        self.crawl = if length < SHORT { self.crawl + 1 } else { 0 };
        simd::axpy(length, &self.dx, &mut self.x);
        let before = simd::dot(&self.dx, &self.w);
        self.p.m.affine(&self.x, self.p.q, &mut self.w, mon.team);
        let after = simd::dot(&self.dx, &self.w);
        self.monotone &=
            after - before >= -1e-8 * (length * simd::dot(&self.dx, &self.dx) + before.abs());
        mon.spend(16.0 * self.p.m.nnz() as f64)?;
        Ok(true)
    }
}
