//! Strength of connection (Ruge and Stüben, Algebraic multigrid, 1987).
//!
//! ```text
//! i depends strongly on j != i   if   a_ij < 0  and  -a_ij >= THETA max_k (-a_ik)
//! ```

use std::ops::Range;

use crate::linalg::csr::column_starts;
use crate::linalg::{Csr, Team};

/// The strength threshold, as a fraction of a row's most negative entry. It lies between the customary
/// 0.25 for two dimensions and 0.5 for three.
const THETA: f64 = 0.3;

/// The entries of a row that are no larger than this are strong, unless they are on the diagonal.
#[inline(always)]
pub(super) fn threshold(values: &[f64]) -> f64 {
    let least = |least: f64, &v: &f64| if v < least { v } else { least };
    (THETA * values.iter().fold(0.0, least)).min(-f64::MIN_POSITIVE)
}

/// For each point, a list of other points.
pub(super) struct Graph {
    starts: Vec<u32>,
    points: Vec<u32>,
}

impl Graph {
    /// The points on which each one depends strongly.
    pub(super) fn strong(a: &Csr<'_>, team: Team) -> Self {
        let rows = |rows: Range<usize>, ()| {
            let (a, mut len) = (a.view(), 0);
            let mut points = Vec::with_capacity(if rows.start == 0 { a.nnz() + 1 } else { 0 });
            points.resize((a.indptr[rows.end] - a.indptr[rows.start]) as usize + 1, 0);
            let mut starts = Vec::with_capacity(a.nrows + 1);
            starts.push(0);
            starts.extend(rows.map(|i| {
                let (columns, values) = a.row(i);
                let threshold = threshold(values);
                for (&j, &v) in columns.iter().zip(values) {
                    points[len] = j;
                    len += usize::from((v <= threshold) & (j as usize != i));
                }
                len as u32
            }));
            points.truncate(len);
            Self { starts, points }
        };
        team.split(a.nrows, (), rows, |mut top, below| {
            let offset = top.points.len() as u32;
            top.starts
                .extend(below.starts[1..].iter().map(|start| start + offset));
            top.points.extend_from_slice(&below.points);
            top
        })
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn edges(&self) -> usize {
        self.points.len()
    }

    #[inline(always)]
    pub(super) fn of(&self, i: usize) -> impl ExactSizeIterator<Item = usize> {
        let span = self.starts[i] as usize..self.starts[i + 1] as usize;
        self.points[span].iter().map(|&j| j as usize)
    }

    /// The points on whose lists each one is.
    pub(super) fn reversed(&self) -> Self {
        let mut starts = column_starts(self.len(), &self.points);
        let mut points = vec![0; self.points.len()];
        for i in 0..self.len() {
            for j in self.of(i) {
                points[starts[j + 1] as usize] = i as u32;
                starts[j + 1] += 1;
            }
        }
        starts.pop();
        Self { starts, points }
    }
}
