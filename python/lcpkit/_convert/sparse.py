"""SciPy's sparse formats, as canonical CSR arrays.

SciPy's compiled routines trust their indices, sort in place, sum duplicates in the stored type and
believe cached flags. So the stored arrays are checked here first, and SciPy only ever sees a fresh
float64 matrix.
"""

from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .arrays import Array, as_numbers, check_vector, contiguous

Csr: TypeAlias = tuple[int, NDArray[np.int32], NDArray[np.int32], Array]

_LARGEST = np.iinfo(np.int32).max


def as_csr(name: str, matrix: Any, keep_zeros: bool = False) -> Csr:
    """Return ``(rows, indptr, indices, data)``, sharing the arrays of a canonical float64 CSR."""
    _check_size(name, max(matrix.shape))
    if not (matrix.format == "csr" and matrix.ndim == 2 and _is_canonical(matrix)):
        matrix = _rebuild(name, matrix, keep_zeros)
        _check_size(name, matrix.nnz)
    indptr, indices = contiguous(matrix.indptr, np.int32), contiguous(matrix.indices, np.int32)
    return matrix.shape[0], indptr, indices, contiguous(as_numbers(name, matrix.data))


def as_scipy(matrix: Array | Csr) -> Any:
    """Return a converted square matrix as one that can be multiplied, sharing its arrays."""
    if not isinstance(matrix, tuple):
        return matrix
    n, indptr, indices, data = matrix
    return sp.csr_array((data, indices, indptr), shape=(n, n))


def as_sparse_vector(name: str, vector: Any, n: int | None) -> Array:
    """Return a sparse vector, column or row as a dense vector."""
    check_vector(name, vector.shape, n)
    return contiguous(_rebuild(name, vector).toarray().reshape(-1))


def _check_size(name: str, size: int) -> None:
    if size > _LARGEST:
        raise ValueError(f"{name} is too large: at most {_LARGEST} rows and entries are supported")


def _is_canonical(matrix: Any) -> bool:
    return matrix.data.shape == matrix.indices.shape and _core.is_canonical(
        matrix.shape, matrix.indptr, matrix.indices
    )


def _rebuild(name: str, matrix: Any, keep_zeros: bool = False) -> Any:
    """Return a new float64 CSR matrix, sorted and without duplicates."""
    shape: tuple[int, int] = (matrix.shape[0] if len(matrix.shape) == 2 else 1, matrix.shape[-1])
    if matrix.format in ("csr", "csc", "bsr"):
        fresh = _from_compressed(name, matrix, shape)
    elif matrix.format == "dia":
        fresh = _from_diagonals(name, matrix, shape)
        fresh = _with_zeros(fresh) if keep_zeros else fresh
    else:
        fresh = _from_entries(name, matrix, shape)
    csr = fresh.tocsr()
    csr.sum_duplicates()
    if not keep_zeros:
        csr.eliminate_zeros()
    return csr


def _require(ok: object, name: str, fault: str) -> None:
    if not ok:
        raise ValueError(f"{name} has corrupt sparse indices: {fault}")


def _integers(name: str, label: str, values: object) -> NDArray[Any]:
    array = np.asarray(values)
    ok = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
    _require(ok, name, f"{label} is not a vector of integers")
    return array


def _indices(name: str, label: str, values: object, end: int) -> NDArray[Any]:
    """Return a native copy of the indices, each of which must lie in ``range(end)``."""
    array = _integers(name, label, values)
    if array.size and (array.min() < 0 or array.max() >= end):
        k = np.flatnonzero((array < 0) | (array >= end))[0]
        _require(False, name, f"{label}[{k}] is {array[k]}, outside 0 to {end - 1}")
    return array.astype(np.int32 if end <= _LARGEST else np.int64)


def _from_compressed(name: str, matrix: Any, shape: tuple[int, int]) -> Any:
    data = as_numbers(name, matrix.data)
    major, minor = shape[::-1] if matrix.format == "csc" else shape
    _require(data.ndim == (3 if matrix.format == "bsr" else 1), name, "data has the wrong shape")
    if matrix.format == "bsr":
        height, width = data.shape[1:]
        tiles = height and width and major % height == 0 and minor % width == 0
        _require(tiles, name, "the blocks do not tile the matrix")
        major, minor = major // height, minor // width
    indices = _integers(name, "indices", matrix.indices)
    _require(len(indices) == len(data), name, "indices and data differ in length")
    indptr = _indices(name, "indptr", matrix.indptr, len(data) + 1)
    _require(len(indptr) == major + 1, name, f"indptr must have length {major + 1}")
    rises = indptr[0] == 0 and (indptr[:-1] <= indptr[1:]).all()
    _require(rises, name, "indptr must start at 0 and never decrease")
    used = slice(indptr[-1])
    arrays = data[used].astype(np.float64), _indices(name, "indices", indices[used], minor), indptr
    return getattr(sp, f"{matrix.format}_array")(arrays, shape=shape)


def _from_diagonals(name: str, matrix: Any, shape: tuple[int, int]) -> Any:
    data, offsets = as_numbers(name, matrix.data), _integers(name, "offsets", matrix.offsets)
    _require(data.ndim == 2 and len(data) == len(offsets), name, "offsets do not match data")
    _require(len(np.unique(offsets)) == len(offsets), name, "offsets has duplicates")
    inside = (offsets > -shape[0]) & (offsets < shape[1])
    return sp.dia_array((contiguous(data[inside]), offsets[inside].astype(np.int64)), shape=shape)


def _with_zeros(diagonals: Any) -> Any:
    """SciPy drops the zeros of diagonals as it converts them, so convert the entries' numbers."""
    numbers = np.arange(1, diagonals.data.size + 1).reshape(diagonals.data.shape)
    csr = sp.dia_array((numbers, diagonals.offsets), shape=diagonals.shape).tocsr()
    csr.data = diagonals.data.ravel()[csr.data - 1]
    return csr


def _from_entries(name: str, matrix: Any, shape: tuple[int, int]) -> Any:
    rows, columns, values = _entries(name, matrix)
    data = as_numbers(name, values).astype(np.float64)
    rows, columns = _indices(name, "row", rows, shape[0]), _indices(name, "col", columns, shape[1])
    _require(rows.shape == columns.shape == data.shape, name, "row, col and data differ in length")
    return sp.coo_array((data, (rows, columns)), shape=shape)


def _entries(name: str, matrix: Any) -> tuple[Any, Any, Any]:
    if matrix.format == "lil":
        lengths = [len(row) for row in matrix.rows]
        _require(lengths == [len(row) for row in matrix.data], name, "rows do not match data")
        rows = np.repeat(np.arange(len(lengths)), lengths)
        return rows, list(chain.from_iterable(matrix.rows)), list(chain.from_iterable(matrix.data))
    if matrix.format == "dok":
        keys = [key if isinstance(key, tuple) else (0, key) for key, _ in matrix.items()]
        return [key[0] for key in keys], [key[1] for key in keys], list(matrix.values())
    coo = matrix if matrix.format == "coo" else matrix.tocoo(copy=True)
    return coo.row, coo.col, coo.data
