//! Parallel Gauss-Seidel by domain decomposition (Saad, Iterative Methods for Sparse Linear
//! Systems, 2003, chapter 14).
//!
//! Each thread owns one range of x, its subdomain. A row is interior if all its columns lie in its
//! subdomain, and on the interface otherwise. With the interior rows first, two subdomains give
//!
//! ```text
//! [ A_11   0    A_1S ]
//! [  0    A_22  A_2S ]
//! [ A_S1  A_S2  A_SS ]
//! ```
//!
//! The interiors are swept at once and the interface S after them. This is an exact sweep of the
//! permuted matrix, so it converges wherever Gauss-Seidel does in every ordering.

use std::ops::Range;

use super::{Team, concat};

/// The rows of a banded matrix, as subdomains and the interfaces between them.
pub(crate) struct SubdomainPartition {
    team: Team,
    n: usize,
    bandwidth: (usize, usize),
    interfaces: Vec<Range<usize>>,
}

impl SubdomainPartition {
    /// Takes no more threads than leave three quarters of the rows outside the interfaces.
    pub(crate) fn new(n: usize, (below, above): (usize, usize), team: Team) -> Self {
        let team = team.at_most(n / (4 * (below + above + 1)));
        Self {
            team,
            n,
            bandwidth: (below, above),
            interfaces: Vec::from_iter(team.cuts(n).into_iter().map(|at| at - above..at + below)),
        }
    }

    pub(crate) fn threads(&self) -> usize {
        self.team.threads()
    }

    /// The rows of `part` whose columns all lie in it.
    fn interior_rows(&self, part: Range<usize>) -> Range<usize> {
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
        let interior = |part, ()| work(self.interior_rows(part));
        let interiors = self.team.split(self.n, (), interior, concat);
        self.interfaces
            .iter()
            .cloned()
            .map(&work)
            .fold(interiors, concat)
    }

    /// Calls `relax(rows, offset, x)` until it has had every row, where `x` starts at row `offset`.
    #[inline]
    pub(crate) fn forward<R: Send>(
        &self,
        x: &mut [f64],
        relax: impl Fn(Range<usize>, usize, &mut [f64]) -> R + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let interiors = self.interiors(x, &relax, &merge);
        let interfaces = self
            .interfaces
            .iter()
            .map(|interface| relax(interface.clone(), 0, x));
        interfaces.fold(interiors, merge)
    }

    /// The same calls in the opposite order.
    #[inline]
    pub(crate) fn backward(
        &self,
        x: &mut [f64],
        relax: impl Fn(Range<usize>, usize, &mut [f64]) + Sync,
    ) {
        for interface in self.interfaces.iter().rev() {
            relax(interface.clone(), 0, x);
        }
        self.interiors(x, &relax, &|(), ()| ());
    }

    #[inline]
    fn interiors<R: Send>(
        &self,
        x: &mut [f64],
        relax: &(impl Fn(Range<usize>, usize, &mut [f64]) -> R + Sync),
        merge: &(impl Fn(R, R) -> R + Sync),
    ) -> R {
        let interior = |part: Range<usize>, x: &mut [f64]| {
            relax(self.interior_rows(part.clone()), part.start, x)
        };
        self.team.split(self.n, x, interior, merge)
    }
}

/// Visits the even rows of each short strip before the odd, so that none waits for the one before.
#[inline(always)]
pub(crate) fn interleaved(rows: Range<usize>, mut visit: impl FnMut(usize)) {
    /// Rows in a strip: few enough that the odd ones find their data still in cache.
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
    use crate::linalg::csr::reference as plain;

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
                let partition =
                    SubdomainPartition::new(n, (below, above), Team::new(Some(threads)));
                let relax = |rows: Range<usize>, offset: usize, x: &mut [f64]| {
                    interleaved(rows, |i| {
                        assert!(offset <= i.saturating_sub(below));
                        assert!((i + above).min(n - 1) < offset + x.len());
                        x[i - offset] += 1.0;
                    });
                };
                let mut x = vec![0.0; n];
                partition.forward(&mut x, relax, |(), ()| ());
                partition.backward(&mut x, relax);
                assert_eq!(x, vec![2.0; n]);
            }
        }
    }

    #[test]
    fn a_parallel_sweep_is_gauss_seidel_with_the_interface_last() {
        let (a, b) = (plain::laplacian(20), plain::integers(400, 1));
        let relax = |rows: Range<usize>, offset: usize, x: &mut [f64]| {
            rows.for_each(|i| x[i - offset] += (b[i] - a.part_dot(i, x, offset)) / 4.0);
        };
        let (mut x, mut expected) = (vec![0.0; 400], vec![0.0; 400]);
        SubdomainPartition::new(400, (20, 20), Team::new(Some(2))).forward(
            &mut x,
            relax,
            |(), ()| (),
        );
        for rows in [0..180, 220..400, 180..220] {
            relax(rows, 0, &mut expected);
        }
        assert_eq!(x, expected);
    }
}
