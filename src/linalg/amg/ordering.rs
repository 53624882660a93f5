//! An ordering that keeps neighbours close in memory.

use crate::linalg::Csr;

/// The rows in breadth-first order, and the matrix with its rows and columns in that order.
pub(super) fn breadth_first(a: &Csr<'_>) -> (Vec<usize>, Csr<'static>) {
    let (mut order, mut place) = (Vec::with_capacity(a.nrows), vec![u32::MAX; a.nrows]);
    let (mut out, mut row) = (Csr::with_capacity(a.ncols, a.nrows, a.nnz()), Vec::new());
    let mut roots = 0..a.nrows;
    for next in 0..a.nrows {
        if next == order.len() {
            order.extend(roots.find(|&i| place[i] == u32::MAX));
            place[order[next]] = next as u32;
        }
        for (j, v) in a.entries(order[next]) {
            if place[j] == u32::MAX {
                place[j] = order.len() as u32;
                order.push(j);
            }
            row.push((place[j], v));
        }
        row.sort_unstable_by_key(|e| e.0);
        row.drain(..).for_each(|(j, v)| out.push(j as usize, v));
        out.end_row();
    }
    (order, out)
}
