//! What calls of F near a point show of its derivatives and its rounding. All of them lie in the set.
//!
//! Noise is estimated from differences along a line, after Moré and Wild (SIAM J. Sci. Comput. 33, 2011):
//!
//! ```text
//! bend[k] = F(t[k]) - the chord from F(t[k - 1]) to F(t[k + 1]),   t = NOISE_ABSCISSAE
//! noise   = min(NOISE_FACTOR min(max(bend), max(-bend)), MAX_NOISE |F(1) - F(0)|)
//! ```

use fastrand::Rng;

use crate::error::Result;

use crate::problem::map::Map;

/// A probe goes this many times as far as the move that it stands for, so that neither rounding
/// nor a jump in F passes for a derivative.
const STRETCH: f64 = 1e3;
/// It is stretched to at most this fraction of an unknown's size, so that F stays nearly linear.
const MAX_PROBE_LENGTH: f64 = 1e-2;
/// The lengths of the lines along which noise is looked for, as fractions of the radius. Its scale is unknown.
const LINE_LENGTHS: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
/// The points on each, as fractions of it. They are uneven, so that rounding does not repeat with them.
const NOISE_ABSCISSAE: [f64; 9] = [0.0, 0.11, 0.26, 0.37, 0.53, 0.61, 0.78, 0.87, 1.0];
/// A row may be off by this many times its noise, of which a few points give only a low estimate.
const NOISE_FACTOR: f64 = 4.0;
/// Noise is at most this fraction of a row's change along the line, which tells it from a jump.
const MAX_NOISE: f64 = 1e-2;
/// Along a line on which a row changes by more than this many times its value, the rounding is not that of the point.
const MAX_CHANGE: f64 = 1e8;
/// A row that is zero for this last fraction of the way from the start is flat, and not just crossed.
const FLAT_FRACTION: f64 = 1e-3;
/// A row that has come this near to zero, close to the least normal float, reaches it by underflow.
const UNDERFLOW: f64 = 1e-290;
/// The flat rows that are examined: few, as each takes a bisection.
const MAX_FLAT_ROWS: usize = 4;
/// The halvings that find where a row becomes flat, to 1e-12 of the way.
const BISECTIONS: usize = 40;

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

    /// F at `fraction` of the way from z to `end`.
    fn towards(&self, end: &[f64], fraction: f64) -> Result<Vec<f64>> {
        let mut point = Vec::from_iter(self.z.iter().zip(end).map(|(z, e)| z + fraction * (e - z)));
        self.map.project(&mut point)?;
        let mut values = vec![0.0; point.len()];
        self.map.eval(&point, &mut values)?;
        Ok(values)
    }

    /// Raises `difference` to the change of each row under one move of the size of `x_tolerance`.
    pub(super) fn directional_difference(
        &self,
        x_tolerance: &[f64],
        tol: f64,
        seed: u64,
        difference: &mut [f64],
    ) -> Result<()> {
        let stretch = (MAX_PROBE_LENGTH / tol).clamp(1.0, STRETCH);
        let (point, mut values) = (
            self.nearby(x_tolerance, stretch, seed)?,
            vec![0.0; x_tolerance.len()],
        );
        if point == self.z {
            return Ok(());
        }
        self.map.eval(&point, &mut values)?;
        for ((difference, value), f) in difference.iter_mut().zip(values).zip(self.f) {
            if value.is_finite() {
                *difference = difference.max((value - f).abs() / stretch);
            }
        }
        Ok(())
    }

    /// Raises `allowed` to the noise in the `failing` rows, if that may excuse them all. Returns whether it may.
    ///
    /// Constants within F round where no derivative shows it. Curvature bends a row one way along a short
    /// line, and noise bends it both ways.
    pub(super) fn allow_noise(
        &self,
        radius: &[f64],
        failing: &[usize],
        allowed: &mut [f64],
    ) -> Result<bool> {
        let mut failing = failing.to_vec();
        // A set that is not a box may bear most of a row, so its value says nothing of its error.
        let is_box = self.map.bounds().is_some();
        for (seed, length) in (0..).zip(LINE_LENGTHS) {
            let end = self.nearby(radius, length, seed)?;
            let last = self.towards(&end, 1.0)?;
            let change = |i: usize| (last[i] - self.f[i]).abs();
            let beyond = |&i: &usize| self.f[i].abs() > change(i);
            if seed == 0 && is_box && failing.iter().any(beyond) {
                return Ok(false);
            }
            let mut line = vec![self.f.to_vec()];
            for &fraction in &NOISE_ABSCISSAE[1..] {
                line.push(self.towards(&end, fraction)?);
            }
            for &i in failing
                .iter()
                .filter(|&&i| change(i) <= MAX_CHANGE * self.f[i].abs())
            {
                let bends = (1..NOISE_ABSCISSAE.len() - 1).map(|k| {
                    let fraction = (NOISE_ABSCISSAE[k] - NOISE_ABSCISSAE[k - 1])
                        / (NOISE_ABSCISSAE[k + 1] - NOISE_ABSCISSAE[k - 1]);
                    line[k][i] - line[k - 1][i] - fraction * (line[k + 1][i] - line[k - 1][i])
                });
                let (up, down) =
                    bends.fold((0.0f64, 0.0f64), |(up, down), b| (up.max(b), down.max(-b)));
                // A jump bends both ways too, but then it is all of the change.
                let noise = (NOISE_FACTOR * up.min(down)).min(MAX_NOISE * change(i));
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
            let before = self.towards(z0, FLAT_FRACTION)?;
            vanished.retain(|&i| before[i].abs() < UNDERFLOW);
        }
        for &i in vanished.iter().take(MAX_FLAT_ROWS) {
            let (mut zero, mut other) = (0.0, 1.0);
            for _ in 0..BISECTIONS {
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
