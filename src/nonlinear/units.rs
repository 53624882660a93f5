//! The units in which a linearisation has entries, unknowns and values of at most 1.
//!
//! They are built from the terms `J[i, j] z[j]` and from F, so restating a model in other units
//! changes them by the same factors, and leaves the course of a method as it was.

use super::model::{Model, Point};
use crate::error::Result;
use crate::linalg::{Csr, Matrix, simd};
use crate::monitor::{Monitor, Progress};
use crate::problem::natural;
use crate::steps::fischer::box_equation;

/// A size falls by at most this factor from one linearisation to the next, so that an unknown that reaches zero keeps one.
const MEMORY: f64 = 0.5;
/// The most passes that carry sizes to unknowns whose rows have no terms yet.
const PASSES: usize = 6;

#[derive(Clone)]
pub(super) struct Units {
    /// For each unknown, the least move that changes some row by as much as its largest term.
    pub sizes: Vec<f64>,
    /// For each row, the largest change that such a move makes.
    pub terms: Vec<f64>,
}

/// A map's Jacobian at a point, and the units there.
#[derive(Clone)]
pub(super) struct Linearisation<'a> {
    pub model: &'a Model<'a>,
    pub at: Point,
    pub jacobian: Csr<'static>,
    pub units: Units,
}

impl Units {
    fn new(jacobian: &Csr<'_>, at: &Point, earlier: &[f64]) -> Self {
        let n = at.z.len();
        let mut sizes = Vec::from_iter(at.z.iter().map(|z| z.abs()));
        sizes
            .iter_mut()
            .zip(earlier)
            .for_each(|(size, earlier)| *size = size.max(MEMORY * earlier));
        let largest = |i: usize, sizes: &[f64]| {
            jacobian
                .entries(i)
                .fold(0.0f64, |most, (j, v)| most.max(v.abs() * sizes[j]))
        };
        for _ in 0..PASSES {
            let mut least = vec![f64::INFINITY; n];
            for i in 0..n {
                let term = largest(i, &sizes).max(at.f[i].abs());
                if term > 0.0 {
                    jacobian
                        .entries(i)
                        .for_each(|(j, v)| least[j] = least[j].min(term / v.abs()));
                }
            }
            sizes
                .iter_mut()
                .zip(least)
                .filter(|pair| pair.1.is_normal())
                .for_each(|(size, least)| *size = least);
            if !sizes.contains(&0.0) {
                break;
            }
        }
        sizes
            .iter_mut()
            .filter(|size| !size.is_normal())
            .for_each(|size| *size = 1.0);
        let term = |i: usize| {
            [largest(i, &sizes), at.f[i].abs()]
                .into_iter()
                .find(|term| term.is_normal())
                .unwrap_or(1.0)
        };
        Self {
            terms: (0..n).map(term).collect(),
            sizes,
        }
    }

    /// The slope that is 1 in these units, on the diagonal of row `i`.
    pub(super) fn slope(&self, i: usize) -> f64 {
        self.terms[i] / self.sizes[i]
    }

    /// The largest difference between two points.
    pub(super) fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        simd::max_abs_by(a.len(), |j| (a[j] - b[j]) / self.sizes[j])
    }
}

impl<'a> Linearisation<'a> {
    /// `earlier` holds the sizes of the last linearisation, or nothing.
    pub(super) fn new(
        model: &'a Model<'a>,
        at: Point,
        earlier: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress<Self> {
        let jacobian = model.jacobian(&at, earlier, mon)?;
        mon.add_work(10.0 * jacobian.nnz() as f64)?;
        Ok(Self {
            model,
            units: Units::new(&jacobian, &at, earlier),
            at,
            jacobian,
        })
    }

    /// The Jacobian in these units, with `shift` added to its diagonal, which is always stored.
    pub(super) fn scaled(&self, shift: f64) -> Result<Matrix<'static>> {
        let Units { sizes, terms } = &self.units;
        self.shifted(|i, j, v| v / terms[i] * sizes[j], |_| shift)
    }

    /// The Jacobian with its entries changed by `entry`, and `shift` added to its diagonal.
    pub(super) fn shifted(
        &self,
        entry: impl Fn(usize, usize, f64) -> f64,
        shift: impl Fn(usize) -> f64,
    ) -> Result<Matrix<'static>> {
        let n = self.model.n();
        let mut out = Csr::with_capacity(n, n, self.jacobian.nnz() + n);
        for i in 0..n {
            let row = || self.jacobian.entries(i).map(|(j, v)| (j, entry(i, j, v)));
            row()
                .take_while(|e| e.0 < i)
                .for_each(|(j, v)| out.push(j, v));
            out.push(i, entry(i, i, self.jacobian.get(i, i)) + shift(i));
            row()
                .skip_while(|e| e.0 <= i)
                .for_each(|(j, v)| out.push(j, v));
            out.end_row();
        }
        Matrix::sparse(out)
    }

    /// The Fischer-Burmeister equation of row `i` in these units, and its derivatives by z and F.
    pub(super) fn equation(&self, point: &Point, i: usize) -> (f64, f64, f64) {
        let room = |bound: f64| (bound - point.z[i]) / self.units.sizes[i];
        let bounds = (room(self.model.lower[i]), room(self.model.upper[i]));
        box_equation(0.0, point.f[i] / self.units.terms[i], bounds, 1e-100)
    }

    /// The length of those equations.
    pub(super) fn merit(&self, point: &Point) -> f64 {
        (0..point.z.len())
            .map(|i| self.equation(point, i).0.powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// The largest natural residual in these units.
    pub(super) fn error(&self, point: &Point) -> f64 {
        let Model { lower, upper, .. } = self.model;
        simd::max_abs_by(point.z.len(), |i| {
            natural(
                point.z[i],
                point.f[i] / self.units.slope(i),
                lower[i],
                upper[i],
            ) / self.units.sizes[i]
        })
    }
}
