"""What each field would write for its own problem. Each returns the call to time, which gives z."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import nnls as least_squares
from scipy.sparse.linalg import LinearOperator, cg, splu

from judge import TOL, checker

Call = Callable[[], Any]


@cache
def _sweep() -> Any:
    import numba

    @numba.njit
    def sweep(below: Any, diagonal: Any, above: Any, q: Any) -> Any:
        z, ratios, ratio, value = np.empty(len(q)), np.empty(len(q)), 0.0, 0.0
        for i in range(len(q) - 1, -1, -1):
            link = above[i] if i < len(above) else 0.0
            inverse = 1 / (diagonal[i] - link * ratio)
            ratio, value = below[i - 1] * inverse if i else 0.0, -(q[i] + link * value) * inverse
            z[i], ratios[i] = value, ratio
        for i in range(len(q)):
            z[i] = value = max(0.0, z[i] - ratios[i] * value)
        return z

    sweep(*np.ones((4, 1)))
    return sweep


def _diagonals(M: Any) -> list[Any]:
    return [np.array(M.diagonal(k)) for k in (-1, 0, 1)]


def brennan_schwartz(p: Any) -> Call:
    """One unchecked elimination, right only if the contact set is the first rows."""
    sweep = _sweep()
    return lambda: sweep(*_diagonals(p.M), p.q)


def lagged_jumps(p: Any) -> Call:
    """That elimination for the diffusion, with the jumps taken from the last iterate."""
    sweep, check = _sweep(), checker(p)

    def call() -> Any:
        diagonals, z, w = _diagonals(p.M), np.zeros(len(p.q)), p.q
        diffusion = sp.diags(diagonals, [-1, 0, 1])
        while check(z, w) > TOL:
            z = sweep(*diagonals, w - diffusion @ z)
            w = p.M @ z + p.q
        return z

    return call


def component_amg(p: Any, dim: float) -> Call:
    """Inexact active sets over CG, with PyAMG's classical levels for each component."""
    from pyamg import ruge_stuben_solver

    check, n, dim = checker(p), len(p.q), int(dim)
    smoothers = {
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        "strength": ("classical", {"theta": 0.25, "norm": "min"}),
    }

    def call() -> Any:
        parts = [p.M[k::dim, k::dim] for k in range(dim)]
        cycles = [ruge_stuben_solver(A, **smoothers).aspreconditioner() for A in parts]
        z, free = np.zeros(n), np.ones(n, bool)

        def cycle(v: Any) -> Any:
            return free * np.stack([c @ v[k::dim] for k, c in enumerate(cycles)], axis=1).ravel()

        A, B = (LinearOperator((n, n), f, dtype=float) for f in (lambda v: free * (p.M @ v), cycle))
        while check(z, w := p.M @ z + p.q) > TOL:
            free[:] = z - w / p.M.diagonal() > p.lower
            z[~free] = p.lower[~free]
            z -= cg(A, free * (p.M @ z + p.q), rtol=0.03, M=B)[0]
        return z

    return call


def polonsky_keer(p: Any) -> Call:
    """Conjugate gradients on the patches in contact, with the pressures cut off at zero."""
    check = checker(p)

    def call() -> Any:
        z, w, direction, last = np.zeros(len(p.q)), p.q, 0.0, np.inf
        while check(z, w) > TOL:
            touching = (z > 0) | (w < 0)
            gap = np.where(touching, w, 0)
            direction, last = touching * (gap + gap @ gap / last * direction), gap @ gap
            deflection = p.M @ direction
            length = gap @ direction / (direction @ deflection)
            z, w = z - length * direction, w - length * deflection
            if z.min() < 0:
                z = z.clip(min=0)
                w = p.M @ z + p.q
        return z

    return call


def elrod_adams(p: Any) -> Call:
    """One unknown for each cell, its pressure or its void, over SuperLU."""
    n = len(p.q) // 2
    flow, drag = p.M[:n, :n].tocsc(), p.M[:n, n:].tocsc()

    def call() -> Any:
        void = np.zeros(n, bool)
        while True:
            A = flow @ sp.diags(1.0 - void) + drag @ sp.diags(1.0 * void)
            pivots = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
            x = splu(A.tocsc(), "MMD_AT_PLUS_A", **pivots).solve(-p.q[:n])
            if x.min() > -1e-12:
                return np.r_[x * ~void, x * void]
            void ^= x < 0

    return call


def fista(p: Any) -> Call:
    """Accelerated projected gradients with restarts, at the step that plane differences allow."""
    check = checker(p)

    def call() -> Any:
        z, ahead, steps, since = np.zeros(len(p.q)), np.zeros(len(p.q)), 0, 0
        while steps % 20 or check(z) > TOL:
            last, z = z, (ahead - (p.M @ ahead + p.q) / 8).clip(p.lower, p.upper)
            steps, since = steps + 1, (since + 1) * ((z - ahead) @ (z - last) > 0)
            ahead = z + since / (since + 3) * (z - last)
        return z

    return call


def nnls(p: Any) -> Call:
    """SciPy's, on a square factor of M that is made beforehand."""
    values, vectors = np.linalg.eigh(p.M)
    roots = np.sqrt(values.clip(min=1e-15 * values[-1]))
    A, b = np.ascontiguousarray((vectors * roots).T), -(p.q @ vectors) / roots
    return lambda: least_squares(A, b, maxiter=50 * len(b))[0]


def cholesky(p: Any) -> Call:
    """One solve of (M + I) z = -q with no bounds: a yardstick, not a rival."""
    A = p.M + np.identity(len(p.q))
    return lambda: cho_solve(cho_factor(A, check_finite=False), -p.q)
