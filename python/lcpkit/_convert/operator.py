"""A matrix known only through its products."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .arrays import Array, as_dense_vector, check_square

Function: TypeAlias = Callable[[Array], Array]
Operator: TypeAlias = tuple[int, Function, Function, Array]

_EXACT_ORDER = 1000
_PROBES = 32


def as_operator(operator: Any) -> Operator:
    """Return ``(n, matvec, rmatvec, row_scale)`` for a SciPy ``LinearOperator``."""
    n = check_square("M", operator.shape)

    def matvec(x: Array) -> Array:
        return as_dense_vector("M.matvec(x)", operator.matvec(x), n)

    def rmatvec(x: Array) -> Array:
        try:
            product = operator.rmatvec(x)
        except (NotImplementedError, AttributeError) as error:
            raise TypeError("M needs rmatvec, the product with its transpose") from error
        return as_dense_vector("M.rmatvec(x)", product, n)

    return n, matvec, rmatvec, _row_scale(n, matvec)


def _row_scale(n: int, matvec: Function) -> Array:
    """Size each row for the residual: its largest entry, or for large n about its 2-norm."""
    scale = np.zeros(n)
    if n <= _EXACT_ORDER:
        for j in range(n):
            np.maximum(scale, np.abs(matvec(np.eye(1, n, j)[0])), out=scale)
    else:
        # For a standard normal x, the mean of |row . x| is sqrt(2 / pi) times the row's 2-norm.
        rng = np.random.default_rng(0)
        for _ in range(_PROBES):
            scale += np.abs(matvec(rng.standard_normal(n))) * (np.sqrt(np.pi / 2) / _PROBES)
    if not np.isfinite(scale).all():
        row = np.flatnonzero(~np.isfinite(scale))[0]
        raise ValueError(f"M must be finite, but M.matvec gives NaN or infinity in row {row}")
    scale[scale == 0] = 1.0
    return scale
