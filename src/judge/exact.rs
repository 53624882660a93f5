//! Sums of products in twice the precision (Ogita, Rump and Oishi's Dot2, 2005).

/// A sum, with the rounding that it has lost and the magnitudes that went into it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    sum: f64,
    lost: f64,
    pub terms: f64,
}

impl Sum {
    /// Adds `a b`.
    #[inline]
    pub(crate) fn add(&mut self, a: f64, b: f64) {
        let term = a * b;
        let next = self.sum + term;
        let taken = next - self.sum;
        self.lost += a.mul_add(b, -term) + (self.sum - (next - taken)) + (term - taken);
        self.sum = next;
        self.terms += term.abs();
    }

    pub(crate) fn value(self) -> f64 {
        self.sum + self.lost
    }
}

/// Row `i` of `M z + q`.
pub(crate) fn row(p: crate::problem::Problem<'_>, i: usize, z: &[f64]) -> Sum {
    let mut sum = Sum::default();
    sum.add(p.q[i], 1.0);
    p.m.for_row(i, |j, v| sum.add(v, z[j]));
    sum
}
