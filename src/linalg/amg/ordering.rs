//! A breadth-first ordering, which keeps neighbours close in memory. It is that of Cuthill and
//! McKee (1969) without the sort by degree: an entry couples only the same or adjacent level sets.

use crate::linalg::{Csr, Team};

/// The rows in breadth-first order, and the matrix with its rows and columns in that order.
pub(super) fn breadth_first(a: &Csr<'_>, team: Team) -> (Vec<usize>, Csr<'static>) {
    let (a, n) = (a.view(), a.nrows);
    let (mut order, mut seen, mut len) = (vec![0; n + 1], vec![false; n], 0);
    let mut roots = 0..n;
    for next in 0..n {
        if next == len
            && let Some(root) = roots.find(|&i| !seen[i])
        {
            (order[len], seen[root], len) = (root, true, len + 1);
        }
        // With no branch on what a load brings, the waits for memory overlap.
        for (j, _) in a.entries(order[next]) {
            order[len] = j;
            len += usize::from(!std::mem::replace(&mut seen[j], true));
        }
    }
    order.pop();
    let mut place = vec![0u32; n];
    order.iter().zip(0..).for_each(|(&i, k)| place[i] = k);
    let reordered = Csr::by_rows((n, n), a.nnz(), team.for_work(a.nnz()), |rows, out| {
        for &i in &order[rows] {
            a.entries(i)
                .for_each(|(j, v)| out.push(place[j] as usize, v));
            out.end_row();
        }
        sort_rows(out);
    });
    (order, reordered)
}

fn sort_rows(a: &mut Csr<'_>) {
    let (indices, values, mut row) = (a.indices.to_mut(), a.values.to_mut(), Vec::new());
    for ends in a.indptr.windows(2) {
        let span = ends[0] as usize..ends[1] as usize;
        row.extend(span.clone().map(|at| (indices[at], values[at])));
        row.sort_unstable_by_key(|e| e.0);
        span.zip(row.drain(..))
            .for_each(|(at, e)| (indices[at], values[at]) = e);
    }
}
