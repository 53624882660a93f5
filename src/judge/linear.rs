//! The judge of a linear problem.
//!
//! Let e be a row's natural residual, with the row scaled to a largest entry of 1. A row passes if
//! e is within the rounding of its terms. Otherwise e must be at most `tol` times each of these:
//!
//! 1. the largest residual at the start, which is the projected origin, or the anchors if z carries an offset;
//! 2. `BLOCK` times the row's drive, which leaves out the rows that it does not depend on;
//! 3. `OWN` times the terms by which z has moved in that row, or else `TAIL` times its drive.
//!
//! One pass over M gives the first, and the others are looked at only once that nearly holds.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::certificate::prove_infeasible;
use super::drive::Drive;
use super::rows::{IRREDUCIBLE, Rows, Span, evaluate, without_offset};
use super::trial::{Doubt, STRIP, Trial, is_exact};
use super::{Finding, Judge, Point, exact};
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::{Team, concat, simd};
use crate::problem::Problem;

/// The share of a row's terms that rounding z and summing them can leave in w.
pub(super) const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The leeway of the second and third tests. They cost an ordinary problem few iterations beyond the first.
pub(super) const BLOCK: f64 = 10.0;
pub(super) const OWN: f64 = 100.0;
pub(super) const TAIL: f64 = 1e-2;
/// z is huge if a row's rounding exceeds this share of its drive. Then rounding excuses nothing.
pub(super) const HUGE: f64 = 1e-2;

pub(crate) struct Linear<'a> {
    p: Problem<'a>,
    tol: f64,
    /// The residuals at the origin.
    origin: Span,
    starts_at_zero: bool,
    /// The residual below which rounding need not be discounted.
    aim: Cell<f64>,
    /// The drives from the origin, once they have been needed.
    drive: RefCell<Option<Drive>>,
    finding: Cell<Finding>,
}

impl<'a> Linear<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(p: Problem<'a>, tol: f64, team: Team) -> Result<(Self, Point)> {
        let (mut z, mut w) = (zeros(p.n()), zeros(p.n()));
        let (span, size) = evaluate(p, &mut z, &mut w, team);
        let within = |i: usize| {
            let residual = p.natural(i, z[i], w[i]);
            residual == 0.0 || residual * p.m.row_scale()[i] <= 0.5 * ROUNDING * p.terms(i, &z)
        };
        let rounded =
            size > 0.0 && span.most > 0.0 && span.most.is_finite() && (0..p.n()).all(within);
        let residual = if rounded { 0.0 } else { span.most };
        let mut origin = Point { z, w, residual };
        origin.take_as_reference()?;
        // Where the origin is a solution, others are held to the size of its w.
        let slack = |i: usize| origin.w[i] / p.m.row_scale()[i];
        let mut span = if residual > 0.0 {
            span
        } else {
            Span::of(p.n(), slack)
        };
        if !span.most.is_normal() && residual == 0.0 {
            span = Span {
                most: 1.0,
                least: 1.0,
            };
        }
        let judge = Self {
            p,
            tol,
            origin: span,
            starts_at_zero: size == 0.0,
            aim: Cell::new(tol),
            drive: RefCell::new(None),
            finding: Cell::new(if rounded {
                Finding::Rounded
            } else {
                Finding::Rough
            }),
        };
        Ok((judge, origin))
    }

    /// The same judge for an independent block of the problem that `whole` judges.
    pub(crate) fn within(mut self, whole: &dyn Judge) -> Self {
        self.origin.least = self.origin.least.min(whole.finest());
        self
    }

    /// Each row's residual at the projection of `z`.
    fn residuals_at(&self, mut z: Vec<f64>, team: Team) -> Vec<f64> {
        let (p, mut w) = (self.p, zeros(z.len()));
        evaluate(p, &mut z, &mut w, team);
        team.for_work(p.n())
            .fill(&mut w, |i, w| p.natural(i, z[i], w));
        w
    }

    fn drive_from_origin(&self, team: Team) -> Drive {
        let (p, n) = (self.p, self.p.n());
        let values = if self.starts_at_zero {
            team.for_work(n)
                .collect(n, move |i| p.natural(i, 0.0, p.q[i]))
        } else {
            self.residuals_at(zeros(n), team)
        };
        Drive::new(values, self.origin)
    }

    fn drive_from_anchors(&self, at: Trial<'_>, team: Team) -> Drive {
        let (rows, n, most) = (Rows::of(self.p), self.p.n(), self.origin.most);
        let anchors = team
            .for_work(n)
            .collect(n, |i| rows.anchor(i, at.z[i], at.level));
        let (mut values, first) = (
            self.residuals_at(anchors, team),
            self.residuals_at(zeros(n), team),
        );
        team.for_work(n)
            .fill(&mut values, |i, v| without_offset(v, first[i], most));
        let span = Span::of(n, |i| values[i]);
        let mut drive = Drive::new(values, span);
        drive.span.most = drive.span.most.max(IRREDUCIBLE * most);
        drive.span.least = drive.span.least.min(drive.span.most);
        drive
    }

    /// All three tests, for a point whose largest residual is `worst` and whose largest entry is `size`.
    fn examine(&self, z: &[f64], w: &[f64], worst: f64, size: f64, team: Team) -> (f64, Finding) {
        let (p, tol) = (self.p, self.tol);
        // A residual this small needs no look at any one row.
        let is_slight = |start: Span| {
            worst <= TAIL * tol * start.least
                && self.noise(size) <= HUGE * start.least
                && worst <= self.aim.get() * start.most
        };
        // No offset can make more of a residual that is the rounding of z.
        let is_rounded = || {
            worst <= self.aim.get() * self.origin.most
                && self.noise(size) <= HUGE * self.origin.most
                && is_exact(p, z, w, size)
        };
        if worst <= ROUNDING * size && (is_slight(self.origin) || is_rounded()) {
            return (worst / self.origin.most, Finding::Full);
        }
        let offset = Rows::of(p).offset(z, w);
        let at = Trial {
            p,
            z,
            w,
            level: offset.unwrap_or(0.0),
            noise: self.noise(size),
        };
        let (mut kept, mut anchored) = (
            self.drive.borrow_mut(),
            offset.map(|_| self.drive_from_anchors(at, team)),
        );
        let start = anchored.as_ref().map_or(self.origin, |drive| drive.span);
        let plain = worst / start.most;
        if is_slight(start) {
            return (plain, Finding::Full);
        }
        let drive = anchored
            .as_mut()
            .unwrap_or_else(|| kept.get_or_insert_with(|| self.drive_from_origin(team)));
        if at.noise > HUGE * start.least && at.is_huge(drive, team) {
            // Such a z can pass by luck too, when rounding swallows q.
            let w = &team
                .for_work(p.m.nnz())
                .collect(p.n(), |i| exact::row(p, i, z).value());
            let plain = simd::larger(plain, Rows::of(p).span(0, z, w).most / start.most);
            let at = Trial {
                w,
                noise: 0.0,
                ..at
            };
            return (self.by_rows(at, plain, drive, team), Finding::Full);
        }
        let beyond = at.beyond_rounding(self.aim.get() * start.most, worst, team) / start.most;
        if plain <= tol {
            (self.by_rows(at, beyond, drive, team), Finding::Full)
        } else if beyond > tol {
            (plain, Finding::Full)
        } else if at.drifts(start.most, team) {
            (plain, Finding::Rough)
        } else {
            (self.by_rows(at, beyond, drive, team), Finding::Rounded)
        }
    }

    /// A bound on the rounding of a row's residual, given the largest entry of z.
    fn noise(&self, size: f64) -> f64 {
        2.0 * ROUNDING * self.p.m.longest_row() as f64 * size
    }

    /// The residual by the first test, or that by the other two if they fail.
    fn by_rows(&self, at: Trial<'_>, first: f64, drive: &mut Drive, team: Team) -> f64 {
        let tol = self.tol;
        if first > tol {
            return first;
        }
        let (m, known) = (self.p.m, &*drive);
        let part = |rows: Range<usize>, ()| {
            let strips = rows
                .clone()
                .step_by(STRIP)
                .map(|first| first..rows.end.min(first + STRIP));
            strips
                .flat_map(|strip| at.unsure(strip, tol, known))
                .filter_map(|i| at.doubt(i, tol, known))
                .collect()
        };
        let mut doubts: Vec<Doubt> = team.for_work(m.nnz()).split(m.n(), (), part, concat);
        let need = |d: &Doubt| {
            (
                d.row,
                d.residual / (tol * if d.own <= tol { BLOCK } else { TAIL }),
            )
        };
        drive.meet_nearby(m, &mut doubts, need);
        let shortfall = |d: &Doubt, drive: f64| {
            let relative = d.residual / drive;
            (relative / BLOCK)
                .max((relative / TAIL).min(d.own))
                .min(1.0)
        };
        // One row that would fail with any drive settles the matter, so the worst come first.
        let at_best = |d: &Doubt| shortfall(d, drive.span.most);
        if m.as_dense().is_some() && !doubts.is_empty() {
            let motion = Vec::from_iter((0..m.n()).map(|j| at.motion(j)));
            doubts.sort_by(|a, b| at_best(b).total_cmp(&at_best(a)));
            let mut failed = false;
            doubts.retain_mut(|d| {
                let stands = !failed && at.persists(d, &motion, tol, drive);
                failed |= stands && at_best(d) > tol;
                stands
            });
        }
        let least = doubts.iter().map(at_best).fold(first, f64::max);
        if least > tol {
            return least;
        }
        drive.meet(m, &mut doubts, need);
        doubts
            .iter()
            .map(|d| shortfall(d, drive.of(d.row)))
            .fold(first, f64::max)
    }
}

impl Judge for Linear<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        let (Span { most: worst, .. }, size) = evaluate(self.p, z, w, team);
        let near = worst <= (self.tol * self.origin.most).max(self.noise(size));
        let (residual, finding) = if near {
            self.examine(z, w, worst, size, team)
        } else {
            (worst / self.origin.most, Finding::Rough)
        };
        let deserves = residual <= self.tol || worst <= self.tol * self.origin.most;
        self.finding
            .set(if deserves { finding } else { Finding::Rough });
        Ok(residual)
    }

    fn glance(&self, z: &mut [f64], w: &mut [f64], team: Team) -> Result<f64> {
        Ok(evaluate(self.p, z, w, team).0.most / self.origin.most)
    }

    fn finding(&self) -> Finding {
        self.finding.get()
    }

    fn aim(&self, residual: f64) -> bool {
        self.aim.set(residual);
        true
    }

    fn reference(&self) -> f64 {
        self.origin.most
    }

    fn finest(&self) -> f64 {
        self.origin.least
    }

    fn work(&self) -> Option<f64> {
        Some(self.p.m.nnz() as f64)
    }

    fn refute(&self, candidate: &[f64]) -> Option<Vec<f64>> {
        prove_infeasible(self.p, candidate)
    }
}
