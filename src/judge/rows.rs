//! The natural residual of a linear problem, row by row, and the point from which z is taken to have moved.

use std::ops::Range;

use crate::linalg::{Team, simd};
use crate::problem::map::project_on_box;
use crate::problem::{Problem, natural};

/// The rows whose products and residuals take turns, so that both stay in cache.
const BLOCK: usize = 512;
/// Below this length a plain loop beats the cost of dispatching.
const SHORT: usize = 16;
/// The rows that vote on whether z carries an offset, and how far each looks for one with a residual.
const VOTERS: usize = 15;
const LOOK_AHEAD: usize = 32;
/// A row votes for an offset if z is this many times nearer to its anchor than to the origin.
const OFFSET: f64 = 16.0;
/// The share of the residual at the origin that an offset cannot remove, so that a constant solution has a scale too.
pub(super) const IRREDUCIBLE: f64 = 1e-7;

/// Up to this multiple of the reference, z has not moved far enough to drift along a null vector unseen.
const DRIFT: f64 = 1e4;
/// z drifts if a step along its way would change it by more than this share.
const BIAS: f64 = 1e-2;

/// What a row's residual needs besides z and w.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub scale: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// The largest of some residuals, and the least that is not zero.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub most: f64,
    pub least: f64,
}

/// The most and the least of some magnitudes' bits, which order as they do and vectorise. The least is one short, so that zero wraps to the top.
#[inline(always)]
fn extremes(n: usize, entry: impl Fn(usize) -> f64) -> (i64, i64) {
    let (mut most, mut least) = (0, Span::EMPTY.least.to_bits() as i64 - 1);
    for i in 0..n {
        let bits = entry(i).abs().to_bits() as i64;
        most = most.max(bits);
        least = least.min(bits.wrapping_sub(1) & i64::MAX);
    }
    (most, least)
}

impl Span {
    const EMPTY: Self = Self {
        most: 0.0,
        least: f64::INFINITY,
    };

    /// The span of `entry(i)` for `i` below `n`, none of which is negative. NaN is the largest.
    #[inline(always)]
    pub(super) fn of(n: usize, entry: impl Fn(usize) -> f64) -> Self {
        let (most, least) = if n < SHORT {
            extremes(n, entry)
        } else {
            simd::dispatch(
                #[inline(always)]
                move || extremes(n, entry),
            )
        };
        Self {
            most: f64::from_bits(most as u64),
            least: f64::from_bits(least as u64 + 1),
        }
    }

    fn merge(self, other: Self) -> Self {
        Self {
            most: simd::larger(self.most, other.most),
            least: self.least.min(other.least),
        }
    }
}

impl<'a> Rows<'a> {
    pub(super) fn of(p: Problem<'a>) -> Self {
        Self {
            scale: p.m.row_scale(),
            lower: p.lower,
            upper: p.upper,
        }
    }

    #[inline(always)]
    pub(super) fn residual(self, i: usize, z: f64, w: f64) -> f64 {
        natural(z, w / self.scale[i], self.lower[i], self.upper[i])
    }

    /// The residuals of the rows from `first` on, at which `w` starts. A w that overflowed gives NaN.
    #[inline]
    pub(super) fn span(self, first: usize, z: &[f64], w: &[f64]) -> Span {
        let [z, scale, lower, upper] =
            [z, self.scale, self.lower, self.upper].map(|x| &x[first..][..w.len()]);
        Span::of(w.len(), |i| {
            natural(z[i], w[i] / scale[i], lower[i], upper[i]) + 0.0 * w[i]
        })
    }

    #[inline(always)]
    pub(super) fn origin(self, i: usize) -> f64 {
        simd::clamp(0.0, self.lower[i], self.upper[i])
    }

    /// Whichever is nearest to `z` of the origin, the bounds and the `level` that is common to all rows.
    #[inline(always)]
    pub(super) fn anchor(self, i: usize, z: f64, level: f64) -> f64 {
        anchor(z, level, self.lower[i], self.upper[i])
    }

    /// Whether w is biased along the way that z has come, as it is far out on a null vector of an infeasible problem.
    pub(super) fn drifts<W: AsRef<[f64]>>(
        self,
        z: &[f64],
        w: impl Fn(usize) -> f64,
        reference: f64,
        at_origin: impl FnOnce() -> W,
    ) -> bool {
        let way = |i: usize| z[i] - self.origin(i);
        if simd::max_abs_by(z.len(), way) <= DRIFT * reference {
            return false;
        }
        let first = at_origin();
        let inside = (0..z.len()).filter(|&i| self.lower[i] < z[i] && z[i] < self.upper[i]);
        let add = |(left, whole): (f64, f64), i: usize| {
            (left + way(i) * w(i), whole + way(i) * first.as_ref()[i])
        };
        let (left, whole) = inside.fold((0.0, 0.0), add);
        left.abs() > BIAS * whole.abs()
    }

    /// The median of z, if most rows that have a residual lie far nearer to their anchors than to the origin.
    pub(super) fn offset(self, z: &[f64], w: &[f64]) -> Option<f64> {
        let (n, mut voters, mut count) = (z.len(), [0; VOTERS], 0);
        let stride = n.div_ceil(VOTERS).max(1);
        for first in (0..n).step_by(stride) {
            // The middle of a stride keeps clear of the edges of a grid.
            let ahead = (first + stride / 2..n).take(LOOK_AHEAD.min(stride));
            if let Some(i) = { ahead }.find(|&i| self.residual(i, z[i], w[i]) > 0.0) {
                (voters[count], count) = (i, count + 1);
            }
        }
        if count == 0 {
            let rows = (0..n).filter(|&i| self.residual(i, z[i], w[i]) > 0.0);
            rows.take(VOTERS)
                .for_each(|i| (voters[count], count) = (i, count + 1));
        }
        let voters = &mut voters[..count];
        voters.sort_unstable_by(|&a, &b| z[a].total_cmp(&z[b]));
        let level = z[*voters.get(count / 2)?];
        let far = |&&i: &&usize| {
            OFFSET * (z[i] - self.anchor(i, z[i], level)).abs() < (z[i] - self.origin(i)).abs()
        };
        (2 * voters.iter().filter(far).count() > count).then_some(level)
    }
}

#[inline(always)]
pub(super) fn anchor(z: f64, level: f64, lower: f64, upper: f64) -> f64 {
    let nearer = |a: f64, b: f64| if (z - b).abs() < (z - a).abs() { b } else { a };
    nearer(
        nearer(
            simd::clamp(0.0, lower, upper),
            simd::clamp(level, lower, upper),
        ),
        nearer(lower, upper),
    )
}

/// A row's residual at the anchors, unless that is zero kept between a small share of that at the origin and the largest there.
pub(super) fn without_offset(at_anchor: f64, at_origin: f64, largest: f64) -> f64 {
    if at_anchor == 0.0 {
        0.0
    } else {
        at_anchor.max(IRREDUCIBLE * at_origin).min(largest)
    }
}

/// Projects `z` and writes `w` in one pass over M. Returns the residuals and the largest magnitude in z.
pub(super) fn evaluate(p: Problem<'_>, z: &mut [f64], w: &mut [f64], team: Team) -> (Span, f64) {
    let project = |rows: Range<usize>, z: &mut [f64]| {
        project_on_box(z, (&p.lower[rows.clone()], &p.upper[rows]));
        simd::max_abs(z)
    };
    let size = team
        .for_work(p.n())
        .split(p.n(), &mut *z, project, simd::larger);
    let (z, zero) = (&*z, size == 0.0);
    let part = |rows: Range<usize>, w: &mut [f64]| {
        let blocks = rows.step_by(BLOCK).zip(w.chunks_mut(BLOCK));
        blocks.fold(Span::EMPTY, |span, (first, w)| {
            let q = &p.q[first..][..w.len()];
            if zero {
                w.copy_from_slice(q);
            } else {
                p.m.affine_rows(first, z, q, w);
            }
            span.merge(Rows::of(p).span(first, z, w))
        })
    };
    let team = team.for_work(if zero { p.n() } else { p.m.nnz() });
    (team.split(p.n(), w, part, Span::merge), size)
}
