//! The choice of a preconditioner for inexact active-set steps.

use super::facts::Facts;
use crate::linalg::{Factorization, Krylov, Preconditioner, ShiftedSolver};
use crate::methods::newton::inexact_steps;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::problem::map::Operator;
use crate::steps::factor::factor;

/// The work of a product, for each entry of a dense matrix and of a sparse one.
const DENSE_WORK: f64 = 0.4;
const SPARSE_WORK: f64 = 1.2;

/// Takes the caller's preconditioner, or else the factor of an earlier M, a band that holds most of M, or the diagonal.
pub(super) fn on_matrix(
    p: Problem<'_>,
    facts: &Facts,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    let (Problem { m, q, lower, upper }, team, given) = (p, mon.team, mon.preconditioner());
    let mul = &|x: &[f64], out: &mut [f64]| {
        m.mul(x, out, team);
        Ok(())
    };
    let operator = Operator {
        mul,
        mul_transposed: mul,
        row_scale: m.row_scale(),
        q,
        lower,
        upper,
    };
    let band = facts
        .heavy_band
        .filter(|_| given.is_none())
        .map(|width| m.band(width))
        .transpose()?;
    let mut system = mon
        .take_outdated::<Factorization>()
        .map(|earlier| ShiftedSolver::resume(m, team, earlier.without_update()));
    if let (None, Some(band)) = (&system, &band) {
        let mut banded = ShiftedSolver::new(band, team);
        system = factor(&mut banded, &vec![0.0; p.n()], mon)?.then_some(banded);
    }
    let work = facts.entries * if facts.dense { DENSE_WORK } else { SPARSE_WORK };
    let (preconditioner, work) = match (given, system.as_mut().filter(|system| system.is_regular()))
    {
        (Some(product), _) => (Preconditioner::Product(product), work),
        (None, Some(system)) => {
            let work = work + system.solve_work();
            (Preconditioner::Factor(system), work)
        }
        (None, None) => (Preconditioner::Diagonal, work),
    };
    let diagonal = if m.has_positive_diagonal() {
        m.diagonal()
    } else {
        m.row_scale()
    };
    let krylov = Krylov {
        mul,
        diagonal,
        symmetric: m.is_symmetric_with(team),
        preconditioner,
        work,
    };
    inexact_steps(&operator, Some(m), krylov, z0, mon)
}

pub(super) fn on_operator(
    operator: &Operator<'_>,
    symmetric: bool,
    z0: &[f64],
    mon: &mut Monitor<'_>,
) -> Progress {
    let preconditioner = mon
        .preconditioner()
        .map_or(Preconditioner::Diagonal, Preconditioner::Product);
    let krylov = Krylov {
        mul: operator.mul,
        diagonal: operator.row_scale,
        symmetric,
        preconditioner,
        work: 0.0,
    };
    inexact_steps(operator, None, krylov, z0, mon)
}
