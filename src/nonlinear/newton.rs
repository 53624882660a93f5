//! A globalised semismooth Newton method for a nonlinear problem on a box.
//!
//! A step solves the linearised problem (Josephy, 1979), which is Newton's method on the normal
//! map and stays within the bounds. A nonmonotone search on the Fischer-Burmeister merit damps it.
//! Where that fails, a projected Newton step on the Fischer-Burmeister equations is tried. At a
//! local minimum of the merit, proximal steps (Billups and Ferris, 1997) lead on until the merit is
//! lower. Convergence is quadratic near a regular solution.

use super::jacobian::jacobian;
use crate::auto::solve_briefly;
use crate::error::require;
use crate::linalg::{Csr, Matrix, Shifted, simd};
use crate::monitor::patience::Patience;
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::Problem;
use crate::problem::map::{Map, project_on_box};
use crate::solution::Status;
use crate::steps::factor::factor;
use crate::steps::fischer::box_equation;

const MAX_ITERATIONS: usize = 1000;
/// Iterations without a better residual that end the method.
const PATIENCE: usize = 100;
/// A step must beat the worst merit of this many points.
const MEMORY: usize = 4;
/// Steps in a row without a lower merit that show a local minimum.
const CRAWL: usize = 6;
/// The halvings of a step that raises the merit, and of one that makes F overflow or NaN.
const BACKTRACKS: (usize, usize) = (10, 100);
const ARMIJO: f64 = 1e-4;

#[derive(Clone)]
struct Point {
    z: Vec<f64>,
    f: Vec<f64>,
}

/// The linearisation at one point.
struct Model<'a> {
    map: &'a dyn Map,
    bounds: (&'a [f64], &'a [f64]),
    at: &'a Point,
    jacobian: Matrix<'static>,
}

pub(crate) fn run(
    map: &dyn Map,
    bounds: (&[f64], &[f64]),
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Flow {
    mon.limit_iterations(MAX_ITERATIONS);
    let mut at = Point {
        z: z0.to_vec(),
        f: vec![0.0; z0.len()],
    };
    map.eval(z0, &mut at.f)?;
    require(simd::max_abs(&at.f).is_finite(), || {
        "F must be finite at z0".into()
    })?;
    // Points are kept in place of their merits, as each Jacobian scales the rows anew.
    let (mut recent, mut record) = (vec![at.clone()], at.clone());
    let (mut crawl, mut weight, mut patience) = (0, 0.0, Patience::new(0.99));
    while patience.idle < PATIENCE {
        let jacobian = Matrix::sparse(jacobian(map, bounds, &at.z, &at.f, mon)?)?;
        let model = Model {
            map,
            bounds,
            at: &at,
            jacobian,
        };
        let goal = 0.95 * model.merit(&record);
        let ceiling = if crawl < CRAWL {
            recent
                .iter()
                .map(|point| model.merit(point))
                .fold(0.0, f64::max)
        } else {
            goal
        };
        let mut next = model.newton_step(ceiling, mon)?;
        if next.is_none() {
            crawl = CRAWL;
            next = model.proximal_step(&mut weight, mon)?;
        }
        let Some(next) = next.filter(|next| next.z != at.z) else {
            break;
        };
        crawl += 1;
        if model.merit(&next) < goal {
            recent.retain(|_| crawl <= CRAWL);
            (record, crawl) = (next.clone(), 0);
        }
        recent.drain(..recent.len().saturating_sub(MEMORY - 1));
        recent.push(next.clone());
        at = next;
        patience.observe(mon.iterate(&at.z)?);
        mon.spend(0.0)?;
        if simd::max_abs(&at.z) > 1e50 * simd::max_abs(z0).max(1.0) {
            return stop(
                Status::Diverged,
                "The iterates grew without bound: the problem may have no solution. Try another z0.",
            );
        }
    }
    stop(
        Status::Stalled,
        "Newton's method stopped making progress. Check jac, or try another z0 or a larger tol.",
    )
}

impl Model<'_> {
    /// Large rows of F are scaled down to the size of z.
    fn row_scale(&self, i: usize) -> f64 {
        self.jacobian.row_scale()[i].max(1.0)
    }

    fn equation(&self, point: &Point, i: usize) -> (f64, f64, f64) {
        let bounds = (self.bounds.0[i], self.bounds.1[i]);
        box_equation(point.z[i], point.f[i] / self.row_scale(i), bounds, 1e-30)
    }

    fn merit(&self, point: &Point) -> f64 {
        (0..point.z.len())
            .map(|i| self.equation(point, i).0.powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// The point `length` along `step`, projected, if F is finite there.
    fn advance(&self, step: &[f64], length: f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        let mut point = self.at.clone();
        simd::axpy(length, step, &mut point.z);
        project_on_box(&mut point.z, self.bounds);
        if !simd::max_abs(&point.z).is_finite() {
            return Ok(None);
        }
        self.map.eval(&point.z, &mut point.f)?;
        mon.spend(point.z.len() as f64)?;
        Ok(simd::max_abs(&point.f).is_finite().then_some(point))
    }

    fn search(&self, step: &[f64], ceiling: f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        let (mut length, mut refused) = (1.0, 0);
        for _ in 0..BACKTRACKS.1 {
            if let Some(point) = self.advance(step, length, mon)? {
                let merit = self.merit(&point);
                if merit < (1.0 - ARMIJO * length) * ceiling && point.z != self.at.z {
                    return Ok(Some(point));
                }
                // Far out, a steep F needs many halvings to come back to scale.
                refused += usize::from(merit < 10.0 * ceiling);
                if refused > BACKTRACKS.0 {
                    break;
                }
            }
            mon.count("inner_iterations", 1);
            length *= 0.5;
        }
        Ok(None)
    }

    /// A damped step to a merit below `ceiling`.
    fn newton_step(&self, ceiling: f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        if let Some(step) = self.solve_linearised(&self.jacobian, mon)?
            && let Some(point) = self.search(&step, ceiling, mon)?
        {
            return Ok(Some(point));
        }
        let row = |i: usize| match self.equation(self.at, i) {
            (value, by_z, by_f) if by_f > 0.0 => (
                self.row_scale(i) * by_z / by_f,
                -self.row_scale(i) * value / by_f,
            ),
            _ => (f64::INFINITY, 0.0),
        };
        let (shift, mut step): (Vec<f64>, Vec<f64>) = (0..self.at.z.len()).map(row).unzip();
        let mut system = Shifted::new(&self.jacobian, mon.team);
        if factor(&mut system, &shift, mon)? && system.solve(&mut step) {
            return self.search(&step, ceiling, mon);
        }
        Ok(None)
    }

    /// A step for `F + weight (z - at)`, with a weight at which the linearisation holds (Solodov and Svaiter, 2000).
    fn proximal_step(&self, weight: &mut f64, mon: &mut Monitor<'_>) -> Flow<Option<Point>> {
        let (n, size) = (self.at.z.len(), simd::max_abs(self.jacobian.row_scale()));
        *weight = if *weight > 0.0 {
            (0.25 * *weight).max(1e-12 * size)
        } else {
            size
        };
        for _ in 0..BACKTRACKS.1 {
            let shifted = Matrix::sparse(plus_identity(&self.jacobian.to_csr(), *weight))?;
            if let Some(step) = self.solve_linearised(&shifted, mon)?
                && let Some(point) = self.advance(&step, 1.0, mon)?
            {
                let error = |i: usize| point.f[i] - self.at.f[i] - self.jacobian.row_dot(i, &step);
                let moved = (0..n).filter(|&i| step[i] != 0.0);
                let holds = moved.map(|i| error(i).powi(2)).sum::<f64>()
                    <= weight.powi(2) * simd::dot(&step, &step);
                // A weight too light for an indefinite Jacobian leads back to where Newton's steps failed.
                if holds && simd::dot(&step, &self.at.f) < 0.0 {
                    return Ok(Some(point));
                }
            }
            *weight *= 3.0;
        }
        Ok(None)
    }

    /// The step that solves the linear problem with matrix `m`, if a brief try comes near one.
    fn solve_linearised(&self, m: &Matrix<'_>, mon: &mut Monitor<'_>) -> Flow<Option<Vec<f64>>> {
        let from_here =
            |bound: &[f64]| Vec::from_iter(bound.iter().zip(&self.at.z).map(|(b, z)| b - z));
        let (lower, upper) = (from_here(self.bounds.0), from_here(self.bounds.1));
        let p = Problem {
            m,
            q: &self.at.f,
            lower: &lower,
            upper: &upper,
        };
        let (step, residual) =
            mon.solve_aside(p, 1e-6, |start, mon| solve_briefly(p, start, mon))?;
        Ok((residual < 0.1).then_some(step))
    }
}

fn plus_identity(m: &Csr<'_>, weight: f64) -> Csr<'static> {
    let rows = (0..m.nrows).flat_map(|i| {
        m.entries(i)
            .chain([(i, weight)])
            .map(move |(j, v)| (i, j, v))
    });
    Csr::from_triplets(m.nrows, m.ncols, rows.collect())
}
