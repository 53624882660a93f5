//! The symmetric part S of a matrix, which decides the sign of `x'Mx`.
//!
//! Where diagonal dominance does not decide, Cholesky's factorization of S with a unit diagonal does:
//!
//! ```text
//! S = (M + M') / 2,   margin = EIGENVALUE_ROUNDOFF min(n, width of the band)
//! S - margin I factors: definite.   S + margin I factors: monotone, to rounding.
//! ```

use std::collections::VecDeque;

use crate::error::Result;
use crate::linalg::memory::{require, try_zeros};
use crate::linalg::{Csr, Matrix, Team, is_positive_definite};

/// Mirrored entries that differ by this fraction count as equal: assembly rounds.
const SYMMETRY_TOL: f64 = 1e-14;
/// With a unit diagonal, how far rounding may move an eigenvalue for each entry in a row of the factor.
const EIGENVALUE_ROUNDOFF: f64 = 16.0 * f64::EPSILON;
/// A row whose diagonal exceeds the rest by this fraction is dominant by design, and not by rounding.
const STRICT_DOMINANCE: f64 = 1e-8;
/// The bytes that an entry of a sparse M takes as two triplets, in their sort, and in S.
const SORTED_BYTES: f64 = 120.0;

/// Symmetry as the methods see it, and also in any units: a large entry elsewhere hides no difference.
pub(super) fn is_symmetric(m: &Matrix<'_>) -> bool {
    let (n, roots) = (m.n(), roots(m));
    let at = |i, j| {
        m.as_csr().map_or_else(
            || m.as_dense().map_or(0.0, |all| all[i * n + j]),
            |csr| csr.get(i, j),
        )
    };
    m.is_symmetric()
        && all_entries(m, |i, j, v| {
            (v - at(j, i)).abs() <= SYMMETRY_TOL * v.abs().max(roots[i] * roots[j])
        })
}

/// The symmetric part of the matrix of `entry(m_ij)`, stored as M is.
pub(super) fn part(m: &Matrix<'_>, entry: fn(f64) -> f64) -> Result<Matrix<'static>> {
    let n = m.n();
    let halves = |add: &mut dyn FnMut(usize, usize, f64)| {
        for i in 0..n {
            m.for_row(i, |j, v| {
                add(i, j, 0.5 * entry(v));
                add(j, i, 0.5 * entry(v));
            });
        }
    };
    if m.as_dense().is_some() {
        let mut all = try_zeros(n * n, "the symmetric part of M")?;
        halves(&mut |i, j, v| all[i * n + j] += v);
        return Matrix::dense(n, all.into());
    }
    require(SORTED_BYTES * m.nnz() as f64, "the symmetric part of M")?;
    let mut triplets = Vec::with_capacity(2 * m.nnz());
    halves(&mut |i, j, v| triplets.push((i, j, v)));
    Matrix::sparse(Csr::from_triplets(n, n, triplets))
}

/// Whether M is positive definite, and whether it is monotone. Factors S only if it is given a team for that.
pub(super) fn definiteness(
    m: &Matrix<'_>,
    factoring: Option<Team>,
) -> Result<(Option<bool>, Option<bool>)> {
    const NEITHER: (Option<bool>, Option<bool>) = (Some(false), Some(false));
    if m.diagonal().iter().any(|&d| d < 0.0) {
        return Ok(NEITHER);
    }
    let s = part(m, |v| v)?;
    let (roots, (below, above)) = (roots(&s), s.bandwidth());
    let margin = EIGENVALUE_ROUNDOFF * s.n().min(below + above + 1) as f64;
    if !all_entries(&s, |i, j, v| {
        v.abs() <= (1.0 + margin) * roots[i] * roots[j]
    }) {
        return Ok(NEITHER);
    }
    if is_grounded(&s) {
        return Ok((Some(true), Some(true)));
    }
    let singular = roots.contains(&0.0).then_some(false);
    let Some(team) = factoring else {
        let dominant = (0..s.n())
            .map(|i| excess(&s, i))
            .all(|(excess, error)| excess >= -error);
        return Ok((singular, dominant.then_some(true)));
    };
    let scale = Vec::from_iter(roots.iter().map(|&r| if r > 0.0 { 1.0 / r } else { 1.0 }));
    let unit = s.scaled(&scale, &scale)?;
    drop(s);
    Ok(if is_positive_definite(&unit, -margin, team)? {
        (Some(true), Some(true))
    } else if is_positive_definite(&unit, margin, team)? {
        (singular, Some(true))
    } else {
        NEITHER
    })
}

/// Proves the comparison matrix of a symmetric `s` definite, if all rows are dominant or nearly so.
///
/// Read as a network, a strict row is tied to the ground by its excess. A row at resistance R from the
/// ground has `x_i^2 <= R E`, where E is the network's energy, so its deficit d costs at most `d R E`.
pub(super) fn is_grounded(s: &Matrix<'_>) -> bool {
    let surplus = Vec::from_iter(
        (0..s.n())
            .map(|i| excess(s, i))
            .map(|(excess, error)| excess - error),
    );
    let mut pending = VecDeque::from_iter(
        (0..s.n()).filter(|&i| surplus[i] > STRICT_DOMINANCE * s.diagonal()[i].abs()),
    );
    let mut resistance = vec![f64::INFINITY; s.n()];
    pending
        .iter()
        .for_each(|&i| resistance[i] = 1.0 / surplus[i]);
    while let Some(i) = pending.pop_front() {
        s.for_row(i, |j, v| {
            let through = resistance[i] + 1.0 / v.abs();
            if resistance[j].is_infinite() && through.is_finite() {
                resistance[j] = through;
                pending.push_back(j);
            }
        });
    }
    let lost: f64 = surplus
        .iter()
        .zip(&resistance)
        .map(|(s, r)| (-s).max(0.0) * r)
        .sum();
    lost < 0.5 && surplus.iter().all(|s| s.is_finite())
}

/// By how much the diagonal of row `i` outweighs the rest, and a bound on the rounding in that.
fn excess(s: &Matrix<'_>, i: usize) -> (f64, f64) {
    let (mut rest, mut terms) = (0.0, 2.0);
    s.for_row(i, |j, v| {
        if i != j {
            (rest, terms) = (rest + v.abs(), terms + 1.0);
        }
    });
    let diagonal = s.diagonal()[i].abs();
    (diagonal - rest, terms * f64::EPSILON * diagonal)
}

fn roots(m: &Matrix<'_>) -> Vec<f64> {
    m.diagonal().iter().map(|d| d.abs().sqrt()).collect()
}

fn all_entries(m: &Matrix<'_>, test: impl Fn(usize, usize, f64) -> bool) -> bool {
    (0..m.n()).all(|i| {
        let mut passed = true;
        m.for_row(i, |j, v| passed &= test(i, j, v));
        passed
    })
}
