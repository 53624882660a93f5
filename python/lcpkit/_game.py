"""Nash equilibria of two-player games."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from . import _core
from ._controls import Callback, controls
from ._convert.arguments import MatrixLike
from ._convert.arrays import Array, as_numbers
from ._report import Report, Status, report_fields, warned


@dataclass(slots=True, eq=False, repr=False)
class GameResult(Report):
    """The outcome of `solve_bimatrix`.

    It also has ``success`` and the fields of `Result` from ``status`` to ``attempts``.

    Attributes
    ----------
    x, y : ndarray, shapes (m,) and (n,)
        The probabilities with which the players choose their rows and their columns.
    payoffs : tuple of float
        ``x @ A @ y`` and ``x @ B @ y``.
    residual : float
        The most that a player could gain by deviating, as a share of their range of payoffs.
    """

    __module__ = "lcpkit"
    _shown = ("x", "y", "payoffs")

    x: Array
    y: Array
    payoffs: tuple[float, float]

    def _headline(self) -> str:
        return "payoffs=({:.6g}, {:.6g})".format(*self.payoffs)


def solve_bimatrix(
    A: MatrixLike,
    B: MatrixLike,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    history: bool = False,
    threads: int | None = None,
) -> GameResult:
    """Find a Nash equilibrium of a two-player game.

    The game may be degenerate, and payoffs may have any sign. Of several equilibria it returns one,
    which is pure if a pure one exists.

    Parameters
    ----------
    A, B : array_like or sparse matrix, shape (m, n)
        What the first and the second player gain when they choose row i and column j.
    tol : float
        The most that a player may gain by deviating, as a share of their range of payoffs.
    max_iter, time_limit, callback, progress, history, threads
        As in `solve_lcp`. The callback's ``z`` holds x and y before they are scaled to sum to 1.

    Returns
    -------
    GameResult

    Warns
    -----
    LCPWarning
        If the status is not ``solved``.

    Examples
    --------
    >>> result = solve_bimatrix([[3, -1], [-1, 1]], [[-3, 1], [1, -1]])
    >>> print(result.x.round(4), result.y.round(4), np.round(result.payoffs, 4))
    [0.3333 0.6667] [0.3333 0.6667] [ 0.3333 -0.3333]
    """
    A, B = _payoffs("A", A), _payoffs("B", B)
    if A.shape != B.shape:
        raise ValueError(f"A and B must have the same shape, but they have {A.shape} and {B.shape}")
    (m, n), a, b = A.shape, _costs(A), _costs(B)
    M, q, start = np.zeros((m + n, m + n)), -np.ones(m + n), _pure(a, b)
    M[:m, m:], M[m:, :m] = a, b.T
    if start is None and np.ptp(a + b) <= 1e-14:
        # A zero-sum game is a linear program, which has no long paths.
        M[m:, :m], q[m:] = -a.T, 1
    with controls(tol, max_iter, time_limit, callback, progress, history, threads) as settings:
        # Each of the m + n rows may add its residual to a player's regret.
        strict = settings._replace(tol=tol / (8 * (m + n))) if tol > 0 else settings
        found = _core.solve(M, q, "auto", None, 0.0, np.inf, start, strict)
    x, y = _strategy(found.z[:m]), _strategy(found.z[m:])
    payoffs = float(x @ A @ y), float(x @ B @ y)
    result = GameResult(x, y, payoffs, **report_fields(found))
    result.residual = float(max(x @ a @ y - (a @ y).min(), x @ b @ y - (x @ b).min(), 0))
    if result.residual <= tol:
        result.status, result.message = Status.SOLVED, "Neither player can gain by deviating."
    elif found.success:
        result.status, result.message = Status.STALLED, "Rounding limits the regret. Raise tol."
    return warned(result)


def _payoffs(name: str, value: MatrixLike) -> Array:
    array = as_numbers(name, value.toarray() if sp.issparse(value) else value).astype(np.float64)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a matrix with entries, but its shape is {array.shape}")
    for i, j in np.argwhere(~np.isfinite(array))[:1]:
        raise ValueError(f"{name} must be finite, but {name}[{i}, {j}] is {array[i, j]}")
    return array


def _costs(payoffs: Array) -> Array:
    """Map payoffs to costs from 1 to 2, which changes no equilibrium."""
    shortfall = payoffs.max() / 2 - payoffs / 2
    return np.asarray(1 + shortfall / (shortfall.max() or 1))


def _pure(a: Array, b: Array) -> Array | None:
    """Return a pure equilibrium as a solution of the LCP, if there is one."""
    for i, j in np.argwhere((a == a.min(axis=0)) & (b == b.min(axis=1, keepdims=True)))[:1]:
        z = np.zeros(sum(a.shape))
        z[i], z[len(a) + j] = 1 / b[i, j], 1 / a[i, j]
        return z
    return None


def _strategy(weights: Array) -> Array:
    total = weights.sum()
    return np.asarray(weights / total) if total > 0 else np.full(len(weights), 1 / len(weights))
