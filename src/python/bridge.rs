//! Running a solve without the GIL, while Ctrl-C and the caller's Python functions still reach it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::Duration;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use super::output::copy_out;
use crate::error::{Error, Result, require};
use crate::linalg::memory;
use crate::monitor::controls::{Controls, Iterate, Settings};

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::Memory(message) => PyMemoryError::new_err(message),
            Error::Interrupted => PyRuntimeError::new_err(error.to_string()),
        }
    }
}

/// The controls as Python gives them.
#[derive(FromPyObject)]
pub(super) struct Keywords {
    pub tol: f64,
    pub max_iter: Option<usize>,
    pub time_limit: Option<f64>,
    pub callback: Option<Py<PyAny>>,
    pub history: bool,
    pub threads: Option<usize>,
    pub single: bool,
    pub log: Option<Py<PyAny>>,
    pub preconditioner: Option<Py<PyAny>>,
}

/// Calls into Python from a running solve, and holds an exception until the solve has unwound.
#[derive(Default)]
pub(super) struct Bridge(OnceLock<PyErr>);

impl Bridge {
    pub(super) fn call<T>(&self, body: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T> {
        Python::attach(body).map_err(|raised| {
            self.0.get_or_init(|| raised);
            Error::Interrupted
        })
    }

    /// Writes `function(x)`, a float64 vector, to `out`. The function gets its own copy of `x`.
    pub(super) fn apply(
        &self,
        name: &str,
        function: &Py<PyAny>,
        x: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        self.call(|py| {
            let returned = function.bind(py).call1((copy_out(py, x)?,))?;
            let array: PyReadonlyArray1<'_, f64> = returned.extract()?;
            let values = array.as_array();
            require(values.len() == out.len(), || {
                format!(
                    "{name} must return {} values, but it returned {}",
                    out.len(),
                    values.len()
                )
            })?;
            out.iter_mut().zip(values).for_each(|(out, v)| *out = *v);
            Ok(())
        })
    }
}

impl Keywords {
    /// The defaults, but for the tolerance.
    pub(super) fn plain(tol: f64) -> Self {
        Self {
            tol,
            max_iter: None,
            time_limit: None,
            callback: None,
            history: false,
            threads: None,
            single: false,
            log: None,
            preconditioner: None,
        }
    }

    /// Runs `body` with the GIL released. A panic becomes a `RuntimeError`.
    pub(super) fn run<T: Send>(
        &self,
        py: Python<'_>,
        body: impl FnOnce(Settings<'_>, &Bridge) -> Result<T> + Send,
    ) -> PyResult<T> {
        require(self.time_limit.is_none_or(|t| t >= 0.0), || {
            "time_limit must be a number of seconds, and not negative".into()
        })?;
        memory::keep_reserve()?;
        let bridge = Bridge::default();
        let outcome = py.detach(|| {
            let interrupt = || bridge.call(|py| py.check_signals());
            let callback = self.callback.as_ref().map(|callback| {
                |at: Iterate<'_>| {
                    bridge.call(|py| {
                        let z = copy_out(py, at.z)?;
                        callback
                            .bind(py)
                            .call1((at.iteration, z, at.residual, at.method))?
                            .is_truthy()
                    })
                }
            });
            let controls = Controls {
                tol: self.tol,
                max_iter: self.max_iter,
                time_limit: self
                    .time_limit
                    .and_then(|t| Duration::try_from_secs_f64(t).ok()),
                callback: callback.as_ref().map(|callback| callback as _),
                interrupt: Some(&interrupt),
                history: self.history,
                threads: self.threads,
            };
            let write = self
                .log
                .as_ref()
                .map(|log| |text: &str| bridge.call(|py| log.call1(py, (text,)).map(drop)));
            let apply = self.preconditioner.as_ref().map(|apply| {
                |x: &[f64], out: &mut [f64]| bridge.apply("preconditioner", apply, x, out)
            });
            let preconditioner = apply.as_ref().map(|apply| apply as _);
            let (is_single, log) = (self.single, write.as_ref().map(|write| write as _));
            catch_unwind(AssertUnwindSafe(|| {
                body(
                    Settings {
                        controls,
                        is_single,
                        log,
                        preconditioner,
                    },
                    &bridge,
                )
            }))
        });
        if let Some(raised) = bridge.0.into_inner() {
            return Err(raised);
        }
        let Ok(outcome) = outcome else {
            return Err(PyRuntimeError::new_err(
                "lcpkit failed internally. Unless M was changed during the solve, this is a bug: please report it.",
            ));
        };
        Ok(outcome?)
    }
}
