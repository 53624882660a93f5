//! The entry point for quadratic and linear programs.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, MatrixSlices, Vector, converted};
use super::bridge::Keywords;
use super::{options, output};
use crate::linalg::Csr;
use crate::problem::Program;
use crate::problem::convexity::Hessian;

type Object<'py> = Bound<'py, PyAny>;

/// The matrix compressed by rows, which takes a copy unless it came so.
fn by_rows<'a>(
    name: &str,
    m: Option<MatrixSlices<'a>>,
    by_columns: bool,
    (rows, columns): (usize, usize),
) -> crate::error::Result<Option<Csr<'a>>> {
    let Some(m) = m else { return Ok(None) };
    if by_columns || matches!(m, MatrixSlices::Dense(..)) {
        m.require_copy()?;
    }
    if !by_columns {
        return Ok(Some(m.into_csr(columns)));
    }
    let transposed = m.into_csr(rows);
    transposed.check_indices(name)?;
    Ok(Some(transposed.transpose()))
}

/// Each matrix comes with whether it is compressed by columns.
///
/// Returns the result of the mixed problem, the vectors x, y, z and z_box, the objective and the three residuals.
#[pyfunction]
pub(super) fn solve_qp<'py>(
    py: Python<'py>,
    matrices: [(Option<Object<'py>>, bool); 3],
    vectors: [Object<'py>; 5],
    name: &str,
    options: Option<&Bound<'py, PyDict>>,
    settings: Keywords,
) -> PyResult<(Object<'py>, [output::Array<'py>; 4], [f64; 4])> {
    let [q, h, b, lb, ub] = &vectors;
    let (n, method) = (q.len()?, options::method(name, options)?);
    let [q, h, b] = [q, h, b].map(|x| converted(Vector::array(x, x.len()?)));
    let [lb, ub] = [lb, ub].map(|x| converted(Vector::bound(x, n)));
    let vectors = [q?, h?, b?, lb?, ub?];
    let [q, h, b, lb, ub] = vectors.each_ref().map(Vector::slice);
    let by_columns = matrices.each_ref().map(|m| m.1);
    let [p, g, a] = matrices.map(|m| m.0.map(|m| converted(MatrixArrays::new(&m))).transpose());
    let arrays = [p?, g?, a?];
    let slices = arrays
        .each_ref()
        .map(|m| m.as_ref().map(MatrixArrays::slices));
    let found = settings.run(py, |controls, _| {
        let [p, g, a] = slices;
        let (dense, p) = match p {
            Some(MatrixSlices::Dense(_, all)) => (Some(all), None),
            p => (None, by_rows("P", p, by_columns[0], (n, n))?),
        };
        let dense = dense.as_deref().map(|all| Hessian::Dense {
            all,
            by_columns: by_columns[0],
        });
        let g = by_rows("G", g, by_columns[1], (h.len(), n))?;
        let a = by_rows("A", a, by_columns[2], (b.len(), n))?;
        let program = Program {
            p: p.as_ref(),
            q,
            inequalities: g.as_ref().map(|g| (g, h)),
            equalities: a.as_ref().map(|a| (a, b)),
            lb,
            ub,
        };
        crate::solve::program::solve_program(
            program,
            dense.or(p.as_ref().map(Hessian::Sparse)),
            &method,
            controls,
        )
    })?;
    Ok((
        output::result(py, found.solution)?,
        [found.x, found.y, found.z, found.z_box].map(|x| PyArray1::from_vec(py, x)),
        [
            found.objective,
            found.primal_residual,
            found.dual_residual,
            found.gap,
        ],
    ))
}
