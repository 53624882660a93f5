//! The parts of a problem that can be solved apart.

use crate::linalg::Matrix;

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
