//! What kind of matrix M is, and which methods are sure to converge on it.

use crate::error::{Error, Result};
use crate::linalg::{Csr, Matrix, Shifted, Team, is_positive_definite, simd};

/// A factorization is attempted up to this order, or for a band up to the width below.
const FACTOR_ORDER: usize = 5000;
const FACTOR_BAND: usize = 16;
/// The multiplications allowed to the power method.
const POWER_WORK: usize = 200_000_000;
/// Eigenvalues within this share of the scaled entries count as zero.
const ROUNDING: f64 = 1e-10;

/// Properties of a matrix. `None` means that deciding would cost too much.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixReport {
    /// Whether M equals its transpose, to rounding.
    pub symmetric: bool,
    /// Whether `x'Mx >= 0` for all x.
    pub monotone: Option<bool>,
    /// Whether `x'Mx > 0` for all x but zero.
    pub positive_definite: Option<bool>,
    /// Whether no entry off the diagonal is positive.
    pub z_matrix: bool,
    /// Whether M is a nonsingular M-matrix.
    pub m_matrix: Option<bool>,
    /// Whether its comparison matrix is a nonsingular M-matrix.
    pub h_matrix: Option<bool>,
    /// The spectral radius in Ahn's condition (9), for Gauss-Seidel with omega = 1.
    pub spectral_radius: Option<f64>,
    /// The methods that find a solution whenever there is one.
    pub guaranteed: Vec<&'static str>,
}

/// Classifies `m`.
pub fn analyze(m: &Matrix<'_>) -> Result<MatrixReport> {
    let (team, (below, above)) = (Team::new(None), m.bandwidth());
    let cheap = m.n() <= FACTOR_ORDER || below + above <= FACTOR_BAND;
    let (symmetric, positive) = (m.is_symmetric(), m.has_positive_diagonal());
    let spectral_radius = positive.then(|| spectral_radius(m)).flatten();
    let h_matrix = match () {
        () if m.diagonal().contains(&0.0) => Some(false),
        () if is_chained_dominant(m) => Some(true),
        () if cheap => known(has_positive_inverse(m, team))?,
        () => None,
    };
    let m_matrix = if m.is_z() && positive {
        h_matrix
    } else {
        Some(false)
    };
    let (positive_definite, monotone) = match () {
        () if symmetric && positive && h_matrix == Some(true) => (Some(true), Some(true)),
        () if m.diagonal().iter().any(|&d| d < 0.0) => (Some(false), Some(false)),
        () if cheap => {
            let scale = m.equilibrate_symmetric(vec![1.0; m.n()]);
            let exceeds = |shift| {
                known(
                    m.scaled(&scale, &scale)
                        .and_then(|m| is_positive_definite(&m, shift, team)),
                )
            };
            (exceeds(-ROUNDING)?, exceeds(ROUNDING)?)
        }
        () => ((!positive).then_some(false), None),
    };
    let [is_monotone, definite, is_m] =
        [monotone, positive_definite, m_matrix].map(|p| p == Some(true));
    let dominant = positive && h_matrix == Some(true);
    let methods = [
        ("pc", is_monotone),
        ("psor", dominant || (symmetric && definite)),
        ("pc-linesearch", is_monotone),
        ("direct", is_m),
        ("lemke", is_monotone || dominant),
        ("newton", definite || dominant),
        ("interior-point", is_monotone),
        ("multigrid", symmetric && definite),
        ("branch", true),
    ];
    let guaranteed = methods.iter().filter(|m| m.1).map(|m| m.0).collect();
    Ok(MatrixReport {
        symmetric,
        monotone,
        positive_definite,
        z_matrix: m.is_z(),
        m_matrix,
        h_matrix,
        spectral_radius,
        guaranteed,
    })
}

fn known(answer: Result<bool>) -> Result<Option<bool>> {
    match answer {
        Err(Error::Memory(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// Whether every row is diagonally dominant and leads, through its entries, to a strictly dominant one.
fn is_chained_dominant(m: &Matrix<'_>) -> bool {
    let excess = |i: usize| {
        let mut sum = 0.0;
        m.for_row(i, |_, v| sum += v.abs());
        2.0 - sum / m.diagonal()[i].abs()
    };
    if (0..m.n()).any(|i| excess(i) < -4.0 * f64::EPSILON) {
        return false;
    }
    let mut reached: Vec<bool> = (0..m.n()).map(|i| excess(i) > ROUNDING).collect();
    let mut pending = Vec::from_iter((0..m.n()).filter(|&i| reached[i]));
    let columns = m.to_csr().transpose();
    while let Some(j) = pending.pop() {
        for (i, v) in columns.entries(j) {
            if v != 0.0 && !std::mem::replace(&mut reached[i], true) {
                pending.push(i);
            }
        }
    }
    !reached.contains(&false)
}

/// A Z-matrix is a nonsingular M-matrix exactly if it maps some positive vector to a positive one.
fn has_positive_inverse(m: &Matrix<'_>, team: Team) -> Result<bool> {
    let mut comparison = Csr::new(m.n());
    for (i, d) in m.diagonal().iter().enumerate() {
        m.for_row(i, |j, v| {
            comparison.push(j, if i == j { 1.0 } else { -(v / d).abs() })
        });
        comparison.end_row();
    }
    let comparison = Matrix::sparse(comparison)?;
    let (mut system, mut x) = (Shifted::new(&comparison, team), vec![1.0; m.n()]);
    Ok(system.factor(&vec![0.0; m.n()])?
        && system.solve(&mut x)
        && x.iter().all(|&x| x > 0.5 && x < 0.01 / f64::EPSILON))
}

/// The power method on `(D - |L|)^-1 |U|`, averaged with the identity so that it cannot oscillate.
fn spectral_radius(m: &Matrix<'_>) -> Option<f64> {
    let (below, above) = m.bandwidth();
    if below == 0 || above == 0 {
        return Some(0.0);
    }
    let (mut x, mut y) = (vec![1.0; m.n()], vec![0.0; m.n()]);
    for _ in 0..(POWER_WORK / m.nnz()).min(100_000) {
        for i in 0..m.n() {
            let mut sum = 0.0;
            m.for_row(i, |j, v| {
                sum += v.abs()
                    * if j < i {
                        y[j]
                    } else if j > i {
                        x[j]
                    } else {
                        0.0
                    }
            });
            y[i] = sum / m.diagonal()[i];
        }
        let radius = simd::max_abs(&y);
        if !radius.is_normal() {
            return (radius == 0.0).then_some(0.0);
        }
        // Each entry must have settled: the largest alone can stand still for many steps.
        if x.iter()
            .zip(&y)
            .all(|(x, y)| (y - radius * x).abs() <= 1e-7 * radius * x.max(1e-30))
        {
            return Some(radius);
        }
        x.iter_mut()
            .zip(&y)
            .for_each(|(x, y)| *x = 0.1 * *x + y / radius);
        let size = simd::max_abs(&x);
        x.iter_mut().for_each(|x| *x /= size);
    }
    None
}
