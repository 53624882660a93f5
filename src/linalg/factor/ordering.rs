//! Fill-reducing orderings, and the cost of the factor that they predict.
//!
//! The ordering is faer's approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal.
//! Appl. 17, 1996). With `c_j` entries below the diagonal in column j of L,
//!
//! ```text
//! entries = n + sum_j c_j,    flops = sum_j c_j (c_j + 1) / 2
//! work    = ENTRY_WORK entries + FLOP_WORK flops,    twice that for LU
//! ```
//!
//! A unit of work is about a nanosecond.

use std::cell::RefCell;
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use faer::dyn_stack::MemStack;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{scratch, too_large};
use crate::error::Result;
use crate::linalg::cancellable::{MIN_CANCELLABLE_WORK, WorkCallback, run_cancellable_if};
use crate::linalg::{Csr, memory};

/// The work of ordering, for each entry of the matrix.
pub(crate) const ORDERING_WORK: f64 = 150.0;
/// Where the factor fills in, ordering takes up to this multiple of that. It decides whether it must be cancellable.
const WORST_ORDERING_FACTOR: f64 = 20.0;
/// Scaled copies of M and the Jacobians of a nonlinear solve repeat their patterns, so this many orderings are kept.
const CACHED_ORDERINGS: usize = 4;

/// The size of one triangle of a factor, and the multiply-adds that make it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fill {
    pub entries: f64,
    pub flops: f64,
}

impl Fill {
    /// The work for each entry of the factor, spent on indices and small blocks.
    const ENTRY_WORK: f64 = 25.0;
    /// The work of a multiply-add, most of which run in dense vectorised blocks.
    const FLOP_WORK: f64 = 0.15;

    /// The work of factoring. LU has two triangles.
    pub(crate) fn work(self, symmetric: bool) -> f64 {
        (Self::ENTRY_WORK * self.entries + Self::FLOP_WORK * self.flops) * triangles(symmetric)
    }

    /// The memory of the factor and its workspace.
    pub(crate) fn bytes(self, symmetric: bool) -> f64 {
        16.0 * self.entries * triangles(symmetric)
    }
}

fn triangles(symmetric: bool) -> f64 {
    if symmetric { 1.0 } else { 2.0 }
}

pub(super) struct Ordering {
    /// The row at each place.
    pub rows: Vec<u32>,
    pub fill: Fill,
}

/// The approximate minimum degree ordering of `A + A'`, which puts dense rows last.
pub(super) fn minimum_degree(a: &Csr<'_>, on_work: WorkCallback<'_>) -> Result<Arc<Ordering>> {
    thread_local!(static RECENT: RefCell<Vec<(u64, Arc<Ordering>)>> = const { RefCell::new(Vec::new()) });
    let mut hasher = DefaultHasher::new();
    hasher.write(bytemuck::cast_slice(&a.indptr));
    hasher.write(bytemuck::cast_slice(&a.indices));
    let (key, n, work) = (hasher.finish(), a.nrows, ORDERING_WORK * a.nnz() as f64);
    let known = RECENT.with_borrow_mut(|recent| {
        let at = recent
            .iter()
            .position(|r| r.0 == key && r.1.rows.len() == n)?;
        Some(recent.remove(at).1)
    });
    // The work is counted either way, so that what ran before changes no result.
    on_work(work)?;
    let ordering = match known {
        Some(ordering) => ordering,
        None => {
            memory::require(4.0 * (a.nnz() + 3 * n) as f64, "an ordering")?;
            let (starts, columns) = (a.indptr.to_vec(), a.indices.to_vec());
            Arc::new(run_cancellable_if(
                WORST_ORDERING_FACTOR * work >= MIN_CANCELLABLE_WORK,
                on_work,
                move |_| order(&starts, &columns),
            )??)
        }
    };
    RECENT.with_borrow_mut(|recent| {
        recent.truncate(CACHED_ORDERINGS - 1);
        recent.insert(0, (key, Arc::clone(&ordering)));
    });
    Ok(ordering)
}

fn order(starts: &[u32], columns: &[u32]) -> Result<Ordering> {
    let n = starts.len() - 1;
    // The ordering's workspace is numbered by signed 32-bit integers.
    i32::try_from(3 * columns.len() + n).map_err(too_large)?;
    let (mut rows, mut places) = (vec![0; n], vec![0; n]);
    let mut workspace = scratch(amd::order_scratch::<u32>(n, columns.len()))?;
    let pattern = SymbolicSparseColMatRef::new_checked(n, n, starts, None, columns);
    let stack = MemStack::new(&mut workspace);
    let count = amd::order(&mut rows, &mut places, pattern, Default::default(), stack)
        .map_err(too_large)?;
    let fill = Fill {
        entries: count.n_div + n as f64,
        flops: count.n_mult_subs_ldl,
    };
    Ok(Ordering { rows, fill })
}

impl Ordering {
    /// The same order on the rows `keep`, numbered as in their block. Its fill is at most that of the whole.
    pub(super) fn restricted(&self, keep: &[usize]) -> Self {
        let mut places = vec![u32::MAX; self.rows.len()];
        keep.iter().zip(0..).for_each(|(&i, k)| places[i] = k);
        let rows = self.rows.iter().map(|&i| places[i as usize]);
        let fraction = keep.len() as f64 / self.rows.len() as f64;
        Self {
            rows: rows.filter(|&k| k != u32::MAX).collect(),
            fill: Fill {
                entries: fraction * self.fill.entries,
                flops: fraction * self.fill.flops,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    #[test]
    fn an_arrow_matrix_is_ordered_without_fill() {
        let a = plain::sparse(&plain::from_fn(30, 30, |i, j| {
            f64::from(i == j || i == 0 || j == 0)
        }));
        let fill = minimum_degree(&a, &mut |_| Ok(())).unwrap().fill;
        assert_eq!((fill.entries, fill.flops), (59.0, 29.0));
    }
}
