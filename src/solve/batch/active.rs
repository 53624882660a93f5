//! The linear systems that differentiate the solutions of a batch.
//!
//! Near a solution, z solves `A z = b`. A has the rows of M where z is free, with `b = -q`, and those of
//! the identity where z is at a bound, with the bound for b. Solves with A give derivatives, and with its
//! transpose gradients.
//!
//! With f for the free rows and a for the active ones, and `M_ff` nonsingular:
//!
//! ```text
//! A x = b:    x_a = b_a,         M_ff x_f = b_f - M_fa b_a
//! A'x = b:    M_ff' x_f = b_f,   x_a = b_a - M_fa' x_f
//! ```
//!
//! The derivative exists under strict complementarity, which keeps the active set fixed nearby.

use std::hint::select_unpredictable;
use std::time::Instant;

use super::runner::{BatchRunner, CHUNKS_PER_THREAD};
use super::{Matrices, take};
use crate::error::Result;
use crate::linalg::memory::{CSR_BYTES, require};
use crate::linalg::{Matrix, ShiftedSolver, Team, simd};
use crate::methods::Method;
use crate::monitor::cache::SolveCache;
use crate::monitor::controls::Settings;
use crate::problem::Problem;
use crate::solution::Status;
use crate::solve::linear::solve_again;

/// A block may be singular if its inverse magnifies a probe this much, with rows scaled to 1.
const MAX_INVERSE_NORM: f64 = 1e10;
/// The largest residual of a factor's solve, relative to the largest term. A stable solve leaves far less.
const RESIDUAL_TOL: f64 = 1e-11;
/// From this order on, `auto` solves a sparse system faster than a factor does.
const ITERATIVE_ORDER: usize = 10_000;
/// Up to this many off-diagonals, a banded factor is faster at any order.
const NARROW_BAND: usize = 16;
/// The bytes that the vectors of one thread take for each row.
const ROW_BYTES: f64 = 64.0;

/// `free` and `b` have a row for each problem.
pub(crate) struct ActiveSystems<'a, 'm> {
    pub count: usize,
    pub n: usize,
    pub matrices: Matrices<'m>,
    pub free: &'a [bool],
    pub b: &'a [f64],
    pub transposed: bool,
}

impl ActiveSystems<'_, '_> {
    /// Writes the rows of `x`, and returns the problems that may be singular, whose rows are not to be trusted.
    pub(crate) fn solve(&self, controls: Settings<'_>, mut x: &mut [f64]) -> Result<Vec<usize>> {
        controls.check()?;
        require(
            ROW_BYTES * (self.n * controls.team().threads()) as f64 + self.count as f64,
            "the derivatives",
        )?;
        let (n, runner) = (self.n, BatchRunner::new(self.count, controls));
        let mut trusted = vec![true; self.count];
        let mut rest = &mut trusted[..];
        // A chunk builds one hierarchy, which costs more than a solve with it.
        let long = matches!(self.matrices, Matrices::Shared(m) if suits_iteration(m));
        let chunks = runner
            .chunks(if long { 1 } else { CHUNKS_PER_THREAD })
            .map(|problems| {
                let rows = (
                    take(&mut x, problems.len() * n),
                    take(&mut rest, problems.len()),
                );
                (problems, rows)
            });
        let mut random = fastrand::Rng::with_seed(0);
        let probe = Vec::from_iter((0..n).map(|_| random.f64() - 0.5));
        runner.run(chunks, &|_| Ok(()), |(problems, (x, trusted)), worker| {
            let (controls, mut scratch, mut shared) = (worker.controls, vec![0.0; n], None);
            for ((k, x), trusted) in problems.zip(x.chunks_mut(n.max(1))).zip(trusted) {
                let (started, rows) = (
                    Instant::now(),
                    (&self.free[k * n..][..n], &self.b[k * n..][..n]),
                );
                *trusted = match self.matrices {
                    Matrices::Shared(m) => shared
                        .get_or_insert_with(|| System::new(m, self.transposed, &probe, controls))
                        .solve(rows, x, &mut scratch)?,
                    Matrices::Each(matrix) => {
                        System::new(&matrix(k)?, self.transposed, &probe, controls).solve(
                            rows,
                            x,
                            &mut scratch,
                        )?
                    }
                };
                worker.finished(started.elapsed())?;
            }
            Ok(())
        })?;
        Ok((0..self.count).filter(|&k| !trusted[k]).collect())
    }
}

fn suits_iteration(m: &Matrix<'_>) -> bool {
    let (below, above) = m.bandwidth();
    m.as_csr().is_some() && m.n() >= ITERATIVE_ORDER && below + above > NARROW_BAND
}

/// The systems of one matrix, and what a solve with it keeps for the next.
struct System<'a> {
    m: &'a Matrix<'a>,
    transposed: bool,
    /// A vector in general position.
    probe: &'a [f64],
    controls: Settings<'a>,
    factor: ShiftedSolver<'a>,
    transpose: Option<Matrix<'static>>,
    cache: SolveCache,
}

impl<'a> System<'a> {
    fn new(m: &'a Matrix<'a>, transposed: bool, probe: &'a [f64], controls: Settings<'a>) -> Self {
        Self {
            m,
            transposed,
            probe,
            controls,
            factor: ShiftedSolver::new(m, controls.team()),
            transpose: None,
            cache: SolveCache::default(),
        }
    }

    /// Writes `x`, and returns whether it can be trusted.
    fn solve(
        &mut self,
        (free, b): (&[bool], &[f64]),
        x: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<bool> {
        let (m, n) = (self.m, self.m.n());
        // The active unknowns are known, and move to the right-hand side.
        x.copy_from_slice(b);
        if !self.transposed {
            (0..n).for_each(|i| scratch[i] = if free[i] { 0.0 } else { b[i] });
            (0..n)
                .filter(|&i| free[i])
                .for_each(|i| x[i] -= m.row_dot(i, scratch));
        }
        let size = simd::max_abs(x);
        let solved = suits_iteration(m) && size.is_finite() && self.iterate(free, x)?;
        if !solved && !self.substitute(free, x, scratch)? {
            return Ok(false);
        }
        let terms = if self.transposed {
            m.mul_transposed(x, scratch);
            let terms = simd::max_abs_by(n, |i| x[i] * m.row_scale()[i]);
            (0..n).for_each(|i| x[i] = select_unpredictable(free[i], x[i], b[i] - scratch[i]));
            terms
        } else {
            (0..n).for_each(|i| x[i] = select_unpredictable(free[i], x[i], b[i]));
            m.mul(x, scratch, Team::SERIAL);
            simd::max_abs(x) * simd::max_abs(m.row_scale())
        };
        // The sparse symmetric factor does not pivot, which an indefinite block can punish.
        let residual =
            simd::max_abs_by(n, |i| select_unpredictable(free[i], b[i] - scratch[i], 0.0));
        Ok(solved || residual <= RESIDUAL_TOL * (size + terms))
    }

    /// Solves with the free block by a factor, and leaves zeros in the other rows.
    fn substitute(&mut self, free: &[bool], x: &mut [f64], scratch: &mut [f64]) -> Result<bool> {
        let factor = &mut self.factor;
        scratch
            .iter_mut()
            .zip(free)
            .for_each(|(shift, &free)| *shift = select_unpredictable(free, 0.0, f64::INFINITY));
        if !factor.is_current(scratch) && !factor.factor(scratch)? {
            return Ok(false);
        }
        let scaled = self.probe.iter().zip(self.m.row_scale());
        scratch
            .iter_mut()
            .zip(scaled)
            .for_each(|(out, (probe, scale))| *out = probe * scale);
        let regular = factor.solve(scratch) && simd::max_abs(scratch) < MAX_INVERSE_NORM;
        Ok(regular
            && if self.transposed {
                factor.solve_transposed(x)
            } else {
                factor.solve(x)
            })
    }

    /// The same as a complementarity problem, whose variables have no bounds or are fixed at zero.
    fn iterate(&mut self, free: &[bool], x: &mut [f64]) -> Result<bool> {
        if let Some(csr) = self.m.as_csr()
            && self.transposed
            && self.transpose.is_none()
            && !self.m.is_symmetric()
        {
            require(
                CSR_BYTES * (csr.nrows + csr.nnz()) as f64,
                "the transpose of M",
            )?;
            self.transpose = Some(Matrix::sparse(csr.transpose())?);
        }
        let m = self.transpose.as_ref().unwrap_or(self.m);
        let bound =
            |none: f64| Vec::from_iter(free.iter().map(|&free| if free { none } else { 0.0 }));
        let (lower, upper) = (&bound(f64::NEG_INFINITY), &bound(f64::INFINITY));
        let q = &Vec::from_iter(x.iter().map(|b| -b));
        let found = solve_again(
            Problem { m, q, lower, upper },
            &Method::Auto,
            [None; 2],
            self.controls,
            &mut self.cache,
        )?;
        if found.status == Status::Solved {
            x.copy_from_slice(&found.z);
        }
        Ok(found.status == Status::Solved)
    }
}
