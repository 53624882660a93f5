"""Proofs are checked in exact fractions, and none is claimed for a problem that has a solution."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, methods, solve_lcp, solve_qp
from support import assert_farkas, assert_separates

pytestmark = pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
PROOFS = ("infeasible", "unbounded", "no_solution")
PROVERS = ["auto", "lemke", "sla", "newton", "interior-point", "branch"]
ALL = methods.Branch(all_solutions=True)


def singular(random, n):
    """A monotone matrix of integers, and the positive vector that it and its transpose annul."""
    y = np.r_[random.integers(1, 8, n - 1), 1]
    basis = np.c_[np.eye(n - 1), -y[:-1]]
    A, S = random.integers(-3, 4, (2, n - 1, n - 1))
    return basis.T @ (A.T @ A + np.eye(n - 1) + S - S.T) @ basis, y


@pytest.mark.parametrize("method", PROVERS)
@pytest.mark.parametrize("n", [2, 7, 25])
def test_a_certificate_holds_in_fractions(method, n):
    for seed in range(4):
        random = np.random.default_rng(seed)
        (M, y), q = singular(random, n), random.normal(size=n)
        q -= (q @ y + 1) * y / (y @ y)
        result = solve_lcp(M, q, method)
        assert result.status == "infeasible"
        assert_farkas(result.certificate, M, q)


@pytest.mark.parametrize("method", PROVERS)
@pytest.mark.parametrize("power", [-38, -47])
def test_a_definite_matrix_is_never_called_infeasible(method, power):
    for n in (2, 12):
        M = (2 + 2.0**power) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
        M[[0, -1], [0, -1]] -= 1
        assert solve_lcp(sp.csr_array(M), -np.ones(n), method, max_iter=300).status not in PROOFS


@pytest.mark.parametrize("power", [-38, -47])
def test_a_thin_wedge_is_neither_infeasible_nor_unbounded(power):
    G = np.array([[1, -1], [-1, 1 - 2.0**power]])
    assert solve_qp(None, [1, 1], G, [-1, 0], max_iter=300).status not in PROOFS
    assert solve_qp(None, [-1, -1], -G, [1, 0], lb=0, max_iter=300).status not in PROOFS


@pytest.mark.parametrize("seed", range(6))
def test_the_certificates_of_programs_hold_in_fractions(seed):
    random = np.random.default_rng(seed)
    G, free = random.normal(size=(30, 6)), np.full(6, np.inf)
    result = solve_qp(None, random.normal(size=6), G, -np.ones(30))
    assert result.status == "infeasible"
    assert (result.certificate >= 0).all()
    assert_separates(result.certificate, -G, -np.ones(30), -free, free)
    A, q, free = G[:12].T, random.normal(size=12), np.full(6, np.inf)
    result = solve_qp(None, q, A=A, b=np.zeros(6))
    assert result.status == "unbounded"
    assert_separates(result.certificate, A.T, q, -free, free)


def test_a_large_row_hides_no_proof():
    assert solve_lcp([[1, 0, 0], [0, 2, -2], [0, -2, 2]], [-1e9, 1, -2]).status == "infeasible"
    assert solve_qp(None, [1e11, -1], lb=0).status == "unbounded"
    assert solve_qp(None, [1e11, -1, 0], [[0, -1, 1]], [1], lb=0).status == "unbounded"


@pytest.mark.parametrize("power", [-40, 30, 60])
def test_a_listing_does_not_depend_on_the_scale_of_q(power):
    random = np.random.default_rng(1)
    for _ in range(20):
        M, q = random.normal(size=(4, 4)), random.random(4)
        plain, scaled = (solve_lcp(M, q * size, ALL).solutions for size in (1, 2.0**power))
        np.testing.assert_allclose(np.array(scaled) / 2.0**power, plain, atol=1e-9)


@pytest.mark.parametrize("power", [-10, -25, -33, -45, -60])
def test_a_list_is_called_complete_only_if_it_is(power):
    result = solve_lcp(-np.eye(3), [1, 2.0**power, 3], ALL)
    assert len(result.solutions) == 8 or "holds every" not in result.message
    assert len(result.solutions) == 8 or power < -33


def test_a_listing_that_is_cut_short_warns():
    with pytest.warns(LCPWarning, match="incomplete"):
        solve_lcp(-np.eye(6), np.ones(6), ALL, max_iter=20)
