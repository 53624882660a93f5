//! Refusing a P that is clearly not symmetric positive semidefinite.

use crate::error::{Error, Result, require};
use crate::linalg::{Csr, Matrix, Team, is_positive_definite, memory, simd};

/// Mirrored entries may differ by this fraction of their rows' size, as after single precision.
const ASYMMETRY: f64 = 1e-6;
/// How far below zero an eigenvalue may be once the diagonal is scaled to 1. Data rounded to five digits passes.
const INDEFINITE: f64 = 5e-5;
/// A diagonal entry below this fraction of P's largest entry counts as zero.
const NEGLIGIBLE: f64 = 1e-13;

/// P as the caller stores it.
#[derive(Clone, Copy)]
pub(crate) enum Hessian<'a> {
    Sparse(&'a Csr<'a>),
    #[cfg_attr(not(feature = "python"), expect(dead_code))]
    Dense {
        all: &'a [f64],
        by_columns: bool,
    },
}

/// The symmetric part of P, which is P itself in all but rare cases.
pub(super) fn symmetrize(p: Hessian<'_>, n: usize, team: Team) -> Result<Matrix<'_>> {
    let csr = match p {
        Hessian::Sparse(csr) => csr.view(),
        Hessian::Dense { all, by_columns } => {
            let is_full = 2 * all.iter().filter(|&&v| v != 0.0).count() >= all.len();
            if is_full
                && let Ok(m) = Matrix::dense_with(n, all.into(), team)
                && m.is_symmetric_with(team)
            {
                return Ok(m);
            }
            memory::require(4.0 * memory::CSR_BYTES * all.len() as f64, "a copy of P")?;
            let csr = Csr::from_dense(n, n, all);
            if by_columns { csr.transpose() } else { csr }
        }
    };
    csr.check("P", n, n)?;
    let m = Matrix::compact(csr, team)?;
    if m.is_symmetric_with(team) {
        Ok(m)
    } else {
        Matrix::compact(symmetric_part(&m.to_csr())?, team)
    }
}

/// Fails unless the symmetric `m` is positive semidefinite, or nearly so.
pub(super) fn check_convex(m: &Matrix<'_>, team: Team) -> Result<()> {
    let (n, diagonal, ones) = (m.n(), m.diagonal(), vec![1.0; m.n()]);
    // The scale of a row of zeros is 1, and says nothing of P.
    let sums = Vec::from_iter((0..n).map(|i| m.abs_row_dot(i, &ones)));
    let floor = NEGLIGIBLE * simd::max_abs_by(n, |i| sums[i].min(m.row_scale()[i]));
    if let Some(i) = diagonal.iter().position(|&d| d < -floor) {
        return Err(Error::Invalid(format!(
            "P must be positive semidefinite, but P[{i}, {i}] is {}",
            diagonal[i]
        )));
    }
    if (0..n).any(|i| sums[i] > 2.0 * diagonal[i]) {
        let scale = Vec::from_iter(
            diagonal
                .iter()
                .map(|d| 1.0 / d.max(floor / INDEFINITE).sqrt()),
        );
        require(
            is_positive_definite(&m.scaled(&scale, &scale)?, INDEFINITE, team)?,
            || {
                "P must be positive semidefinite, but it has a negative eigenvalue, so the program is not convex".into()
            },
        )?;
    }
    Ok(())
}

fn symmetric_part(p: &Csr<'_>) -> Result<Csr<'static>> {
    let (n, transposed) = (p.nrows, p.transpose());
    let size = Vec::from_iter((0..n).map(|i| simd::max_abs(p.row(i).1)));
    let mut part = Csr::with_capacity(n, n, p.nnz());
    for i in 0..n {
        for (j, [own, mirror]) in p.paired(&transposed, i) {
            if (own - mirror).abs() > ASYMMETRY * size[i].sqrt() * size[j].sqrt() {
                return Err(asymmetric(p, i, j, own, mirror));
            }
            if own != -mirror {
                part.push(j, 0.5 * own + 0.5 * mirror);
            }
        }
        part.end_row();
    }
    Ok(part)
}

fn asymmetric(p: &Csr<'_>, i: usize, j: usize, own: f64, mirror: f64) -> Error {
    let within = |side: fn(&usize, &usize) -> bool| {
        (0..p.nrows).all(|i| p.entries(i).all(|(j, v)| v == 0.0 || side(&j, &i)))
    };
    let hint = match (within(usize::ge), within(usize::le)) {
        (true, _) => "; it holds only its upper triangle, so pass P + triu(P, 1).T",
        (_, true) => "; it holds only its lower triangle, so pass P + tril(P, -1).T",
        _ => "; (P + P.T) / 2 gives the same objective",
    };
    Error::Invalid(format!(
        "P must be symmetric, but P[{i}, {j}] is {own} and P[{j}, {i}] is {mirror}{hint}"
    ))
}
