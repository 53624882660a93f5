//! An algebraic multigrid hierarchy that can be truncated to the free rows of any level.
//!
//! The transfers are built once. When the free rows change, only the rows of the Galerkin
//! products that they reach are computed again (Gräser and Kornhuber's truncation, 2009).

mod coarsen;
mod level;
mod ordering;

use super::{Csr, Team};
use level::{Accumulator, Level};
pub(crate) use ordering::breadth_first;

/// Coarsening ends at this order, or when it keeps more than nine rows in ten.
const COARSEST: usize = 8;
const COARSEST_SWEEPS: usize = 8;

pub(crate) struct Hierarchy<'a> {
    levels: Vec<Level<'a>>,
    team: Team,
}

impl<'a> Hierarchy<'a> {
    /// One level; `deepen` adds the others.
    pub(crate) fn new(m: Csr<'a>, team: Team) -> Self {
        Self {
            levels: vec![Level::new(m)],
            team,
        }
    }

    /// Adds a coarser level, if one is worth having.
    pub(crate) fn deepen(&mut self) -> bool {
        let Some(last) = self
            .levels
            .last_mut()
            .filter(|last| last.a.nrows > COARSEST)
        else {
            return false;
        };
        let (coarse, interpolation) = coarsen::coarsen(&last.a);
        if coarse.is_empty() || 10 * coarse.len() > 9 * last.a.nrows {
            return false;
        }
        (last.coarse, last.restriction, last.interpolation) =
            (coarse, interpolation.transpose(), interpolation);
        let product = last.galerkin(self.team);
        self.levels.push(Level::new(product));
        true
    }

    pub(crate) fn depth(&self) -> usize {
        self.levels.len()
    }

    /// The matrix of a level, which is whole unless a finer level has been truncated.
    pub(crate) fn matrix(&self, level: usize) -> &Csr<'a> {
        &self.levels[level].a
    }

    pub(crate) fn restrict(&self, level: usize, fine: &[f64]) -> Vec<f64> {
        let r = &self.levels[level].restriction;
        (0..r.nrows).map(|i| r.row_dot(i, fine)).collect()
    }

    /// The entries at the points that the next level keeps.
    pub(crate) fn inject(&self, level: usize, fine: &[f64]) -> Vec<f64> {
        self.levels[level].coarse.iter().map(|&i| fine[i]).collect()
    }

    pub(crate) fn interpolate(&self, level: usize, coarse: &[f64]) -> Vec<f64> {
        let p = &self.levels[level].interpolation;
        (0..p.nrows).map(|i| p.row_dot(i, coarse)).collect()
    }

    /// Makes the levels below `top` those of its `free` rows alone. Returns how many rows changed sides.
    pub(crate) fn truncate(&mut self, top: usize, free: &[bool]) -> usize {
        let (mut stale, mut moved) = (Vec::new(), 0);
        for l in top..self.levels.len() {
            let (level, below) = self.levels[l..].split_at_mut(1);
            let level = &mut level[0];
            let changed = level.set_free((l == top).then_some(free));
            stale
                .iter()
                .chain(&changed)
                .for_each(|&i| level.update_diagonal(i));
            moved += if l == top { changed.len() } else { 0 };
            let Some(next) = below.first_mut() else { break };
            let mut reached = vec![false; next.a.nrows];
            let neighbours = changed
                .iter()
                .flat_map(|&i| level.a.entries(i).map(|e| e.0));
            for i in stale.iter().copied().chain(neighbours) {
                level
                    .interpolation
                    .entries(i)
                    .for_each(|(k, _)| reached[k] = true);
            }
            stale = (0..reached.len()).filter(|&k| reached[k]).collect();
            level.update_product(&stale, &mut next.a, &mut Accumulator::new(reached.len()));
        }
        moved
    }

    /// One V-cycle from zero for the free rows of level `top`. It is symmetric if the matrix is.
    pub(crate) fn cycle(&mut self, top: usize, b: &[f64], x: &mut [f64]) {
        cycle(&mut self.levels[top..], b, x, self.team);
    }
}

fn cycle(levels: &mut [Level<'_>], b: &[f64], x: &mut [f64], team: Team) {
    let Some((level, below)) = levels.split_first_mut() else {
        return;
    };
    let n = b.len();
    x.fill(0.0);
    let Some(next) = below.first_mut() else {
        return (0..COARSEST_SWEEPS).for_each(|_| level.smooth((0..n).chain((0..n).rev()), b, x));
    };
    let [mut coarse_b, mut coarse_x] = std::mem::take(&mut next.vectors);
    level.descend(b, x, &mut coarse_b, team);
    coarse_x.resize(coarse_b.len(), 0.0);
    cycle(below, &coarse_b, &mut coarse_x, team);
    level.correct(&coarse_x, x, team);
    level.smooth((0..n).rev(), b, x);
    below[0].vectors = [coarse_b, coarse_x];
}
