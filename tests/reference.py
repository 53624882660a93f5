"""The test of a solution as docs/results.md states it, for small dense problems."""

from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

EPS = np.finfo(float).eps


def exact_w(M, q, z):
    rows = (np.flatnonzero(row) for row in M)
    sums = (sum(Fraction(M[i, j]) * Fraction(z[j]) for j in row) for i, row in enumerate(rows))
    return np.array([float(total + Fraction(c)) for total, c in zip(sums, q, strict=True)])


def correction(M, q, lower, upper, z):
    """The move of two active-set Newton steps."""
    r, x = abs(M).max(axis=1), z.copy()
    for _ in range(2):
        target = x - exact_w(M, q, x) / r
        free = (lower < target) & (target < upper)
        x = np.where(free, x, target.clip(lower, upper))
        x[free] -= np.linalg.solve(M[free][:, free], exact_w(M, q, x)[free])
    return abs(x.clip(lower, upper) - z)


def judge(M, q, lower, upper, z, tol=1e-8):
    """The largest ratio of a residual or an error to what it is allowed, and the error."""
    r, origin = abs(M).max(axis=1), np.clip(0, lower, upper)
    e, e0 = (abs(((M @ x + q) / r).clip(x - upper, x - lower)) for x in (z, origin))
    e[e <= 8 * EPS * (abs(M) @ abs(z) + abs(q)) / r] = 0
    error, inside = correction(M, q, lower, upper, z), np.minimum(z - lower, upper - z)
    count, labels = connected_components(M != 0)
    ratios = []
    for B in (labels == k for k in range(count)):
        s = min(np.minimum(abs(z), inside)[B].max(), np.ptp(z[B]))
        s = max(s, 1e-7 * max(abs(z[B]).max(), e0[B].max()))
        ratios += [e[B].max() / (tol * e0[B].max()), error[B].max() / (100 * tol * s)]
    return max(ratios), error.max()
