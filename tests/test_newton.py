"""Newton's method, and the behaviour it shares with the interior-point method."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, solve_lcp

both = pytest.mark.parametrize("method", ["newton", "interior-point"])
storages = pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])


def monotone(rng, n, rank, skew):
    A = rng.standard_normal((rank, n)) * (rng.random((rank, n)) < 3 / n)
    S = rng.standard_normal((n, n)) * (rng.random((n, n)) < 2 / n)
    return A.T @ A + skew * (S - S.T)


def plant(rng, M):
    """A solution with lower, upper, boxed, free and fixed variables."""
    n = len(M)
    kind = rng.integers(5, size=n)
    lower = np.array([0.0, -np.inf, -0.5, -np.inf, 0.3])[kind]
    upper = np.array([np.inf, 0.2, 0.5, np.inf, 0.3])[kind]
    t = rng.standard_normal(n)
    z = np.clip(t, lower, upper)
    return z - t - M @ z, lower, upper, z


@both
@storages
@pytest.mark.parametrize("skew", [0, 1])
@pytest.mark.parametrize("n", [6, 120])
def test_finds_the_only_solution_exactly_on_its_bounds(method, storage, skew, n):
    rng = np.random.default_rng(n)
    M = monotone(rng, n, n, skew) + 0.1 * np.eye(n)
    q, lower, upper, z = plant(rng, M)
    result = solve_lcp(storage(M), q, lower=lower, upper=upper, method=method)
    assert result.status == "solved"
    np.testing.assert_allclose(result.z, z, atol=1e-7)
    held = (z == lower) | (z == upper)
    np.testing.assert_array_equal(result.z[held], z[held])


@both
@storages
@pytest.mark.parametrize("skew", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_solves_singular_problems(method, storage, skew, seed):
    rng = np.random.default_rng(seed)
    M = monotone(rng, 90, 30, skew)
    q, lower, upper, _ = plant(rng, M)
    result = solve_lcp(storage(M), q, lower=lower, upper=upper, method=method)
    assert result.status == "solved"
    z = result.z
    assert np.abs(z - np.clip(z - (M @ z + q), lower, upper)).max() < 1e-6


@both
@storages
@pytest.mark.parametrize("seed", range(10))
def test_proves_contradictory_constraints_infeasible(method, storage, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((8, 20)), rng.standard_normal(8)
    A[-1], b[-1] = -A[:3].sum(axis=0), 1 - b[:3].sum()
    M = np.block([[np.eye(20), -A.T], [A, np.zeros((8, 8))]])
    q = np.r_[rng.standard_normal(20), -b]
    with pytest.warns(LCPWarning):
        result = solve_lcp(storage(M), q, method=method)
    assert result.status == "infeasible"
    y = result.certificate
    assert y.min() >= 0 and (M.T @ y).max() < 1e-9 and q @ y < -1e-3


def test_a_nearby_start_needs_one_factorization():
    rng = np.random.default_rng(0)
    M = monotone(rng, 60, 60, 1) + np.eye(60)
    q, lower, upper, z = plant(rng, M)
    result = solve_lcp(M, q * (1 + 1e-5), lower=lower, upper=upper, z0=z, method="newton")
    assert result.status == "solved"
    assert result.counts["factorizations"] == 1
