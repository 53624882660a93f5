//! The entry point for `analyze`.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::MatrixArrays;
use crate::linalg::Team;

#[pyfunction]
pub(super) fn analyze<'py>(m: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    let arrays =
        MatrixArrays::new(m).ok_or_else(|| PyTypeError::new_err("M must be a square matrix"))?;
    let slices = arrays.slices();
    let (nnz, report) = m.py().detach(|| {
        let m = slices.check(Team::SERIAL)?;
        crate::analyze(&m).map(|report| (m.nnz(), report))
    })?;
    let out = PyDict::new(m.py());
    out.set_item("n", arrays.n())?;
    out.set_item("nnz", nnz)?;
    out.set_item("symmetric", report.symmetric)?;
    out.set_item("monotone", report.monotone)?;
    out.set_item("positive_definite", report.positive_definite)?;
    out.set_item("z_matrix", report.z_matrix)?;
    out.set_item("m_matrix", report.m_matrix)?;
    out.set_item("h_matrix", report.h_matrix)?;
    out.set_item("spectral_radius", report.spectral_radius)?;
    out.set_item("guaranteed", report.guaranteed)?;
    Ok(out)
}
