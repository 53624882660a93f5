//! Bimatrix games written as LCPs, on which Lemke's path leaves along a ray at once.
//!
//! With each player's strategies summing to 1 and a variable for each player's cost, the matrix is
//! nonnegative plus skew and the path always ends at an equilibrium (Koller, Megiddo and von Stengel, 1996).

use super::Lemke;
use super::path::Path;
use crate::linalg::{Csr, Matrix};
use crate::methods::standard::Standard;
use crate::monitor::{Flow, Monitor};
use crate::problem::Problem;

/// Each row's player, if M is positive between two sets of rows and zero within them, and q is negative.
fn players(p: Problem<'_>) -> Option<Vec<usize>> {
    if !(0..p.n()).all(|i| p.q[i] < 0.0 && p.lower[i] == 0.0 && p.upper[i] == f64::INFINITY) {
        return None;
    }
    let (mut player, mut sound) = (vec![0; p.n()], true);
    p.m.for_row(0, |j, _| player[j] = 1);
    (0..p.n()).for_each(|i| {
        p.m.for_row(i, |j, v| sound &= v > 0.0 && player[i] != player[j])
    });
    (sound && player.contains(&1)).then_some(player)
}

pub(crate) fn is_game(p: Problem<'_>) -> bool {
    players(p).is_some()
}

pub(crate) fn solve_game(p: Problem<'_>, seed: u64, mon: &mut Monitor<'_>) -> Flow {
    let Some(player) = players(p) else {
        return Ok(());
    };
    let n = p.n();
    let mut triplets = Vec::new();
    for (i, &own) in player.iter().enumerate() {
        p.m.for_row(i, |j, v| triplets.push((i, j, -v / p.q[i])));
        triplets.extend([(i, n + own, -1.0), (n + own, i, 1.0)]);
    }
    let m = &Matrix::sparse(Csr::from_triplets(n + 2, n + 2, triplets))?;
    let q = &[vec![0.0; n], vec![-1.0; 2]].concat();
    let form = Standard::new(Problem {
        m,
        q,
        lower: &vec![0.0; n + 2],
        upper: &vec![f64::INFINITY; n + 2],
    })?;
    let mut path = Path::new(&form, 0.0, seed, mon);
    let covering = Lemke {
        covering: None,
        seed: seed + 1,
    }
    .covering(&form);
    // A player's strategies, divided by the other player's cost, are the caller's variables.
    let restore = |x: &[f64]| {
        let mixed = form.restore(x);
        Vec::from_iter((0..n).map(|i| mixed[i] / mixed[n + 1 - player[i]].max(f64::MIN_POSITIVE)))
    };
    path.follow(&covering, usize::MAX, &restore, mon)?;
    mon.offer(&restore(&path.point())).map(drop)
}
