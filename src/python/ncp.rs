//! The entry point for nonlinear problems.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, Vector, converted};
use super::bridge::{Bridge, Keywords};
use super::{options, output};
use crate::error::{Result, require};
use crate::linalg::Csr;
use crate::problem::map::{Map, project_on_box};

struct PythonMap<'a> {
    bridge: &'a Bridge,
    function: &'a Py<PyAny>,
    jacobian: Option<&'a Py<PyAny>>,
    sparsity: Option<Csr<'a>>,
    project: Option<&'a Py<PyAny>>,
    bounds: (&'a [f64], &'a [f64]),
}

impl Map for PythonMap<'_> {
    fn eval(&self, z: &[f64], out: &mut [f64]) -> Result<()> {
        self.bridge.apply("F", self.function, z, out)
    }

    fn jacobian(&self, z: &[f64]) -> Result<Option<Csr<'static>>> {
        let call = |jacobian: &Py<PyAny>| {
            self.bridge.call(|py| {
                let returned = jacobian.bind(py).call1((output::copy_out(py, z)?,))?;
                Ok(to_csr(&converted(MatrixArrays::new(&returned))?, z.len())?.into_owned())
            })
        };
        self.jacobian.map(call).transpose()
    }

    fn sparsity(&self) -> Option<&Csr<'_>> {
        self.sparsity.as_ref()
    }

    fn bounds(&self) -> Option<(&[f64], &[f64])> {
        self.project.is_none().then_some(self.bounds)
    }

    fn project(&self, z: &mut [f64]) -> Result<()> {
        let Some(project) = self.project else {
            project_on_box(z, self.bounds);
            return Ok(());
        };
        let outside = z.to_vec();
        self.bridge.apply("project", project, &outside, z)
    }
}

/// The matrix in rows, once there is room for a copy of it.
fn to_csr<'a>(matrix: &'a MatrixArrays<'_>, n: usize) -> Result<Csr<'a>> {
    let slices = matrix.slices();
    slices.require_copy()?;
    Ok(slices.into_csr(n))
}

#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "mirrors the linear entry point")]
pub(super) fn solve_ncp<'py>(
    function: Py<PyAny>,
    jacobian: Option<Py<PyAny>>,
    sparsity: Option<&Bound<'py, PyAny>>,
    z0: &Bound<'py, PyAny>,
    name: &str,
    options: Option<&Bound<'py, PyDict>>,
    lower: &Bound<'py, PyAny>,
    upper: &Bound<'py, PyAny>,
    project: Option<Py<PyAny>>,
    settings: Keywords,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, n) = (z0.py(), z0.len()?);
    let z0 = converted(Vector::array(z0, n))?;
    let (lower, upper) = (
        converted(Vector::bound(lower, n))?,
        converted(Vector::bound(upper, n))?,
    );
    let (z0, bounds) = (z0.slice(), (lower.slice(), upper.slice()));
    let orthant = || {
        bounds.0.iter().all(|&l| l == 0.0 || l == f64::NEG_INFINITY)
            && bounds.1.iter().all(|&u| u == f64::INFINITY)
    };
    require(project.is_none() || orthant(), || {
        "give either project or lower and upper, not both".into()
    })?;
    let sparsity = sparsity
        .map(|pattern| converted(MatrixArrays::new(pattern)))
        .transpose()?;
    let sparsity = sparsity
        .as_ref()
        .map(|pattern| to_csr(pattern, n))
        .transpose()?;
    let method = options::method(name, options)?;
    let solution = settings.run(py, |controls, bridge| {
        let map = PythonMap {
            bridge,
            function: &function,
            jacobian: jacobian.as_ref(),
            sparsity,
            project: project.as_ref(),
            bounds,
        };
        crate::solve::ncp::solve_ncp_with(&map, &method, z0, controls)
    })?;
    output::result(py, solution)
}
