//! A solution as the tuple from which Python builds its `Result`.

use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyTuple};

use crate::solution::Solution;

pub(super) fn to_tuple(py: Python<'_>, s: Solution) -> PyResult<Bound<'_, PyTuple>> {
    let array = |values| PyArray1::from_vec(py, values);
    let attempts: Vec<_> = s
        .attempts
        .iter()
        .map(|a| {
            (
                a.method,
                a.reason,
                a.status.name(),
                a.iterations,
                a.residual,
            )
        })
        .collect();
    let solutions =
        (!s.solutions.is_empty()).then(|| s.solutions.into_iter().map(array).collect::<Vec<_>>());
    let items = [
        array(s.z).into_any(),
        array(s.w).into_any(),
        s.status.name().into_bound_py_any(py)?,
        s.message.into_bound_py_any(py)?,
        s.method.into_bound_py_any(py)?,
        s.iterations.into_bound_py_any(py)?,
        s.residual.into_bound_py_any(py)?,
        s.time.as_secs_f64().into_bound_py_any(py)?,
        s.history.map(array).into_bound_py_any(py)?,
        s.certificate.map(array).into_bound_py_any(py)?,
        s.counts.into_py_dict(py)?.into_any(),
        attempts.into_bound_py_any(py)?,
        solutions.into_bound_py_any(py)?,
    ];
    PyTuple::new(py, items)
}
