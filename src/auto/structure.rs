//! Cheap looks at M that steer the automatic choice.

use crate::error::{Error, Result};
use crate::linalg::{Matrix, Team, is_positive_definite};

/// The number of rows sampled to judge the kind of a large matrix.
const SAMPLE: usize = 2000;
/// Contact matrices are assembled with errors of this size, and behave as monotone ones all the same.
const NEARLY: f64 = 1e-4;

/// Whether the entries off the diagonal are mostly negative, or the rows about sum to zero, as multigrid needs.
pub(super) fn is_elliptic(m: &Matrix<'_>) -> bool {
    let (mut positive, mut negative, mut imbalance) = (0.0, 0.0, 0.0);
    for i in (0..m.n()).step_by((m.n() / SAMPLE) | 1) {
        let mut sum = 0.0;
        m.for_row(i, |j, v| {
            let share = v / m.row_scale()[i];
            sum += share;
            positive += if j == i { 0.0 } else { share.max(0.0) };
            negative -= share.min(0.0);
        });
        imbalance += sum.abs();
    }
    m.is_z() || positive < 0.3 * negative || (imbalance < 0.1 * negative && m.is_symmetric())
}

/// Whether M is monotone or nearly so. Where the test does not fit in memory, it is taken not to be.
pub(super) fn is_monotone(m: &Matrix<'_>, team: Team) -> Result<bool> {
    let scale = m.equilibrate_symmetric(vec![1.0; m.n()]);
    match m
        .scaled(&scale, &scale)
        .and_then(|scaled| is_positive_definite(&scaled, NEARLY, team))
    {
        Err(Error::Memory(_)) => Ok(false),
        other => other,
    }
}

/// The independent blocks of M, smallest first, each as its ascending rows.
pub(super) fn blocks(m: &Matrix<'_>) -> Vec<Vec<usize>> {
    fn root(parent: &mut [usize], mut i: usize) -> usize {
        while parent[i] != i {
            parent[i] = parent[parent[i]];
            i = parent[i];
        }
        i
    }
    let mut parent: Vec<usize> = (0..m.n()).collect();
    for i in 0..m.n() {
        m.for_row(i, |j, _| {
            let (a, b) = (root(&mut parent, i), root(&mut parent, j));
            parent[a.max(b)] = a.min(b);
        });
    }
    let mut blocks = vec![Vec::new(); m.n()];
    (0..m.n()).for_each(|i| blocks[root(&mut parent, i)].push(i));
    blocks.retain(|rows| !rows.is_empty());
    blocks.sort_by_key(Vec::len);
    blocks
}
