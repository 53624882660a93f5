//! The proximal point method, with Newton's method for its subproblems.
//!
//! A subproblem has the velocities `W x + q + s (x - c)`, for a shift s and a centre c. Its solution
//! is `x = P(c - (W x + q) / s)`, where P brings impulses into their cones. Without friction,
//! `W (x - P)` is the gradient of a convex energy, the augmented Lagrangian, and Newton's method with
//! an exact line search converges from anywhere (Li, Sun and Toh, 2018). With friction the same
//! search is a heuristic, and a subproblem that it fails on is tried again with a larger shift.

use std::array::from_fn;

use super::linearised::{self, dot};
use super::sweeps::Sweeps;
use super::system::System;
use crate::error::Result;
use crate::linalg::{Team, WorkCallback};
use crate::problem::cone;

/// The first shift, and its bounds. The mean diagonal is 1.
const FIRST_SHIFT: f64 = 1e-3;
const SHIFTS: (f64, f64) = (1e-10, 1e3);
/// The factor on the shift after a subproblem that took at most so many steps, and after a failure.
const SHRINK: [(usize, f64); 2] = [(2, 0.3), (6, 0.6)];
const GROW: f64 = 3.0;
/// A subproblem has failed after this many steps, or when `|x - P|` has grown by this factor.
const MOST_STEPS: usize = 15;
const BLOW_UP: f64 = 1e3;
/// A subproblem is solved when its error is this share of its move, both as energies (Rockafellar, 1976).
const ACCURACY: f64 = 0.5;
/// The sweeps that fit a new start to its subproblem, so that the first step sees the right contacts closed.
const SETTLING: usize = 50;
/// A whole step is taken if the slope at its end is below this share of that at its start.
const FLAT: f64 = 0.1;
/// The length of a step that does not descend, and the least of one that does.
const BLIND_LENGTH: f64 = 0.1;
const LEAST_LENGTH: f64 = 1e-9;
/// The halvings of the logarithm of the length, which find it to two percent.
const BISECTIONS: usize = 10;

pub(super) struct Newton<const D: usize> {
    /// The iterate, brought into the cones, and its residual.
    pub r: Vec<[f64; D]>,
    pub residual: f64,
    pub centre: Vec<[f64; D]>,
    centre_residual: f64,
    shift: f64,
    /// The iterate, unless it is to start afresh from the centre.
    x: Option<Vec<[f64; D]>>,
    /// The steps on this subproblem, and `|x - P|` before the first.
    pub steps: usize,
    first_gap: f64,
}

/// A step `d` from `x`, where the subproblem's velocities are `u`.
struct Line<'a, const D: usize> {
    mu: &'a [f64],
    shift: f64,
    x: Vec<[f64; D]>,
    u: Vec<[f64; D]>,
    d: Vec<[f64; D]>,
    /// `W d`.
    image: Vec<[f64; D]>,
}

fn distance<const D: usize>(a: &[[f64; D]], b: &[[f64; D]]) -> f64 {
    let pairs = a.as_flattened().iter().zip(b.as_flattened());
    pairs.map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

impl<const D: usize> Line<'_, D> {
    /// The blocks of x and of P after a step of this length.
    fn at(&self, length: f64) -> impl Iterator<Item = ([f64; D], [f64; D])> {
        let stiffness = self.shift.recip();
        self.x.iter().enumerate().map(move |(i, x)| {
            let (u, d, image) = (&self.u[i], &self.d[i], &self.image[i]);
            let mut p = from_fn(|k| x[k] - stiffness * (u[k] + length * image[k]));
            if let Some(&mu) = self.mu.get(i) {
                cone::confine(&mut p, mu);
            }
            (from_fn(|k| x[k] + length * d[k]), p)
        })
    }

    fn slope(&self, length: f64) -> f64 {
        let terms = self.at(length).zip(&self.image);
        terms
            .map(|((x, p), image)| dot(image, &from_fn(|k| x[k] - p[k])))
            .sum()
    }

    /// The length at which the energy stops falling.
    fn search(&self) -> f64 {
        let first = self.slope(0.0);
        if self.slope(1.0) <= FLAT * first.abs() {
            return 1.0;
        }
        if first >= 0.0 {
            return BLIND_LENGTH;
        }
        let (mut short, mut long) = (LEAST_LENGTH, 1.0);
        for _ in 0..BISECTIONS {
            let middle = (short * long).sqrt();
            *(if self.slope(middle) > 0.0 {
                &mut long
            } else {
                &mut short
            }) = middle;
        }
        long
    }
}

impl<const D: usize> Newton<D> {
    pub(super) fn new(r: &[[f64; D]], residual: f64) -> Self {
        Self {
            r: r.to_vec(),
            residual,
            centre: r.to_vec(),
            centre_residual: residual,
            shift: FIRST_SHIFT,
            x: None,
            steps: 0,
            first_gap: 0.0,
        }
    }

    /// Between subproblems, takes `r` for the centre if its residual is below this share of the centre's.
    pub(super) fn consider(&mut self, r: &[[f64; D]], residual: f64, share: f64) {
        if self.steps == 0 && residual < share * self.centre_residual {
            *self = Self {
                shift: self.shift.max(residual),
                ..Self::new(r, residual)
            };
        }
    }

    /// Takes one step. `on_work` is told of the work of its factorization.
    pub(super) fn step(
        &mut self,
        system: &System<D>,
        team: Team,
        on_work: WorkCallback<'_>,
    ) -> Result<()> {
        let shift = self.shift;
        let x = self.x.get_or_insert_with(|| {
            let mut sweeps = Sweeps::proximal(system, &self.centre, shift);
            sweeps.run(system, SETTLING);
            sweeps.r
        });
        let offset = |i: usize| from_fn(|k| system.q[i][k] + shift * (x[i][k] - self.centre[i][k]));
        let u = Vec::from_iter((0..system.len()).map(|i| system.affine(i, x, offset(i))));
        let Some(d) = linearised::step(system, (x, &u), shift, team, on_work)? else {
            self.end_subproblem(GROW, None);
            return Ok(());
        };
        let line = Line {
            mu: &system.mu,
            shift,
            x: std::mem::take(x),
            u,
            image: system.product(&d),
            d,
        };
        if self.steps == 0 {
            let (x, p): (Vec<_>, Vec<_>) = line.at(0.0).unzip();
            self.first_gap = distance(&x, &p);
        }
        self.steps += 1;
        let (x, p): (Vec<_>, Vec<_>) = line.at(line.search()).unzip();
        self.r.copy_from_slice(&x);
        system.confine(&mut self.r);
        self.residual = system.residual(&self.r);

        let gap = Vec::from_iter(x.iter().zip(&p).map(|(x, p)| from_fn(|k| x[k] - p[k])));
        let energy: f64 = gap
            .iter()
            .zip(system.product(&gap))
            .map(|(g, w)| dot(g, &w))
            .sum();
        if (energy.abs() / shift).sqrt() <= ACCURACY * distance(&p, &self.centre) {
            let shrink = SHRINK.iter().find(|rule| self.steps <= rule.0);
            (self.centre, self.centre_residual) = (p, self.residual);
            self.end_subproblem(shrink.map_or(1.0, |rule| rule.1), Some(x));
        } else if self.steps < MOST_STEPS && distance(&x, &p) < BLOW_UP * self.first_gap {
            self.x = Some(x);
        } else {
            self.end_subproblem(GROW, None);
        }
        Ok(())
    }

    fn end_subproblem(&mut self, factor: f64, x: Option<Vec<[f64; D]>>) {
        self.shift = (factor * self.shift).clamp(SHIFTS.0, SHIFTS.1);
        (self.x, self.steps) = (x, 0);
    }
}
