"""Lemke's method on planted, degenerate, bounded and infeasible problems."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, methods, solve_lcp
from support import assert_farkas, assert_solved


def planted(n, rank, seed=0):
    rng = np.random.default_rng(seed)
    A, t = rng.standard_normal((rank, n)), rng.standard_normal(n)
    M, z = A.T @ A, np.maximum(t, 0)
    return M, np.maximum(-t, 0) - M @ z, z


@pytest.mark.parametrize("n", [2, 10, 48, 49, 150])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_finds_the_planted_solution_whatever_the_row_scale(n, storage):
    M, q, z = planted(n, 2 * n)
    rows = np.logspace(-6, 6, n)
    result = solve_lcp(storage(rows[:, None] * M), rows * q, "lemke")
    assert_solved(result, M, q)
    np.testing.assert_allclose(result.z, z, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_singular_matrix(seed):
    M, q, _ = planted(80, 15, seed)
    assert_solved(solve_lcp(M, q, methods.Lemke(seed=seed)), M, q)


def test_ties_do_not_cycle():
    rng = np.random.default_rng(0)
    for _ in range(300):
        M = rng.integers(0, 3, (7, 7)) + np.eye(7)
        q = -rng.integers(0, 2, 7).astype(float)
        assert_solved(solve_lcp(M, q, "lemke"), M, q)


@pytest.mark.parametrize("n", [12, 90])
def test_every_bound_pattern(n):
    M, q, _ = planted(n, 2 * n)
    lower = np.resize([0, -np.inf, -np.inf, -1, 0.5, -2], n)
    upper = np.resize([np.inf, np.inf, 0.3, 1, 0.5, 0.1], n)
    assert_solved(solve_lcp(M, q, "lemke", lower=lower, upper=upper), M, q, lower, upper)


def test_a_finite_box_is_solved_for_any_matrix():
    rng = np.random.default_rng(1)
    for _ in range(50):
        M, q = rng.standard_normal((8, 8)), rng.standard_normal(8)
        assert_solved(solve_lcp(M, q, "lemke", lower=-1.0, upper=2.0), M, q, -1.0, 2.0)


def test_a_warm_start_saves_pivots():
    M, q, z = planted(100, 200)
    q = q + np.cos(np.arange(100))
    cold, warm = solve_lcp(M, q, "lemke"), solve_lcp(M, q, "lemke", z0=z)
    assert_solved(warm, M, q)
    assert warm.pivots < cold.pivots / 4


@pytest.mark.parametrize(("covering", "z"), [([1, 10], [1, 0]), ([10, 1], [0, 1])])
def test_the_covering_vector_selects_the_solution(covering, z):
    result = solve_lcp([[1, 2], [2, 1]], [-1, -1], methods.Lemke(covering=covering))
    np.testing.assert_allclose(result.z, z, atol=1e-12)


def test_a_ray_proves_a_monotone_problem_infeasible():
    M, q = np.array([[1.0, -1.0], [-1.0, 1.0]]), np.array([-1.0, 0.5])
    with pytest.warns(LCPWarning):
        result = solve_lcp(M, q, "lemke")
    assert result.status == "infeasible"
    assert_farkas(result.certificate, M, q)


def test_a_ray_on_a_feasible_problem_is_only_a_ray():
    # z = (0, 1) is feasible, but z[1] > 0 is forced and its w is always positive.
    with pytest.warns(LCPWarning):
        result = solve_lcp([[0, 1], [1, 0]], [-1, 1], "lemke")
    assert result.status == "ray"
    assert result.certificate is None


@pytest.mark.parametrize("shape", [(2, 2), (8, 3), (30, 40)])
def test_a_shuffled_and_scaled_game(shape):
    rng = np.random.default_rng(2)
    A, B = rng.integers(1, 9, shape), rng.integers(1, 9, shape[::-1])
    n = sum(shape)
    order, rows = rng.permutation(n), np.logspace(-4, 4, n)
    M = rows[:, None] * sp.bmat([[None, sp.csr_array(A)], [B, None]]).toarray()[order][:, order]
    assert_solved(solve_lcp(M, -rows), M, -rows)
