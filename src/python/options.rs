//! A method from its name and the fields of its Python object.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, MatrixSlices};
use crate::error::Error;
use crate::linalg::Csr;
use crate::methods::{Algorithm, Method, Scaling, Sweep};

struct Fields<'a, 'py>(&'a Bound<'py, PyDict>);

impl<'py> Fields<'_, 'py> {
    fn object(&self, key: &str) -> PyResult<Bound<'py, PyAny>> {
        self.0
            .get_item(key)?
            .ok_or_else(|| PyKeyError::new_err(key.to_owned()))
    }

    fn get<T: FromPyObjectOwned<'py>>(&self, key: &str) -> PyResult<T> {
        self.object(key)?.extract().map_err(Into::into)
    }

    fn choice<T: Clone>(&self, key: &str, choices: &[(&str, T)]) -> PyResult<T> {
        let given: String = self.get(key)?;
        let found = choices
            .iter()
            .find(|choice| choice.0 == given)
            .map(|choice| choice.1.clone());
        Ok(found.ok_or_else(|| Error::Invalid(format!("{key} cannot be '{given}'")))?)
    }

    fn scaling(&self, key: &str) -> PyResult<Scaling> {
        match self.array(key) {
            Ok(diagonal) => Ok(diagonal.map_or(Scaling::Auto, Scaling::Diagonal)),
            Err(_) => self.choice(
                key,
                &[("auto", Scaling::Auto), ("identity", Scaling::Identity)],
            ),
        }
    }

    fn csr(&self, key: &str) -> PyResult<Option<Csr<'static>>> {
        let object = self.object(key)?;
        match MatrixArrays::new(&object)
            .as_ref()
            .map(MatrixArrays::slices)
        {
            Some(MatrixSlices::Sparse(csr)) => Ok(Some(csr.into_owned())),
            _ if object.is_none() => Ok(None),
            _ => Err(Error::Invalid(format!("{key} must be a matrix")).into()),
        }
    }

    fn array<T: numpy::Element + Clone + 'static>(&self, key: &str) -> PyResult<Option<Vec<T>>> {
        let array: Option<PyReadonlyArray1<'py, T>> = self.get(key)?;
        Ok(array.map(|array| array.as_array().to_vec()))
    }
}

pub(super) fn method(name: &str, options: Option<&Bound<'_, PyDict>>) -> PyResult<Method> {
    let mut method = Method::named(name)?;
    let Some(fields) = options.map(Fields) else {
        return Ok(method);
    };
    match &mut method {
        Method::ProjectionContraction(pc) => {
            pc.extragradient =
                fields.choice("variant", &[("pc", false), ("extragradient", true)])?;
            (pc.g, pc.q, pc.step) = (
                fields.scaling("G")?,
                fields.scaling("Q")?,
                fields.get("step")?,
            );
        }
        Method::Psor(psor) => {
            let sweeps = [
                ("forward", Sweep::Forward),
                ("backward", Sweep::Backward),
                ("symmetric", Sweep::Symmetric),
                ("jacobi", Sweep::Jacobi),
            ];
            (psor.omega, psor.lam) = (fields.get("omega")?, fields.get("lam")?);
            (psor.e, psor.k) = (fields.array("E")?, fields.csr("K")?);
            psor.sweep = fields.choice("sweep", &sweeps)?;
        }
        Method::LineSearchPc(search) => {
            let algorithms = [
                ("A", Algorithm::A),
                ("B", Algorithm::B),
                ("C", Algorithm::C),
                ("D", Algorithm::D),
            ];
            if !fields.object("algorithm")?.is_none() {
                search.algorithm = Some(fields.choice("algorithm", &algorithms)?);
            }
            (search.eta, search.alpha) = (fields.get("eta")?, fields.get("alpha")?);
            (search.gamma, search.s) = (fields.get("gamma")?, fields.get("s")?);
        }
        Method::Direct(direct) => {
            let set = fields.array::<i64>("first_set")?;
            direct.first_set = set.map(|set| set.iter().map(|&i| i as usize).collect());
        }
        Method::Sla(sla) => {
            (sla.lam, sla.tie_break) = (fields.get("lam")?, fields.get("tie_break")?);
            (sla.restarts, sla.seed) = (fields.get("restarts")?, fields.get("seed")?);
        }
        Method::Lemke(lemke) => {
            (lemke.covering, lemke.seed) = (fields.array("covering")?, fields.get("seed")?)
        }
        Method::Multigrid(multigrid) => {
            let modes: Vec<PyReadonlyArray1<'_, f64>> = fields.get("near_nullspace")?;
            multigrid.block_size = fields.get("block_size")?;
            multigrid.near_nullspace = modes.iter().map(|mode| mode.as_array().to_vec()).collect();
        }
        Method::Branch(branch) => branch.all_solutions = fields.get("all_solutions")?,
        _ => {}
    }
    Ok(method)
}
