//! The tests of single rows at one point, for the judge of a linear problem.

use std::ops::Range;

use super::drive::{Drive, for_near};
use super::exact;
use super::linear::{BLOCK, HUGE, OWN, ROUNDING, TAIL};
use super::rows::{Rows, anchor, evaluate};
use crate::linalg::memory::zeros;
use crate::linalg::{Team, concat, simd};
use crate::problem::{Problem, natural};

/// Terms up to this multiple of those at the origin come from the data, not from a huge z.
const DATA: f64 = 4.0;
/// An entry of z is plainly not huge up to this multiple of its row's q, or below this share of the largest.
const TAME: f64 = 1e6;
const VANISHING: f64 = 1e-100;
/// The rows that are cleared together by one vectorised test.
pub(super) const STRIP: usize = 256;

/// A point within the bounds, and the constant that all of z has in common.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub p: Problem<'a>,
    pub z: &'a [f64],
    pub w: &'a [f64],
    pub level: f64,
    /// No row's rounding exceeds this. It is zero if rounding excuses nothing.
    pub noise: f64,
}

/// A row that passes only with enough drive.
pub(super) struct Doubt {
    pub row: usize,
    pub residual: f64,
    /// Its error over `OWN` times its own terms.
    pub own: f64,
}

/// Whether, by its diagonal and q alone, every row is right to rounding and has a z that is not huge.
pub(super) fn is_exact(p: Problem<'_>, z: &[f64], w: &[f64], size: f64) -> bool {
    let [w, q, lower, upper, scale, diagonal] =
        [w, p.q, p.lower, p.upper, p.m.row_scale(), p.m.diagonal()].map(|x| &x[..z.len()]);
    let fails = simd::max_abs_by(
        z.len(),
        #[inline(always)]
        |i| {
            let error = simd::clamp(
                w[i],
                (z[i] - upper[i]) * scale[i],
                (z[i] - lower[i]) * scale[i],
            )
            .abs();
            let moved = (z[i] - simd::clamp(0.0, lower[i], upper[i])).abs();
            let right =
                error <= ROUNDING * ((diagonal[i] * z[i]).abs() + q[i].abs()) + f64::MIN_POSITIVE;
            let tame = (moved * scale[i] <= TAME * q[i].abs()) | (moved <= VANISHING * size);
            f64::from(!(right & tame))
        },
    );
    fails == 0.0
}

impl Trial<'_> {
    /// How far z has moved from its anchor in row `j`.
    #[inline(always)]
    pub(super) fn motion(self, j: usize) -> f64 {
        (self.z[j] - Rows::of(self.p).anchor(j, self.z[j], self.level)).abs()
    }

    /// The rounding in row `i`'s residual. Numbers below the normal ones have no digits to keep.
    fn rounding(self, i: usize) -> f64 {
        ROUNDING * self.p.terms(i, self.z) / self.p.m.row_scale()[i] + f64::MIN_POSITIVE
    }

    fn is_rounding(self, i: usize, residual: f64) -> bool {
        residual <= self.noise && residual <= self.rounding(i)
    }

    /// The largest residual, leaving out those above `matters` that are only rounding.
    pub(super) fn beyond_rounding(self, matters: f64, worst: f64, team: Team) -> f64 {
        if worst <= matters || worst > self.noise {
            return worst;
        }
        let row = |most: f64, i: usize| {
            let residual = self.p.natural(i, self.z[i], self.w[i]);
            let counts = residual > most && !(residual > matters && self.is_rounding(i, residual));
            if counts { residual } else { most }
        };
        let part = |rows: Range<usize>, ()| rows.fold(0.0, row);
        team.for_work(self.p.m.nnz())
            .split(self.p.n(), (), part, f64::max)
    }

    /// Row `i`'s error in the units of w. Only the diagonal turns a distance into those, whatever the units of z.
    fn error(self, i: usize) -> f64 {
        let (p, w) = (self.p, self.w[i]);
        let (diagonal, bound) = (
            p.m.diagonal()[i].abs(),
            if w > 0.0 { p.lower[i] } else { p.upper[i] },
        );
        if diagonal > 0.0 {
            w.abs().min((self.z[i] - bound).abs() * diagonal)
        } else {
            w.abs()
        }
    }

    /// The rows of a strip that do not plainly pass, by a look that vectorises.
    pub(super) fn unsure(
        self,
        strip: Range<usize>,
        tol: f64,
        drive: &Drive,
    ) -> impl Iterator<Item = usize> {
        let (p, n, least, level) = (self.p, strip.len(), drive.span.least, self.level);
        let [z, w, lower, upper, scale, diagonal, drives] = [
            self.z,
            self.w,
            p.lower,
            p.upper,
            p.m.row_scale(),
            p.m.diagonal(),
            drive.values(),
        ]
        .map(|x| &x[strip.start..][..n]);
        let mut sure = [true; STRIP];
        simd::dispatch(
            #[inline(always)]
            || {
                for (i, sure) in sure[..n].iter_mut().enumerate() {
                    let residual = natural(z[i], w[i] / scale[i], lower[i], upper[i]);
                    let allowed = tol * if drives[i] > least { drives[i] } else { least };
                    let motion = (z[i] - anchor(z[i], level, lower[i], upper[i])).abs();
                    let slight = w[i].abs() <= OWN * tol * diagonal[i].abs() * motion;
                    *sure = (residual <= TAIL * allowed) | (slight & (residual <= BLOCK * allowed));
                }
            },
        );
        strip.zip(sure).filter(|row| !row.1).map(|row| row.0)
    }

    /// Row `i`, unless it passes with its near entries and the drive known so far.
    #[inline]
    pub(super) fn doubt(self, i: usize, tol: f64, drive: &Drive) -> Option<Doubt> {
        let p = self.p;
        let (residual, allowed) = (
            p.natural(i, self.z[i], self.w[i]),
            tol * drive.with_nearby(p.m, i),
        );
        if residual <= TAIL * allowed {
            return None;
        }
        let (error, mut moved) = (
            self.error(i) / OWN,
            p.m.diagonal()[i].abs() * self.motion(i),
        );
        if error > tol * moved {
            moved = 0.0;
            for_near(p.m, i, |j, v| moved += v.abs() * self.motion(j));
        }
        let own = error / moved.max(f64::MIN_POSITIVE);
        let passes = own <= tol && residual <= BLOCK * allowed
            || p.m.as_csr().is_some() && self.is_rounding(i, residual);
        (!passes).then_some(Doubt {
            row: i,
            residual,
            own,
        })
    }

    /// Whether a doubt about a row of a dense matrix stands once all of its entries are counted.
    pub(super) fn persists(
        self,
        doubt: &mut Doubt,
        motion: &[f64],
        tol: f64,
        drive: &Drive,
    ) -> bool {
        let Doubt { row, residual, own } = *doubt;
        if own > tol {
            let mut moved = f64::MIN_POSITIVE;
            self.p.m.for_row(row, |j, v| moved += v.abs() * motion[j]);
            doubt.own = self.error(row) / (OWN * moved);
        }
        (doubt.own > tol || residual > BLOCK * tol * drive.of(row))
            && !self.is_rounding(row, residual)
    }

    /// Whether z is so large that rounding would hide what drives some row.
    pub(super) fn is_huge(self, drive: &mut Drive, team: Team) -> bool {
        let (p, known) = (self.p, &*drive);
        let need = |i: usize| {
            if !known.own[i]
                || self.noise <= HUGE * known.of(i)
                || p.natural(i, self.z[i], self.w[i]) == 0.0
                    && self.w[i].abs() > self.noise * p.m.row_scale()[i]
            {
                return None;
            }
            let (mut data, need) = (p.q[i].abs(), self.rounding(i) / HUGE);
            if need <= known.of(i) {
                return None;
            }
            p.m.for_row(i, |j, v| data += (v * p.clip(j, 0.0)).abs());
            (p.terms(i, self.z) > DATA * data).then_some((i, need))
        };
        let part = |rows: Range<usize>, ()| rows.filter_map(need).collect();
        let mut needs: Vec<(usize, f64)> = team.for_work(p.n()).split(p.n(), (), part, concat);
        drive.meet_nearby(p.m, &mut needs, |&need| need);
        drive.meet(p.m, &mut needs, |&need| need);
        !needs.is_empty()
    }

    pub(super) fn drifts(self, reference: f64, team: Team) -> bool {
        let p = self.p;
        let at_origin = || {
            let mut w = zeros(p.n());
            evaluate(p, &mut zeros(p.n()), &mut w, team);
            w
        };
        Rows::of(p).drifts(
            self.z,
            |i| exact::row(p, i, self.z).value(),
            reference,
            at_origin,
        )
    }
}
