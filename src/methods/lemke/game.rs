//! Bimatrix games written as LCPs: `M = [0 A; B 0] >= 0` in any order, and `q < 0`.
//!
//! Lemke's path ends on a ray at once there. So each player's weights are made to sum to 1, with
//! the player's cost as the multiplier, and a constant is added to all costs. That matrix is
//! copositive and its homogeneous problem has only the zero solution, so every path ends at an
//! equilibrium. Dividing by the costs, which are positive if A and B are, solves the LCP.

use super::path::Path;
use crate::linalg::Csr;
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::solution::{MethodId, Status};

/// The constant fills the matrix, so a large M must hold at least one entry in this many.
const SPARSEST: usize = 16;
/// Up to this order the filled matrix is cheap, however sparse M is.
const SMALL_ORDER: usize = 200;
/// The paths tried, since an equilibrium of zero cost gives no solution.
const PATHS: usize = 8;
/// The pivots of a truncated path, which double with each odd seed.
const TRUNCATED_PIVOTS: usize = 24;
/// The entries of its covering vector that stand for zero, since all must be positive.
const SMALL_COVERING: f64 = 1e-3;

/// The player, 0 or 1, to whom each variable belongs.
fn players(p: Problem<'_>) -> Option<Vec<usize>> {
    let n = p.n();
    let standard = (0..n).all(|i| p.q[i] < 0.0 && p.lower[i] == 0.0 && p.upper[i] == f64::INFINITY);
    let filled = n <= SMALL_ORDER || p.m.nnz() * SPARSEST >= n * n;
    if !standard || !filled || p.m.diagonal().iter().any(|&d| d != 0.0) {
        return None;
    }
    let rows = p.m.to_csr();
    if rows.values.iter().any(|&v| v < 0.0) || (0..n).any(|i| rows.entries(i).all(|e| e.1 == 0.0)) {
        return None;
    }
    let columns = rows.transpose();
    let mut player = vec![None; n];
    for root in 0..n {
        let mut stack = Vec::from_iter(player[root].is_none().then_some((root, 0)));
        while let Some((i, side)) = stack.pop() {
            player[i] = Some(side);
            for (j, _) in rows
                .entries(i)
                .chain(columns.entries(i))
                .filter(|e| e.1 != 0.0)
            {
                match player[j].replace(1 - side) {
                    None => stack.push((j, 1 - side)),
                    Some(other) if other == side => return None,
                    Some(_) => {}
                }
            }
        }
    }
    player.into_iter().collect()
}

pub(crate) fn is_game(p: Problem<'_>) -> bool {
    players(p).is_some()
}

/// An even seed follows a few paths to their ends, and an odd one many for a short way.
pub(crate) fn solve_game(p: Problem<'_>, seed: u64, mon: &mut Monitor<'_>) -> Progress {
    mon.enter(MethodId::Lemke);
    let Some(player) = players(p) else {
        return stop(Status::Stalled, "The problem is not a bimatrix game.");
    };
    let n = p.n();
    mon.limit_iterations(100_000 + 200 * n);
    // Rows are scaled to q = -1, and then columns to a largest cost of 1.
    let mut scale = vec![f64::MIN_POSITIVE; n];
    (0..n).for_each(|i| p.m.for_row(i, |j, v| scale[j] = scale[j].max(v / -p.q[i])));
    let mut m = Csr::new(n + 2);
    for (i, side) in player.iter().enumerate() {
        let mut row: Vec<f64> = player
            .iter()
            .map(|other| f64::from(other == side))
            .collect();
        p.m.for_row(i, |j, v| row[j] += v / -p.q[i] / scale[j]);
        row.iter().enumerate().for_each(|(j, &v)| m.push(j, v));
        m.push(n + side, -1.0);
        m.end_row();
    }
    for side in 0..2 {
        (0..n)
            .filter(|&j| player[j] == side)
            .for_each(|j| m.push(j, 1.0));
        m.end_row();
    }
    let mut q = vec![0.0; n + 2];
    q[n..].fill(-1.0);
    let restore = |x: &[f64]| {
        let z: Vec<f64> = x.iter().zip(&scale).map(|(x, s)| x / s).collect();
        let mut cost = [f64::INFINITY; 2];
        for (i, &side) in player.iter().enumerate() {
            cost[side] = cost[side].min(p.m.row_dot(i, &z) / -p.q[i]);
        }
        let divided = |(z, side): (&f64, &usize)| {
            if cost[1 - side] > 0.0 {
                z / cost[1 - side]
            } else {
                0.0
            }
        };
        z.iter().zip(&player).map(divided).collect()
    };
    let mut path = Path::new(&m, &q, &restore, seed, mon.team);
    // Most paths of a large game are very long, but some that favour one strategy, as Lemke and
    // Howson's do, are short. So try many of those briefly first (Codenotti et al., 2008).
    for favoured in (0..n).filter(|_| seed % 2 == 1) {
        let mut d = vec![1.0; n + 2];
        d[favoured] = SMALL_COVERING;
        d[n..].fill(SMALL_COVERING);
        path.cold(&d, TRUNCATED_PIVOTS << (seed / 2), mon)?;
    }
    for _ in (0..PATHS).filter(|_| seed.is_multiple_of(2)) {
        let d: Vec<f64> = (0..n + 2).map(|_| 0.5 + path.rng.f64()).collect();
        path.cold(&d, usize::MAX, mon)?;
    }
    stop(
        Status::Stalled,
        "No equilibrium that was found solves the LCP. Try method='branch'.",
    )
}
