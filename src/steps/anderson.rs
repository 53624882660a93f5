//! Anderson's mixing of a fixed-point iteration (Walker and Ni, 2011).
//!
//! With `step = image - x`, and dG and dF for the last changes in the image and in the step,
//!
//! ```text
//! weights = argmin |step - dF weights|,   image <- image - dG weights
//! ```

use crate::linalg::simd;

/// A step that is this many times the last shows that the mixed changes no longer hold.
const RESTART_GROWTH: f64 = 1.5;
/// The fraction added to the diagonal of the normal equations, whose columns are nearly parallel.
const RIDGE: f64 = 1e-10;

pub(crate) struct Anderson {
    memory: usize,
    /// The last image, and the step that led to it.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// How the image and the step changed from one call to the next, oldest first.
    changes: Vec<(Vec<f64>, Vec<f64>)>,
    /// The products of the steps' changes, a lower triangle row after row.
    gram: Vec<Vec<f64>>,
}

impl Anderson {
    /// Mixes the last `memory` changes.
    pub(crate) fn new(memory: usize) -> Self {
        Self {
            memory,
            last: None,
            changes: Vec::new(),
            gram: Vec::new(),
        }
    }

    /// Replaces `image`, which the iteration made from `x`, by a better guess at the fixed point.
    pub(crate) fn mix(&mut self, x: &[f64], image: &mut [f64]) {
        let step = Vec::from_iter(image.iter().zip(x).map(|(g, x)| g - x));
        let longest = simd::dot(&step, &step) / RESTART_GROWTH.powi(2);
        match self.last.replace((image.to_vec(), step.clone())) {
            Some(mut change) if longest <= simd::dot(&change.1, &change.1) => {
                simd::axpy(-1.0, image, &mut change.0);
                simd::axpy(-1.0, &step, &mut change.1);
                self.add(change);
            }
            _ => (self.changes, self.gram) = Default::default(),
        }
        let weights = self.fit(&step);
        if simd::max_abs(&weights).is_finite() {
            self.changes
                .iter()
                .zip(weights)
                .for_each(|(change, weight)| simd::axpy(-weight, &change.0, image));
        }
    }

    fn add(&mut self, change: (Vec<f64>, Vec<f64>)) {
        if self.changes.len() == self.memory {
            self.changes.remove(0);
            self.gram.remove(0);
            self.gram.iter_mut().for_each(|row| drop(row.drain(..1)));
        }
        let all = self.changes.iter().chain([&change]);
        self.gram
            .push(all.map(|other| simd::dot(&other.1, &change.1)).collect());
        self.changes.push(change);
    }

    /// The mixture of the changes that is nearest to `step`.
    fn fit(&self, step: &[f64]) -> Vec<f64> {
        let mut weights =
            Vec::from_iter(self.changes.iter().map(|change| simd::dot(&change.1, step)));
        let mut factor: Vec<Vec<f64>> = Vec::new();
        for (i, products) in self.gram.iter().enumerate() {
            let mut row = products.clone();
            for (j, above) in factor.iter().enumerate() {
                row[j] = (row[j] - simd::dot(&row[..j], above)) / above[j];
            }
            row[i] = ((1.0 + RIDGE) * row[i] - simd::dot(&row[..i], &row)).sqrt();
            weights[i] = (weights[i] - simd::dot(&row[..i], &weights)) / row[i];
            factor.push(row);
        }
        for (i, row) in factor.iter().enumerate().rev() {
            weights[i] /= row[i];
            simd::axpy(-weights[i], &row[..i], &mut weights[..i]);
        }
        weights
    }
}
