//! A method from its name and the fields of its Python object.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::methods::Method;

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
        _ => {}
    }
    Ok(method)
}
