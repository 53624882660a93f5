//! Tests of symmetry, plain and up to the signs of rows.
//!
//! ```text
//! symmetric:  |m_ij - m_ji| <= SYMMETRY_TOL min(row_scale[i], row_scale[j])  for all i, j
//! signature:  s in {-1, 1}^n  such that diag(s) M is symmetric in that sense
//! ```
//!
//! Each nonzero pair fixes `s_i s_j`, so one search of the graph finds s or a contradiction.

use std::ops::Range;

use super::{Csr, Matrix, Team};

/// Entries count as equal within this, relative to their rows' largest: 45 epsilons, for the rounding of assembly.
const SYMMETRY_TOL: f64 = 1e-14;
/// The order of the tiles in which a dense matrix is compared. One takes 8 kB of a first-level cache.
const TILE: usize = 32;

/// The usual case, without a search: going down the rows meets each column's entries in order.
fn is_exactly_symmetric(csr: &Csr<'_>) -> bool {
    let (mut next, indices, values) = (csr.indptr.to_vec(), &csr.indices[..], &csr.values[..]);
    let mirrored = (0..csr.nrows).all(|i| {
        csr.entries(i).all(|(j, v)| {
            let at = next[j] as usize;
            next[j] += 1;
            indices.get(at) == Some(&(i as u32)) && values[at] == v
        })
    });
    mirrored && next[..csr.nrows] == csr.indptr[1..]
}

/// The usual case for a small dense matrix, without a branch for each entry.
fn equals_transpose(all: &[f64], n: usize) -> bool {
    let mut differences = 0;
    for (i, row) in all.chunks_exact(n.max(1)).enumerate() {
        for (v, above) in row[..i].iter().zip(all.chunks_exact(n)) {
            differences |= v.to_bits() ^ above[i].to_bits();
        }
    }
    differences == 0
}

impl Matrix<'_> {
    pub(crate) fn get(&self, i: usize, j: usize) -> f64 {
        match self.as_csr() {
            Some(csr) => csr.get(i, j),
            None => self.as_dense().map_or(0.0, |all| all[i * self.n() + j]),
        }
    }

    #[inline(always)]
    fn agree(&self, i: usize, j: usize, a: f64, b: f64) -> bool {
        a == b || (a - b).abs() <= SYMMETRY_TOL * self.row_scale()[i].min(self.row_scale()[j])
    }

    pub(crate) fn is_symmetric_at(&self, i: usize, j: usize) -> bool {
        self.agree(i, j, self.get(i, j), self.get(j, i))
    }

    pub(crate) fn is_symmetric(&self) -> bool {
        self.is_symmetric_with(Team::SERIAL)
    }

    pub(crate) fn is_symmetric_with(&self, team: Team) -> bool {
        let n = self.n();
        *self.symmetric.get_or_init(|| match self.as_dense() {
            Some(all) if n <= TILE && equals_transpose(all, n) => true,
            Some(all) => {
                // The bands grow in length, so each thread takes them in pairs from both ends.
                let count = n.div_ceil(TILE);
                let both = |k: usize| {
                    self.mirrors_band(all, k)
                        && (2 * k + 1 == count || self.mirrors_band(all, count - 1 - k))
                };
                let part = |mut pairs: Range<usize>, ()| pairs.all(both);
                team.for_work(n * n)
                    .split(count.div_ceil(2), (), part, |a, b| a && b)
            }
            None => self.as_csr().is_some_and(|csr| {
                is_exactly_symmetric(csr)
                    || (0..n).all(|i| {
                        csr.entries(i)
                            .all(|(j, v)| j == i || self.agree(i, j, v, self.get(j, i)))
                    })
            }),
        })
    }

    /// Whether band `k` of the rows, right of the diagonal, is the mirror image of its columns.
    fn mirrors_band(&self, all: &[f64], k: usize) -> bool {
        let (n, rows) = (self.n(), k * TILE..self.n().min((k + 1) * TILE));
        let mut tile = [[0.0; TILE]; TILE];
        (rows.start..n).step_by(TILE).all(|left| {
            let columns = left..n.min(left + TILE);
            // A copy keeps the transposed reads in cache, even if the order is a power of two.
            columns.clone().zip(&mut tile).for_each(|(j, line)| {
                line[..rows.len()].copy_from_slice(&all[j * n..][rows.clone()])
            });
            rows.clone().enumerate().all(|(at, i)| {
                let pairs = || all[i * n..][columns.clone()].iter().zip(&tile);
                pairs().fold(true, |same, (v, line)| same & (*v == line[at % TILE]))
                    || columns
                        .clone()
                        .zip(pairs())
                        .all(|(j, (&v, line))| self.agree(i, j, v, line[at]))
            })
        })
    }

    /// Signs `s` for which `diag(s) M` is symmetric, as in the KKT system of a quadratic program.
    pub(crate) fn signature(&self) -> Option<&[i8]> {
        self.signature
            .get_or_init(|| self.find_signature())
            .as_deref()
    }

    /// For a matrix that was built to have these signs.
    pub(crate) fn with_signature(self, signs: Vec<i8>) -> Self {
        self.signature.get_or_init(|| Some(signs));
        self
    }

    fn find_signature(&self) -> Option<Vec<i8>> {
        let mut signs = vec![0i8; self.n()];
        let (mut pending, mut consistent) = (Vec::new(), true);
        for root in 0..self.n() {
            if signs[root] == 0 {
                signs[root] = 1;
                pending.push(root);
            }
            while let Some(i) = pending.pop() {
                self.for_row(i, |j, v| {
                    let mirror = self.get(j, i);
                    let (same, opposite) =
                        (self.agree(i, j, v, mirror), self.agree(i, j, v, -mirror));
                    if same && opposite {
                        return;
                    }
                    let sign = if same { signs[i] } else { -signs[i] };
                    if signs[j] == 0 {
                        signs[j] = sign;
                        pending.push(j);
                    }
                    consistent &= (same || opposite) && signs[j] == sign;
                });
                if !consistent {
                    return None;
                }
            }
        }
        Some(signs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    fn in_both_storages(a: &plain::Rows) -> [Matrix<'static>; 2] {
        [
            Matrix::dense(a.len(), a.concat().into()),
            Matrix::sparse(plain::sparse(a)),
        ]
        .map(Result::unwrap)
    }

    #[test]
    fn one_entry_beyond_the_tolerance_is_found_in_any_tile() {
        for n in [2, TILE, TILE + 1, 2 * TILE + 1] {
            for (i, j) in [(0, 1), (0, n - 1), (n - 1, n - 2), (n / 2, n / 2 - 1)] {
                for change in [0.0, 0.5, 2.0] {
                    let mut a = plain::positive_definite(n, 0.5, 1);
                    a[i][j] += change * SYMMETRY_TOL * a[i][i].min(a[j][j]);
                    for m in in_both_storages(&a) {
                        assert_eq!(m.is_symmetric(), change < 1.0, "order {n}, entry {i}, {j}");
                    }
                }
            }
        }
    }

    #[test]
    fn the_signature_recovers_negated_rows() {
        let signs = [1, -1, -1, 1, -1];
        let mut a = plain::from_fn(5, 5, |i, j| f64::from(signs[i]) * (1 + i + j) as f64);
        for m in in_both_storages(&a) {
            assert_eq!(m.signature(), Some(&signs[..]));
        }
        a[3][4] *= -1.0;
        for m in in_both_storages(&a) {
            assert_eq!(m.signature(), None);
        }
    }
}
