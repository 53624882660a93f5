//! The irreducible diagonal blocks of a matrix, by Tarjan's search for strong components (1972).
//!
//! ```text
//! low[i] = min(order[i], low[j] for each m_ij != 0 whose row j has no block yet)
//! ```
//!
//! `order` numbers the rows depth first, and a row with `low = order` closes a block. The search
//! keeps its own stack, as a path can be n rows long.

use crate::linalg::Matrix;

const UNSET: usize = usize::MAX;

/// The block of each row, and the number of blocks.
pub(super) fn components(m: &Matrix<'_>) -> (Vec<usize>, usize) {
    let n = m.n();
    let (mut block, mut order, mut low) = (vec![UNSET; n], vec![UNSET; n], vec![0; n]);
    let (mut path, mut open) = (Vec::new(), Vec::new());
    let (mut seen, mut blocks) = (0, 0);
    for root in 0..n {
        if order[root] == UNSET {
            path.push((root, 0));
        }
        while let Some((i, k)) = path.pop() {
            if order[i] == UNSET {
                (order[i], low[i], seen) = (seen, seen, seen + 1);
                open.push(i);
            }
            match stored(m, i, k) {
                // This entry is read again once row j is done.
                Some((j, v)) if v != 0.0 && order[j] == UNSET => path.extend([(i, k), (j, 0)]),
                Some((j, v)) => {
                    if v != 0.0 && block[j] == UNSET {
                        low[i] = low[i].min(low[j]);
                    }
                    path.push((i, k + 1));
                }
                None if low[i] == order[i] => {
                    while let Some(j) = open.pop_if(|j| order[*j] >= order[i]) {
                        block[j] = blocks;
                    }
                    blocks += 1;
                }
                None => {}
            }
        }
    }
    (block, blocks)
}

/// The column and value of the `k`th entry that row `i` stores.
fn stored(m: &Matrix<'_>, i: usize, k: usize) -> Option<(usize, f64)> {
    match m.as_csr().map(|csr| csr.row(i)) {
        Some((columns, values)) => Some((*columns.get(k)? as usize, values[k])),
        None => Some((k, *m.as_dense()?[i * m.n()..][..m.n()].get(k)?)),
    }
}
