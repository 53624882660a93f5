"""What is particular to the interior-point method; test_newton.py covers what the two share."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, solve_lcp


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("seed", range(30))
def test_solves_a_linear_program_with_redundant_equations(scale, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 120)) * (rng.random((40, 120)) < 0.1)
    A = np.vstack([A, A[:5]])
    t = rng.standard_normal(120)
    x = scale * np.maximum(t, 0)
    c = A.T @ rng.standard_normal(45) + np.maximum(-t, 0)
    M = sp.csr_array(np.block([[np.zeros((120, 120)), -A.T], [A, np.zeros((45, 45))]]))
    lower = np.r_[np.zeros(120), np.full(45, -np.inf)]
    result = solve_lcp(M, np.r_[scale * c, -A @ x], lower=lower, method="interior-point")
    assert result.status == "solved"
    assert c @ result.z[:120] == pytest.approx(c @ x, rel=1e-7)
    assert result.iterations < 40


def test_gives_up_early_when_there_is_no_central_path():
    # The first row is positive, so z[0] = 0, and then the second is negative.
    M, q = np.array([[0.0, 0.0], [1.0, -1.0]]), np.array([1.0, -1.0])
    with pytest.warns(LCPWarning):
        result = solve_lcp(M, q, method="interior-point")
    assert result.status == "stalled"
    assert result.iterations < 100
