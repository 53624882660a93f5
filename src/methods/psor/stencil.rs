//! Vectorised SOR over rows that repeat one stencil, as those along a line of a uniform grid do.
//!
//! Such a run needs no indices and only one row of values, and its rows fill SIMD lanes.

use std::ops::Range;

use super::sweep::{Change, Sweeper};
use crate::linalg::{Csr, simd};

/// The least rows worth vectorising, and the most handled at once.
const SHORTEST: usize = 16;
const CHUNK: usize = 128;

/// How near the nearest entry beyond the three middle diagonals is. No such entry couples two rows of a chunk this long.
fn chunk_length(csr: &Csr<'_>, i: usize) -> usize {
    csr.entries(i)
        .map(|(j, _)| j.abs_diff(i))
        .filter(|&d| d > 1)
        .fold(CHUNK, usize::min)
}

/// The runs within `rows` in which each row is the one before, moved one column on.
pub(super) fn runs(csr: &Csr<'_>, rows: Range<usize>) -> Vec<Range<usize>> {
    let (mut found, mut start) = (Vec::new(), rows.start);
    while start < rows.end {
        let (columns, values) = csr.row(start);
        let repeats = |i: &usize| {
            let (row, moved) = (csr.row(*i), (i - start) as u32);
            row.0.len() == columns.len()
                && (0..columns.len())
                    .all(|k| row.0[k] == columns[k] + moved && row.1[k] == values[k])
        };
        let end = start + 1 + (start + 1..rows.end).take_while(repeats).count();
        if end - start >= SHORTEST && chunk_length(csr, start) >= SHORTEST {
            found.push(start..end);
        }
        start = end;
    }
    found
}

/// Sweeps one run in chunks, the even rows of each before the odd. `z` starts at row `offset`.
pub(super) fn sweep(
    csr: &Csr<'_>,
    sweeper: &Sweeper<'_>,
    run: Range<usize>,
    offset: usize,
    z: &mut [f64],
) -> Change {
    let (p, gain, length) = (
        sweeper.p,
        sweeper.omega * sweeper.e[run.start],
        chunk_length(csr, run.start),
    );
    let mut near = [0.0; 3];
    csr.entries(run.start)
        .filter(|e| e.0.abs_diff(run.start) <= 1)
        .for_each(|(j, v)| near[j + 1 - run.start] = v);
    let (mut far, mut old, mut half) = ([0.0; CHUNK], [0.0; CHUNK + 2], [0.0; CHUNK + 2]);
    let mut change = Change::default();
    simd::dispatch(
        #[inline(always)]
        || {
            for start in run.clone().step_by(length) {
                let (n, at) = (length.min(run.end - start), start - offset);
                let (far, lower, upper) = (
                    &mut far[..n],
                    &p.lower[start..][..n],
                    &p.upper[start..][..n],
                );
                far.copy_from_slice(&p.q[start..][..n]);
                for (j, v) in csr
                    .entries(run.start)
                    .filter(|e| e.0.abs_diff(run.start) > 1)
                {
                    far.iter_mut()
                        .zip(&z[j + start - run.start - offset..])
                        .for_each(|(w, z)| *w += v * z);
                }
                // A neighbour outside z has no entry in the stencil.
                let ends = [at.wrapping_sub(1), at + n].map(|i| z.get(i).copied().unwrap_or(0.0));
                old[1..=n].copy_from_slice(&z[at..][..n]);
                (old[0], old[n + 1], half[0], half[n + 1]) = (ends[0], ends[1], ends[0], ends[1]);
                let chunk = Chunk {
                    near,
                    gain,
                    far,
                    lower,
                    upper,
                };
                chunk.relax(0, &old, &mut half[1..=n]);
                chunk.relax(1, &half, &mut z[at..][..n]);
                let steps = &mut old[1..=n];
                steps
                    .iter_mut()
                    .zip(&z[at..])
                    .for_each(|(old, new)| *old -= new);
                change = change.merge(Change {
                    largest: simd::max_abs(steps),
                    squares: simd::dot(steps, steps),
                });
            }
        },
    );
    change
}

struct Chunk<'a> {
    near: [f64; 3],
    gain: f64,
    /// q plus the terms beyond the three middle diagonals.
    far: &'a [f64],
    lower: &'a [f64],
    upper: &'a [f64],
}

impl Chunk<'_> {
    /// Relaxes the rows of one parity and copies the others. `from` has a neighbour at each end.
    #[inline(always)]
    fn relax(&self, parity: usize, from: &[f64], to: &mut [f64]) {
        /// Multiplying by 0 or 1 keeps every lane on one path.
        static TURN: [f64; CHUNK + 1] = {
            let (mut turn, mut k) = ([0.0; CHUNK + 1], 0);
            while k <= CHUNK {
                turn[k] = 1.0;
                k += 2;
            }
            turn
        };
        let n = to.len();
        let (left, own, right, turn) = (
            &from[..n],
            &from[1..][..n],
            &from[2..][..n],
            &TURN[parity..][..n],
        );
        let (far, lower, upper) = (&self.far[..n], &self.lower[..n], &self.upper[..n]);
        for k in 0..n {
            let w =
                far[k] + self.near[0] * left[k] + self.near[1] * own[k] + self.near[2] * right[k];
            to[k] = simd::clamp(own[k] - turn[k] * self.gain * w, lower[k], upper[k]);
        }
    }
}
