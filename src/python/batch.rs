//! The entry point for batches.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{MatrixArrays, MatrixSlices, borrow, converted, slice};
use super::bridge::Settings;
use super::output::Array;
use super::{options, output};
use crate::linalg::Team;
use crate::solve::Method;
use crate::solve::batch::{Batch, Matrices};

type Object<'py> = Bound<'py, PyAny>;

/// The columns of a batch's result, and the full results of the problems that have more to say.
#[derive(IntoPyObject)]
pub(super) struct Columns<'py> {
    z: Array<'py>,
    w: Array<'py>,
    names: Vec<&'static str>,
    methods: Bound<'py, PyArray1<u8>>,
    iterations: Bound<'py, PyArray1<i64>>,
    residual: Array<'py>,
    times: Array<'py>,
    rest: Vec<(usize, Object<'py>)>,
}

pub(super) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(solve_batch, module)?)
}

/// `m` is one matrix, a list of them, or a stack. The vectors are q, the bounds and perhaps z0, each flat.
#[pyfunction]
fn solve_batch<'py>(
    m: &Object<'py>,
    vectors: Vec<Object<'py>>,
    sizes: (usize, usize, usize),
    name: &str,
    options: Option<&Bound<'py, PyDict>>,
    settings: Settings,
    progress: Option<Py<PyAny>>,
) -> PyResult<Columns<'py>> {
    let (first, count, n) = sizes;
    let (py, method) = (m.py(), options::method(name, options)?);
    let vectors: Vec<PyReadonlyArray1<f64>> = converted(vectors.iter().map(borrow).collect())?;
    let vectors = Vec::from_iter(vectors.iter().map(slice));
    let (stack, shared) = (borrow::<f64, numpy::Ix3>(m), MatrixArrays::new(m));
    let listed: Vec<MatrixArrays<'_>> = match (&stack, &shared) {
        (None, None) => m
            .try_iter()?
            .map(|m| converted(MatrixArrays::new(&m?)))
            .collect::<PyResult<_>>()?,
        _ => Vec::new(),
    };
    let (stack, shared) = (
        stack.as_ref().map(slice),
        shared.as_ref().map(MatrixArrays::slices),
    );
    let listed = Vec::from_iter(listed.iter().map(MatrixArrays::slices));
    // NumPy allocates the output, and raises MemoryError if it cannot.
    let empty = py.import("numpy")?.getattr("empty")?;
    let (z, w): (Array<'py>, Array<'py>) = (
        empty.call1((count * n,))?.cast_into()?,
        empty.call1((count * n,))?.cast_into()?,
    );
    let (mut z_rows, mut w_rows) = (z.readwrite(), w.readwrite());
    let rows = (z_rows.as_slice_mut()?, w_rows.as_slice_mut()?);
    let mut entries = settings.run(py, |controls, bridge| {
        let shared = shared
            .map(|m| m.check(Team::new(controls.threads)))
            .transpose()?;
        let each = |k: usize| {
            stack
                .map_or_else(
                    || listed[k].clone(),
                    |all| MatrixSlices::Dense(n, all[k * n * n..][..n * n].into()),
                )
                .check(Team::SERIAL)
        };
        let batch = Batch {
            count,
            n,
            first,
            matrices: shared
                .as_ref()
                .map_or(Matrices::Each(&each), Matrices::Shared),
            vectors: [vectors[0], vectors[1], vectors[2]],
            z0: vectors.get(3).copied(),
        };
        let report = |done: usize| {
            progress.as_ref().map_or(Ok(()), |progress| {
                bridge.call(|py| progress.call1(py, (done,)).map(drop))
            })
        };
        batch.solve(&method, controls, &report, rows)
    })?;
    drop((z_rows, w_rows));
    let place = |name| {
        Method::NAMES
            .iter()
            .position(|&known| known == name)
            .unwrap_or(0) as u8
    };
    let rest = entries
        .iter_mut()
        .enumerate()
        .filter_map(|(k, entry)| Some((k, entry.rest.take()?)));
    Ok(Columns {
        z,
        w,
        rest: rest
            .map(|(k, found)| Ok((k, output::result(py, *found)?)))
            .collect::<PyResult<_>>()?,
        names: Method::NAMES.to_vec(),
        methods: PyArray1::from_iter(py, entries.iter().map(|entry| place(entry.method))),
        iterations: PyArray1::from_iter(py, entries.iter().map(|entry| entry.iterations as i64)),
        residual: PyArray1::from_iter(py, entries.iter().map(|entry| entry.residual)),
        times: PyArray1::from_iter(py, entries.iter().map(|entry| entry.time.as_secs_f64())),
    })
}
