"""The default method against brute force, planted solutions and known traps."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from lcpkit import gallery, solve_lcp
from support import assert_farkas, assert_solved, check

pytestmark = pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")


def has_solution(M, q):
    """Each complementary pattern is an LP, which also covers singular blocks."""
    n = len(q)
    for pattern in itertools.product([False, True], repeat=n):
        bounds = [(0, None if on else 0) for on in [*pattern, *np.logical_not(pattern)]]
        if linprog(np.zeros(2 * n), A_eq=np.c_[-M, np.eye(n)], b_eq=q, bounds=bounds).success:
            return True
    return False


@pytest.mark.parametrize("seed", range(150))
def test_succeeds_exactly_when_a_solution_exists(seed):
    random, n = np.random.default_rng(seed), 2 + seed % 4
    M, q = random.integers(-2, 3, (n, n)).astype(float), random.integers(-2, 3, n).astype(float)
    exists, rows, order = has_solution(M, q), 10 ** random.uniform(-6, 6, n), random.permutation(n)
    for A, b in [(M, q), (rows[:, None] * M, rows * q), (M[order][:, order], q[order])]:
        result = solve_lcp(A, b)
        if exists:
            assert_solved(result, A, b)
        elif result.status != "no_solution":
            assert result.status == "infeasible"
            assert_farkas(result.certificate, A, b)


CLASSES = {
    "definite": lambda A: A @ A.T + np.eye(len(A)),
    "singular": lambda A: A[:, ::3] @ A[:, ::3].T,
    "skew": lambda A: A - A.T,
    "m_matrix": lambda A: np.diag(abs(A).sum(axis=1) + 0.1) - abs(A),
    "h_matrix": lambda A: np.diag(abs(A).sum(axis=1) + 0.1) + A,
    "copositive": abs,
}


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("n", [8, 40, 90])
@pytest.mark.parametrize("spread", [0, 3])
def test_planted_with_scaled_rows_and_columns(kind, n, spread):
    random = np.random.default_rng(n)
    M, target = CLASSES[kind](random.normal(size=(n, n))), random.normal(size=n)
    q = (-target).clip(min=0) - M @ target.clip(min=0)
    rows, columns = 10 ** random.uniform(-spread, spread, (2, n))
    M, q = rows[:, None] * M * columns, rows * q
    assert_solved(solve_lcp(M, q), M, q)


@pytest.mark.parametrize("p", [gallery.murty(500), gallery.sun_example(2, 500)])
def test_exponential_examples(p):
    result = check(p)
    np.testing.assert_allclose(result.z, p.solution, atol=1e-7)
    assert result.iterations < 2000


@pytest.mark.parametrize("shape", [(2, 2), (8, 3), (30, 40)])
@pytest.mark.parametrize("levels", [3, 1000])
def test_bimatrix_games(shape, levels):
    A, B = np.random.default_rng(0).integers(0, levels, (2, *shape))
    x, y = (part / part.sum() for part in np.split(check(gallery.bimatrix(A, B)).z, shape[:1]))
    assert x @ A @ y == pytest.approx((A @ y).max(), abs=1e-4)
    assert x @ B @ y == pytest.approx((x @ B).max(), abs=1e-4)


def test_infeasible_block_gives_a_certificate_for_the_whole():
    good = gallery.dense_spd(20)
    M, q = sp.block_diag([good.M, [[1, -1], [-1, 1]]], format="csr"), np.r_[good.q, -1, -1]
    result = solve_lcp(M, q)
    assert result.status == "infeasible"
    assert_farkas(result.certificate, M, q)
