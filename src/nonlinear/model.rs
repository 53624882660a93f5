//! A map on a box, as the methods see it.

use std::cell::{Cell, OnceCell};

use super::jacobian::{Colouring, Differences};
use crate::error::Result;
use crate::linalg::{memory, simd};
use crate::monitor::{Monitor, Progress};
use crate::problem::map::{Map, project_on_box};

/// Up to this order a call of F for each column is affordable.
const DIFFERENCED_ORDER: usize = 2000;

/// The most bytes that a step takes for each row, apart from its linear solves.
const ROW_BYTES: f64 = 600.0;
/// The same for each entry of the Jacobian, which is held as triplets and in scaled copies.
const ENTRY_BYTES: f64 = 100.0;

/// A point of the box, and the finite value of F there.
#[derive(Clone)]
pub(super) struct Point {
    pub z: Vec<f64>,
    pub f: Vec<f64>,
}

pub(super) struct Model<'a> {
    pub map: &'a dyn Map,
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// That of the map's sparsity, once it has been needed.
    pub colouring: OnceCell<Colouring>,
    /// Whether the map's own Jacobian and sparsity are used.
    pub trusted: Cell<bool>,
    pub differences: Cell<Differences>,
}

impl<'a> Model<'a> {
    pub(super) fn new(map: &'a dyn Map, (lower, upper): (&'a [f64], &'a [f64])) -> Self {
        Self {
            map,
            lower,
            upper,
            colouring: OnceCell::new(),
            trusted: Cell::new(true),
            differences: Cell::new(Differences::Plain),
        }
    }

    pub(super) fn n(&self) -> usize {
        self.lower.len()
    }

    pub(super) fn is_fixed(&self, j: usize) -> bool {
        self.lower[j] == self.upper[j]
    }

    /// Fails unless there is memory for a step whose Jacobian has this many entries.
    pub(super) fn check_memory(&self, entries: usize) -> Result<()> {
        memory::require(
            ROW_BYTES * self.n() as f64 + ENTRY_BYTES * entries as f64,
            "a linearisation",
        )
    }

    /// Whether finite differences are cheap enough to stand in for a Jacobian that was given.
    pub(super) fn can_difference(&self) -> bool {
        self.n() <= DIFFERENCED_ORDER
    }

    /// The projection of `z`, if F is finite there.
    pub(super) fn at(&self, mut z: Vec<f64>, mon: &mut Monitor<'_>) -> Progress<Option<Point>> {
        if !simd::max_abs(&z).is_finite() {
            return Ok(None);
        }
        project_on_box(&mut z, (self.lower, self.upper));
        let mut f = vec![0.0; z.len()];
        self.map.eval(&z, &mut f)?;
        mon.add_work(z.len() as f64)?;
        Ok(simd::max_abs(&f).is_finite().then_some(Point { z, f }))
    }

    /// The point `length` of the way from `z` to `target`. A full step meets its bounds exactly.
    pub(super) fn between(
        &self,
        z: &[f64],
        target: &[f64],
        length: f64,
        mon: &mut Monitor<'_>,
    ) -> Progress<Option<Point>> {
        let entry = |(z, &t): (&f64, &f64)| {
            if length == 1.0 {
                t
            } else {
                z + length * (t - z)
            }
        };
        self.at(z.iter().zip(target).map(entry).collect(), mon)
    }
}
