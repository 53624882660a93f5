"""Mangasarian: successive linearization."""

import numpy as np
import pytest

from lcpkit import LCPWarning, gallery, methods, solve_lcp
from support import assert_farkas, check, solve


def test_80_consecutive_knapsacks():
    for seed, n in enumerate(np.geomspace(10, 3000, 80).round().astype(int)):
        assert check(gallery.knapsack(n, seed), "sla").lps >= 1


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("lam", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_printed_algorithm_descends_through_feasible_points(lam, seed):
    p, seen = gallery.knapsack(30, seed), []
    result = solve(
        p, methods.SLA(lam=lam, tie_break=0.0, restarts=0), callback=lambda at: seen.append(at.z)
    )
    z = np.array(seen)
    w = (p.M @ z.T).T + p.q
    assert result.status in ("solved", "stationary")
    assert w.min() > -1e-9
    assert (np.diff(np.minimum(z, w).sum(axis=1)) <= 1e-9).all()


def test_empty_feasible_set():
    M, q = np.array([[1.0, -1.0], [-1.0, 1.0]]), np.array([-1.0, -1.0])
    with pytest.warns(LCPWarning):
        result = solve_lcp(M, q, "sla")
    assert result.status == "infeasible"
    assert_farkas(result.certificate, M, q)
