"""Branching on complementarity."""

import itertools

import numpy as np
import pytest

from lcpkit import LCPWarning, methods, solve_lcp


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("seed", range(30))
def test_lists_what_enumeration_finds(seed):
    random, expected = np.random.default_rng(seed), []
    M, q = random.normal(size=(5, 5)), random.normal(size=5) + 0.7
    for free in map(np.array, itertools.product([False, True], repeat=5)):
        z = np.zeros(5)
        z[free] = np.linalg.solve(M[free][:, free], -q[free])
        if min(z.min(), (M @ z + q).min()) > -1e-10:
            expected.append(z)
    result = solve_lcp(M, q, methods.Branch(all_solutions=True))
    assert result.success == bool(expected)
    assert len(result.solutions or []) == len(expected)
    for z in expected:
        assert any(np.allclose(z, found) for found in result.solutions)


def test_feasible_but_no_solution():
    # The first row needs z[1] >= 1, and the second, being positive, needs z[1] = 0.
    with pytest.warns(LCPWarning):
        assert solve_lcp([[0, 1], [0, 1]], [-1, 1], "branch").status == "no_solution"
