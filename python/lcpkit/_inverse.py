"""The linear system of a solution, solved from one factorization even if it is singular."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._convert.arrays import Array

# Takes a right-hand side, and whether to solve with the transpose.
Inverse: TypeAlias = Callable[[Array, bool], Array]

# A scaled matrix whose least singular value is below this fraction of its norm counts as singular.
_SINGULAR = 1e-13
# A singular sparse matrix is inverted as a dense one up to this order, and with damping above it.
_DENSE_ORDER = 1000
_DAMPING = 1e-6


class ActiveSystem:
    """The matrix with the rows of M where z is free, and those of the identity where it is held.

    Near a solution, it maps z to ``-q`` on the free rows and to the bounds on the others. If the
    free block is not ``regular``, solves give the least-squares solution of least norm.
    """

    def __init__(self, M: Any, free: NDArray[np.bool_]) -> None:
        block = M[free][:, free]
        inverse = regular_inverse(block)
        self.regular = inverse is not None
        self._M, self._free, self._inverse = M, free, inverse or _pseudoinverse(block)

    def solve(self, b: Array, transposed: bool) -> Array:
        """Solve with the matrix or with its transpose."""
        M, free = self._M, self._free
        if transposed:
            x = np.zeros(len(b))
            x[free] = self._inverse(b[free], True)
            return np.where(free, x, b - M.T @ x)
        x = np.where(free, 0, b)
        x[free] = self._inverse((b - M @ x)[free], False)
        return x


def regular_inverse(matrix: Any) -> Inverse | None:
    """Factor the matrix, or return None if it is singular to rounding."""
    if matrix.shape[0] == 0:
        return lambda b, _: b
    rows = 1 / largest_in_rows(matrix)
    columns = 1 / largest_in_rows((sp.diags(rows) @ matrix).T)
    scaled = sp.diags(rows) @ matrix @ sp.diags(columns)
    solve = _lu(scaled)
    if solve is None:
        return None
    # A step of inverse iteration finds the least singular value if it is far below the others.
    with np.errstate(all="ignore"):
        probe = solve(np.random.default_rng(0).normal(size=len(rows)), False)
        growth = np.linalg.norm(solve(probe / np.linalg.norm(probe), True))
    if not growth * abs(scaled).sum(axis=1).max() < 1 / _SINGULAR:
        return None
    return lambda b, transposed: (
        rows * solve(columns * b, True) if transposed else columns * solve(rows * b, False)
    )


def _pseudoinverse(matrix: Any) -> Inverse:
    """Return the solver for the least-squares solution of least norm."""
    n = matrix.shape[0]
    if not sp.issparse(matrix) or n <= _DENSE_ORDER:
        inverse = np.linalg.pinv(matrix.toarray() if sp.issparse(matrix) else matrix, _SINGULAR)
        return lambda b, transposed: np.asarray((inverse.T if transposed else inverse) @ b)
    from scipy.sparse.linalg import splu

    # Tikhonov's regularisation as a quasi-definite system, which is sparse and never singular.
    damping = _DAMPING * (abs(matrix).max() or 1) * sp.identity(n)
    factor = splu(sp.csc_matrix(sp.bmat([[damping, matrix], [matrix.T, -damping]])))

    def solve(b: Array, transposed: bool) -> Array:
        if transposed:
            return np.asarray(factor.solve(np.r_[0 * b, b])[:n])
        return np.asarray(factor.solve(np.r_[b, 0 * b])[n:])

    return solve


def largest_in_rows(matrix: Any) -> Array:
    """Return the largest magnitude in each row, or 1 for a row of zeros."""
    if matrix.shape[0] == 0:
        return np.zeros(0)
    largest = abs(matrix).max(axis=1)
    largest = np.ravel(largest.toarray() if sp.issparse(largest) else largest)
    return np.where(largest > 0, largest, 1.0)


def _lu(matrix: Any) -> Inverse | None:
    # Importing these takes longer than the rest of the package.
    from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
    from scipy.sparse.linalg import splu

    if sp.issparse(matrix):
        try:
            sparse = splu(sp.csc_matrix(matrix))
        except RuntimeError as error:
            # SuperLU reports a failed allocation with the same kind of error as a zero pivot.
            if "malloc" in str(error).lower():
                raise MemoryError("the factor of the free rows does not fit in memory") from error
            return None
        return lambda b, transposed: sparse.solve(b, "T" if transposed else "N")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LinAlgWarning)
        dense = lu_factor(matrix)
    return lambda b, transposed: lu_solve(dense, b, int(transposed), check_finite=False)
