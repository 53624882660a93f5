"""Checks that take nothing on the solver's word."""

import numpy as np
import scipy.sparse as sp

from lcpkit import solve_lcp


def residual(M, q, z, lower=0.0, upper=np.inf):
    scale = np.ravel(abs(sp.csr_matrix(M)).max(axis=1).toarray())
    scale = np.where(scale > 0, scale, 1.0)
    origin = np.clip(np.zeros(len(q)), lower, upper)
    at_z, at_origin = (
        abs(np.maximum(x - upper, np.minimum(x - lower, (M @ x + q) / scale))).max()
        for x in (z, origin)
    )
    return at_z / at_origin if at_origin else at_z


def assert_solved(result, M, q, lower=0.0, upper=np.inf):
    assert result.success, result.message
    assert residual(M, q, result.z, lower, upper) <= 1e-8


def assert_farkas(y, M, q, lower=0.0, upper=np.inf):
    lower, upper = np.full(len(q), lower), np.full(len(q), upper)
    assert (y[np.isfinite(lower)] >= 0).all()
    assert (y[np.isfinite(upper)] <= 0).all()
    slope = M.T @ y
    real = abs(slope) > 1e-10 * (abs(M).T @ abs(y))
    assert y @ q + slope[real] @ np.where(slope > 0, upper, lower)[real] < 0


def solve(p, method="auto", **controls):
    return solve_lcp(p.M, p.q, method, lower=p.lower, upper=p.upper, **controls)


def check(p, method="auto", **controls):
    result = solve(p, method, **controls)
    assert_solved(result, *p[:4])
    return result
