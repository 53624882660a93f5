//! Algorithm DM of Zhou, "A direct method for the linear complementarity problem".
//!
//! For `z >= 0`, the set P of free rows (`free`) starts as those with `q[i] < 0`. Each step is
//!
//! ```text
//! M[P, P] z[P] = -q[P],   z = 0 off P,   w = M z + q
//! P <- P and every i with w[i] < 0
//! ```
//!
//! until P stops growing. The paper's b is -q. For a nonsingular M-matrix, symmetric or not, the
//! iterates rise to the solution in at most as many steps as it has entries off their bounds
//! (theorem 2). A box is solved as a sequence of one-sided problems.

mod one_contact;
mod tridiagonal;

use crate::error::{Result, require};
use crate::linalg::{Matrix, ShiftedSolver};
use crate::monitor::{Monitor, Progress, stop};
use crate::problem::Problem;
use crate::solution::{MethodId, Status};
use crate::steps::factor::{factor, with_system};

/// Options of `direct`.
#[derive(Clone, Debug, Default)]
pub struct Direct {
    /// A guess at the rows that are off their bounds (remark 2). A wrong guess is repaired.
    ///
    /// Any set, even an empty one, makes a tridiagonal M take the steps as printed.
    pub first_set: Option<Vec<usize>>,
}

/// A problem with bounds on one side. A row may also be fixed, or be an equation.
struct OneSided<'a> {
    pub p: Problem<'a>,
    /// 1 for the lower bounds, -1 for the upper.
    pub sign: f64,
    /// The value of each row that is active: its bound, or where it is fixed. Infinite for an equation.
    pub bound_value: Vec<f64>,
    pub fixed: &'a [bool],
}

impl Direct {
    pub(crate) fn validate(&self, n: usize) -> Result<()> {
        require(self.first_set.iter().flatten().all(|&i| i < n), || {
            format!("first_set must hold indices below {n}")
        })
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
        mon.enter(MethodId::Direct);
        // The linear-time path has no use for a first set.
        let tridiagonal_z = is_tridiagonal_z(p.m) && self.first_set.is_none();
        if tridiagonal_z {
            one_contact::guess(p, z0, mon)?;
        }
        let n = p.n();
        let mut z = z0.to_vec();
        let mut fixed: Vec<bool> = (0..n).map(|i| p.lower[i] == p.upper[i]).collect();
        // Without its upper bounds the solution can only be higher, so its lower contacts are
        // true ones, and the other way round. Fixing them in turn solves a two-sided problem.
        for round in 0..=2 * n {
            let (sign, bounds) = if round % 2 == 0 {
                (1.0, p.lower)
            } else {
                (-1.0, p.upper)
            };
            let bound_value = (0..n)
                .map(|i| if fixed[i] { z[i] } else { bounds[i] })
                .collect();
            let side = OneSided {
                p,
                sign,
                bound_value,
                fixed: &fixed,
            };
            if tridiagonal_z && tridiagonal::solve(&side, &mut z) {
                mon.end_iteration(&z)?;
                mon.add_work(60.0 * n as f64)?;
            } else {
                with_system(p.m, mon, |system, mon| {
                    self.expand(&side, round == 0, &mut z, system, mon)
                })?;
            }
            let contacts = Vec::from_iter((0..n).filter(|&i| !fixed[i] && z[i] == bounds[i]));
            if (contacts.is_empty() && round > 0) || (0..n).all(|i| p.clip(i, z[i]) == z[i]) {
                break;
            }
            contacts.into_iter().for_each(|i| fixed[i] = true);
        }
        refuse(p, "The last set does not give a solution")
    }

    /// Steps (a) to (c): solves on the set P, and adds the rows whose w has the wrong sign.
    fn expand(
        &self,
        side: &OneSided<'_>,
        first: bool,
        z: &mut [f64],
        system: &mut ShiftedSolver<'_>,
        mon: &mut Monitor<'_>,
    ) -> Progress {
        let OneSided {
            p,
            sign,
            ref bound_value,
            fixed,
        } = *side;
        let n = p.n();
        let mut base: Vec<f64> = bound_value
            .iter()
            .map(|&r| if r.is_finite() { r } else { 0.0 })
            .collect();
        let (mut b, mut w) = (vec![0.0; n], vec![0.0; n]);
        p.m.affine(&base, p.q, &mut b, mon.team);
        // Lemma 1 holds only with no equations, whose solution may lie below the base point.
        let sure = bound_value.iter().all(|r| r.is_finite());
        let mut free: Vec<bool> = (0..n)
            .map(|i| !fixed[i] && (bound_value[i].is_infinite() || (sure && sign * b[i] < 0.0)))
            .collect();
        match &self.first_set {
            Some(set) if first => set.iter().for_each(|&i| free[i] = !fixed[i]),
            _ => (0..n)
                .filter(|&i| z[i] != p.clip(i, 0.0) && z[i] != bound_value[i])
                .for_each(|i| free[i] = !fixed[i]),
        }
        let mut shift = vec![0.0; n];
        // A guess can only shrink until its solution is within the bounds; from then on P only grows.
        let mut growing = false;
        loop {
            shift
                .iter_mut()
                .zip(&free)
                .for_each(|(s, &free)| *s = if free { 0.0 } else { f64::INFINITY });
            // A free row is measured from zero, since a far bound would round its value away.
            (0..n).for_each(|i| base[i] = if free[i] { 0.0 } else { bound_value[i] });
            p.m.affine(&base, p.q, &mut b, mon.team);
            z.iter_mut().zip(&b).for_each(|(z, b)| *z = -b);
            if !(factor(system, &shift, mon)? && system.solve_refined(z, 1, 0.0).is_some()) {
                return refuse(p, "A principal submatrix is singular");
            }
            z.iter_mut().zip(&base).for_each(|(z, base)| *z += base);
            mon.end_iteration_with(z, Some(system))?;
            mon.add_work(10.0 * p.m.nnz() as f64)?;
            p.m.affine(z, p.q, &mut w, mon.team);
            let outside = |i: &usize| sign * (z[*i] - bound_value[*i]) < 0.0;
            growing |= !(0..n).any(|i| outside(&i));
            let wrong = |i: &usize| {
                if growing {
                    !free[*i] && !fixed[*i] && sign * w[*i] < 0.0
                } else {
                    outside(i)
                }
            };
            let moves = Vec::from_iter((0..n).filter(wrong));
            if moves.is_empty() {
                return Ok(());
            }
            moves.into_iter().for_each(|i| free[i] = growing);
        }
    }
}

/// Whether M is a tridiagonal Z-matrix.
pub(crate) fn is_tridiagonal_z(m: &Matrix<'_>) -> bool {
    m.is_z() && m.bandwidth().0 <= 1 && m.bandwidth().1 <= 1
}

fn refuse(p: Problem<'_>, what: &str) -> Progress {
    let why = if p.m.is_z() {
        "M is not a nonsingular M-matrix, or rounding limits the residual"
    } else {
        "M has positive entries off its diagonal, so it is not an M-matrix"
    };
    stop(
        Status::Stalled,
        format!("{what}: {why}. Try method='newton' or 'auto'."),
    )
}
