//! The entry point for quadratic and linear programs.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, Vector, converted};
use super::bridge::Settings;
use super::{options, output};
use crate::problem::Program;

type Object<'py> = Bound<'py, PyAny>;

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
    settings: Settings,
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
        let mut forms = ["P", "G", "A"]
            .into_iter()
            .zip(by_columns)
            .zip([n, h.len(), b.len()]);
        let [p, g, a] = slices.map(|m| {
            let (m, ((name, by_columns), rows)) = forms.next().and_then(|form| Some((m?, form)))?;
            if !by_columns {
                return Some(Ok(m.into_csr(n)));
            }
            let columns = m.into_csr(rows);
            Some(columns.check_indices(name).map(|()| columns.transpose()))
        });
        let (p, g, a) = (p.transpose()?, g.transpose()?, a.transpose()?);
        let program = Program {
            p: p.as_ref(),
            q,
            inequalities: g.as_ref().map(|g| (g, h)),
            equalities: a.as_ref().map(|a| (a, b)),
            lb,
            ub,
        };
        crate::solve_qp(program, &method, controls)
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
