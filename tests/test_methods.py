"""Every method, on both storages and every bound pattern, against planted solutions."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import gallery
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
