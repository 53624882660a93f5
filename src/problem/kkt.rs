//! A checked program as the mixed problem of its optimality conditions.
//!
//! The unknowns are x, the multipliers of G and those of A. With C for G above A, and d for h
//! above b, the matrix `[P C'; -C 0]` is monotone and the constant term is `(q, d)`.

use super::convexity::{Hessian, check_convex, symmetrize};

use crate::error::{Error, Result, require};
use crate::linalg::{Csr, Matrix, Team, memory};
use crate::problem::{Problem, check_named_bounds, check_vector};

/// Minimise `x'P x / 2 + q'x` subject to `G x <= h`, `A x = b` and `lb <= x <= ub`.
#[derive(Clone, Copy, Debug)]
pub struct Program<'a> {
    /// The symmetric positive semidefinite matrix P, or `None` for a linear program.
    pub p: Option<&'a Csr<'a>>,
    /// The linear cost.
    pub q: &'a [f64],
    /// G and h. An infinite entry of h drops its row.
    pub inequalities: Option<(&'a Csr<'a>, &'a [f64])>,
    /// A and b.
    pub equalities: Option<(&'a Csr<'a>, &'a [f64])>,
    /// Lower bounds, which may be minus infinity.
    pub lb: &'a [f64],
    /// Upper bounds, which may be infinity.
    pub ub: &'a [f64],
}

pub(crate) struct Kkt {
    pub variables: usize,
    pub inequalities: usize,
    m: Matrix<'static>,
    q: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// Fails unless the copies that are made of a program of this size fit in memory.
fn check_memory(order: usize, entries: usize) -> Result<()> {
    const ROW_BYTES: f64 = 300.0;
    const ENTRY_BYTES: f64 = 64.0;
    memory::require(
        ROW_BYTES * order as f64 + ENTRY_BYTES * entries as f64,
        "the optimality conditions",
    )
}

/// `[P C'; -C 0]`, which is dense if P is, unless the zeros then outnumber the entries.
fn assemble(p: Option<&Matrix<'_>>, c: &Csr<'_>, team: Team) -> Result<Matrix<'static>> {
    let (n, order, entries) = (
        c.ncols,
        c.ncols + c.nrows,
        p.map_or(0, Matrix::nnz) + 2 * c.nnz(),
    );
    if let Some(p) = p
        .and_then(Matrix::as_dense)
        .filter(|_| 2 * entries >= order * order)
    {
        let mut all = memory::try_zeros(order * order, "the optimality conditions")?;
        (0..n).for_each(|i| all[i * order..][..n].copy_from_slice(&p[i * n..][..n]));
        for k in n..order {
            c.entries(k - n)
                .for_each(|(j, v)| (all[j * order + k], all[k * order + j]) = (v, -v));
        }
        return Matrix::dense_with(order, all.into(), team);
    }
    let (transposed, mut m) = (c.transpose(), Csr::with_capacity(order, order, entries));
    for i in 0..n {
        p.iter().for_each(|p| p.for_row(i, |j, v| m.push(j, v)));
        transposed.entries(i).for_each(|(k, v)| m.push(n + k, v));
        m.end_row();
    }
    for k in 0..c.nrows {
        c.entries(k).for_each(|(j, v)| m.push(j, -v));
        m.end_row();
    }
    Matrix::compact(m, team)
}

impl Kkt {
    /// `hessian` stands for the program's P.
    pub(crate) fn new(
        program: Program<'_>,
        hessian: Option<Hessian<'_>>,
        team: Team,
    ) -> Result<Self> {
        let (n, none) = (program.q.len(), Csr::new(program.q.len()));
        check_vector("q", program.q, n)?;
        check_named_bounds(["lb", "ub"], program.lb, program.ub, n)?;
        let (g, h) = program.inequalities.unwrap_or((&none, &[]));
        let (a, b) = program.equalities.unwrap_or((&none, &[]));
        g.check("G", h.len(), n)?;
        a.check("A", b.len(), n)?;
        check_vector("b", b, b.len())?;
        if let Some(i) = h.iter().position(|&h| h.is_nan() || h == f64::NEG_INFINITY) {
            return Err(Error::Invalid(format!(
                "h must be finite or inf, but h[{i}] is {}",
                h[i]
            )));
        }
        let given = match hessian {
            Some(Hessian::Sparse(p)) => p.nnz(),
            // No indices are stored for these.
            Some(Hessian::Dense { all, .. }) => all.len() / 2,
            None => 0,
        };
        check_memory(n + h.len() + b.len(), given + g.nnz() + a.nnz())?;
        let p = hessian.map(|p| symmetrize(p, n, team)).transpose()?;
        p.iter().try_for_each(|p| check_convex(p, team))?;
        let entries = p.as_ref().map_or(0, Matrix::nnz) + 2 * (g.nnz() + a.nnz());
        require(entries <= i32::MAX as usize, || {
            "P, G and A have too many entries".into()
        })?;
        let mut c = Csr::with_capacity(n, h.len() + b.len(), g.nnz() + a.nnz());
        for (matrix, side) in [(g, h), (a, b)] {
            for (i, side) in side.iter().enumerate() {
                let entries = matrix.entries(i).filter(|e| e.1 != 0.0 && side.is_finite());
                entries.for_each(|(j, v)| c.push(j, v));
                c.end_row();
            }
        }
        let sides = h.iter().chain(b);
        let floors = h
            .iter()
            .map(|_| 0.0)
            .chain(b.iter().map(|_| f64::NEG_INFINITY));
        // The multiplier of a dropped row is fixed at zero.
        let ceilings = sides
            .clone()
            .map(|d| if d.is_finite() { f64::INFINITY } else { 0.0 });
        Ok(Self {
            variables: n,
            inequalities: h.len(),
            m: assemble(p.as_ref(), &c, team)?.with_signature(
                (0..n + c.nrows)
                    .map(|i| if i < n { 1 } else { -1 })
                    .collect(),
            ),
            q: program
                .q
                .iter()
                .copied()
                .chain(sides.map(|&d| if d.is_finite() { d } else { 0.0 }))
                .collect(),
            lower: program.lb.iter().copied().chain(floors).collect(),
            upper: program.ub.iter().copied().chain(ceilings).collect(),
        })
    }

    pub(crate) fn problem(&self) -> Problem<'_> {
        Problem {
            m: &self.m,
            q: &self.q,
            lower: &self.lower,
            upper: &self.upper,
        }
    }

    /// The same constraints with P and q set to zero.
    pub(crate) fn without_cost(&self) -> Result<Self> {
        check_memory(self.q.len(), self.m.nnz())?;
        let (n, mut m, mut q) = (self.variables, Csr::new(self.q.len()), self.q.clone());
        for i in 0..q.len() {
            self.m.for_row(i, |j, v| {
                if i.max(j) >= n {
                    m.push(j, v);
                }
            });
            m.end_row();
        }
        q[..n].fill(0.0);
        Ok(Self {
            m: Matrix::sparse(m)?,
            q,
            lower: self.lower.clone(),
            upper: self.upper.clone(),
            ..*self
        })
    }
}
