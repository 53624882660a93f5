//! The basis B of a pivoting method: solves with it, and replaces one column at a time.
//!
//! A small basis is kept as its explicit inverse. A large one is an LU factorization followed by
//! one eta matrix for each replacement (the product form of Dantzig and Orchard-Hays, 1954).
//! Putting the column a at position p gives
//!
//! ```text
//! solved = B^-1 a,    B <- B E,    E = I + (solved - e_p) e_p',    regular if solved[p] != 0
//! ```
//!
//! faer's factorizations do not serve. Its LU cannot replace a column. Its sparse LU fixes the
//! column order before it sees a value, whereas a basis is mostly a permuted triangle that needs
//! no arithmetic, and changes its pattern at every pivot. It factors only the dense remainder here.

mod inverse;
mod lu;
mod markowitz;

use super::{Csr, Team};
use crate::error::Result;
use inverse::Inverse;
use lu::Lu;

/// The largest order whose inverse is cheaper than sparse factors.
const MAX_INVERSE_ORDER: usize = 48;
/// Rounding errors grow with each replacement, so this many force a new factorization.
const MAX_UPDATES: usize = 120;
/// Entries of an eta column below this absolute size are dropped: on scaled data they are rounding noise.
const DROP_TOL: f64 = 1e-18;

pub(crate) struct Basis {
    order: usize,
    team: Team,
    inverse: Inverse,
    lu: Lu,
    /// The position and the pivot of each replacement, and the rest of its column.
    pivots: Vec<(usize, f64)>,
    etas: Csr<'static>,
    updates: usize,
    /// What the replacements have added to the cost of solves, at two solves each.
    overhead: f64,
    scratch: Vec<f64>,
}

impl Basis {
    pub(crate) fn new(order: usize, team: Team) -> Self {
        Self {
            order,
            team,
            inverse: Inverse::default(),
            lu: Lu::new(order),
            pivots: Vec::new(),
            etas: Csr::new(order),
            updates: 0,
            overhead: 0.0,
            scratch: vec![0.0; order],
        }
    }

    fn is_small(&self) -> bool {
        self.order <= MAX_INVERSE_ORDER
    }

    /// Factors the matrix whose column `k` is row `basic[k]` of `columns`. False if it is singular.
    pub(crate) fn factor(&mut self, columns: &Csr<'_>, basic: &[usize]) -> Result<bool> {
        (self.updates, self.overhead) = (0, 0.0);
        if self.is_small() {
            return Ok(self.inverse.factor(columns, basic));
        }
        self.pivots.clear();
        self.etas = Csr::new(self.order);
        self.lu = Lu::new(self.order);
        self.lu.factor(columns, basic, self.team)
    }

    /// Solves `B x = b` in place: `b` is indexed by row, and `x` by position.
    pub(crate) fn solve(&mut self, b: &mut [f64]) {
        self.scratch.copy_from_slice(b);
        if self.is_small() {
            return self.inverse.solve(&self.scratch, b);
        }
        self.lu.solve(&mut self.scratch, b);
        for (k, &(position, pivot)) in self.pivots.iter().enumerate() {
            if b[position] != 0.0 {
                b[position] /= pivot;
                subtract(&self.etas, k, b[position], b);
            }
        }
    }

    /// Solves `B' y = c` in place: `c` is indexed by position, and `y` by row.
    pub(crate) fn solve_transposed(&mut self, c: &mut [f64]) {
        for (k, &(position, pivot)) in self.pivots.iter().enumerate().rev() {
            c[position] = (c[position] - self.etas.row_dot(k, c)) / pivot;
        }
        self.scratch.copy_from_slice(c);
        if self.is_small() {
            self.inverse.solve_transposed(&self.scratch, c);
        } else {
            self.lu.solve_transposed(&self.scratch, c);
        }
    }

    /// Puts at `position` the column that `solve` turned into `solved`.
    pub(crate) fn replace(&mut self, position: usize, solved: &[f64]) {
        self.updates += 1;
        if self.is_small() {
            return self.inverse.replace(position, solved);
        }
        for (i, &v) in solved.iter().enumerate() {
            if v.abs() > DROP_TOL && i != position {
                self.etas.push(i, v);
            }
        }
        self.etas.end_row();
        self.pivots.push((position, solved[position]));
        self.overhead += 2.0 * self.etas.nnz() as f64;
    }

    /// Whether it is time to factor again, for accuracy or for speed.
    pub(crate) fn is_stale(&self) -> bool {
        self.updates >= MAX_UPDATES || self.overhead > 2.0 * self.factor_work()
    }

    pub(crate) fn solve_work(&self) -> f64 {
        if self.is_small() {
            (20 + self.order * self.order / 2) as f64
        } else {
            (self.lu.solve_work() + self.etas.nnz()) as f64
        }
    }

    pub(crate) fn factor_work(&self) -> f64 {
        if self.is_small() {
            self.order as f64 * self.solve_work()
        } else {
            self.lu.factor_work
        }
    }
}

/// `b -= factor * (row k of rows)`.
#[inline(always)]
fn subtract(rows: &Csr<'_>, k: usize, factor: f64, b: &mut [f64]) {
    for (i, v) in rows.entries(k) {
        b[i] -= factor * v;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::csr::reference as plain;

    /// Unit columns, then as many random ones with a strong diagonal.
    fn random_columns(order: usize, density: f64) -> Csr<'static> {
        let mut rng = fastrand::Rng::with_seed(order as u64);
        let mut triplets: Vec<_> = (0..order).map(|i| (i, i, 1.0)).collect();
        for j in 0..order {
            triplets.push((order + j, j, 4.0));
            for i in 0..order {
                if rng.f64() < density {
                    triplets.push((order + j, i, rng.f64() - 0.5));
                }
            }
        }
        Csr::from_triplets(2 * order, order, triplets)
    }

    #[test]
    fn solves_after_replacements() {
        for (order, density) in [
            (1, 1.0),
            (MAX_INVERSE_ORDER, 0.5),
            (MAX_INVERSE_ORDER + 1, 1.0),
            (300, 0.015),
        ] {
            let columns = random_columns(order, density);
            let mut basic: Vec<_> = (0..order)
                .rev()
                .map(|j| j + order * (j % 4).min(1))
                .collect();
            let mut basis = Basis::new(order, Team::new(Some(1)));
            assert!(basis.factor(&columns, &basic).unwrap());
            for k in (0..order).step_by(7) {
                basic[k] = (basic[k] + order) % (2 * order);
                let mut column = vec![0.0; order];
                subtract(&columns, basic[k], -1.0, &mut column);
                basis.solve(&mut column);
                basis.replace(k, &column);
            }
            let mut b: Vec<_> = (0..order).map(|i| (i as f64).cos()).collect();
            let (mut x, mut y) = (b.clone(), b.clone());
            basis.solve(&mut x);
            basis.solve_transposed(&mut y);
            assert!((0..order).all(|k| (columns.row_dot(basic[k], &y) - b[k]).abs() < 1e-10));
            (0..order).for_each(|k| subtract(&columns, basic[k], x[k], &mut b));
            assert!(b.iter().all(|r| r.abs() < 1e-10));
        }
    }

    #[test]
    fn a_repeated_column_is_singular() {
        for (order, density) in [(5, 1.0), (60, 1.0), (200, 0.01)] {
            let mut basic: Vec<_> = (order..2 * order).collect();
            basic[0] = basic[3];
            let mut basis = Basis::new(order, Team::new(Some(1)));
            assert!(
                !basis
                    .factor(&random_columns(order, density), &basic)
                    .unwrap()
            );
        }
    }

    #[test]
    fn each_stage_of_the_factorization_recovers_a_known_solution() {
        let n = 100;
        let full = plain::random(n, n, 1.0, 1);
        let triangle = plain::dominant(plain::from_fn(n, n, |i, j| f64::from(j <= i) * full[i][j]));
        let grid = plain::dense(&plain::laplacian(10));
        // Singletons alone, Markowitz's rule first, and the dense factor alone.
        for (mut a, sparse_pivots) in [
            (triangle, n..=n),
            (grid, n / 2..=n),
            (plain::dominant(full), 0..=0),
        ] {
            a.rotate_left(37);
            let (columns, mut basis) = (plain::transpose(&a), Basis::new(n, Team::SERIAL));
            assert!(
                basis
                    .factor(&plain::sparse(&columns), &Vec::from_iter(0..n))
                    .unwrap()
            );
            assert!(sparse_pivots.contains(&basis.lu.pivots.len()));
            plain::assert_solves(&a, 1e-12, |b| basis.solve(b));
            plain::assert_solves(&columns, 1e-12, |c| basis.solve_transposed(c));
        }
    }
}
