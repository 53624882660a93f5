//! Gauss-Seidel sweeps shared among threads.
//!
//! Each thread sweeps the rows that touch only its own part of x, and the seams between parts
//! follow. Every row still sees the latest values, so this is a sweep of a permuted matrix.

use std::ops::Range;

use super::{Team, concat};

/// The rows of a banded matrix, as parts and the seams between them.
pub(crate) struct SubdomainPartition {
    team: Team,
    n: usize,
    bandwidth: (usize, usize),
    seams: Vec<Range<usize>>,
}

impl SubdomainPartition {
    /// Takes no more threads than leave three quarters of the rows outside the seams.
    pub(crate) fn new(n: usize, (below, above): (usize, usize), team: Team) -> Self {
        let team = team.at_most(n / (4 * (below + above + 1)));
        Self {
            team,
            n,
            bandwidth: (below, above),
            seams: Vec::from_iter(team.cuts(n).into_iter().map(|at| at - above..at + below)),
        }
    }

    pub(crate) fn threads(&self) -> usize {
        self.team.threads()
    }

    /// The rows of `part` whose columns all lie in it.
    fn own_rows(&self, part: Range<usize>) -> Range<usize> {
        let below = if part.start == 0 { 0 } else { self.bandwidth.0 };
        let above = if part.end == self.n {
            0
        } else {
            self.bandwidth.1
        };
        part.start + below..part.end - above
    }

    /// Joins what `work` finds in each range of rows that a sweep takes.
    pub(crate) fn survey<R: Send>(&self, work: impl Fn(Range<usize>) -> Vec<R> + Sync) -> Vec<R> {
        let own = |part, ()| work(self.own_rows(part));
        let parts = self.team.split(self.n, (), own, concat);
        self.seams.iter().cloned().map(&work).fold(parts, concat)
    }

    /// Calls `relax(rows, offset, x)` until it has had every row, where `x` starts at row `offset`.
    #[inline]
    pub(crate) fn forward<R: Send>(
        &self,
        x: &mut [f64],
        relax: impl Fn(Range<usize>, usize, &mut [f64]) -> R + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let parts = self.parts(x, &relax, &merge);
        let seams = self.seams.iter().map(|seam| relax(seam.clone(), 0, x));
        seams.fold(parts, merge)
    }

    /// The same calls in the opposite order.
    #[inline]
    pub(crate) fn backward(
        &self,
        x: &mut [f64],
        relax: impl Fn(Range<usize>, usize, &mut [f64]) + Sync,
    ) {
        for seam in self.seams.iter().rev() {
            relax(seam.clone(), 0, x);
        }
        self.parts(x, &relax, &|(), ()| ());
    }

    #[inline]
    fn parts<R: Send>(
        &self,
        x: &mut [f64],
        relax: &(impl Fn(Range<usize>, usize, &mut [f64]) -> R + Sync),
        merge: &(impl Fn(R, R) -> R + Sync),
    ) -> R {
        let own =
            |part: Range<usize>, x: &mut [f64]| relax(self.own_rows(part.clone()), part.start, x);
        self.team.split(self.n, x, own, merge)
    }
}

/// Visits the even rows of each short strip before the odd, so that none waits for the one before.
#[inline(always)]
pub(crate) fn interleaved(rows: Range<usize>, mut visit: impl FnMut(usize)) {
    const STRIP: usize = 64;
    let mut strip = rows.start;
    while strip < rows.end {
        let end = rows.end.min(strip + STRIP);
        for mut i in [strip, strip + 1] {
            while i < end {
                visit(i);
                i += 2;
            }
        }
        strip = end;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_swept_once_with_its_columns_in_reach() {
        for (n, below, above) in [
            (1, 0, 0),
            (97, 0, 3),
            (500, 7, 2),
            (1001, 40, 40),
            (64, 63, 63),
        ] {
            for threads in [1, 2, 3, 7] {
                let seams = SubdomainPartition::new(n, (below, above), Team::new(Some(threads)));
                let relax = |rows: Range<usize>, offset: usize, x: &mut [f64]| {
                    interleaved(rows, |i| {
                        assert!(offset <= i.saturating_sub(below));
                        assert!((i + above).min(n - 1) < offset + x.len());
                        x[i - offset] += 1.0;
                    });
                };
                let mut x = vec![0.0; n];
                seams.forward(&mut x, relax, |(), ()| ());
                seams.backward(&mut x, relax);
                assert_eq!(x, vec![2.0; n]);
            }
        }
    }
}
