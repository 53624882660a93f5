//! Vectorised SOR over a run of rows that repeat one stencil.

use std::ops::Range;

use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, MIN_RUN, simd};

/// The most rows handled at once.
const CHUNK: usize = 128;
/// Sums over a chunk go in this many lanes.
const LANES: usize = 8;

/// Rows of which each is the one before, moved one column on.
pub(super) struct Run {
    pub rows: Range<usize>,
    /// The entries on the three middle diagonals, and the others with their columns in the first row.
    near: [f64; 3],
    far: Vec<(usize, f64)>,
    /// No far entry couples two rows of a chunk this long.
    pub chunk: usize,
    /// Whether the rows agree in every bit.
    pub exact: bool,
}

/// The runs within `rows`. None holds the first or the last row, so each has a neighbour at both ends.
pub(super) fn runs(csr: &Csr<'_>, rows: Range<usize>) -> Vec<Run> {
    let found = csr
        .runs(rows.start + 1..rows.end.saturating_sub(1))
        .into_iter();
    found
        .filter_map(|(rows, exact)| Run::new(csr, rows, exact))
        .collect()
}

impl Run {
    fn new(csr: &Csr<'_>, rows: Range<usize>, exact: bool) -> Option<Self> {
        let (mut near, mut far, mut chunk) = ([0.0; 3], Vec::new(), CHUNK);
        for (j, v) in csr.entries(rows.start) {
            match j.abs_diff(rows.start) {
                0 | 1 => near[j + 1 - rows.start] = v,
                distance => {
                    far.push((j, v));
                    chunk = chunk.min(distance);
                }
            }
        }
        (chunk >= MIN_RUN).then_some(Self {
            rows,
            near,
            far,
            chunk,
            exact,
        })
    }

    /// Adds to `q` what the stencil misses of each row's product with `z`.
    pub(super) fn correct(&self, csr: &Csr<'_>, z: &[f64], q: &mut [f64]) {
        let stencil = csr.row(self.rows.start).1;
        for i in self.rows.clone() {
            q[i] += csr
                .entries(i)
                .zip(stencil)
                .map(|((j, v), s)| (v - s) * z[j])
                .sum::<f64>();
        }
    }
}

/// The workspace for sweeping a chunk.
pub(super) struct Kernel {
    /// A chunk's w without the terms of the two adjacent rows, and then its steps.
    w: [f64; CHUNK],
    /// A chunk of z after its even rows, with a neighbour at each end.
    half: [f64; CHUNK + 2],
}

impl Kernel {
    pub(super) fn new() -> Self {
        Self {
            w: [0.0; CHUNK],
            half: [0.0; CHUNK + 2],
        }
    }

    /// Sweeps `rows`, a chunk of `run`, the even ones before the odd. `z` starts at row `offset`.
    pub(super) fn sweep(
        &mut self,
        run: &Run,
        rows: Range<usize>,
        sweeper: &Sweeper<'_>,
        offset: usize,
        z: &mut [f64],
    ) -> Change {
        let (p, step_size) = (sweeper.p, sweeper.omega * sweeper.e[run.rows.start]);
        simd::dispatch(
            #[inline(always)]
            || {
                let (n, at) = (rows.len(), rows.start - offset);
                let shifted = |j: usize| &z[j + rows.start - run.rows.start - offset..][..n];
                partial_w(
                    run,
                    &p.q[rows.clone()],
                    &z[at..][..n],
                    shifted,
                    &mut self.w[..n],
                );
                let bounds = (&p.lower[rows.clone()], &p.upper[rows]);
                let z = &mut z[at - 1..][..n + 2];
                relax(
                    run.near,
                    step_size,
                    bounds,
                    &mut self.w[..n],
                    &mut self.half[..n + 2],
                    z,
                );
                self.change(n)
            },
        )
    }

    #[inline(always)]
    fn change(&mut self, n: usize) -> Change {
        let padded = n.next_multiple_of(LANES);
        self.w[n..padded].fill(0.0);
        let (mut largest, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for steps in self.w[..padded].as_chunks::<LANES>().0 {
            for k in 0..LANES {
                let size = steps[k].abs();
                largest[k] = if size > largest[k] { size } else { largest[k] };
                squares[k] += size * size;
            }
        }
        Change {
            largest: largest.into_iter().fold(0.0, simd::larger),
            squares: squares.iter().sum(),
            work: 0.0,
        }
    }
}

/// Sums q, the diagonal's term and the far terms, which go in pairs to halve the passes over `w`.
#[inline(always)]
fn partial_w<'z>(
    run: &Run,
    q: &[f64],
    own: &[f64],
    shifted: impl Fn(usize) -> &'z [f64],
    w: &mut [f64],
) {
    let (n, diagonal) = (w.len(), run.near[1]);
    let (q, own) = (&q[..n], &own[..n]);
    let term = |k: usize| {
        run.far
            .get(k)
            .map_or((own, 0.0), |&(j, v)| (&shifted(j)[..n], v))
    };
    let ((x, a), (y, b)) = (term(0), term(1));
    let (x, y) = (&x[..n], &y[..n]);
    for k in 0..n {
        w[k] = (q[k] + diagonal * own[k]) + (a * x[k] + b * y[k]);
    }
    for pair in (2..run.far.len()).step_by(2) {
        let ((x, a), (y, b)) = (term(pair), term(pair + 1));
        for ((w, x), y) in w.iter_mut().zip(x).zip(y) {
            *w += a * x + b * y;
        }
    }
}

/// Relaxes the even rows and then the odd, and leaves their steps in `w`. `z` has a neighbour at each end.
#[inline(always)]
fn relax(
    near: [f64; 3],
    step_size: f64,
    bounds: (&[f64], &[f64]),
    w: &mut [f64],
    half: &mut [f64],
    z: &mut [f64],
) {
    /// Multiplying by 0 or 1 keeps every lane on one path.
    static TURN: [f64; CHUNK + 1] = {
        let (mut turn, mut k) = ([0.0; CHUNK + 1], 0);
        while k <= CHUNK {
            turn[k] = 1.0;
            k += 2;
        }
        turn
    };
    let n = w.len();
    let (lower, upper, even, odd) = (&bounds.0[..n], &bounds.1[..n], &TURN[..n], &TURN[1..][..n]);
    let relaxed = |k: usize, turn: f64, w: f64, [left, own, right]: [&[f64]; 3]| {
        let w = w + near[0] * left[k] + near[2] * right[k];
        simd::clamp(own[k] - turn * step_size * w, lower[k], upper[k])
    };
    (half[0], half[n + 1]) = (z[0], z[n + 1]);
    let (from, to) = ([&z[..n], &z[1..][..n], &z[2..][..n]], &mut half[1..][..n]);
    for k in 0..n {
        to[k] = relaxed(k, even[k], w[k], from);
    }
    let (from, to) = (
        [&half[..n], &half[1..][..n], &half[2..][..n]],
        &mut z[1..][..n],
    );
    for k in 0..n {
        let new = relaxed(k, odd[k], w[k], from);
        (w[k], to[k]) = (new - to[k], new);
    }
}
