//! The judge of a nonlinear problem: each row's violation, beside what a small move of z does to it.
//!
//! The moves are made, not read from a Jacobian, so a wrong or absent one cannot sway the verdict.
//!
//! On a box, with dF(t) the largest change of F under a few random moves of the size `x_tolerance(t)`:
//!
//! ```text
//! x_tolerance(t) = t min(|z|, |z - z0|) + Z_ROUNDOFF |z|
//! allowed = max(min(dF(tol), START_FACTOR tol |F(z0)|), dF(FINE tol), noise)
//! error   = tol min(|F| / allowed, distance to the bound that F points to / x_tolerance(tol))
//! ```

mod probe;

use std::cell::Cell;

use super::{Finding, Judge, Point};
use crate::error::{Error, Result};
use crate::linalg::{Team, simd};
use crate::problem::map::Map;

use probe::Probe;

/// The relative error of an unknown that may be rounding, after a few operations on it.
const Z_ROUNDOFF: f64 = 16.0 * f64::EPSILON;
/// A row must also fall to this many times `tol` of its value at the start, since a smooth error
/// on a fine grid hides far below the terms of each row.
const START_FACTOR: f64 = 100.0;
/// A row that passes at this fraction of `tol` is excused from that, as it may have started near zero.
const FINE: f64 = 1e-2;
/// The random moves that every point gets. A row's terms can cancel along any one.
const MIN_PROBES: u64 = 2;
/// The most random moves for a point that may pass. Each costs up to two calls of F.
const MAX_PROBES: u64 = 4;
/// Where z has outgrown the start by this factor, its size alone may make the errors look small.
const GROWTH: f64 = 1e3;
/// The violation must then have fallen to this fraction of that at the start.
const DECREASE_AFTER_GROWTH: f64 = 1e-3;
/// A row that starts under this fraction of the largest may be rounding.
const SIGNIFICANT: f64 = 1e-10;
/// On a set that is not a box, rows whose derivatives are within this factor use one projection, to save calls.
const LEVEL_RATIO: f64 = 16.0;

pub(crate) struct Nonlinear<'a> {
    map: &'a dyn Map,
    tol: f64,
    z0: Vec<f64>,
    f0: Vec<f64>,
    /// The last residual. Noise is costly to measure, and is looked for only once that stops falling.
    last: Cell<f64>,
    finding: Cell<Finding>,
}

impl<'a> Nonlinear<'a> {
    /// The judge of a solve from `z0`, and its verdict on the projection of that.
    pub(crate) fn new(map: &'a dyn Map, z0: &[f64], tol: f64) -> Result<(Self, Point)> {
        let (mut z, mut w) = (z0.to_vec(), vec![0.0; z0.len()]);
        map.project(&mut z)?;
        map.eval(&z, &mut w)?;
        if let Some(i) = w.iter().position(|w| !w.is_finite()) {
            return Err(Error::Invalid(format!(
                "F must be finite at z0, but its row {i} is {}",
                w[i]
            )));
        }
        let judge = Self {
            map,
            tol,
            z0: z.clone(),
            f0: w.clone(),
            last: Cell::new(0.0),
            finding: Cell::new(Finding::Full),
        };
        let residual = judge.residual_at(&z, &w)?;
        let (error, finding) = (None, judge.finding.get());
        Ok((
            judge,
            Point {
                z,
                w,
                residual,
                error,
                finding,
            },
        ))
    }

    /// The residual of each row at a point of the set, where F is `w`.
    pub(crate) fn row_errors(&self, z: &[f64], w: &[f64]) -> Result<Vec<f64>> {
        let (n, probe) = (z.len(), Probe::new(self.map, z, w));
        let (x_tolerance, fine_x_tolerance) = (
            self.x_tolerance(z, w, self.tol),
            self.x_tolerance(z, w, FINE * self.tol),
        );
        let (mut coarse, mut fine) = (vec![0.0; n], vec![0.0; n]);
        let errors = |allowed: &[f64]| self.errors(z, w, &x_tolerance, allowed);
        for seed in 0..MIN_PROBES {
            probe.directional_difference(&x_tolerance, self.tol, seed, &mut coarse)?;
        }
        let (mut allowed, mut found) = (coarse.clone(), errors(&coarse)?);
        if simd::max_abs(&found) <= self.tol / FINE {
            for seed in 0..MAX_PROBES {
                if seed >= MIN_PROBES {
                    probe.directional_difference(&x_tolerance, self.tol, seed, &mut coarse)?;
                }
                probe.directional_difference(&fine_x_tolerance, self.tol, seed, &mut fine)?;
                for i in 0..n {
                    allowed[i] = coarse[i]
                        .min(START_FACTOR * self.tol * self.f0[i].abs())
                        .max(fine[i]);
                }
                found = errors(&allowed)?;
                if simd::max_abs(&found) <= self.tol {
                    break;
                }
            }
        }
        let worst = simd::max_abs(&found);
        let is_rounding =
            |i: usize| found[i] > 0.0 && x_tolerance[i] < 2.0 * Z_ROUNDOFF * z[i].abs();
        self.finding
            .set(if worst > self.tol || (0..n).any(is_rounding) {
                Finding::Rounded
            } else {
                Finding::Full
            });
        if worst > self.tol && worst >= 0.5 * self.last.get() {
            let failing = Vec::from_iter((0..n).filter(|&i| found[i] > self.tol));
            if probe.allow_noise(&self.noise_radius(z), &failing, &mut allowed)? {
                found = errors(&allowed)?;
            }
        }
        self.last.set(worst);
        self.discount_growth(z, w, &allowed, &mut found);
        Ok(found)
    }

    fn residual_at(&self, z: &[f64], w: &[f64]) -> Result<f64> {
        let errors = self.row_errors(z, w)?;
        let worst = simd::max_abs(&errors);
        if worst <= self.tol && Probe::new(self.map, z, w).has_underflowed(&self.z0, &self.f0)? {
            return Ok(f64::INFINITY);
        }
        // A row with no scale yet has an infinite error, so far points are ranked by their other rows.
        Ok(if worst > 1.0 {
            1.0 + errors.iter().map(|e| 1.0 / (1.0 + 1.0 / e)).sum::<f64>() / z.len() as f64
        } else {
            worst
        })
    }

    /// How far each unknown may be off: `rel_tol` of the lesser of its size and its motion, and its rounding.
    fn x_tolerance(&self, z: &[f64], w: &[f64], rel_tol: f64) -> Vec<f64> {
        let entry = |j: usize| {
            // An unknown that is active at a bound is exact.
            let active = w[j] != 0.0 && self.bound_distance(j, z[j], w[j]) == 0.0;
            let size = if active {
                0.0
            } else {
                z[j].abs().min((z[j] - self.z0[j]).abs())
            };
            rel_tol * size + Z_ROUNDOFF * z[j].abs()
        };
        (0..z.len()).map(entry).collect()
    }

    /// The longest move over which noise is looked for. A start of zero gives no scale, so it counts as 1.
    fn noise_radius(&self, z: &[f64]) -> Vec<f64> {
        let entry = |(z, z0): (&f64, &f64)| {
            let other = if *z0 == 0.0 { 1.0 } else { (z - z0).abs() };
            self.tol.max(Z_ROUNDOFF) * z.abs().max(other)
        };
        z.iter().zip(&self.z0).map(entry).collect()
    }

    /// The distance to the bound towards which `w` pushes unknown `i`.
    fn bound_distance(&self, i: usize, z: f64, w: f64) -> f64 {
        match self.map.bounds() {
            Some((lower, _)) if w > 0.0 => z - lower[i],
            Some((_, upper)) => upper[i] - z,
            None => f64::INFINITY,
        }
    }

    /// Each row's error, which is `tol` if its F is `allowed` or its unknown is `x_tolerance` short of its bound.
    fn errors(
        &self,
        z: &[f64],
        w: &[f64],
        x_tolerance: &[f64],
        allowed: &[f64],
    ) -> Result<Vec<f64>> {
        if self.map.bounds().is_none() {
            return self.projected_errors(z, w, x_tolerance, allowed);
        }
        let row = |i: usize| {
            let by_bound = ratio(self.bound_distance(i, z[i], w[i]), x_tolerance[i]);
            self.tol * ratio(w[i], allowed[i]).min(by_bound)
        };
        Ok((0..z.len()).map(row).collect())
    }

    /// The same from `z - project(z - step F)`, with a step for each row that suits its derivative.
    fn projected_errors(
        &self,
        z: &[f64],
        w: &[f64],
        x_tolerance: &[f64],
        allowed: &[f64],
    ) -> Result<Vec<f64>> {
        let (n, widest) = (z.len(), simd::max_abs(x_tolerance));
        // The set's reaction is one of a row's terms, once z has a size to measure the set by.
        let reaction = if widest > 0.0 { Z_ROUNDOFF } else { 0.0 };
        let allowed = |i: usize| allowed[i] + reaction * w[i].abs();
        let level = |i: usize| {
            let x_tolerance = if x_tolerance[i] > 0.0 {
                x_tolerance[i]
            } else {
                widest
            };
            Some(x_tolerance / allowed(i))
                .filter(|step| step.is_normal())
                .map(|step| step.log(LEVEL_RATIO).ceil() as i32)
        };
        let mut levels = Vec::from_iter((0..n).map(level));
        let least = levels.iter().flatten().min().copied();
        // At a start of zero nothing gives a scale, and any step tells whether z moves at all.
        let fallback = least
            .unwrap_or_else(|| -simd::max_abs(w).max(f64::MIN_POSITIVE).log(LEVEL_RATIO) as i32);
        levels
            .iter_mut()
            .for_each(|level| *level = level.or(Some(fallback)));
        let (mut errors, lost) = (vec![0.0; n], 0.25 * Z_ROUNDOFF * simd::max_abs(z));
        for level in std::collections::BTreeSet::from_iter(levels.iter().flatten().copied()) {
            let (step, mut moved) = (LEVEL_RATIO.powi(level), z.to_vec());
            simd::axpy(-step, w, &mut moved);
            self.map.project(&mut moved)?;
            for i in (0..n).filter(|&i| levels[i] == Some(level)) {
                errors[i] = self.tol * ratio(z[i] - moved[i], step * allowed(i) + lost);
            }
        }
        Ok(errors)
    }

    /// Raises the errors that are small only because a huge z has swollen the terms of their rows.
    fn discount_growth(&self, z: &[f64], w: &[f64], allowed: &[f64], errors: &mut [f64]) {
        if simd::max_abs(z) <= GROWTH * simd::max_abs(&self.z0) {
            return;
        }
        let decrease = DECREASE_AFTER_GROWTH.max(START_FACTOR * self.tol);
        let violated =
            (0..z.len()).filter(|&i| self.bound_distance(i, self.z0[i], self.f0[i]) > 0.0);
        let at_first = violated.clone().fold(0.0f64, |most, i| {
            most.max(self.tol * ratio(self.f0[i], allowed[i]))
        });
        if simd::max_abs(errors) > decrease * at_first {
            errors
                .iter_mut()
                .for_each(|error| *error = error.max(ratio(*error, at_first).min(1.0)));
        }
        // Unrelated rows may have fallen, so on a box each row must, unless it began as mere rounding.
        let least = SIGNIFICANT * simd::max_abs(&self.f0);
        for i in violated.filter(|&i| self.map.bounds().is_some() && self.f0[i].abs() > least) {
            let left = ratio(w[i], self.f0[i].abs());
            if left > decrease && self.bound_distance(i, z[i], w[i]) > self.tol * z[i].abs() {
                errors[i] = errors[i].max(left.min(1.0));
            }
        }
    }
}

/// `|value| / scale`, which is zero if the value is, and infinite in place of NaN.
fn ratio(value: f64, scale: f64) -> f64 {
    match value.abs() / scale {
        _ if value == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}

impl Judge for Nonlinear<'_> {
    fn measure(&self, point: &mut Point, _: Team) -> Result<()> {
        let Point { z, w, .. } = point;
        self.map.project(z)?;
        self.map.eval(z, w)?;
        let residual = match simd::max_abs(w).is_finite() {
            true => self.residual_at(z, w)?,
            false => f64::INFINITY,
        };
        point.rate(residual, self.finding.get());
        Ok(())
    }

    fn describe(&self) -> String {
        let set = self.map.bounds().map_or(
            "the set is known by its projection".into(),
            |(lower, upper)| super::describe_bounds(lower, upper),
        );
        format!("a nonlinear problem of order {}\n{set}", self.f0.len())
    }

    fn row_residuals(&self, z: &[f64], w: &[f64]) -> Result<Vec<f64>> {
        self.row_errors(z, w)
    }

    fn work(&self) -> Option<f64> {
        None
    }
}
