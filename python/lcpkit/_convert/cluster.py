"""A Dask array as an operator, whose blocks stay where they lie. Only vectors travel."""

from typing import Any

import numpy as np

from .arguments import is_distributed
from .arrays import Array, as_dense_vector, as_numbers, check_square
from .operator import Operator

_BY_PRODUCTS = ("auto", "cg", "pc", "pc-linesearch")
# Up to this many bytes, "auto" gathers M if this many iterations on its products find no solution.
_SMALL, _PATIENCE = 2**27, 500


def stays_distributed(M: object, method: object) -> bool:
    """Tell whether M is a Dask array, and the method needs only its products."""
    return is_distributed(M) and getattr(method, "name", method) in _BY_PRODUCTS


def patience(M: Any, method: object) -> int | None:
    """Return the iterations after which M is gathered, if it may be."""
    return _PATIENCE if method == "auto" and is_distributed(M) and M.nbytes <= _SMALL else None


def as_distributed(M: Any) -> Operator:
    """Return ``(n, matvec, rmatvec, row_scale)``, each computed by the current Dask scheduler."""
    import dask.array as da

    if np.isnan(M.shape).any():
        raise ValueError("M has blocks of unknown size; call M.compute_chunk_sizes() first")
    n = check_square("M", M.shape)
    as_numbers("M", np.empty(0, M.dtype))
    M = M.astype(np.float64)

    def spread(x: Array, axis: int) -> Any:
        # A random name spares hashing the vector.
        return da.from_array(x, chunks=(M.chunks[axis],), name=False)

    def matvec(x: Array) -> Array:
        return as_dense_vector("M @ x", (M @ spread(x, 1)).compute(), n)

    def rmatvec(x: Array) -> Array:
        return as_dense_vector("x @ M", (spread(x, 0) @ M).compute(), n)

    scale = as_dense_vector("M", abs(M).max(axis=1).compute(), n)
    for row in np.flatnonzero(~np.isfinite(scale))[:1]:
        raise ValueError(f"M must be finite, but it has NaN or infinity in row {row}")
    return n, matvec, rmatvec, np.where(scale > 0, scale, 1.0)
