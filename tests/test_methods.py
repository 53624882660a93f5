"""Every method, on both storages and every bound pattern, against planted solutions."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, gallery, methods, solve_lcp
from support import check

METHODS = [
    "auto",
    "pc",
    "psor",
    "pc-linesearch",
    "direct",
    "sla",
    "lemke",
    "newton",
    "interior-point",
    "multigrid",
    "branch",
]
BOUNDS = {
    "orthant": [(0, np.inf)],
    "shifted": [(-2, np.inf), (1, np.inf)],
    "upper": [(-np.inf, 3)],
    "box": [(-1, 2)],
    "mixed": [(0, np.inf), (-np.inf, np.inf), (-np.inf, 1), (-1, 2), (2, 2)],
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("reach", [1, 5])
def test_planted_solution(method, storage, bounds, reach):
    n, random = 20, np.random.default_rng(3)
    M = 4.5 * np.eye(n) - np.triu(np.tril(random.uniform(0, 2 / reach, (n, n)), reach), -reach)
    lower, upper = np.resize(np.array(BOUNDS[bounds], dtype=float), (n, 2)).T
    target = 3 * random.normal(size=n)
    z = target.clip(lower, upper)
    result = check(gallery.Problem(storage(M), z - target - M @ z, lower, upper, z), method)
    np.testing.assert_allclose(result.z, z, atol=1e-6)
    assert method in ("auto", result.method)


def m_matrix(random, n):
    A = random.random((n, n)) * (random.random((n, n)) < 0.4)
    return np.diag(1.2 * A.sum(axis=1) + 0.1) - A


def chain(random, n):
    return np.triu(np.tril(m_matrix(random, n), 1), -1)


def h_matrix(random, n):
    return m_matrix(random, n) * np.where(np.eye(n), 1, random.choice([-1, 1], (n, n)))


def definite(random, n):
    A = random.normal(size=(n, n))
    return A.T @ A + np.eye(n)


def monotone(random, n):
    S = random.normal(size=(n, n))
    return definite(random, n) + 2 * (S - S.T)


def p_matrix(random, n):
    order = random.permutation(n)
    return (np.eye(n) + np.triu(random.normal(size=(n, n)), 1))[order][:, order]


CLASSES = [m_matrix, chain, h_matrix, definite, monotone, p_matrix]
# Each of these classes has one solution for every q.
GUARANTEED = {
    "auto": CLASSES,
    "pc": [definite, monotone],
    "pc-linesearch": [definite, monotone],
    "cg": [definite],
    "psor": [m_matrix, chain, h_matrix, definite],
    "multigrid": [definite],
    "direct": [m_matrix, chain],
    "sla": [m_matrix, chain],
    "lemke": CLASSES,
    "newton": CLASSES,
    "interior-point": [definite, monotone],
    "branch": CLASSES,
}


@pytest.mark.parametrize(
    ("method", "make"), [(method, make) for method in GUARANTEED for make in GUARANTEED[method]]
)
@pytest.mark.parametrize("far", [None, 1e9, 1e20])
@pytest.mark.parametrize("spread", [0, 16])
def test_guarantee(method, make, far, spread):
    random = np.random.default_rng([len(method), spread])
    for pattern in BOUNDS.values():
        for n, storage in ((3, np.asarray), (10, sp.csr_array)):
            lower, upper = np.resize(np.array(pattern, dtype=float), (n, 2)).T
            M, target = make(random, n), 3 * random.normal(size=n)
            z = target.clip(lower, upper)
            if far:
                lower, upper = np.where(z > lower, -far, lower), np.where(z < upper, far, upper)
            d = 2.0 ** random.integers(-spread, spread + 1, n)
            q = d * (z - target - M @ z)
            M = storage(d[:, None] * M * d)
            result = solve_lcp(M, q, method, lower=lower / d, upper=upper / d)
            assert result.success
            np.testing.assert_allclose(result.z * d, z, atol=1e-4)


def test_sla_without_noise_restarts_only_if_asked():
    p = gallery.knapsack(30, 1)
    with pytest.warns(LCPWarning, match="stationary"):
        assert "restarts" not in solve_lcp(p.M, p.q, methods.SLA(tie_break=0)).counts
    assert solve_lcp(p.M, p.q, methods.SLA(tie_break=0, restarts=5000)).counts["restarts"] > 0


@pytest.mark.parametrize(
    "p",
    [
        gallery.he_box(9),
        gallery.knapsack(9),
        gallery.murty(9),
        gallery.dense_monotone(9),
        gallery.sun_example(2, 9),
    ],
)
def test_gallery_solutions(p):
    w = p.M @ p.solution + p.q
    np.testing.assert_allclose(p.solution, np.clip(p.solution - w, p.lower, p.upper), atol=1e-12)
