"""The solve as a layer of a differentiable program, on NumPy arrays. Each framework wraps it.

Near a solution z solves the linear system of `ActiveSystem`, so every derivative, of any order, is
made of solves with that matrix and its transpose. The *state* of each variable says which row of
the system it has. Arrays have any leading axes, which broadcast.
"""

import warnings
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .._controls import controls
from .._convert.arrays import Array, check_square, contiguous
from .._convert.sparse import as_scipy
from .._inverse import ActiveSystem
from .._report import LCPWarning
from .problems import as_matrices
from .solve import solve_lcp_batch

# The states. All variables of a problem without a solution have the last.
FREE, AT_LOWER, AT_UPPER, UNSOLVED = range(4)

States: TypeAlias = NDArray[np.int8]
# Dense matrices, or CSR matrices along the last axis of the batch.
Matrices: TypeAlias = NDArray[Any] | list[Any]


def solution_shape(M: Sequence[int], **vectors: Sequence[int]) -> tuple[int, ...]:
    """Return the shape of z from those of the arguments."""
    shapes = {"M": tuple(M)} | {name: tuple(shape) for name, shape in vectors.items()}
    n = check_square("M", shapes["M"][-2:])
    for name in vectors:
        if shapes[name][-1:] != (n,) and not (name in ("lower", "upper") and not shapes[name]):
            raise ValueError(f"{name} must have shape (..., {n}), not {shapes[name]}")
    try:
        return np.broadcast_shapes(shapes["M"][:-1], *vectors.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch axes must broadcast, but {listed}") from None


def solve(
    M: Matrices, vectors: Sequence[NDArray[Any]], options: Mapping[str, Any]
) -> tuple[Array, States]:
    """Return z and its states, for q, the bounds and perhaps z0."""
    shape = _shape(M, vectors)
    M, (q, lower, upper, *z0) = _flat(M, shape), (_rows(v, shape) for v in vectors)
    q = np.broadcast_to(q, (prod(shape[:-1]), shape[-1]))
    batch = solve_lcp_batch(M, q, lower=lower, upper=upper, z0=z0[0] if z0 else None, **options)
    z, w = batch.z, batch.w
    below, above = z - lower, upper - z
    # Of the distance to a bound and the step that w asks for, the smaller is zero but for error.
    free = np.minimum(below, above) * _row_norms(M) > abs(w)
    # A fixed variable follows the bound that it presses on.
    at_lower = (below < above) | ((below == above) & (w >= 0))
    states = np.where(at_lower, np.int8(AT_LOWER), np.int8(AT_UPPER)) * ~free
    states[~batch.success] = UNSOLVED
    return z.reshape(shape), states.reshape(shape)


def solve_active(
    M: Matrices, states: States, b: NDArray[Any], transposed: bool, options: Mapping[str, Any]
) -> Array:
    """Solve each problem's system. An unsolved problem gives NaN, unless its b is zero."""
    shape = _shape(M, (states, b))
    states, b = (
        np.broadcast_to(v, shape).reshape(prod(shape[:-1]), shape[-1]) for v in (states, b)
    )
    (matrices, _), free, b = as_matrices(_flat(M, shape)), states == FREE, contiguous(b)
    tol, threads = options.get("tol", 1e-8), options.get("threads")
    with controls(tol, None, None, None, False, False, threads) as settings:
        flat, doubtful = _core.solve_active(
            matrices, contiguous(free, np.bool_), b, transposed, settings
        )
    x, singular = flat.reshape(b.shape), []
    shared = isinstance(matrices, tuple) or (
        isinstance(matrices, np.ndarray) and matrices.ndim == 2
    )
    for k in doubtful:
        if not np.isfinite(b[k]).all():
            x[k] = np.nan
            continue
        matrix: Any = matrices if shared else matrices[k]
        system = ActiveSystem(as_scipy(matrix), free[k])
        x[k] = system.solve(b[k], transposed)
        singular += [] if system.regular else [k]
    unsolved = np.flatnonzero(states[:, :1] == UNSOLVED)
    x[unsolved[b[unsolved].any(axis=1)]] = np.nan
    if singular:
        warnings.warn(
            f"The solution of problem {singular[0]} may not be unique: M is singular on its free "
            "rows. Derivatives have least norm.",
            LCPWarning,
            stacklevel=2,
        )
    return x.reshape(shape)


def _shape(M: Matrices, vectors: Sequence[NDArray[Any]]) -> tuple[int, ...]:
    rows = M.shape[:-1] if isinstance(M, np.ndarray) else (len(M),) * (len(M) > 1) + M[0].shape[:1]
    return np.broadcast_shapes(rows, *(v.shape for v in vectors))


def _flat(M: Matrices, shape: tuple[int, ...]) -> Any:
    """Return one matrix for all problems, or one for each."""
    count, n = prod(shape[:-1]), shape[-1]
    if isinstance(M, list):
        return M[0] if len(M) == 1 else M * (count // len(M))
    if prod(M.shape[:-2]) == 1:
        return contiguous(M.reshape(n, n))
    return contiguous(np.broadcast_to(M, (*shape, n)).reshape(count, n, n))


def _rows(vector: NDArray[Any], shape: tuple[int, ...]) -> Array:
    """Return one row for all problems, or one for each."""
    if prod(vector.shape[:-1]) == 1:
        return contiguous(np.broadcast_to(vector.reshape(1, -1), (1, shape[-1])))
    return contiguous(np.broadcast_to(vector, shape).reshape(prod(shape[:-1]), shape[-1]))


def _row_norms(M: Any) -> Array:
    if isinstance(M, list):
        return np.array([_row_norms(matrix) for matrix in M])
    squares = np.ravel(M.power(2).sum(axis=1)) if sp.issparse(M) else np.einsum("...j,...j", M, M)
    return np.where(squares > 0, np.sqrt(np.minimum(squares, np.finfo(float).max)), 1.0)
