//! All scaling of linear problems: equilibration, and a scaled copy in which fixed thresholds have a meaning.

mod balance;
mod ruiz;

use std::sync::Arc;

pub(crate) use balance::balance;
use ruiz::powers_of_two;
pub(crate) use ruiz::ruiz;

use crate::error::Result;
use crate::linalg::{Matrix, simd, unit_near};
use crate::monitor::Monitor;
use crate::problem::{Problem, natural};

/// A diagonal that spans more than this factor suggests unknowns in mixed units.
const MIXED: f64 = 1e4;
/// The diagonal tells the units only if scaling it to 1 leaves no entry above this.
const TAME: f64 = 64.0;

/// Whether M has a positive diagonal that suggests unknowns in mixed units.
pub(crate) fn has_mixed_units(m: &Matrix<'_>) -> bool {
    let largest = simd::max_abs(m.diagonal());
    m.has_positive_diagonal()
        && m.diagonal().iter().all(|d| d.is_normal())
        && m.diagonal().iter().any(|&d| MIXED * d < largest)
}

/// Factors for the rows and for the columns that bring the largest entry of each near 1.
///
/// Ruiz's largest entries can leave the units of a sparse M far apart, where its diagonal recovers them.
pub(crate) fn equilibrate(m: &Matrix<'_>) -> (Vec<f64>, Vec<f64>) {
    if has_mixed_units(m) {
        let factors = Vec::from_iter(m.diagonal().iter().map(|d| 1.0 / unit_near(d.sqrt())));
        let mut most = 0.0;
        (0..m.n()).for_each(|i| {
            m.for_row(i, |j, v| {
                most = simd::larger(most, factors[i] * v * factors[j])
            })
        });
        if most <= TAME {
            return (factors.clone(), factors);
        }
    }
    let (rows, columns) = ruiz(
        m,
        m.row_scale().iter().map(|s| 1.0 / s).collect(),
        false,
        |_, _, v| v,
    );
    (powers_of_two(rows), powers_of_two(columns))
}

/// One set of factors for rows and columns, from `start`, which keeps symmetry and monotonicity.
pub(crate) fn equilibrate_symmetric(m: &Matrix<'_>, start: Vec<f64>) -> Vec<f64> {
    powers_of_two(ruiz(m, start, true, |_, _, v| v).0)
}

/// The largest natural residual at `z`, where w is `w`, once the rows and the unknowns have these factors.
pub(crate) fn scaled_residual(
    z: &[f64],
    w: &[f64],
    (lower, upper): (&[f64], &[f64]),
    rows: &[f64],
    columns: &[f64],
) -> f64 {
    simd::max_abs_by(z.len(), |i| {
        natural(z[i], w[i] * rows[i] * columns[i], lower[i], upper[i]) / columns[i]
    })
}

/// `diag(rows) M diag(columns)`, with entries near 1.
struct Equilibrated {
    m: Matrix<'static>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

impl Equilibrated {
    fn new(p: Problem<'_>, symmetric: bool) -> Result<Self> {
        let (rows, columns) = if symmetric {
            let both = equilibrate_symmetric(p.m, balance(p));
            (both.clone(), both)
        } else {
            equilibrate(p.m)
        };
        Ok(Self {
            m: p.m.scaled(&rows, &columns)?,
            rows,
            columns,
        })
    }
}

/// The problem in `x = z / columns`, with entries of M and a residual at the origin near 1.
pub(crate) struct ScaledProblem {
    matrix: Arc<Equilibrated>,
    q: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

fn over(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a / b).collect()
}

impl ScaledProblem {
    /// With `symmetric`, rows and columns share their factors, which keeps M symmetric or monotone.
    pub(crate) fn new(p: Problem<'_>, symmetric: bool, mon: &mut Monitor<'_>) -> Result<Self> {
        // M with its rows and columns scaled apart, and alike.
        let mut both: [Option<Arc<Equilibrated>>; 2] = mon.take_cached().unwrap_or_default();
        let slot = &mut both[usize::from(symmetric)];
        let matrix = slot
            .take()
            .map_or_else(|| Equilibrated::new(p, symmetric).map(Arc::new), Ok)?;
        *slot = Some(Arc::clone(&matrix));
        mon.store_cached(|| both);
        let (mut rows, mut columns) = (matrix.rows.clone(), matrix.columns.clone());
        let origin = p.origin();
        let w = Vec::from_iter((0..p.n()).map(|i| p.m.row_dot(i, &origin) + p.q[i]));
        let unit = unit_near(scaled_residual(
            &origin,
            &w,
            (p.lower, p.upper),
            &rows,
            &columns,
        ));
        rows.iter_mut().for_each(|r| *r /= unit);
        columns.iter_mut().for_each(|c| *c *= unit);
        Ok(Self {
            matrix,
            q: times(p.q, &rows),
            lower: over(p.lower, &columns),
            upper: over(p.upper, &columns),
            rows,
            columns,
        })
    }

    pub(crate) fn problem(&self) -> Problem<'_> {
        Problem {
            m: &self.matrix.m,
            q: &self.q,
            lower: &self.lower,
            upper: &self.upper,
        }
    }

    pub(crate) fn lift(&self, z: &[f64]) -> Vec<f64> {
        over(z, &self.columns)
    }

    /// The caller's point, projected on the bounds.
    pub(crate) fn restore(&self, x: &[f64]) -> Vec<f64> {
        let p = self.problem();
        (0..p.n())
            .map(|i| p.clip(i, x[i]) * self.columns[i])
            .collect()
    }

    /// The weights on the rows that are `direction` in the caller's units, if rows and columns are scaled apart.
    pub(crate) fn as_weights(&self, direction: &[f64]) -> Option<Vec<f64>> {
        let Equilibrated { rows, columns, .. } = &*self.matrix;
        (rows != columns).then(|| over(&times(direction, columns), rows))
    }

    pub(crate) fn restore_certificate(&self, y: &[f64]) -> Vec<f64> {
        times(y, &self.rows)
    }
}
