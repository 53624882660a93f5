//! The map `w = M z + q` on its bounds, whether M is a matrix or is known only through its products.

use std::ops::Range;

use super::exact;
use crate::error::Result;
use crate::linalg::{Blocks, Matrix, PerBlock, Team, simd};
use crate::problem::map::{Operator, Product, project_on_box};
use crate::problem::{Problem, natural};

/// The rows whose products and residuals take turns, so that both stay in cache.
const STRIP: usize = 512;
/// A typical row's terms over its largest entry times the largest of z. Products cannot show the true ones.
pub(super) const TYPICAL_TERMS: f64 = 4.0;

#[derive(Clone, Copy)]
pub(super) enum Entries<'a> {
    Known(&'a Matrix<'a>),
    Hidden(Product<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct Affine<'a> {
    pub(super) m: Entries<'a>,
    pub(super) scale: &'a [f64],
    pub(super) q: &'a [f64],
    pub(super) lower: &'a [f64],
    pub(super) upper: &'a [f64],
}

impl<'a> From<Problem<'a>> for Affine<'a> {
    fn from(Problem { m, q, lower, upper }: Problem<'a>) -> Self {
        Self {
            m: Entries::Known(m),
            scale: m.row_scale(),
            q,
            lower,
            upper,
        }
    }
}

impl<'a> From<&Operator<'a>> for Affine<'a> {
    fn from(
        &Operator {
            mul,
            row_scale,
            q,
            lower,
            upper,
            ..
        }: &Operator<'a>,
    ) -> Self {
        Self {
            m: Entries::Hidden(mul),
            scale: row_scale,
            q,
            lower,
            upper,
        }
    }
}

impl<'a> Affine<'a> {
    pub(super) fn problem(&self) -> Option<Problem<'a>> {
        let Self {
            m: Entries::Known(m),
            q,
            lower,
            upper,
            ..
        } = *self
        else {
            return None;
        };
        Some(Problem { m, q, lower, upper })
    }

    /// The natural residual e of row `i`.
    #[inline(always)]
    pub(super) fn residual(&self, i: usize, z: f64, w: f64) -> f64 {
        natural(z, w / self.scale[i], self.lower[i], self.upper[i])
    }

    /// `(|M| |z| + |q|)[i]` over the row's scale, given the `size` of z.
    #[inline]
    pub(super) fn terms(&self, i: usize, z: &[f64], size: f64) -> f64 {
        match self.m {
            Entries::Known(m) => (self.q[i].abs() + m.abs_row_dot(i, z)) / self.scale[i],
            Entries::Hidden(_) => self.q[i].abs() / self.scale[i] + TYPICAL_TERMS * size,
        }
    }

    /// Whether `e` is within this `fraction` of row `i`'s terms. Numbers below the normal ones have no digits to keep.
    #[inline]
    pub(super) fn is_within(&self, e: f64, fraction: f64, i: usize, z: &[f64], size: f64) -> bool {
        e <= fraction * self.q[i].abs() / self.scale[i] + f64::MIN_POSITIVE
            || e <= fraction * self.terms(i, z, size)
    }

    /// No row whose w is near zero has more terms than this, for a z of unit size.
    pub(super) fn most_terms(&self) -> f64 {
        2.0 * self
            .problem()
            .map_or(TYPICAL_TERMS, |p| p.m.longest_row() as f64)
    }

    /// Writes `M z + q` to `w`. With the entries of M, only the `free` rows, in twice the precision.
    pub(super) fn precisely(
        &self,
        z: &[f64],
        free: &[bool],
        w: &mut [f64],
        team: Team,
    ) -> Result<()> {
        match self.problem() {
            Some(p) => exact::rows(p, z, free, w, team),
            None => self.rows(0, z, w)?,
        }
        Ok(())
    }

    /// Writes `M z + q` from row `first` on, at which `w` starts. An operator gives all rows at once.
    pub(super) fn rows(&self, first: usize, z: &[f64], w: &mut [f64]) -> Result<()> {
        match self.m {
            Entries::Known(m) => m.affine_rows(first, z, &self.q[first..], w),
            Entries::Hidden(mul) => mul(z, w).map(|()| simd::axpy(1.0, self.q, w))?,
        }
        Ok(())
    }

    /// Projects `z` and writes `w`. Returns the largest e in each block, which is NaN if w overflowed, and the size of z.
    pub(super) fn evaluate(
        &self,
        z: &mut [f64],
        w: &mut [f64],
        blocks: &Blocks,
        team: Team,
    ) -> Result<(PerBlock, f64)> {
        let (
            n,
            Self {
                scale,
                q,
                lower,
                upper,
                ..
            },
        ) = (z.len(), *self);
        let project = |rows: Range<usize>, z: &mut [f64]| {
            project_on_box(z, (&lower[rows.clone()], &upper[rows]));
            simd::max_abs(z)
        };
        let size = team.for_work(n).split(n, &mut *z, project, simd::larger);
        let (z, m) = (&*z, self.problem().map(|p| p.m).filter(|_| size > 0.0));
        if size == 0.0 {
            w.copy_from_slice(q);
        } else if m.is_none() {
            self.rows(0, z, w)?;
        }
        let strip = |most: f64, (first, w): (usize, &mut [f64])| {
            m.inspect(|m| m.affine_rows(first, z, &q[first..], w));
            let [z, scale, lower, upper] = [z, scale, lower, upper].map(|x| &x[first..][..w.len()]);
            let e = |i: usize| natural(z[i], w[i] / scale[i], lower[i], upper[i]) + 0.0 * w[i];
            simd::larger(most, simd::max_abs_by(w.len(), e))
        };
        let part = |rows: Range<usize>, w: &mut [f64]| {
            rows.step_by(STRIP)
                .zip(w.chunks_mut(STRIP))
                .fold(0.0, strip)
        };
        let most = team
            .for_work(m.map_or(n, Matrix::nnz))
            .split(n, &mut *w, part, simd::larger);
        Ok(match blocks.count() {
            1 => ([most].into(), size),
            _ => (
                blocks.max_abs(n, |i| self.residual(i, z[i], w[i]) + 0.0 * w[i]),
                size,
            ),
        })
    }
}
