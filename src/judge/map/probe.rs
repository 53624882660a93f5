//! What calls of F near a point show of its slopes and its rounding. All of them lie in the set.

use fastrand::Rng;

use crate::error::Result;

use crate::problem::map::Map;

/// A probe goes this many times as far as the move that it stands for, so that neither rounding
/// nor a jump in F passes for a slope; but no further than `FARTHEST` of an unknown's size.
const STRETCH: f64 = 1e3;
const FARTHEST: f64 = 1e-2;
/// The lengths of the lines along which noise is looked for, and the points on each.
const LINES: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
const STATIONS: [f64; 9] = [0.0, 0.11, 0.26, 0.37, 0.53, 0.61, 0.78, 0.87, 1.0];
/// A row may be off by this many times its noise.
const NOISE: f64 = 4.0;
/// Along a line on which a row changes by more than this many times its value, the rounding is not that of the point.
const DISTANT: f64 = 1e8;
/// A row that is zero for this last share of the way from the start is flat, and not just crossed.
const FLAT: f64 = 1e-3;
/// A row that has come this near to zero reaches it by underflow.
const UNDERFLOW: f64 = 1e-290;
/// The flat rows that are examined, and the halvings that find where one begins.
const SUSPECTS: usize = 4;
const HALVINGS: usize = 40;

pub(super) struct Probe<'a> {
    map: &'a dyn Map,
    z: &'a [f64],
    f: &'a [f64],
}

impl<'a> Probe<'a> {
    pub(super) fn new(map: &'a dyn Map, z: &'a [f64], f: &'a [f64]) -> Self {
        Self { map, z, f }
    }

    /// A point of the set that differs from z by up to `factor * lengths`, in a direction that `seed` fixes.
    fn nearby(&self, lengths: &[f64], factor: f64, seed: u64) -> Result<Vec<f64>> {
        let mut rng = Rng::with_seed(seed);
        let entry = |(j, &z): (usize, &f64)| {
            let length = factor * lengths[j] * (0.5 + 0.5 * rng.f64());
            let step = if rng.bool() { length } else { -length };
            let inside =
                |(lower, upper): (&[f64], &[f64])| (lower[j]..=upper[j]).contains(&(z + step));
            let moved = if self.map.bounds().is_none_or(inside) {
                z + step
            } else {
                z - step
            };
            if moved.is_finite() { moved } else { z }
        };
        let mut point = Vec::from_iter(self.z.iter().enumerate().map(entry));
        self.map.project(&mut point)?;
        Ok(point)
    }

    /// F at `share` of the way from z to `end`.
    fn towards(&self, end: &[f64], share: f64) -> Result<Vec<f64>> {
        let mut point = Vec::from_iter(self.z.iter().zip(end).map(|(z, e)| z + share * (e - z)));
        self.map.project(&mut point)?;
        let mut values = vec![0.0; point.len()];
        self.map.eval(&point, &mut values)?;
        Ok(values)
    }

    /// Raises `response` to the change of each row under one move of the size of `leeway`.
    pub(super) fn respond(
        &self,
        leeway: &[f64],
        tol: f64,
        seed: u64,
        response: &mut [f64],
    ) -> Result<()> {
        let stretch = (FARTHEST / tol).clamp(1.0, STRETCH);
        let (point, mut values) = (self.nearby(leeway, stretch, seed)?, vec![0.0; leeway.len()]);
        if point == self.z {
            return Ok(());
        }
        self.map.eval(&point, &mut values)?;
        for ((response, value), f) in response.iter_mut().zip(values).zip(self.f) {
            if value.is_finite() {
                *response = response.max((value - f).abs() / stretch);
            }
        }
        Ok(())
    }

    /// Raises `allowed` to the noise in the `failing` rows, if that may excuse them all. Returns whether it may.
    ///
    /// Constants within F round where no slope shows it. Curvature bends a row one way along a short
    /// line, and noise bends it both ways (Moré and Wild, 2011).
    pub(super) fn allow_noise(
        &self,
        reach: &[f64],
        failing: &[usize],
        allowed: &mut [f64],
    ) -> Result<bool> {
        let mut failing = failing.to_vec();
        // A set that is not a box may bear most of a row, so its value says nothing of its error.
        let is_box = self.map.bounds().is_some();
        for (seed, length) in (0..).zip(LINES) {
            let end = self.nearby(reach, length, seed)?;
            let last = self.towards(&end, 1.0)?;
            let change = |i: usize| (last[i] - self.f[i]).abs();
            let beyond = |&i: &usize| self.f[i].abs() > change(i);
            if seed == 0 && is_box && failing.iter().any(beyond) {
                return Ok(false);
            }
            let mut line = vec![self.f.to_vec()];
            for &share in &STATIONS[1..] {
                line.push(self.towards(&end, share)?);
            }
            for &i in failing
                .iter()
                .filter(|&&i| change(i) <= DISTANT * self.f[i].abs())
            {
                let bends = (1..STATIONS.len() - 1).map(|k| {
                    let share =
                        (STATIONS[k] - STATIONS[k - 1]) / (STATIONS[k + 1] - STATIONS[k - 1]);
                    line[k][i] - line[k - 1][i] - share * (line[k + 1][i] - line[k - 1][i])
                });
                let (up, down) =
                    bends.fold((0.0f64, 0.0f64), |(up, down), b| (up.max(b), down.max(-b)));
                // A jump bends both ways too, but then it is all of the change.
                let noise = (NOISE * up.min(down)).min(FARTHEST * change(i));
                if noise.is_finite() {
                    allowed[i] = allowed[i].max(noise);
                }
            }
            failing.retain(|&i| self.f[i].abs() > allowed[i]);
            if failing.is_empty() {
                break;
            }
        }
        Ok(true)
    }

    /// Whether a row has become zero on the way from `z0` only by falling below the least number.
    pub(super) fn has_underflowed(&self, z0: &[f64], f0: &[f64]) -> Result<bool> {
        let mut vanished = Vec::from_iter(
            (0..z0.len()).filter(|&i| self.f[i].abs() < UNDERFLOW && f0[i].abs() > UNDERFLOW),
        );
        if !vanished.is_empty() {
            let before = self.towards(z0, FLAT)?;
            vanished.retain(|&i| before[i].abs() < UNDERFLOW);
        }
        for &i in vanished.iter().take(SUSPECTS) {
            let (mut zero, mut other) = (0.0, 1.0);
            for _ in 0..HALVINGS {
                let middle = 0.5 * (zero + other);
                match self.towards(z0, middle)?[i].abs() {
                    0.0 => zero = middle,
                    value if value < UNDERFLOW => return Ok(true),
                    _ => other = middle,
                }
            }
        }
        Ok(false)
    }
}
