//! One interface to every factorization: systems in a shifted principal submatrix of M.

mod banded;
mod dense;
mod sparse;

use std::mem::MaybeUninit;

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

use super::{Csr, Matrix, Team, simd};
use crate::error::{Result, out_of_memory};
use banded::Banded;
use dense::Dense;
use sparse::{SparseLdlt, SparseLu};

/// Up to this order a sparse block is factored as a dense one.
const SMALL_ORDER: usize = 48;
/// Up to this total width a band beats a general sparse factorization.
const NARROW_BAND: usize = 16;

fn scratch(request: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(request).map_err(|_| out_of_memory("the workspace of a factorization"))
}

/// Runs one of faer's factorizations, with threads if its `flops` repay them, in the workspace it asks for.
fn with_workspace<R: Send>(
    team: Team,
    flops: f64,
    request: impl FnOnce(Par) -> StackReq + Send,
    body: impl FnOnce(Par, &mut MemStack) -> R + Send,
) -> Result<R> {
    let team = if flops < 1.5e8 { Team::SERIAL } else { team };
    team.with_faer(|par| {
        // An aligned allocation would cost a tenth of the smallest solves.
        let (request, mut small) = (request(par), [MaybeUninit::uninit(); 2048]);
        let stack = MemStack::new(&mut small);
        if stack.can_hold(request) {
            return Ok(body(par, stack));
        }
        Ok(body(par, MemStack::new(&mut scratch(request)?)))
    })
}

enum Factor {
    Dense(Dense),
    Banded(Banded),
    Ldlt(Box<SparseLdlt>),
    Lu(Box<SparseLu>),
}

/// A factorization and the system that it belongs to.
pub(crate) struct Factored {
    free: Vec<usize>,
    /// The shift on the free rows.
    shift: Vec<f64>,
    factor: Factor,
    regular: bool,
}

/// Solves `(M + diag(shift)) x = b`. An infinite `shift[i]` drops row `i` and sets `x[i] = 0`.
///
/// The symbolic analysis is kept for as long as the same rows are dropped.
pub(crate) struct Shifted<'a> {
    m: &'a Matrix<'a>,
    team: Team,
    last: Factored,
    packed: Vec<f64>,
}

impl<'a> Shifted<'a> {
    pub(crate) fn new(m: &'a Matrix<'a>, team: Team) -> Self {
        let (free, shift) = (Vec::with_capacity(m.n()), Vec::with_capacity(m.n()));
        Self::resume(
            m,
            team,
            Factored {
                free,
                shift,
                factor: Factor::Dense(Dense::default()),
                regular: false,
            },
        )
    }

    /// `factored` must come from the same matrix.
    pub(crate) fn resume(m: &'a Matrix<'a>, team: Team, factored: Factored) -> Self {
        Self {
            m,
            team,
            last: factored,
            packed: Vec::with_capacity(m.n()),
        }
    }

    pub(crate) fn into_factored(self) -> Factored {
        self.last
    }

    /// Whether the factor at hand is the one for `shift`.
    pub(crate) fn holds(&self, shift: &[f64]) -> bool {
        let kept = shift
            .iter()
            .copied()
            .enumerate()
            .filter(|e| e.1 != f64::INFINITY);
        self.last.regular
            && kept.eq(self
                .last
                .free
                .iter()
                .copied()
                .zip(self.last.shift.iter().copied()))
    }

    /// Returns false if the matrix is singular. A nearly singular one shows only in its solves.
    pub(crate) fn factor(&mut self, shift: &[f64]) -> Result<bool> {
        let Factored {
            free,
            shift: packed,
            ..
        } = &mut self.last;
        let (before, mut count, mut same) = (free.len(), 0, true);
        free.resize(shift.len(), 0);
        packed.resize(shift.len(), 0.0);
        // Which rows are dropped cannot be predicted, so nothing branches on it.
        for (i, &shift) in shift.iter().enumerate() {
            let kept = shift != f64::INFINITY;
            same &= !kept | (free[count] == i);
            (free[count], packed[count]) =
                (std::hint::select_unpredictable(kept, i, free[count]), shift);
            count += usize::from(kept);
        }
        free.truncate(count);
        packed.truncate(count);
        same &= count == before;
        self.last.regular = false;
        self.last.regular = self.factor_block(same)?;
        Ok(self.last.regular)
    }

    fn factor_block(&mut self, same: bool) -> Result<bool> {
        let (m, (below, above)) = (self.m, self.m.bandwidth());
        let crowded = m.n() <= 4000 && m.nnz() * 5 > m.n() * m.n();
        if self.last.free.len() > SMALL_ORDER && below + above <= NARROW_BAND {
            let band = Banded::new(
                &m.to_csr().principal(&self.last.free),
                &self.last.shift,
                below,
                above,
            )?;
            return Ok(band
                .map(|band| self.last.factor = Factor::Banded(band))
                .is_some());
        }
        match m.as_csr() {
            Some(csr) if self.last.free.len() > SMALL_ORDER && !crowded => {
                self.factor_sparse(csr, same)
            }
            _ => {
                if !matches!(self.last.factor, Factor::Dense(_)) {
                    self.last.factor = Factor::Dense(Dense::default());
                }
                let Factor::Dense(dense) = &mut self.last.factor else {
                    return Ok(false);
                };
                dense.factor(m, &self.last.free, &self.last.shift, self.team)
            }
        }
    }

    fn factor_sparse(&mut self, csr: &Csr<'_>, same: bool) -> Result<bool> {
        // LDLT does not pivot, which is safe for a quasi-definite matrix. That needs a positive diagonal.
        let diagonal = self.m.diagonal();
        let positive = self
            .last
            .free
            .iter()
            .zip(&self.last.shift)
            .all(|(&i, s)| diagonal[i] + s > 0.0);
        let signs = if positive { self.m.signature() } else { None };
        match (&self.last.factor, signs) {
            (Factor::Ldlt(_), Some(_)) | (Factor::Lu(_), None) if same => {}
            _ => {
                // Free the old factor first, and leave none that belongs to other rows if this fails.
                self.last.factor = Factor::Dense(Dense::default());
                let block = csr.principal(&self.last.free);
                self.last.factor = match signs {
                    Some(signs) => {
                        let signs = self
                            .last
                            .free
                            .iter()
                            .map(|&i| f64::from(signs[i]))
                            .collect();
                        Factor::Ldlt(Box::new(SparseLdlt::analyse(&block, signs)?))
                    }
                    None => Factor::Lu(Box::new(SparseLu::analyse(&block)?)),
                };
            }
        }
        match &mut self.last.factor {
            Factor::Ldlt(ldlt) => ldlt.factor(&self.last.shift, self.team),
            Factor::Lu(lu) => lu.factor(&self.last.shift),
            _ => Ok(false),
        }
    }

    /// Overwrites `b` with the solution. Returns false if that is not finite.
    pub(crate) fn solve(&mut self, b: &mut [f64]) -> bool {
        self.pack(b);
        match &mut self.last.factor {
            Factor::Dense(dense) => dense.solve(&mut self.packed),
            Factor::Banded(band) => band.solve(&mut self.packed),
            Factor::Ldlt(ldlt) => ldlt.solve(&mut self.packed),
            Factor::Lu(lu) => lu.solve(&mut self.packed),
        }
        self.unpack(b)
    }

    /// As `solve`, with the transposed matrix.
    pub(crate) fn solve_transposed(&mut self, b: &mut [f64]) -> bool {
        self.pack(b);
        match &mut self.last.factor {
            Factor::Dense(dense) => dense.solve_transposed(&mut self.packed),
            Factor::Banded(band) => band.solve_transposed(&mut self.packed),
            Factor::Ldlt(ldlt) => ldlt.solve_transposed(&mut self.packed),
            Factor::Lu(lu) => lu.solve_transposed(&mut self.packed),
        }
        self.unpack(b)
    }

    fn pack(&mut self, b: &[f64]) {
        self.packed.clear();
        self.packed.extend(self.last.free.iter().map(|&i| b[i]));
    }

    fn unpack(&self, b: &mut [f64]) -> bool {
        b.fill(0.0);
        self.last
            .free
            .iter()
            .zip(&self.packed)
            .for_each(|(&i, &x)| b[i] = x);
        self.packed.iter().all(|x| x.is_finite())
    }

    /// As `solve`, followed by up to `steps` of iterative refinement while they help.
    ///
    /// It stops at a defect of `goal`, and returns the defect if the solution is finite.
    pub(crate) fn solve_refined(&mut self, b: &mut [f64], steps: usize, goal: f64) -> Option<f64> {
        let rhs = b.to_vec();
        if !self.solve(b) {
            return None;
        }
        let mut defect = vec![0.0; b.len()];
        let mut size = self.defect(&rhs, b, &mut defect);
        for _ in 0..steps {
            if size <= goal || !self.solve(&mut defect) {
                break;
            }
            let trial = Vec::from_iter(b.iter().zip(&defect).map(|(x, d)| x + d));
            let (before, after) = (size, self.defect(&rhs, &trial, &mut defect));
            if after < before {
                b.copy_from_slice(&trial);
                size = after;
            }
            if size > 0.5 * before {
                break;
            }
        }
        Some(size)
    }

    fn defect(&self, rhs: &[f64], x: &[f64], out: &mut [f64]) -> f64 {
        self.last
            .free
            .iter()
            .zip(&self.last.shift)
            .fold(0.0, |most, (&i, shift)| {
                out[i] = rhs[i] - self.m.row_dot(i, x) - shift * x[i];
                // The rounding of a huge row must not hide the others.
                simd::larger(
                    most,
                    if out[i].abs() <= 1e-15 * rhs[i].abs() {
                        0.0
                    } else {
                        out[i]
                    },
                )
            })
    }

    /// The cost of the last factorization, in the monitor's units of about a nanosecond.
    pub(crate) fn work(&self) -> f64 {
        let order = self.last.free.len() as f64;
        match &self.last.factor {
            Factor::Dense(_) => order * order * (order / 25.0 + 4.0),
            Factor::Banded(_) => order * 200.0,
            Factor::Ldlt(ldlt) => ldlt.work(),
            Factor::Lu(lu) => lu.work(),
        }
    }
}

/// Whether the symmetric part of M, plus `shift` times the identity, has a Cholesky factor.
pub(crate) fn is_positive_definite(m: &Matrix<'_>, shift: f64, team: Team) -> Result<bool> {
    match m.as_csr() {
        Some(csr) => sparse::has_cholesky(csr, shift, team),
        None => dense::has_cholesky(m, shift, team),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

        /// The orders and reaches straddle the choices between dense, banded and sparse factors.
        #[test]
        fn solves_with_the_free_rows(n in 1usize..140, reach in 1usize..20, mirror in 0usize..3, seed: u64) {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut triplets = Vec::from_iter((0..n).map(|i| (i, i, 5.0)));
            for (i, j) in (0..n).flat_map(|i| [(i, i + 1), (i, i + reach)]).filter(|e| e.1 < n) {
                let v = random.f64() - 0.5;
                let across = [v, if (j - i) % 2 == 1 { -v } else { v }, random.f64()][mirror];
                triplets.extend([(i, j, v), (j, i, across)]);
            }
            let m = Matrix::sparse(Csr::from_triplets(n, n, triplets)).unwrap();
            let shift = Vec::from_iter((0..n).map(|_| if random.f64() < 0.2 { f64::INFINITY } else { random.f64() }));
            let mut system = Shifted::new(&m, Team::SERIAL);
            prop_assert!(system.factor(&shift).unwrap());
            let b = Vec::from_iter((0..n).map(|_| random.f64()));
            let (mut x, mut y, mut image) = (b.clone(), b.clone(), vec![0.0; n]);
            prop_assert!(system.solve(&mut x) && system.solve_transposed(&mut y));
            m.mul_transposed(&y, &mut image);
            for i in 0..n {
                if shift[i].is_finite() {
                    prop_assert!((m.row_dot(i, &x) + shift[i] * x[i] - b[i]).abs() < 1e-12);
                    prop_assert!((image[i] + shift[i] * y[i] - b[i]).abs() < 1e-12);
                } else {
                    prop_assert_eq!((x[i], y[i]), (0.0, 0.0));
                }
            }
        }
    }
}
