//! Tridiagonal M-matrices in linear time, after Cryer (ACM TOMS 9, 1983).
//!
//! Rows are released one at a time, as in algorithm DM. A run of free rows is summarised by how
//! its end values depend on its two neighbours, so releasing a row and joining runs takes O(1).

use super::direct::OneSided;

/// The value at one end of a run, as `own + left z[start - 1] + right z[end]`.
#[derive(Clone, Copy)]
struct End {
    own: f64,
    left: f64,
    right: f64,
}

/// The free rows `start..end`, perhaps none, that follow a held row.
#[derive(Clone, Copy)]
struct Run {
    start: usize,
    first: End,
    last: End,
}

impl Run {
    /// Across an empty run, each neighbour sees the other.
    fn empty(start: usize) -> Self {
        Self {
            start,
            first: End {
                own: 0.0,
                left: 0.0,
                right: 1.0,
            },
            last: End {
                own: 0.0,
                left: 1.0,
                right: 0.0,
            },
        }
    }
}

/// Writes the solution to `z`. Returns false if a pivot shows that M is not an M-matrix.
pub(super) fn solve(side: &OneSided<'_>, z: &mut [f64]) -> bool {
    let OneSided {
        p,
        sign,
        ref rest,
        pinned,
    } = *side;
    let n = p.n();
    let mut bands = vec![[0.0; 3]; n];
    for (i, band) in bands.iter_mut().enumerate() {
        p.m.for_row(i, |j, v| band[j + 1 - i] = v);
    }
    let held = |i: usize| {
        rest.get(i)
            .copied()
            .filter(|r| r.is_finite())
            .unwrap_or(0.0)
    };
    let mut free = vec![false; n];
    // The runs before the current one, each followed by one held row.
    let mut stack: Vec<Run> = Vec::new();
    let mut current = Run::empty(0);
    for next in 0..n {
        stack.push(current);
        current = Run::empty(next + 1);
        while let Some(&before) = stack.last() {
            let i = current.start - 1;
            let [a, d, c] = bands[i];
            let pivot = d + a * before.last.right + c * current.first.left;
            let constant = p.q[i] + a * before.last.own + c * current.first.own;
            let (left, right) = (a * before.last.left, c * current.first.right);
            // An equation further on has no resting value: count it as infinitely far behind.
            let ahead = match rest.get(next + 1) {
                Some(r) if r.is_infinite() && right != 0.0 => *r,
                _ => held(next + 1),
            };
            let w = constant
                + pivot * held(i)
                + left * held(before.start.wrapping_sub(1))
                + right * ahead;
            if pinned[i] || (rest[i].is_finite() && sign * w >= 0.0) {
                break;
            }
            if pivot <= 0.0 {
                return false;
            }
            let gain = -1.0 / pivot;
            let own = End {
                own: gain * constant,
                left: gain * left,
                right: gain * right,
            };
            // Couplings decay along a run, and subnormal numbers are slow.
            let flush = |v: f64| if v.abs() < 1e-150 { 0.0 } else { v };
            let (f, l) = (before.first, current.last);
            current = Run {
                start: before.start,
                first: End {
                    own: f.own + f.right * own.own,
                    left: f.left + f.right * own.left,
                    right: flush(f.right * own.right),
                },
                last: End {
                    own: l.own + l.left * own.own,
                    left: flush(l.left * own.left),
                    right: l.right + l.left * own.right,
                },
            };
            free[i] = true;
            stack.pop();
        }
    }
    // Gaussian elimination on the free rows, leaving z[i] + ratio[i] z[i + 1].
    let (mut ratio, mut value) = (0.0, 0.0);
    for (i, [a, d, c]) in bands.iter_mut().enumerate() {
        let gain = 1.0 / (*d - *a * ratio);
        (ratio, value) = if free[i] {
            (*c * gain, -(p.q[i] + *a * value) * gain)
        } else {
            (0.0, rest[i])
        };
        (*c, z[i]) = (ratio, value);
    }
    (1..n)
        .rev()
        .for_each(|i| z[i - 1] -= bands[i - 1][2] * z[i]);
    true
}
