//! Equilibration (Ruiz, 2001). Factors are powers of two, so applying them rounds nothing.

use super::Matrix;

const PASSES: usize = 10;

fn powers_of_two(mut factors: Vec<f64>) -> Vec<f64> {
    factors
        .iter_mut()
        .for_each(|f| *f = f.log2().round().clamp(-1000.0, 1000.0).exp2());
    factors
}

/// The power of two at or below `size`, or 1 if that is zero or not finite.
pub(crate) fn unit_near(size: f64) -> f64 {
    if size.is_normal() {
        size.log2().floor().exp2()
    } else {
        1.0
    }
}

impl Matrix<'_> {
    /// Row and column factors that bring the largest entry of each near 1, whatever the rows' scale.
    pub(crate) fn equilibrate(&self) -> (Vec<f64>, Vec<f64>) {
        let (rows, columns) = self.ruiz(
            self.row_scale().iter().map(|s| 1.0 / s).collect(),
            false,
            |_, _| true,
        );
        (powers_of_two(rows), powers_of_two(columns))
    }

    /// One set of factors for rows and columns, which keeps symmetry and monotonicity.
    pub(crate) fn equilibrate_symmetric(&self, start: Vec<f64>) -> Vec<f64> {
        powers_of_two(self.ruiz(start, true, |_, _| true).0)
    }

    /// The same for the entries between rows of opposite sign alone, and not rounded.
    pub(crate) fn equilibrate_between(&self, signs: &[i8]) -> Vec<f64> {
        self.ruiz(vec![1.0; self.n()], true, |i, j| signs[i] != signs[j])
            .0
    }

    fn ruiz(
        &self,
        mut rows: Vec<f64>,
        tied: bool,
        counts: impl Fn(usize, usize) -> bool,
    ) -> (Vec<f64>, Vec<f64>) {
        let n = self.n();
        let mut columns = if tied { rows.clone() } else { vec![1.0; n] };
        for _ in 0..PASSES {
            let (mut across, mut down) = (vec![0.0f64; n], vec![0.0f64; n]);
            for i in 0..n {
                self.for_row(i, |j, v| {
                    let size = if counts(i, j) {
                        (rows[i] * v * columns[j]).abs()
                    } else {
                        0.0
                    };
                    (across[i], down[j]) = (across[i].max(size), down[j].max(size));
                });
            }
            let mut settled = true;
            for i in 0..n {
                let both = across[i].max(down[i]);
                let sizes = if tied {
                    [both, both]
                } else {
                    [across[i], down[i]]
                };
                for (factor, size) in [&mut rows[i], &mut columns[i]].into_iter().zip(sizes) {
                    if size > 0.0 {
                        *factor /= size.sqrt();
                        settled &= (0.6..1.6).contains(&size);
                    }
                }
            }
            if settled {
                break;
            }
        }
        (rows, columns)
    }
}
