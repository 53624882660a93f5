//! The row norms of a matrix that is known only by its products.
//!
//! A small matrix is read column by column. A large one is multiplied by k standard normal
//! vectors x, for which `(M x)_i` is normal with the 2-norm of row i as its standard deviation:
//!
//! ```text
//! norms[i] = sqrt(pi / 2) mean over x of |(M x)_i|,    relative variance (pi / 2 - 1) / k
//! ```

use super::probe::{Product, normal, passes_symmetry_probe};
use super::{Csr, Matrix, simd};
use crate::error::{Result, require};

/// Up to this order every column is read, at one product each and at most a million entries.
const EXACT_ORDER: usize = 1000;
/// The products after which rows are tested for a common norm. Each estimate is then within about 27%.
const MIN_PROBES: usize = 8;
/// The products taken if the norms differ. Each estimate is then within about 13%.
const MAX_PROBES: usize = 32;
/// Rows have a common norm if the logarithms of their first estimates vary by less than this. Chance alone gives 0.08.
const MAX_LOG_VARIANCE: f64 = 0.12;
/// Chance puts fewer than one estimate in a million outside these multiples of the truth.
const SAMPLING_RANGE: std::ops::Range<f64> = 0.125..3.0;

pub(crate) struct RowNormEstimate {
    /// Each row's largest entry, or for a large order about its 2-norm.
    pub row_scale: Vec<f64>,
    /// Whether M is symmetric, if the same products could tell.
    pub symmetric: Option<bool>,
    /// M itself, if every column was read.
    pub entries: Option<Matrix<'static>>,
}

impl RowNormEstimate {
    /// `None` if `has_time` ends it.
    pub(crate) fn new(
        mul: Product<'_>,
        n: usize,
        has_time: &dyn Fn() -> Result<bool>,
    ) -> Result<Option<Self>> {
        let (mut random, exact) = (fastrand::Rng::with_seed(0), n <= EXACT_ORDER);
        let (mut norms, mut first, mut symmetric) = (vec![0.0; n], None, None);
        let mut columns = Csr::new(n);
        for k in 0..if exact { n } else { MAX_PROBES } {
            if !has_time()? {
                return Ok(None);
            }
            let x = Vec::from_iter((0..n).map(|j| {
                if exact {
                    f64::from(j == k)
                } else {
                    normal(&mut random)
                }
            }));
            let mut mx = vec![0.0; n];
            mul(&x, &mut mx)?;
            require(simd::max_abs(&mx).is_finite(), || {
                let row = mx.iter().take_while(|v| v.is_finite()).count();
                format!("M must be finite, but M.matvec gives NaN or infinity in row {row}")
            })?;
            if exact {
                (0..n)
                    .filter(|&i| mx[i] != 0.0)
                    .for_each(|i| columns.push(i, mx[i]));
                columns.end_row();
            }
            // For a standard normal x, the mean of |row . x| is sqrt(2 / pi) times the row's 2-norm.
            let norm = |v: f64| v.abs() * std::f64::consts::FRAC_PI_2.sqrt();
            for (estimate, &v) in norms.iter_mut().zip(&mx) {
                *estimate = if exact {
                    simd::larger(*estimate, v)
                } else {
                    *estimate + (norm(v) - *estimate) / (k + 1) as f64
                };
            }
            if let Some(common) = (!exact && k + 1 == MIN_PROBES)
                .then(|| common_norm(&norms))
                .flatten()
            {
                norms
                    .iter_mut()
                    .filter(|estimate| SAMPLING_RANGE.contains(&(**estimate / common)))
                    .for_each(|estimate| *estimate = common);
                symmetric = first.map(|(y, my): (Vec<f64>, Vec<f64>)| {
                    passes_symmetry_probe([&x, &mx], [&y, &my])
                });
                break;
            }
            first.get_or_insert((x, mx));
        }
        norms
            .iter_mut()
            .filter(|estimate| **estimate == 0.0)
            .for_each(|estimate| *estimate = 1.0);
        Ok(Some(Self {
            row_scale: norms,
            symmetric,
            entries: exact
                .then(|| Matrix::sparse(columns.transpose()))
                .transpose()?,
        }))
    }
}

/// The norm of all rows, if their estimates differ little more than by chance.
fn common_norm(norms: &[f64]) -> Option<f64> {
    let n = norms.len() as f64;
    let mean = norms.iter().map(|estimate| estimate.ln()).sum::<f64>() / n;
    let variance = norms
        .iter()
        .map(|estimate| (estimate.ln() - mean).powi(2))
        .sum::<f64>()
        / n;
    (variance < MAX_LOG_VARIANCE).then(|| mean.exp())
}
