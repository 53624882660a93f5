"""He (1992): the projection and contraction method."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from lcpkit import LCPWarning, gallery, methods, solve_lcp
from support import assert_farkas, assert_solved, check

PLAIN = methods.ProjectionContraction(G="identity", Q="identity")
# Iterations to 1e-3, 1e-5 and 1e-7, by the start's share of the upper bound and the grid's side.
TABLES = {
    (0.0, 20): [60, 85, 125],
    (0.0, 40): [45, 85, 135],
    (0.0, 80): [55, 95, 155],
    (0.5, 20): [45, 75, 115],
    (0.5, 40): [45, 95, 150],
    (0.5, 80): [50, 90, 145],
}


def iterates(p, method, **controls):
    seen = []
    check(p, method, callback=lambda at: seen.append(at.z), **controls)
    return np.array(seen)


@pytest.mark.parametrize(("start", "side"), TABLES)
def test_tables_1_and_2(start, side):
    counts = []
    for seed in range(5):
        p = gallery.he_box(side, seed)
        u = iterates(p, PLAIN, z0=start * p.upper, tol=1e-9)
        error = abs(u - np.clip(u - u @ p.M - p.q, 0, p.upper)).max(axis=1) / abs(p.q).max()
        counts.append([np.argmax(error <= eps) + 1 for eps in (1e-3, 1e-5, 1e-7)])
        assert abs(u[counts[-1][2] - 1] - p.solution).max() < 5e-5
    np.testing.assert_allclose(np.median(counts, axis=0), TABLES[start, side], rtol=0.4)


@pytest.mark.parametrize("form", ["plain", "scaled", "metric", "extragradient"])
def test_fejer_monotone(form):
    p, diagonal = gallery.dense_monotone(12), np.linspace(0.5, 2, 12)
    method = {
        "plain": PLAIN,
        "scaled": methods.ProjectionContraction(G=diagonal, Q="identity"),
        "metric": methods.ProjectionContraction(G=diagonal, Q=diagonal),
        "extragradient": methods.ProjectionContraction(variant="extragradient"),
    }[form]
    distances = (iterates(p, method) - p.solution) ** 2 @ (
        diagonal if form == "metric" else np.ones(12)
    )
    assert (np.diff(distances) <= 1e-15).all()


def test_the_drift_of_an_infeasible_problem_is_a_proof():
    M, q = np.array([[1.0, -1], [-1, 1]]), np.array([-1.0, -2])
    with pytest.warns(LCPWarning, match="infeasible"):
        assert_farkas(solve_lcp(M, q, "pc").certificate, M, q)


@pytest.mark.parametrize("method", ["auto", "pc", "pc-linesearch"])
def test_linear_operator(method):
    p = gallery.dense_monotone(12)
    assert_solved(solve_lcp(aslinearoperator(p.M), p.q, method), p.M, p.q)
