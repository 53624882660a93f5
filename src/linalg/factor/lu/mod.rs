//! Multifrontal LU on a symmetric ordering (Duff and Reid, 1984), which faer lacks.
//!
//! Pivots stay on the diagonal where that is stable, and a column without one waits for a later
//! front. So a few dense rows and columns, which the ordering puts last, cause no fill.

mod front;
mod tree;

use std::sync::atomic::AtomicBool;

use super::ordering::{Fill, Ordering};
use crate::error::Result;
use crate::linalg::{Csr, Team};
use front::FrontFactor;
pub(super) use tree::Ending;
use tree::{Entry, Tree};

const NONE: u32 = u32::MAX;

/// A row with one entry, off the diagonal. It gives one unknown outright, and its own takes that one's place.
#[derive(Clone, Copy)]
struct SingletonRow {
    row: usize,
    column: usize,
    value: f64,
}

pub(super) struct SparseLu {
    pub fill: Fill,
    /// The block's row and column at each place.
    places: Vec<(usize, usize)>,
    copies: Vec<SingletonRow>,
    /// The entries in the copied columns: the row's place, the block's column, and the value.
    copied: Vec<Entry>,
    diagonal: Vec<f64>,
    tree: Tree,
    /// The factor on each row.
    scale: Vec<f64>,
    pieces: Vec<FrontFactor>,
    scratch: [Vec<f64>; 3],
}

fn find_copies(block: &Csr<'_>, shift: &[f64]) -> Vec<SingletonRow> {
    let mut taken = vec![false; block.nrows];
    let copy = |row: usize| {
        let mut entries = block.entries(row).filter(|e| e.1 != 0.0);
        let (column, value) = entries.next().filter(|e| e.0 != row)?;
        let alone = entries.next().is_none() && shift[row] == 0.0 && shift[column] == 0.0;
        (alone && !taken[row] && !taken[column]).then(|| {
            (taken[row], taken[column]) = (true, true);
            SingletonRow { row, column, value }
        })
    };
    (0..block.nrows).filter_map(copy).collect()
}

impl SparseLu {
    pub(super) fn analyse(block: &Csr<'_>, shift: &[f64], ordering: &Ordering) -> Result<Self> {
        let (order, copies) = (block.nrows, find_copies(block, shift));
        let mut partner = Vec::from_iter(0..order as u32);
        for copy in &copies {
            (partner[copy.row], partner[copy.column]) = (NONE, copy.row as u32);
        }
        let rows = ordering
            .rows
            .iter()
            .map(|&i| i as usize)
            .filter(|&i| partner[i] != NONE);
        let places = Vec::from_iter(rows.map(|i| (i, partner[i] as usize)));
        let mut column_places = vec![NONE; order];
        places
            .iter()
            .zip(0..)
            .for_each(|(place, k)| column_places[place.1] = k);
        let (mut entries, mut copied) = (Vec::with_capacity(block.nnz()), Vec::new());
        let mut diagonal = vec![0.0; places.len()];
        for (&(row, _), k) in places.iter().zip(0..) {
            for (j, v) in block.entries(row).filter(|e| e.1 != 0.0) {
                match column_places[j] {
                    NONE => copied.push((k, j as u32, v)),
                    place if place == k => diagonal[k as usize] = v,
                    place => entries.push((k, place, v)),
                }
            }
        }
        Ok(Self {
            fill: ordering.fill,
            tree: Tree::new(places.len(), &entries)?,
            places,
            copies,
            copied,
            diagonal,
            scale: Vec::new(),
            pieces: Vec::new(),
            scratch: Default::default(),
        })
    }

    /// Whether the analysis holds for this shift.
    pub(super) fn suits(&self, shift: &[f64]) -> bool {
        self.copies
            .iter()
            .all(|c| shift[c.row] == 0.0 && shift[c.column] == 0.0)
    }

    /// Ends with whether the block is regular, unless delayed pivots add more than `allowed` to the predicted work.
    pub(super) fn factor(
        &mut self,
        shift: &[f64],
        team: Team,
        allowed: f64,
        dropped: &AtomicBool,
    ) -> Result<Ending<bool>> {
        let diagonal = Vec::from_iter(
            self.diagonal
                .iter()
                .zip(&self.places)
                .map(|(d, place)| d + shift[place.0]),
        );
        // Dividing by its sum keeps a dense row from refusing the pivots of all the others.
        self.scale = diagonal.iter().map(|d| d.abs()).collect();
        self.tree
            .entries()
            .iter()
            .for_each(|e| self.scale[e.0 as usize] += e.2.abs());
        self.scale.iter_mut().for_each(|s| *s = 1.0 / *s);
        self.pieces.clear();
        if !self.scale.iter().all(|s| s.is_finite()) {
            return Ok(Ending::Done(false));
        }
        Ok(
            match self
                .tree
                .factor(&diagonal, &self.scale, team, allowed, dropped)?
            {
                Ending::Done(pieces) => Ending::Done(pieces.map(|all| self.pieces = all).is_some()),
                Ending::Outgrown => Ending::Outgrown,
            },
        )
    }

    pub(super) fn solve(&mut self, b: &mut [f64]) {
        let [y, x, local] = &mut self.scratch;
        y.clear();
        y.extend(self.places.iter().map(|place| b[place.0]));
        x.resize(y.len(), 0.0);
        self.copies
            .iter()
            .for_each(|c| b[c.column] = b[c.row] / c.value);
        self.copied
            .iter()
            .for_each(|&(k, j, v)| y[k as usize] -= v * b[j as usize]);
        y.iter_mut().zip(&self.scale).for_each(|(y, s)| *y *= s);
        self.pieces
            .iter()
            .for_each(|piece| piece.solve_lower(y, local));
        self.pieces
            .iter()
            .rev()
            .for_each(|piece| piece.solve_upper(y, x, local));
        self.places
            .iter()
            .zip(x)
            .for_each(|(place, x)| b[place.1] = *x);
    }

    pub(super) fn solve_transposed(&mut self, b: &mut [f64]) {
        let [c, y, local] = &mut self.scratch;
        c.clear();
        c.extend(self.places.iter().map(|place| b[place.1]));
        y.resize(c.len(), 0.0);
        self.pieces
            .iter()
            .for_each(|piece| piece.solve_upper_transposed(c, y, local));
        self.pieces
            .iter()
            .rev()
            .for_each(|piece| piece.solve_lower_transposed(y, local));
        y.iter_mut().zip(&self.scale).for_each(|(y, s)| *y *= s);
        self.copied
            .iter()
            .for_each(|&(k, j, v)| b[j as usize] -= v * y[k as usize]);
        self.copies
            .iter()
            .for_each(|c| b[c.row] = b[c.column] / c.value);
        self.places
            .iter()
            .zip(y)
            .for_each(|(place, y)| b[place.0] = *y);
    }
}
