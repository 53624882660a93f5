//! Refusing a P that is clearly not symmetric positive semidefinite.

use crate::error::{Error, Result, require};
use crate::linalg::{Csr, Matrix, Team, is_positive_definite};

/// Mirrored entries may differ by this fraction of their rows' size, as after single precision.
const ASYMMETRY: f64 = 1e-6;
/// How far below zero an eigenvalue may be once the diagonal is scaled to 1. Data rounded to five digits passes.
const INDEFINITE: f64 = 5e-5;
/// A diagonal entry below this fraction of P's largest entry counts as zero.
const NEGLIGIBLE: f64 = 1e-13;

/// The symmetric part of P, if P passes.
pub(super) fn convex_part(p: &Csr<'_>, n: usize, team: Team) -> Result<Csr<'static>> {
    p.check("P", n, n)?;
    let part = symmetric_part(p)?;
    let m = Matrix::compact(part.view(), team)?;
    let (diagonal, floor) = (
        m.diagonal(),
        NEGLIGIBLE * crate::linalg::simd::max_abs(&part.values),
    );
    if let Some(i) = diagonal.iter().position(|&d| d < -floor) {
        return Err(Error::Invalid(format!(
            "P must be positive semidefinite, but P[{i}, {i}] is {}",
            diagonal[i]
        )));
    }
    let dominant =
        |i: usize| part.row(i).1.iter().map(|v| v.abs()).sum::<f64>() <= 2.0 * diagonal[i];
    if !(0..n).all(dominant) {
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
    Ok(part)
}

fn symmetric_part(p: &Csr<'_>) -> Result<Csr<'static>> {
    let (n, transposed) = (p.nrows, p.transpose());
    let size = Vec::from_iter((0..n).map(|i| crate::linalg::simd::max_abs(p.row(i).1)));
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
