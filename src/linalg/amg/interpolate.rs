//! Classical interpolation (Ruge and Stüben, Algebraic multigrid, 1987).
//!
//! A coarse point keeps its value. A fine point i, with strong coarse neighbours `C_i` and strong
//! fine neighbours `F_i`, takes for each k in `C_i` the weight
//!
//! ```text
//! p_ik = -(a_ik + sum_{j in F_i} a_ij a_jk / sum_{l in C_i} a_jl) / (a_ii + sum_{j weak} a_ij)
//! ```
//!
//! Only negative `a_jk` and `a_jl` count, and a j that has none is weak. A row of A that sums to zero
//! interpolates constants exactly. The denominator is raised where the weights would sum to over 2.

use std::ops::Range;

use super::strength::threshold;
use crate::linalg::{Csr, Team};

const NONE: u32 = u32::MAX;

/// The matrix that carries values at the `coarse` points to all points.
pub(super) fn interpolation(a: &Csr<'_>, coarse: &[usize], team: Team) -> Csr<'static> {
    let mut index = vec![NONE; a.nrows];
    for (k, &i) in coarse.iter().enumerate() {
        index[i] = k as u32;
    }
    let (shape, entries) = ((a.nrows, coarse.len()), a.nnz() / 2);
    let toward = Csr::by_rows(shape, entries, team, |rows, out| {
        toward_coarse(a, &index, rows, out)
    });
    Csr::by_rows(shape, entries, team, |rows, out| {
        weight_rows(a, &toward, &index, rows, out)
    })
}

/// The negative entries of fine rows in coarse columns, which `index` numbers.
fn toward_coarse(a: &Csr<'_>, index: &[u32], rows: Range<usize>, out: &mut Csr<'static>) {
    let a = a.view();
    for i in rows {
        if index[i] == NONE {
            for (j, v) in a.entries(i) {
                if (index[j] != NONE) & (v < 0.0) {
                    out.push(index[j] as usize, v);
                }
            }
        }
        out.end_row();
    }
}

fn weight_rows(
    a: &Csr<'_>,
    toward: &Csr<'_>,
    index: &[u32],
    rows: Range<usize>,
    out: &mut Csr<'static>,
) {
    let (a, toward) = (a.view(), toward.view());
    // For each coarse point: 1 if this row interpolates from it, and its weight.
    let mut points = vec![(0.0, 0.0); out.ncols];
    for i in rows {
        if index[i] != NONE {
            out.push(index[i] as usize, 1.0);
            out.end_row();
            continue;
        }
        let threshold = threshold(a.row(i).1);
        let sources = || toward.entries(i).filter(|e| e.1 <= threshold);
        sources().for_each(|(k, v)| points[k] = (1.0, v));
        // Weak entries join the diagonal. A strong fine neighbour is spread over the coarse points that both have.
        let mut diagonal = 0.0;
        for (j, v) in a.entries(i) {
            if v > threshold || j == i {
                diagonal += v;
            } else if index[j] == NONE {
                let total: f64 = toward.entries(j).map(|(k, v)| points[k].0 * v).sum();
                if total < 0.0 {
                    let factor = v / total;
                    toward
                        .entries(j)
                        .for_each(|(k, v)| points[k].1 += factor * v);
                } else {
                    diagonal += v;
                }
            }
        }
        // Weights that sum to far more than 1 come from rows that are not dominant.
        let diagonal = diagonal.max(-0.5 * sources().map(|e| points[e.0].1).sum::<f64>());
        for (k, _) in sources() {
            out.push(k, -std::mem::take(&mut points[k]).1 / diagonal);
        }
        out.end_row();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn a_strong_fine_neighbour_is_distributed_and_a_weak_one_lumped() {
        // In row 0, points 1 and 2 are coarse, 3 is strong and fine, and 4 is weak.
        let mut a = plain::from_fn(5, 5, |i, j| f64::from(i == j));
        a[0] = vec![11.0, -4.0, -2.0, -4.0, -1.0];
        a[3] = vec![0.0, -1.0, -3.0, 4.0, 0.0];
        let p = plain::dense(&interpolation(&plain::sparse(&a), &[1, 2], Team::SERIAL));
        plain::assert_close(
            &p.concat(),
            &[0.5, 0.5, 1.0, 0.0, 0.0, 1.0, 0.25, 0.75, 0.0, 0.0],
            1e-15,
        );
    }
}
