//! The weights on the rows under which a Jacobian is most nearly symmetric in magnitude.
//!
//! Markets, networks and programs are monotone once each row is weighted so that its product with
//! its unknown is money or energy. An interior point needs those weights to add up its gap.

use super::units::Linearisation;
use crate::linalg::{Csr, Matrix, ShiftedSolver};
use crate::monitor::{Monitor, Progress};
use crate::steps::factor::factor;

/// The pull of each weight towards that of its own units, which sets the level of each independent block.
const ANCHOR: f64 = 1e-9;
const PASSES: usize = 5;

impl Linearisation<'_> {
    /// The weights of the rows, by least squares on the logarithms of the pairs of entries.
    pub(super) fn weights(&self, mon: &mut Monitor<'_>) -> Progress<Vec<f64>> {
        let (n, units) = (self.model.n(), &self.units);
        let own = |i: usize| -(units.terms[i].ln() + units.sizes[i].ln());
        let (mut laplacian, mut logs) = (Vec::new(), vec![0.0; n]);
        for (i, log) in logs.iter_mut().enumerate() {
            let mut degree = ANCHOR;
            for (j, v) in self.jacobian.entries(i) {
                let ratio = (self.jacobian.get(j, i) / v).abs();
                if j != i && ratio.is_normal() && !self.model.is_fixed(i) && !self.model.is_fixed(j)
                {
                    laplacian.push((i, j, -1.0));
                    *log += ratio.ln() + own(j) - own(i);
                    degree += 1.0;
                }
            }
            laplacian.push((i, i, degree));
        }
        let laplacian = Matrix::sparse(Csr::from_triplets(n, n, laplacian))?;
        let mut system = ShiftedSolver::new(&laplacian, mon.team);
        if !(factor(&mut system, &vec![0.0; n], mon)? && system.solve(&mut logs)) {
            logs.fill(0.0);
        }
        Ok((0..n).map(|i| (logs[i] + own(i)).exp()).collect())
    }

    /// Factors for rows and columns alike that equilibrate the Jacobian under these weights (Ruiz, 2001).
    pub(super) fn equilibrate(&self, weights: &[f64]) -> Vec<f64> {
        let n = weights.len();
        let mut factors =
            Vec::from_iter((0..n).map(|i| (weights[i] * self.units.slope(i)).sqrt().recip()));
        for _ in 0..PASSES {
            let mut largest = vec![0.0f64; n];
            for i in 0..n {
                for (j, v) in self.jacobian.entries(i) {
                    let size = (weights[i] * factors[i] * v * factors[j]).abs();
                    (largest[i], largest[j]) = (largest[i].max(size), largest[j].max(size));
                }
            }
            factors
                .iter_mut()
                .zip(largest)
                .filter(|pair| pair.1 > 0.0)
                .for_each(|(factor, size)| *factor /= size.sqrt());
        }
        factors
    }
}
