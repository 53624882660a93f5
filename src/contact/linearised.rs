//! Newton's step for the function of Alart and Curnier (1991), in the unknowns that the law leaves free.
//!
//! With `z = r - u / shift` and `du = (W + shift I) dr`, it linearises at each contact
//!
//! ```text
//! open,     z_N <= 0:         r = 0
//! sticking, |z_T| <= mu z_N:  u = 0
//! sliding,  otherwise:        u_N = 0,   r_T = mu r_N z_T / |z_T|
//! ```
//!
//! These leave 0, D and D - 1 unknowns. A block of joints has `u = 0`.

use std::array::from_fn;

use super::system::{System, times};
use crate::error::Result;
use crate::linalg::{Csr, Matrix, ShiftedSolver, Team, WorkCallback};
use crate::problem::cone;

/// One block's linearised law. Its step is `dr = known + sum(x[k] basis[k])` over its unknowns, each
/// of which has the equation `tests[k] . du + diagonal[k] x[k] = -residuals[k]`.
struct Law<const D: usize> {
    unknowns: usize,
    known: [f64; D],
    basis: [[f64; D]; D],
    tests: [[f64; D]; D],
    diagonal: [f64; D],
    residuals: [f64; D],
}

pub(super) fn dot<const D: usize>(a: &[f64; D], b: &[f64; D]) -> f64 {
    (1..D).fold(a[0] * b[0], |sum, k| sum + a[k] * b[k])
}

impl<const D: usize> Law<D> {
    /// The law of a contact, or without `mu` of a joint, on the piece where `r - u / shift` lies.
    fn new(mu: Option<f64>, r: &[f64; D], u: &[f64; D], shift: f64) -> Self {
        let identity = from_fn(|i| from_fn(|j| f64::from(i == j)));
        let mut law = Self {
            unknowns: D,
            known: [0.0; D],
            basis: identity,
            tests: identity,
            diagonal: [0.0; D],
            residuals: *u,
        };
        let Some(mu) = mu else { return law };
        let z: [f64; D] = from_fn(|k| r[k] - u[k] / shift);
        let (length, radius) = (cone::tangential(&z), mu * z[0]);
        if z[0] <= 0.0 {
            (law.unknowns, law.known) = (0, r.map(|r| -r));
        } else if radius <= f64::EPSILON * length {
            // There is no friction to speak of.
            (law.unknowns, law.known) = (1, from_fn(|k| if k == 0 { 0.0 } else { -r[k] }));
        } else if length > radius {
            // Along the slip, friction follows the normal impulse. Across it, the curvature of the cone adds a diagonal term.
            let along: [f64; D] = from_fn(|k| if k == 0 { 0.0 } else { z[k] / length });
            law.unknowns = D - 1;
            law.known = along.map(|e| e * (mu * r[0] - dot(&along, r)));
            law.basis[0] = from_fn(|k| if k == 0 { 1.0 } else { mu * along[k] });
            if D == 3 {
                let across = from_fn(|k| [0.0, -along[D - 1], along[1]][k]);
                (law.basis[1], law.tests[1]) = (across, across);
                law.diagonal[1] = shift * (length / radius - 1.0);
                law.residuals[1] = dot(&across, u) + law.diagonal[1] * dot(&across, r);
            }
        }
        law
    }
}

/// The step at impulses `r` and velocities `u` for the matrix `W + shift I`, unless its system is singular.
pub(super) fn step<const D: usize>(
    system: &System<D>,
    (r, u): (&[[f64; D]], &[[f64; D]]),
    shift: f64,
    team: Team,
    on_work: WorkCallback<'_>,
) -> Result<Option<Vec<[f64; D]>>> {
    let law = |i: usize| Law::new(system.mu.get(i).copied(), &r[i], &u[i], shift);
    let laws = Vec::from_iter((0..system.len()).map(law));
    let mut step = Vec::from_iter(laws.iter().map(|law| law.known));
    let (mut starts, mut order) = (Vec::with_capacity(laws.len()), 0);
    for law in &laws {
        starts.push(order);
        order += law.unknowns;
    }
    let mut jacobian = Csr::with_capacity(order, order, system.entries());
    let (mut x, mut diagonal) = (Vec::with_capacity(order), Vec::with_capacity(order));
    // The change of one block's velocity with each unknown that it depends on.
    let mut columns = Vec::new();
    for (i, law) in laws.iter().enumerate().filter(|(_, law)| law.unknowns > 0) {
        columns.clear();
        for (j, block) in system.row(i) {
            let own = if i == j { shift } else { 0.0 };
            for (k, direction) in laws[j].basis[..laws[j].unknowns].iter().enumerate() {
                let column = times(block, direction);
                columns.push((starts[j] + k, from_fn(|k| column[k] + own * direction[k])));
            }
        }
        let known = system.affine(i, &step, law.known.map(|known| shift * known));
        for (k, test) in law.tests[..law.unknowns].iter().enumerate() {
            columns
                .iter()
                .for_each(|(j, column)| jacobian.push(*j, dot(test, column)));
            jacobian.end_row();
            x.push(-law.residuals[k] - dot(test, &known));
            diagonal.push(law.diagonal[k]);
        }
    }
    let Ok(jacobian) = Matrix::sparse(jacobian) else {
        return Ok(None);
    };
    let mut factored = ShiftedSolver::new(&jacobian, team);
    if !(factored.factor_reporting(&diagonal, on_work)? && factored.solve(&mut x)) {
        return Ok(None);
    }
    for ((step, law), &start) in step.iter_mut().zip(&laws).zip(&starts) {
        for (x, direction) in x[start..].iter().zip(&law.basis[..law.unknowns]) {
            *step = from_fn(|k| step[k] + x * direction[k]);
        }
    }
    Ok(Some(step))
}
