"""The form in which the gallery gives a linear problem."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._convert.arrays import Array


class Problem(NamedTuple):
    """The arguments of `solve_lcp`, and a solution if one is known.

    Attributes
    ----------
    M : ndarray, sparse matrix or LinearOperator, shape (n, n)
    q, lower, upper : ndarray, shape (n,)
    solution : ndarray or None
    """

    M: Any
    q: Array
    lower: Array
    upper: Array
    solution: Array | None


def problem(
    M: Any,
    q: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    solution: Array | None = None,
) -> Problem:
    q, lower, upper = (np.full(M.shape[0], np.ravel(v), dtype=float) for v in (q, lower, upper))
    return Problem(M, q, lower, upper, solution)
