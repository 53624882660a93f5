//! The independent blocks of a matrix, which are the connected components of its graph.

use smallvec::{SmallVec, smallvec};

use super::{Matrix, simd};

/// A value for each block. Most matrices have one, and the smallest solves would feel an allocation.
pub(crate) type PerBlock<T = f64> = SmallVec<[T; 1]>;

/// A partition of rows, or of groups of rows, numbered by their first members.
#[derive(Clone, Debug)]
pub(crate) struct Blocks {
    len: usize,
    count: usize,
    /// Empty if there is one block.
    labels: Vec<u32>,
}

impl Blocks {
    /// One block of `len` rows.
    pub(crate) fn whole(len: usize) -> Self {
        Self {
            len,
            count: 1,
            labels: Vec::new(),
        }
    }

    /// The blocks of `len` groups of rows, by union and find. `group` gives a row's group.
    pub(crate) fn of(m: &Matrix<'_>, len: usize, group: impl Fn(usize) -> usize) -> Self {
        let (mut parent, mut count) = (Vec::from_iter(0..len as u32), len);
        let find = |parent: &mut [u32], mut k: usize| {
            while parent[k] as usize != k {
                parent[k] = parent[parent[k] as usize];
                k = parent[k] as usize;
            }
            k as u32
        };
        for i in 0..m.n() {
            let mut own = find(&mut parent, group(i));
            m.for_row(i, |j, _| {
                if parent[group(j)] != own {
                    let other = find(&mut parent, group(j));
                    count -= usize::from(other != own);
                    parent[own.max(other) as usize] = own.min(other);
                    own = own.min(other);
                }
            });
            if count == 1 {
                return Self::whole(len);
            }
        }
        // A parent comes before its children, so it has its label by then.
        let mut labels = 0..;
        for k in 0..len {
            parent[k] = match parent[k] as usize {
                root if root == k => labels.next().unwrap_or(0),
                earlier => parent[earlier],
            };
        }
        Self {
            len,
            count,
            labels: parent,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// The block of row `i`.
    #[inline(always)]
    pub(crate) fn label(&self, i: usize) -> usize {
        self.labels.get(i).map_or(0, |&label| label as usize)
    }

    /// The rows of each block, ascending.
    pub(crate) fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.count];
        (0..self.len).for_each(|i| members[self.label(i)].push(i));
        members
    }

    /// The largest value of each of the `entries` of a row in each block, for the rows below `n`. None may be NaN.
    #[inline(always)]
    pub(crate) fn maxima<const K: usize>(
        &self,
        n: usize,
        entries: impl Fn(usize) -> [f64; K],
    ) -> PerBlock<[f64; K]> {
        if self.count == 1 {
            return smallvec![simd::maxima(n, entries)];
        }
        let mut most = vec![[f64::NEG_INFINITY; K]; self.count];
        for (i, &label) in self.labels[..n].iter().enumerate() {
            let pairs = most[label as usize].iter_mut().zip(entries(i));
            pairs.for_each(|(most, v)| *most = if v > *most { v } else { *most });
        }
        most.into()
    }

    /// The largest magnitude of `entry(i)` in each block, for `i` below `n`. NaN is the largest.
    #[inline(always)]
    pub(crate) fn max_abs(&self, n: usize, entry: impl Fn(usize) -> f64) -> PerBlock {
        if self.count == 1 {
            return smallvec![simd::max_abs_by(n, entry)];
        }
        let mut most = vec![0.0; self.count];
        for (i, &label) in self.labels[..n].iter().enumerate() {
            most[label as usize] = simd::larger(most[label as usize], entry(i));
        }
        most.into()
    }
}

impl Matrix<'_> {
    /// The independent blocks of rows.
    pub(crate) fn blocks(&self) -> &Blocks {
        self.blocks.get_or_init(|| match self.is_linked() {
            true => Blocks::whole(self.n()),
            false => Blocks::of(self, self.n(), |i| i),
        })
    }
}
