//! The sizes of the rows of a matrix that is known only by its products.

use super::probe::{Product, normal, passes_symmetry_probe};
use super::{Csr, Matrix, simd};
use crate::error::{Result, require};

/// Up to this order every column is read.
const EXACT_ORDER: usize = 1000;
/// The random products that size rows which are all alike, and other rows.
const PROBES: (usize, usize) = (8, 32);
/// Rows are alike if the logarithms of their first estimates vary by less than this. Chance alone gives 0.08.
const ALIKE: f64 = 0.12;
/// Chance puts fewer than one estimate in a million outside these multiples of the truth.
const CHANCE: std::ops::Range<f64> = 0.125..3.0;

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
        let (mut sizes, mut first, mut symmetric) = (vec![0.0; n], None, None);
        let mut columns = Csr::new(n);
        for k in 0..if exact { n } else { PROBES.1 } {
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
            let mut image = vec![0.0; n];
            mul(&x, &mut image)?;
            require(simd::max_abs(&image).is_finite(), || {
                let row = image.iter().take_while(|v| v.is_finite()).count();
                format!("M must be finite, but M.matvec gives NaN or infinity in row {row}")
            })?;
            if exact {
                (0..n)
                    .filter(|&i| image[i] != 0.0)
                    .for_each(|i| columns.push(i, image[i]));
                columns.end_row();
            }
            // For a standard normal x, the mean of |row . x| is sqrt(2 / pi) times the row's 2-norm.
            let norm = |v: f64| v.abs() * std::f64::consts::FRAC_PI_2.sqrt();
            for (size, &v) in sizes.iter_mut().zip(&image) {
                *size = if exact {
                    simd::larger(*size, v)
                } else {
                    *size + (norm(v) - *size) / (k + 1) as f64
                };
            }
            if let Some(common) = (!exact && k + 1 == PROBES.0)
                .then(|| common_size(&sizes))
                .flatten()
            {
                sizes
                    .iter_mut()
                    .filter(|size| CHANCE.contains(&(**size / common)))
                    .for_each(|size| *size = common);
                symmetric = first.map(|(y, my): (Vec<f64>, Vec<f64>)| {
                    passes_symmetry_probe([&x, &image], [&y, &my])
                });
                break;
            }
            first.get_or_insert((x, image));
        }
        sizes
            .iter_mut()
            .filter(|size| **size == 0.0)
            .for_each(|size| *size = 1.0);
        Ok(Some(Self {
            row_scale: sizes,
            symmetric,
            entries: exact
                .then(|| Matrix::sparse(columns.transpose()))
                .transpose()?,
        }))
    }
}

/// The size of all rows, if their estimates differ little more than by chance.
fn common_size(sizes: &[f64]) -> Option<f64> {
    let n = sizes.len() as f64;
    let mean = sizes.iter().map(|size| size.ln()).sum::<f64>() / n;
    let variance = sizes
        .iter()
        .map(|size| (size.ln() - mean).powi(2))
        .sum::<f64>()
        / n;
    (variance < ALIKE).then(|| mean.exp())
}
