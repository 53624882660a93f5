//! Runs of rows that repeat one stencil, as those along a line of a uniform grid do.
//!
//! Such a run needs no indices and only one row of values, and its rows fill SIMD lanes.

use std::ops::Range;

use super::{Csr, Team, concat, simd};

/// The fewest rows worth vectorising: two vectors of the widest instruction set.
pub(crate) const MIN_RUN: usize = 16;
/// Entries repeat each other if they differ by at most this, relative to their row's largest.
/// It allows for a division by rounded grid spacings.
const STENCIL_TOL: f64 = 1e-10;
/// The rows whose sums, 4 kB, stay in cache while their terms are added.
const BLOCK: usize = 512;

impl Csr<'_> {
    /// The runs in `rows` whose each row is the one before, moved one column on, and whether they agree in every bit.
    pub(crate) fn runs(&self, rows: Range<usize>) -> Vec<(Range<usize>, bool)> {
        let (csr, mut found, mut start) = (self.view(), Vec::new(), rows.start);
        while start < rows.end {
            let (columns, values) = csr.row(start);
            let (tol, mut exact) = (STENCIL_TOL * simd::max_abs(values), true);
            let repeats = |i: &usize| {
                let (row, moved) = (csr.row(*i), (i - start) as u32);
                let placed = row.0.len() == columns.len()
                    && (0..columns.len()).all(|k| row.0[k] == columns[k] + moved);
                placed
                    && (row.1 == values || {
                        let alike = row.1.iter().zip(values).all(|(a, b)| (a - b).abs() <= tol);
                        exact &= !alike;
                        alike
                    })
            };
            let end = start + 1 + (start + 1..rows.end).take_while(repeats).count();
            if end - start >= MIN_RUN {
                found.push((start..end, exact));
            }
            start = end;
        }
        found
    }
}

/// A matrix that is mostly exact runs, for many products.
pub(crate) struct Stencils<'a> {
    csr: Csr<'a>,
    runs: Vec<Range<usize>>,
    team: Team,
}

impl<'a> Stencils<'a> {
    pub(crate) fn new(csr: &'a Csr<'_>, team: Team) -> Option<Self> {
        let found = team.split(csr.nrows, (), |rows, ()| csr.runs(rows), concat);
        let runs = Vec::from_iter(found.into_iter().filter(|run| run.1).map(|run| run.0));
        let covered: usize = runs.iter().map(Range::len).sum();
        (2 * covered > csr.nrows).then(|| Self {
            csr: csr.view(),
            runs,
            team,
        })
    }

    /// `out = M x`. The threads get the rows that they searched, so no run is split.
    pub(crate) fn mul(&self, x: &[f64], out: &mut [f64]) {
        let part = |rows: Range<usize>, out: &mut [f64]| {
            let before = |row: usize| self.runs.partition_point(|run| run.start < row);
            let runs = self.runs[before(rows.start)..before(rows.end)]
                .iter()
                .cloned();
            let mut done = rows.start;
            for run in runs.chain(std::iter::once(rows.end..rows.end)) {
                (done..run.start).for_each(|i| out[i - rows.start] = self.csr.row_dot(i, x));
                let blocks = out[run.start - rows.start..][..run.len()].chunks_mut(BLOCK);
                for (k, sums) in blocks.enumerate() {
                    mul_block(self.csr.row(run.start), &x[k * BLOCK..], sums);
                }
                done = run.end;
            }
        };
        self.team.split(out.len(), out, part, |(), ()| ());
    }
}

fn mul_block((columns, values): (&[u32], &[f64]), x: &[f64], sums: &mut [f64]) {
    let term = |k: usize| {
        values
            .get(k)
            .map_or((0.0, x), |&v| (v, &x[columns[k] as usize..]))
    };
    sums.fill(0.0);
    for k in (0..columns.len()).step_by(4) {
        simd::axpy4([term(k), term(k + 1), term(k + 2), term(k + 3)], sums);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_are_exact_on_integers_at_the_edges_of_runs_and_blocks() {
        for (n, line) in [
            (40, 20),
            (700, 37),
            (3000, BLOCK + 1),
            (3001, 2 * BLOCK + 7),
        ] {
            let entry = |i: usize, step: usize| {
                ((i + step).checked_sub(3).filter(|&j| j < n))
                    .map(|j| (i, j, (step + i / line) as f64))
            };
            let triplets = (0..n).flat_map(|i| [0, 1, 3, 4, 6].map(|step| entry(i, step)));
            let csr = Csr::from_triplets(n, n, triplets.flatten().collect());
            let x = Vec::from_iter((0..n).map(|j| (j * j % 17) as f64));
            for threads in [1, 2] {
                let mut out = vec![f64::NAN; n];
                Stencils::new(&csr, Team::new(Some(threads)))
                    .unwrap()
                    .mul(&x, &mut out);
                assert_eq!(out, Vec::from_iter((0..n).map(|i| csr.row_dot(i, &x))));
            }
        }
    }

    #[test]
    fn a_perturbed_row_makes_a_run_inexact_or_ends_it() {
        let n = 2 * MIN_RUN;
        let runs = |change: f64| {
            let entry = |i| (i, i, if i == MIN_RUN { 1.0 + change } else { 1.0 });
            Csr::from_triplets(n, n, (0..n).map(entry).collect()).runs(0..n)
        };
        assert_eq!(runs(0.0), [(0..n, true)]);
        assert_eq!(runs(0.5 * STENCIL_TOL), [(0..n, false)]);
        assert_eq!(runs(2.0 * STENCIL_TOL), [(0..MIN_RUN, true)]);
    }
}
