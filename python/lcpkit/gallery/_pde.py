"""Free-boundary problems on grids and meshes."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._convert.arrays import Array
from ._problem import Problem, problem


def _line(n: int, left: Any = 1.0, right: Any = 1.0) -> Any:
    """Differences along a line, with these weights on each node's neighbours and zero ends."""
    left, right = np.full(n, left), np.full(n, right)
    return sp.diags([-left[1:], left + right, -right[:-1]], [-1, 0, 1], shape=(n, n))


def _laplacian(side: int, dim: int = 2) -> Any:
    return sp.csr_array(reduce(sp.kronsum, [_line(side)] * dim))


def _nodes(side: int, dim: int = 2) -> Array:
    """The inner nodes of the unit cube, one row a coordinate, the fastest first."""
    return np.asarray((np.indices((side,) * dim).reshape(dim, -1)[::-1] + 1) / (side + 1))


def he_box(side: int, seed: int = 0) -> Problem:
    """He's test on a square grid: two obstacles, each touched by a random quarter of the nodes.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random, M = np.random.default_rng(seed), _laplacian(side)
    upper = random.uniform(10, 20, side**2)
    height = random.uniform(-0.5, 1.5, side**2)
    force = random.uniform(0, 10, side**2) * np.sign(height.clip(0, 1) - height)
    z = upper * height.clip(0, 1)
    return problem(M, force - M @ z, upper=upper, solution=z)


def obstacle(side: int, dim: int = 2) -> Problem:
    """The gap between a membrane and the paraboloid under it, with side**dim nodes.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    dim : int
        The number of dimensions.

    Returns
    -------
    Problem
    """
    M = _laplacian(side, dim)
    return problem(M, M @ (1 - ((4 * _nodes(side, dim) - 2) ** 2).sum(axis=0)))


def torsion(side: int, twist: float = 10.0) -> Problem:
    """Elastic-plastic torsion of a square bar: the potential is within the distance to the edge.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    twist : float
        The load. A larger one leaves less of the bar elastic.

    Returns
    -------
    Problem
    """
    distance = (0.5 - abs(_nodes(side) - 0.5)).min(axis=0)
    return problem(_laplacian(side), -twist / (side + 1) ** 2, -distance, distance)


def journal_bearing(side: int, eccentricity: float = 0.5) -> Problem:
    """The pressure in a lubricated bearing, from Reynolds' equation with cavitation.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    eccentricity : float
        How far the shaft is off centre, from 0 to below 1.

    Returns
    -------
    Problem
    """
    around, along = 2 * np.pi / (side + 1), 2.0 / (side + 1)
    angle = around * np.arange(1, side + 1)
    before, film, after = (
        (1 + eccentricity * np.cos(angle + k * around / 2)) ** 3 for k in (-1, 0, 1)
    )
    M = sp.kron(sp.identity(side), _line(side, before, after)) / around**2
    M += sp.kron(_line(side), sp.diags(film)) / along**2
    return problem(sp.csr_array(M), np.tile(-eccentricity * np.sin(angle), side))


def cavitation(side: int, eccentricity: float = 0.5) -> Problem:
    """A bearing whose oil is conserved where it cavitates, in Elrod and Adams's model.

    The unknowns are the pressures, which are free, and then the fractions of void, whose rows only
    copy the pressures.

    Parameters
    ----------
    side : int
        The cells along each edge.
    eccentricity : float
        How far the shaft is off centre, from 0 to below 1.

    Returns
    -------
    Problem
    """
    around, n = 2 * np.pi / (side + 1), side**2
    film = np.tile(1 + eccentricity * np.cos(around * np.arange(1, side + 1)), side)
    drag = sp.kron(sp.identity(side), _line(side, 1.0, 0.0)) @ sp.diags(film) / around
    inflow = np.tile(np.eye(1, side)[0], side) * (1 + eccentricity) / around
    flow = journal_bearing(side, eccentricity).M
    M = sp.csr_array(sp.bmat([[flow, -drag], [sp.identity(n), None]]))
    M.eliminate_zeros()
    # The edges are at a pressure a little above that of cavitation.
    source = drag @ np.ones(n) - inflow - flow @ np.full(n, 0.01)
    return problem(M, np.r_[source, np.zeros(n)], np.repeat([-np.inf, 0], n))


def optimal_stopping(side: int) -> Problem:
    """When to stop a discounted diffusion with drift in a square: a nonsymmetric M-matrix.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.

    Returns
    -------
    Problem
    """
    h, (x, y) = 1 / (side + 1), _nodes(side)
    M = sp.kronsum(_line(side, 1 + 20 * h), _line(side, 1 + 8 * h)) + h**2 * sp.identity(side**2)
    return problem(sp.csr_array(M), h**2 * np.sin(7 * x) * np.cos(5 * y))


def american_put(n: int, dt: float = 0.01) -> Problem:
    """A put's value above its payoff after one implicit step dt, at n prices up to 400.

    The strike is 100, the interest rate 5% and the volatility 30%.

    Parameters
    ----------
    n : int
        The number of prices.
    dt : float
        The step, in years.

    Returns
    -------
    Problem
    """
    node = np.arange(1.0, n + 1)
    down = dt * (0.3 * node) ** 2 / 2
    M = sp.csr_array(_line(n, down, down + 0.05 * dt * node) + (1 + 0.05 * dt) * sp.identity(n))
    payoff = (100 - 400 * node / (n + 1)).clip(min=0)
    return problem(M, M @ payoff - payoff - 100 * down * (node == 1))


def jump_diffusion_put(n: int, dt: float = 0.01) -> Problem:
    """As `american_put`, in log prices and with Kou's jumps, which make M dense.

    Parameters
    ----------
    n : int
        The number of prices.
    dt : float
        The step, in years.

    Returns
    -------
    Problem
    """
    x, h = np.linspace(-3, 3, n + 2, retstep=True)
    leap = x - x[1:-1, None]
    # Jumps come once in five years, and have a mean length of a fifth upward and a third downward.
    rates = 0.2 * h * np.where(leap > 0, 2 * np.exp(-5 * abs(leap)), 1.8 * np.exp(-3 * abs(leap)))
    spread, drift = (0.2 / h) ** 2 / 2, (0.03 - 0.2 * (0.4 * 5 / 4 + 0.6 * 3 / 4 - 1)) / (2 * h)
    node = np.arange(n)
    rates[node, node] += spread - drift
    rates[node, node + 2] += spread + drift
    rows = -dt * rates
    rows[node, node + 1] += 1 + dt * (0.05 + rates.sum(axis=1))
    payoff = (100 - 100 * np.exp(x)).clip(min=0)
    return problem(rows[:, 1:-1].copy(), rows @ payoff - payoff[1:-1])


def triangle_mesh(side: int, jump: float = 100.0, seed: int = 0) -> Problem:
    """A loaded membrane with a stiff patch, on linear elements over side**2 jittered nodes.

    The nodes are in random order, and obtuse triangles put positive entries off the diagonal.

    Parameters
    ----------
    side : int
        The inner nodes along each edge.
    jump : float
        The stiffness of the patch, relative to the rest.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random, width = np.random.default_rng(seed), side + 2
    points = (
        np.indices((width, width)).reshape(2, -1).T + random.uniform(-0.24, 0.24, (width**2, 2))
    ) / (side + 1)
    index = np.arange(width**2).reshape(width, width)
    a, b, c, d = (
        part.ravel() for part in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    flip = random.random(len(a)) < 0.5
    triangles = np.hstack([[a, b, np.where(flip, d, c)], [np.where(flip, b, a), c, d]]).T
    corners = points[triangles]
    edges = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
    area = abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
    stiffness = np.where(np.hypot(*(corners.mean(axis=1) - 0.4).T) < 0.2, jump, 1.0)
    local = edges @ edges.transpose(0, 2, 1) * (stiffness / (4 * area))[:, None, None]
    rows, columns = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    inner = random.permutation(index[1:-1, 1:-1].ravel())
    M = sp.csr_array((local.ravel(), (rows, columns)))[inner][:, inner]
    M.sort_indices()
    x, y = points[inner].T
    return problem(M, np.sin(6 * x) * np.cos(4 * y) / side**2)
