//! The object behind `lcpkit.Solver`.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, Vector, Vectors, converted};
use super::bridge::Keywords;
use super::{options, output};
use crate::linalg::Team;
use crate::problem::check_bounds;

#[pyclass(frozen, module = "lcpkit._core")]
pub(super) struct Solver(crate::Solver<'static>);

#[pymethods]
impl Solver {
    /// Copies M. The bounds and the settings are only checked, as each solve brings its own.
    #[new]
    fn new<'py>(
        m: &Bound<'py, PyAny>,
        name: &str,
        options: Option<&Bound<'py, PyDict>>,
        bounds: [Bound<'py, PyAny>; 2],
        start: Option<Bound<'py, PyArray1<f64>>>,
        settings: Keywords,
    ) -> PyResult<Self> {
        let (arrays, method) = (
            converted(MatrixArrays::new(m))?,
            options::method(name, options)?,
        );
        let [lower, upper] = bounds
            .each_ref()
            .map(|bound| converted(Vector::bound(bound, arrays.n())));
        check_bounds(lower?.slice(), upper?.slice(), arrays.n())?;
        let slices = arrays.slices();
        let solver = settings.run(m.py(), |controls, _| {
            controls.check()?;
            crate::Solver::new(
                slices.into_owned()?.check(Team::new(controls.threads))?,
                method,
            )
        })?;
        solver.set_start(start.map(|z| z.to_vec()).transpose()?);
        Ok(Self(solver))
    }

    /// A solver with a copy of this M, which takes over what this one has kept.
    fn with_matrix(&self, m: &Bound<'_, PyAny>, settings: Keywords) -> PyResult<Self> {
        let arrays = converted(MatrixArrays::new(m))?;
        let slices = arrays.slices();
        settings
            .run(m.py(), |controls, _| {
                self.0
                    .with_matrix(slices.into_owned()?.check(controls.team())?)
            })
            .map(Self)
    }

    fn solve<'py>(
        &self,
        vectors: [Bound<'py, PyAny>; 4],
        settings: Keywords,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = vectors[0].py();
        let vectors = converted(Vectors::new(vectors.each_ref(), self.0.matrix().n()))?;
        let ([q, lower, upper], z0) = vectors.slices();
        output::result(
            py,
            settings.run(py, |controls, _| {
                self.0.solve_with([q, lower, upper], z0, controls)
            })?,
        )
    }

    fn start<'py>(&self, py: Python<'py>) -> Option<output::Array<'py>> {
        self.0.start().map(|z| PyArray1::from_vec(py, z))
    }

    /// A copy of M, in the form in which it came.
    fn matrix<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let (m, n) = (self.0.matrix(), self.0.matrix().n());
        if let Some(all) = m.as_dense() {
            return Ok(output::copy_out(py, all)?.reshape([n, n])?.into_any());
        }
        let csr = m.to_csr();
        let [indptr, indices] = [&csr.indptr, &csr.indices]
            .map(|x| output::copy_out::<i32>(py, bytemuck::cast_slice(x)));
        (n, indptr?, indices?, output::copy_out(py, &csr.values)?).into_bound_py_any(py)
    }
}
