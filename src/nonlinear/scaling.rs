//! The scaling under which a linearisation has entries, unknowns and values of about 1 at most.
//!
//! From `column = max(|z|, SCALE_MEMORY earlier)`, and again while some column has no scale:
//!
//! ```text
//! term[i]   = max(|F[i]|, max over j of |J[i, j]| column[j])
//! column[j] = min over i of term[i] / |J[i, j]|
//! ```
//!
//! Then `row[i] = max over j of |J[i, j]| column[j]`. Restating a model in other units changes the
//! scales by the same factors, and leaves the course of a method as it was.

use super::model::{Model, Point};
use crate::error::Result;
use crate::linalg::{Csr, Matrix, simd};
use crate::monitor::{Monitor, Progress};
use crate::problem::natural;
use crate::steps::fischer::box_equation;

/// A column scale falls by at most this factor from one linearisation to the next, so that an unknown that reaches zero keeps one.
const SCALE_MEMORY: f64 = 0.5;
/// The most passes that carry scales to unknowns whose rows have no terms yet. Any left over get 1.
const PASSES: usize = 6;
/// The smoothing of the Fischer-Burmeister function, which only keeps its derivative defined at the kink.
const SMOOTHING: f64 = 1e-100;

#[derive(Clone)]
pub(super) struct Scaling {
    /// For each unknown, the least move that changes some row by as much as its largest term.
    pub column: Vec<f64>,
    /// For each row, the largest change that such a move makes.
    pub row: Vec<f64>,
}

/// A map's Jacobian at a point, and the scaling there.
#[derive(Clone)]
pub(super) struct Linearisation<'a> {
    pub model: &'a Model<'a>,
    pub at: Point,
    pub jacobian: Csr<'static>,
    pub scaling: Scaling,
}

impl Scaling {
    fn new(jacobian: &Csr<'_>, at: &Point, earlier: &[f64]) -> Self {
        let n = at.z.len();
        let mut column = Vec::from_iter(at.z.iter().map(|z| z.abs()));
        column
            .iter_mut()
            .zip(earlier)
            .for_each(|(size, earlier)| *size = size.max(SCALE_MEMORY * earlier));
        let largest = |i: usize, column: &[f64]| {
            jacobian
                .entries(i)
                .fold(0.0f64, |most, (j, v)| most.max(v.abs() * column[j]))
        };
        for _ in 0..PASSES {
            let mut least = vec![f64::INFINITY; n];
            for i in 0..n {
                let term = largest(i, &column).max(at.f[i].abs());
                if term > 0.0 {
                    jacobian
                        .entries(i)
                        .for_each(|(j, v)| least[j] = least[j].min(term / v.abs()));
                }
            }
            column
                .iter_mut()
                .zip(least)
                .filter(|pair| pair.1.is_normal())
                .for_each(|(size, least)| *size = least);
            if !column.contains(&0.0) {
                break;
            }
        }
        column
            .iter_mut()
            .filter(|size| !size.is_normal())
            .for_each(|size| *size = 1.0);
        let term = |i: usize| {
            [largest(i, &column), at.f[i].abs()]
                .into_iter()
                .find(|term| term.is_normal())
                .unwrap_or(1.0)
        };
        Self {
            row: (0..n).map(term).collect(),
            column,
        }
    }

    /// The derivative that is 1 under this scaling, on the diagonal of row `i`.
    pub(super) fn ratio(&self, i: usize) -> f64 {
        self.row[i] / self.column[i]
    }

    /// The largest difference between two points.
    pub(super) fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        simd::max_abs_by(a.len(), |j| (a[j] - b[j]) / self.column[j])
    }
}

impl<'a> Linearisation<'a> {
    /// `earlier` holds the column scales of the last linearisation, or nothing.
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
            scaling: Scaling::new(&jacobian, &at, earlier),
            at,
            jacobian,
        })
    }

    /// The Jacobian under this scaling, with `shift` added to its diagonal, which is always stored.
    pub(super) fn scaled(&self, shift: f64) -> Result<Matrix<'static>> {
        let Scaling { column, row } = &self.scaling;
        self.shifted(|i, j, v| v / row[i] * column[j], |_| shift)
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

    /// The Fischer-Burmeister equation of row `i` under this scaling, and its derivatives by z and F.
    pub(super) fn equation(&self, point: &Point, i: usize) -> (f64, f64, f64) {
        let offset = |bound: f64| (bound - point.z[i]) / self.scaling.column[i];
        let bounds = (offset(self.model.lower[i]), offset(self.model.upper[i]));
        box_equation(0.0, point.f[i] / self.scaling.row[i], bounds, SMOOTHING)
    }

    /// The length of those equations.
    pub(super) fn merit(&self, point: &Point) -> f64 {
        (0..point.z.len())
            .map(|i| self.equation(point, i).0.powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// The largest natural residual under this scaling.
    pub(super) fn error(&self, point: &Point) -> f64 {
        let Model { lower, upper, .. } = self.model;
        simd::max_abs_by(point.z.len(), |i| {
            natural(
                point.z[i],
                point.f[i] / self.scaling.ratio(i),
                lower[i],
                upper[i],
            ) / self.scaling.column[i]
        })
    }
}
