"""Zhou's direct method: his lemmas and step bound, and the linear-time tridiagonal path."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, solve_lcp
from lcpkit.methods import Direct

FORMATS = pytest.mark.parametrize("form", [np.asarray, sp.csr_array], ids=["dense", "sparse"])


def m_matrix(rng, n, *, symmetric=False, band=None):
    """A nonsingular M-matrix; the column scaling hides its diagonal dominance."""
    B = rng.random((n, n)) * (rng.random((n, n)) < (0.9 if band else 0.15))
    if band:
        B = np.triu(np.tril(B, band), -band)
    np.fill_diagonal(B, 0)
    if symmetric:
        B = B + B.T
    scale = rng.uniform(0.5, 2, n)
    M = (np.diag(B.sum(axis=1) + 0.05) - B) * scale
    return scale[:, None] * M if symmetric else M


def planted(rng, M):
    """Return q and the solution it gives."""
    positive = rng.random(len(M)) < 0.6
    z = positive * rng.uniform(0.1, 1, len(M))
    return ~positive * rng.uniform(0.1, 1, len(M)) - M @ z, z


def mixed_bounds(rng, n):
    """Rows with a lower bound, an upper bound, both, neither, or a fixed value."""
    kind = rng.integers(5, size=n)
    base = rng.normal(size=n)
    lower = np.where((kind == 1) | (kind == 3), -np.inf, base)
    upper = np.where((kind == 0) | (kind == 3), np.inf, base + (kind != 4) * rng.random(n))
    return lower, upper


def brute_force(M, q, lower, upper):
    """Try each variable at each of its bounds and between them."""
    choices = [
        {lo} if lo == up else {None, lo, up} - {-np.inf, np.inf}
        for lo, up in zip(lower, upper, strict=True)
    ]
    for choice in itertools.product(*choices):
        free = np.array([c is None for c in choice])
        z = np.array([c or 0.0 for c in choice])
        z[free] = np.linalg.solve(M[np.ix_(free, free)], -(M @ z + q)[free])
        if np.abs(z - np.clip(z - M @ z - q, lower, upper)).max() < 1e-11:
            return z
    raise AssertionError("an M-matrix problem always has a solution")


@FORMATS
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("band", [None, 1])
@pytest.mark.parametrize("seed", range(4))
def test_iterates_rise_to_the_solution_within_the_step_bound(form, symmetric, band, seed):
    rng = np.random.default_rng(seed)
    M = m_matrix(rng, 40, symmetric=symmetric, band=band)
    q, z = planted(rng, M)
    path = [np.zeros(40)]
    result = solve_lcp(form(M), q, Direct(first_set=[]), callback=lambda at: path.append(at.z))
    assert result.success
    np.testing.assert_allclose(result.z, z, atol=1e-10)
    np.testing.assert_array_equal(path[1] > 0, q < 0)
    assert np.diff(path, axis=0).min() >= -1e-12
    assert (np.array(path) <= z + 1e-10).all()
    assert result.iterations <= (z > 0).sum() - (q < 0).sum() + 1


@FORMATS
def test_the_true_set_needs_one_solve(form):
    rng = np.random.default_rng(0)
    M = m_matrix(rng, 40)
    q, z = planted(rng, M)
    for result in (
        solve_lcp(form(M), q, Direct(first_set=z > 0)),
        solve_lcp(form(M), q, Direct(first_set=np.flatnonzero(z))),
        solve_lcp(form(M), q, "direct", z0=1.1 * z),
    ):
        assert result.iterations == 1
        np.testing.assert_allclose(result.z, z, atol=1e-10)


@FORMATS
@pytest.mark.parametrize("share", [0.0, 0.3, 0.7, 1.0])
def test_a_wrong_first_set_is_repaired(form, share):
    rng = np.random.default_rng(1)
    for _ in range(10):
        M = m_matrix(rng, 30)
        q, z = planted(rng, M)
        result = solve_lcp(form(M), q, Direct(first_set=rng.random(30) < share))
        assert result.success
        np.testing.assert_allclose(result.z, z, atol=1e-10)


@FORMATS
@pytest.mark.parametrize("band", [1, 3])
@pytest.mark.parametrize("mixed", [False, True])
def test_agrees_with_brute_force(form, band, mixed):
    rng = np.random.default_rng(2)
    for _ in range(80):
        n = rng.integers(1, 9)
        M, q = m_matrix(rng, n, band=band), rng.normal(size=n)
        lower, upper = mixed_bounds(rng, n) if mixed else (rng.normal(size=n), np.full(n, np.inf))
        z = brute_force(M, q, lower, upper)
        for z0 in (None, rng.normal(size=n)):
            result = solve_lcp(form(M), q, "direct", lower=lower, upper=upper, z0=z0)
            assert result.success
            np.testing.assert_allclose(result.z, z, atol=1e-9)


@pytest.mark.parametrize("two_sided", [False, True])
def test_many_contact_intervals_need_no_factorization(two_sided):
    n = 5000
    M = sp.diags([-1.01, 2.0, -0.99], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    wave = np.sin(np.linspace(0, 80 * np.pi, n))
    upper = 0.5 if two_sided else np.inf
    z = np.clip(wave, 0, upper)
    q = 1e-3 * (z - wave) - M @ z
    result = solve_lcp(M, q, "direct", upper=upper)
    assert result.success
    assert "factorizations" not in result.counts
    assert two_sided or result.iterations == 1
    np.testing.assert_allclose(result.z, z, atol=1e-8)


@FORMATS
@pytest.mark.parametrize(
    ("M", "reason"),
    [
        ([[1.0, -2.0], [-2.0, 1.0]], "not a nonsingular M-matrix"),
        ([[1.0, -1.0], [-1.0, 1.0]], "singular"),
        ([[1.0, 1.0], [1.0, 1.0]], "positive entries off its diagonal"),
    ],
)
def test_other_matrices_get_a_reason(form, M, reason):
    with pytest.warns(LCPWarning, match=reason):
        result = solve_lcp(form(np.array(M)), [-1.0, -2.0], "direct")
    assert not result.success


def test_first_set_out_of_range():
    with pytest.raises(ValueError, match="first_set"):
        solve_lcp(np.eye(2), [-1.0, -1.0], Direct(first_set=[2]))
