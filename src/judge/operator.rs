//! The judge of a linear problem whose matrix is known only through its products.
//!
//! It makes the tests of the linear judge with what products can show. Rounding is reckoned from
//! the largest entry of z, a row's own terms are the changes in its z and w, and rows are judged
//! apart from much larger ones only if one product shows that they do not depend on those.

use std::cell::Cell;

use super::linear::{BLOCK, HUGE, OWN, ROUNDING, TAIL};
use super::rows::{IRREDUCIBLE, Rows, without_offset};
use super::{Finding, Judge, Point};
use crate::error::Result;
use crate::linalg::{Team, simd};
use crate::problem::map::{Map, Operator};

/// A row's terms are taken to be this multiple of its size times the largest entry of z.
const TERMS: f64 = 4.0;
/// Rows are of another class if this many binary orders of magnitude lie empty above them.
const GAP: usize = 7;

pub(crate) struct MatrixFree<'a> {
    operator: &'a Operator<'a>,
    rows: Rows<'a>,
    tol: f64,
    origin: Start,
    aim: Cell<f64>,
    finding: Cell<Finding>,
}

/// A point from which z is taken to have moved, and its residuals.
struct Start {
    z: Vec<f64>,
    w: Vec<f64>,
    residuals: Vec<f64>,
    reference: f64,
}

impl Start {
    fn at(operator: &Operator<'_>, rows: Rows<'_>, z: Vec<f64>) -> Result<Self> {
        let mut w = operator.q.to_vec();
        if simd::max_abs(&z) > 0.0 {
            operator.eval(&z, &mut w)?;
        }
        Ok(Self {
            residuals: (0..z.len()).map(|i| rows.residual(i, z[i], w[i])).collect(),
            reference: rows.span(0, &z, &w).most,
            z,
            w,
        })
    }
}

impl<'a> MatrixFree<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(operator: &'a Operator<'a>, tol: f64) -> Result<(Self, Point)> {
        let rows = Rows {
            scale: operator.row_scale,
            lower: operator.lower,
            upper: operator.upper,
        };
        let mut origin = Start::at(
            operator,
            rows,
            (0..operator.q.len()).map(|i| rows.origin(i)).collect(),
        )?;
        let mut first = Point {
            z: origin.z.clone(),
            w: origin.w.clone(),
            residual: origin.reference,
        };
        origin.reference = first.take_as_reference()?;
        let (aim, finding) = (Cell::new(tol), Cell::new(Finding::Rough));
        Ok((
            Self {
                operator,
                rows,
                tol,
                origin,
                aim,
                finding,
            },
            first,
        ))
    }

    /// The anchors of `z`, if it carries an offset.
    fn anchors(&self, z: &[f64], w: &[f64]) -> Result<Option<Start>> {
        let Some(level) = self.rows.offset(z, w) else {
            return Ok(None);
        };
        let anchors = (0..z.len())
            .map(|i| self.rows.anchor(i, z[i], level))
            .collect();
        let (mut start, most) = (
            Start::at(self.operator, self.rows, anchors)?,
            self.origin.reference,
        );
        for (own, &first) in start.residuals.iter_mut().zip(&self.origin.residuals) {
            *own = without_offset(*own, first, most);
        }
        start.reference = simd::max_abs(&start.residuals).max(IRREDUCIBLE * most);
        Ok(Some(start))
    }

    /// The residual of the rows of `class`, with `leeway` on the largest of their residuals at the start.
    fn of_class(
        &self,
        class: &[usize],
        leeway: f64,
        start: &Start,
        z: &[f64],
        w: &[f64],
    ) -> (f64, Finding) {
        let largest = |x: &[f64]| class.iter().fold(0.0, |most, &i| simd::larger(most, x[i]));
        let reference = if class.len() == z.len() {
            start.reference
        } else {
            largest(&start.residuals)
        };
        let (size, aim, scale) = (largest(z), self.aim.get(), self.rows.scale);
        if reference == 0.0 {
            return (0.0, Finding::Full);
        }
        let noise = ROUNDING * TERMS * size;
        let is_huge = noise > HUGE * reference && size > TERMS * largest(&self.origin.z);
        let (mut plain, mut beyond, mut own) = (0.0f64, 0.0f64, 0.0f64);
        for &i in class {
            let residual = self.rows.residual(i, z[i], w[i]);
            let relative = residual / (leeway * reference);
            let is_rounding =
                !is_huge && residual <= noise + ROUNDING * self.operator.q[i].abs() / scale[i];
            plain = plain.max(relative);
            beyond = beyond.max(if is_rounding && relative > aim {
                0.0
            } else {
                relative
            });
            let moved = (z[i] - start.z[i]).abs() + (w[i] - start.w[i]).abs() / scale[i];
            own = own.max(if is_rounding {
                0.0
            } else {
                residual / (OWN * moved + TAIL * reference)
            });
        }
        let residual = if own > self.tol {
            beyond.max(own.min(1.0))
        } else {
            beyond
        };
        if is_huge {
            // Such a z can pass by luck, when rounding swallows q.
            (
                residual.max(f64::EPSILON * size / reference),
                Finding::Rough,
            )
        } else if plain <= self.tol {
            (residual, Finding::Full)
        } else if self.rows.drifts(z, |i| w[i], reference, || &self.origin.w) {
            (plain, Finding::Rough)
        } else {
            (residual, Finding::Rounded)
        }
    }

    fn examine(&self, z: &[f64], w: &[f64]) -> Result<(f64, Finding)> {
        let anchors = self.anchors(z, w)?;
        let start = anchors.as_ref().unwrap_or(&self.origin);
        let mut class = Vec::from_iter(0..z.len());
        let whole = self.of_class(&class, 1.0, start, z, w);
        let order = |i: usize| {
            (simd::larger(z[i] - start.z[i], start.residuals[i]).to_bits() >> 52) as usize
        };
        let mut present = [false; 1 << 11];
        (0..z.len()).for_each(|i| present[order(i)] = true);
        let orders = Vec::from_iter((1..present.len()).rev().filter(|&k| present[k]));
        for pair in orders
            .windows(2)
            .filter(|pair| whole.0 <= self.tol && pair[0] > pair[1] + GAP)
        {
            class.retain(|&i| order(i) <= pair[1]);
            let (residual, _) = self.of_class(&class, BLOCK, start, z, w);
            if residual > self.tol {
                // Unequal weights keep the larger rows from cancelling.
                let weight = |i: usize| {
                    if order(i) > pair[1] {
                        (i as f64 + 2.0).sqrt()
                    } else {
                        0.0
                    }
                };
                let mut felt = vec![0.0; z.len()];
                (self.operator.mul)(&Vec::from_iter((0..z.len()).map(weight)), &mut felt)?;
                if class.iter().all(|&i| felt[i] == 0.0) {
                    return Ok((residual.min(1.0), Finding::Full));
                }
            }
        }
        Ok(whole)
    }
}

impl Judge for MatrixFree<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], _: Team) -> Result<f64> {
        self.operator.project(z)?;
        self.operator.eval(z, w)?;
        let (worst, reference) = (self.rows.span(0, z, w).most, self.origin.reference);
        let passes = worst <= self.tol * reference;
        let (residual, finding) = if passes || worst <= 2.0 * ROUNDING * TERMS * simd::max_abs(z) {
            self.examine(z, w)?
        } else {
            (worst / reference, Finding::Rough)
        };
        self.finding.set(if passes || residual <= self.tol {
            finding
        } else {
            Finding::Rough
        });
        Ok(residual)
    }

    fn finding(&self) -> Finding {
        self.finding.get()
    }

    fn aim(&self, residual: f64) -> bool {
        self.aim.set(residual);
        true
    }

    fn reference(&self) -> f64 {
        self.origin.reference
    }

    fn work(&self) -> Option<f64> {
        None
    }
}
