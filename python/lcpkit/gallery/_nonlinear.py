"""Nonlinear problems."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._convert.arrays import Array
from ._pde import obstacle


class NonlinearProblem(NamedTuple):
    """The arguments of `solve_ncp`, for a map on the nonnegative orthant.

    Attributes
    ----------
    F, jac : callable
        The map and its Jacobian.
    z0 : ndarray, shape (n,)
        A usual start.
    solutions : list of ndarray
        The known solutions.
    """

    F: Callable[[Array], Array]
    jac: Callable[[Array], Any]
    z0: Array
    solutions: list[Array]


def _quadratic(rows: list[list[int]], solutions: list[list[float]]) -> NonlinearProblem:
    """A map of (a, b, c, d) whose columns multiply a^2, ab, b^2, a, c, d and 1."""
    weights = np.array(rows, dtype=float)

    def F(z: Array) -> Array:
        a, b, c, d = z
        return np.asarray(weights @ np.array([a * a, a * b, b * b, a, c, d, 1.0]))

    def jac(z: Array) -> Array:
        a, b = z[:2]
        by_a, by_b = weights[:, :4] @ [2 * a, b, 0, 1], weights[:, 1:3] @ [a, 2 * b]
        return np.column_stack([by_a, by_b, weights[:, 4], weights[:, 5]])

    return NonlinearProblem(F, jac, np.zeros(4), [np.array(z) for z in solutions])


def kojima_shindo() -> NonlinearProblem:
    """Kojima and Shindo's problem, which is Sun's example 3. One of its solutions is degenerate.

    Returns
    -------
    NonlinearProblem
    """
    rows = [
        [3, 2, 2, 0, 1, 3, -6],
        [2, 0, 1, 1, 10, 2, -2],
        [3, 1, 2, 0, 2, 9, -9],
        [1, 0, 3, 0, 2, 3, -3],
    ]
    return _quadratic(rows, [[1.0, 0, 3, 0], [1.5**0.5, 0, 0, 0.5]])


def josephy() -> NonlinearProblem:
    """Josephy's problem in four variables, whose linearisation at the origin has no solution.

    Returns
    -------
    NonlinearProblem
    """
    rows = [
        [3, 2, 2, 0, 1, 3, -6],
        [2, 0, 1, 1, 3, 2, -2],
        [3, 1, 2, 0, 2, 3, -1],
        [1, 0, 3, 0, 2, 3, -3],
    ]
    return _quadratic(rows, [[1.5**0.5, 0, 0, 0.5]])


def nash_cournot() -> NonlinearProblem:
    """The outputs of five firms in the market of Murphy, Sherali and Soyster (1982).

    F is each firm's marginal cost less its marginal revenue. It is NaN where nobody produces.

    Returns
    -------
    NonlinearProblem
    """
    base, power = np.array([10.0, 8, 6, 4, 2]), 1 / np.array([1.2, 1.1, 1.0, 0.9, 0.8])
    flexibility = 1 / 1.1

    @np.errstate(divide="ignore", invalid="ignore")
    def F(z: Array) -> Array:
        price = (5000 / z.sum()) ** flexibility
        return np.asarray(base + (z / 5) ** power - price * (1 - flexibility * z / z.sum()))

    @np.errstate(divide="ignore", invalid="ignore")
    def jac(z: Array) -> Array:
        fall = flexibility * (5000 / z.sum()) ** flexibility / z.sum()
        by_total = fall * (1 - (1 + flexibility) * z / z.sum())
        return np.asarray(np.diag(power / 5 * (z / 5) ** (power - 1) + fall) + by_total[:, None])

    outputs = np.array([36.932511, 41.818142, 43.706579, 42.659240, 39.178953])
    return NonlinearProblem(F, jac, np.full(5, 10.0), [outputs])


def nonlinear_obstacle(side: int) -> NonlinearProblem:
    """The membrane of `obstacle` on side**2 nodes, pulled down by a force ``exp(gap) - 1``.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.

    Returns
    -------
    NonlinearProblem
    """
    p, area = obstacle(side), (4 / (side + 1)) ** 2

    @np.errstate(over="ignore")
    def F(z: Array) -> Array:
        return np.asarray(p.M @ z + p.q + area * np.expm1(z))

    def jac(z: Array) -> Any:
        return sp.csr_array(p.M + sp.diags(area * np.exp(z)))

    return NonlinearProblem(F, jac, np.zeros(side**2), [])
