//! Tridiagonal M-matrices in linear time, after Cryer (ACM TOMS 9, 1983).
//!
//! Rows are released one at a time, as in algorithm DM. A run of free rows is summarised by how
//! its end values depend on its two neighbours, so releasing a row and joining runs takes O(1).

use super::OneSided;
use crate::linalg::Csr;

/// The value at one end of a run, as `own + left z[start - 1] + right z[end]`.
#[derive(Clone, Copy)]
struct End {
    own: f64,
    left: f64,
    right: f64,
}

/// The free rows `start..end`, perhaps none, that follow an active row.
#[derive(Clone, Copy)]
struct Run {
    start: usize,
    end: usize,
    first: End,
    last: End,
}

impl Run {
    /// Across an empty run, each neighbour sees the other.
    fn empty(start: usize) -> Self {
        Self {
            start,
            end: start,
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

/// The entries of row `i` below, on and above the diagonal.
#[inline(always)]
pub(super) fn band(m: &Csr<'_>, i: usize) -> [f64; 3] {
    match m.row(i) {
        (&[left, _, right], &[a, d, c]) if left as usize + 1 == i && right as usize == i + 1 => {
            [a, d, c]
        }
        _ => {
            let mut band = [0.0; 3];
            m.entries(i)
                .filter(|e| e.1 != 0.0)
                .for_each(|(j, v)| band[j + 1 - i] = v);
            band
        }
    }
}

/// Writes the solution to `z`. Returns false if a pivot shows that M is not an M-matrix.
pub(super) fn solve(side: &OneSided<'_>, z: &mut [f64]) -> bool {
    let OneSided {
        p,
        sign,
        ref bound_value,
        fixed,
    } = *side;
    let (n, m) = (p.n(), p.m.to_csr());
    let active_value = |i: usize| {
        bound_value
            .get(i)
            .copied()
            .filter(|r| r.is_finite())
            .unwrap_or(0.0)
    };
    // The runs so far. Empty ones are left out, so the stack stays small.
    let mut stack: Vec<Run> = Vec::new();
    for next in 0..n {
        let mut current = Run::empty(next + 1);
        while let Some(i) = current.start.checked_sub(1) {
            let before = stack
                .last()
                .copied()
                .filter(|run| run.end == i)
                .unwrap_or(Run::empty(i));
            let [a, d, c] = band(&m, i);
            let pivot = d + a * before.last.right + c * current.first.left;
            let constant = p.q[i] + a * before.last.own + c * current.first.own;
            let (left, right) = (a * before.last.left, c * current.first.right);
            // An equation further on has no bound value: count it as infinitely far behind.
            let ahead = match bound_value.get(next + 1) {
                Some(r) if r.is_infinite() && right != 0.0 => *r,
                _ => active_value(next + 1),
            };
            let w = constant
                + pivot * active_value(i)
                + left * active_value(before.start.wrapping_sub(1))
                + right * ahead;
            if fixed[i] || (bound_value[i].is_finite() && sign * w >= 0.0) {
                break;
            }
            if pivot <= 0.0 {
                return false;
            }
            let scale = -1.0 / pivot;
            let own = End {
                own: scale * constant,
                left: scale * left,
                right: scale * right,
            };
            // Couplings decay along a run, and subnormal numbers are slow.
            let flush = |v: f64| if v.abs() < 1e-150 { 0.0 } else { v };
            let (f, l) = (before.first, current.last);
            current = Run {
                start: before.start,
                end: current.end,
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
            if before.start < i {
                stack.pop();
            }
        }
        if current.start < current.end {
            stack.push(current);
        }
    }
    // Gaussian elimination on each run, leaving z[i] + ratios[i - start] z[i + 1].
    z.copy_from_slice(bound_value);
    let mut ratios = Vec::with_capacity(n);
    for Run { start, end, .. } in stack {
        let (mut ratio, mut value) = (0.0, active_value(start.wrapping_sub(1)));
        ratios.clear();
        ratios.extend((start..end).map(|i| {
            let [a, d, c] = band(&m, i);
            let pivot = d - a * ratio;
            (ratio, value) = (c / pivot, -(p.q[i] + a * value) / pivot);
            z[i] = value;
            ratio
        }));
        let mut after = active_value(end);
        for (z, ratio) in z[start..end].iter_mut().zip(&ratios).rev() {
            after = *z - ratio * after;
            *z = after;
        }
    }
    true
}
