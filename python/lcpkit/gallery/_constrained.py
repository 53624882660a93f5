"""Optimality conditions of programs with constraint rows. The multipliers come last."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._pde import _laplacian, _nodes, obstacle
from ._problem import Problem, problem


def _conditions(P: Any, B: Any) -> Any:
    return sp.csr_array(sp.bmat([[P, -B.T], [B, None]]))


def prescribed_volume(side: int, dim: int = 2) -> Problem:
    """The gap of `obstacle`, when a pressure must hold its mean at a given value.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    dim : int
        The number of dimensions.

    Returns
    -------
    Problem
        Its last unknown is the pressure, and its last row is dense.
    """
    p, area = obstacle(side, dim), (side + 1.0) ** -2
    n, mean = side**dim, 1.4 * dim
    M = _conditions(p.M, sp.csr_array(np.full((1, n), area)))
    return problem(M, np.append(p.q, -area * n * mean), np.append(p.lower, -np.inf))


def two_membranes(side: int) -> Problem:
    """Two membranes that are pressed against each other.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.

    Returns
    -------
    Problem
        Its unknowns are the two free displacements, and then the contact forces.
    """
    (x, y), L, identity = _nodes(side), _laplacian(side), sp.identity(side**2)
    M = _conditions(sp.block_diag([L, 3 * L]), sp.hstack([identity, -identity]))
    loads = np.concatenate([10 + 5 * x, -8 * y]) / (side + 1) ** 2
    lower = np.repeat([-np.inf, -np.inf, 0], side**2)
    return problem(M, np.append(loads, 0.3 + (x - 0.4) ** 2), lower)


def portfolio(n: int, seed: int = 0) -> Problem:
    """Markowitz's weights for n assets without short sales, from a dense covariance.

    Parameters
    ----------
    n : int
        The number of assets.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
        Its last row makes the weights sum to one.
    """
    random, M = np.random.default_rng(seed), np.zeros((n + 1, n + 1))
    exposures = random.normal(0.03, 0.05, (n, 10))
    M[:n, :n] = exposures @ exposures.T + np.diag(random.uniform(0.01, 0.2, n))
    M[n, :n], M[:n, n] = 1, -1
    q = np.append(-random.normal(0.005, 0.002, n), -1)
    return problem(M, q, np.append(np.zeros(n), -np.inf))
