"""Projected conjugate gradients on matrices and operators, against planted solutions."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from lcpkit import LCPWarning, gallery, solve_lcp


def planted(M, seed=0):
    """Rows of every bound pattern, on and off their bounds."""
    random, n = np.random.default_rng(seed), M.shape[0]
    z, side = random.normal(size=n), random.integers(-1, 2, n)
    lower, upper = (
        np.where(side == sign, z, z + sign * random.choice([0.5, 1e20, np.inf], n))
        for sign in (-1, 1)
    )
    return -side * random.random(n) - M @ z, {"lower": lower, "upper": upper}, z


def counted(M):
    """An operator with no transpose, and the list of its calls."""
    calls = []
    return LinearOperator(M.shape, lambda x: calls.append(1) or M @ x, dtype=float), calls


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda M: counted(M)[0]])
@pytest.mark.parametrize("n", [1, 2, 17, 300])
def test_planted_on_any_box(form, n):
    M = gallery.dense_spd(n).M
    q, bounds, z = planted(M, n)
    result = solve_lcp(form(M), q, "cg", **bounds)
    assert result.success
    np.testing.assert_allclose(result.z, z, atol=1e-5)


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_share_a_large_problem(threads):
    p = gallery.he_box(300)
    result = solve_lcp(p.M, p.q, "cg", upper=p.upper, threads=threads)
    np.testing.assert_allclose(result.z, p.solution, atol=1e-5)
    assert result.iterations < 100


def test_units_do_not_change_the_steps():
    M = gallery.dense_spd(60).M
    q = planted(M)[0]
    d = 2.0 ** np.random.default_rng(0).integers(-20, 20, 60)
    plain, scaled = [], []
    for A, b, seen in [(M, q, plain), (d[:, None] * M * d, d * q, scaled)]:
        with pytest.warns(LCPWarning):
            solve_lcp(A, b, "cg", max_iter=8, callback=lambda at, seen=seen: seen.append(at.z))
    assert len(plain) == 8
    np.testing.assert_allclose(scaled * d, plain, atol=1e-12)


def test_a_singular_matrix_on_a_box():
    # The energy is linear along (1, 1), so the step must leap to the bound.
    result = solve_lcp([[1, -1], [-1, 1]], [-1, -1], "cg", upper=[1e6, np.inf])
    np.testing.assert_allclose(result.z, [1e6, 1e6 + 1], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("M", "status", "words"),
    [([[2, 1], [0, 2]], "stalled", "symmetric"), ([[1, -2], [-2, 1]], "diverged", "semidefinite")],
)
def test_unsuited_matrices(M, status, words):
    with pytest.warns(LCPWarning, match=words):
        assert solve_lcp(M, [-1, -1], "cg").status == status


def test_a_symmetric_operator_gets_cg_and_needs_few_products():
    p = gallery.rough_contact(40)
    operator, calls = counted(p.M)
    result = solve_lcp(operator, p.q)
    assert result.method == "cg"
    assert len(calls) < 80
    np.testing.assert_allclose(result.z, solve_lcp(p.M, p.q, "newton").z, atol=1e-6)


def test_an_operator_with_rows_of_many_sizes():
    d = 10 ** np.random.default_rng(0).uniform(-2, 2, 1600)
    p = gallery.he_box(40)
    operator, _ = counted(sp.diags(d**0.5) @ p.M @ sp.diags(d**0.5))
    result = solve_lcp(operator, d**0.5 * p.q, upper=p.upper / d**0.5)
    assert result.method == "cg"
    np.testing.assert_allclose(result.z * d**0.5, p.solution, atol=1e-4)


def test_only_pc_on_a_nonsymmetric_operator_needs_its_transpose():
    symmetric = counted(np.array([[2.0, 1], [1, 2]]))[0]
    np.testing.assert_allclose(solve_lcp(symmetric, [-3, -3], "pc").z, 1, atol=1e-6)
    with pytest.raises(TypeError, match="needs rmatvec"):
        solve_lcp(counted(np.array([[2.0, 1], [0, 2]]))[0], [-3, -2], "pc")


def test_sizing_the_rows_counts_against_the_time_limit():
    calls = []

    def slow(x):
        time.sleep(0.01)
        calls.append(1)
        return 2 * x

    with pytest.warns(LCPWarning, match="time_limit"):
        solve_lcp(LinearOperator((900, 900), slow, dtype=float), -np.ones(900), time_limit=0.05)
    assert len(calls) < 10
