//! The entry point for linear problems.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::arrays::{MatrixArrays, Vector, unpack};
use super::bridge::Settings;
use super::{options, output};
use crate::linalg::Team;
use crate::map::Operator;
use crate::problem::Problem;

/// Solves the problem, or returns `None` if an array is not in the form that can be borrowed.
#[pyfunction]
#[expect(
    clippy::too_many_arguments,
    reason = "flat arguments are the cheapest to pass from Python"
)]
pub(super) fn solve<'py>(
    m: &Bound<'py, PyAny>,
    q: &Bound<'py, PyAny>,
    name: &str,
    options: Option<&Bound<'py, PyDict>>,
    lower: &Bound<'py, PyAny>,
    upper: &Bound<'py, PyAny>,
    z0: Option<&Bound<'py, PyAny>>,
    tol: f64,
    max_iter: Option<i64>,
    time_limit: Option<f64>,
    callback: Option<Py<PyAny>>,
    history: bool,
    threads: Option<i64>,
) -> PyResult<Option<Bound<'py, PyTuple>>> {
    let py = m.py();
    let arrays = MatrixArrays::new(m);
    let functions = || unpack(m).filter(|parts| parts.1.is_callable());
    let Some(n) = arrays
        .as_ref()
        .map(MatrixArrays::n)
        .or_else(|| functions().map(|parts| parts.0))
    else {
        return Ok(None);
    };
    let Some(q) = Vector::array(q, n) else {
        return Ok(None);
    };
    let (Some(lower), Some(upper)) = (Vector::bound(lower, n), Vector::bound(upper, n)) else {
        return Ok(None);
    };
    let z0 = match z0.map(|z0| Vector::array(z0, n)) {
        Some(None) => return Ok(None),
        given => given.flatten(),
    };
    let (q, lower, upper, z0) = (
        q.slice(),
        lower.slice(),
        upper.slice(),
        z0.as_ref().map(Vector::slice),
    );
    let method = options::method(name, options)?;
    let settings = Settings {
        tol,
        max_iter,
        time_limit,
        callback,
        history,
        threads,
    };
    let solution = if let Some(arrays) = &arrays {
        let slices = arrays.slices();
        settings.run(py, |controls, _| {
            let m = &slices.check(Team::new(controls.threads))?;
            crate::solve(Problem { m, q, lower, upper }, &method, z0, controls)
        })?
    } else {
        let Some((_, matvec, rmatvec, scale)) = functions() else {
            return Ok(None);
        };
        let Some(scale) = Vector::array(&scale, n) else {
            return Ok(None);
        };
        let (matvec, rmatvec, row_scale) = (matvec.unbind(), rmatvec.unbind(), scale.slice());
        settings.run(py, |controls, bridge| {
            let mul = &|x: &[f64], out: &mut [f64]| bridge.apply("M.matvec", &matvec, x, out);
            let mul_transposed =
                &|x: &[f64], out: &mut [f64]| bridge.apply("M.rmatvec", &rmatvec, x, out);
            crate::solve_operator(
                &Operator {
                    mul,
                    mul_transposed,
                    row_scale,
                    q,
                    lower,
                    upper,
                },
                &method,
                z0,
                controls,
            )
        })?
    };
    output::to_tuple(py, solution).map(Some)
}
