"""Two-player games, against known equilibria and the best-response conditions."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, solve_bimatrix

ROCK_PAPER_SCISSORS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])


def check(A, B):
    result = solve_bimatrix(A, B)
    assert result.success, result.message
    x, y = result.x, result.y
    for strategy, payoffs, table in [(x, A @ y, A), (y, x @ B, B)]:
        assert (strategy >= 0).all()
        assert strategy.sum() == pytest.approx(1, abs=1e-12)
        assert payoffs.max() - strategy @ payoffs <= 1e-9 * np.ptp(table) + 1e-14 * abs(table).max()
    assert result.payoffs == pytest.approx((x @ A @ y, x @ B @ y))
    return result


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, -1e6)])
def test_rock_paper_scissors(scale, offset):
    result = check(scale * ROCK_PAPER_SCISSORS + offset, -1.0 * ROCK_PAPER_SCISSORS)
    np.testing.assert_allclose([result.x, result.y], 1 / 3)


def test_prisoners_dilemma():
    A = np.array([[-1, -3], [0, -2]])
    result = check(A, A.T)
    assert (list(result.x), list(result.y), result.payoffs) == ([0, 1], [0, 1], (-2, -2))


@pytest.mark.parametrize("levels", [1, 2, 3, 5])
@pytest.mark.parametrize("rivalry", [0, 1, 5])
def test_random_games_with_many_ties(levels, rivalry):
    rng = np.random.default_rng(levels)
    for _ in range(100):
        A, noise = rng.integers(levels, size=(2, *rng.integers(1, 13, 2))) - 1
        check(A, noise * (rivalry != 1) - rivalry * A)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shape", [(200, 200), (3, 400)])
def test_large_games(shape, seed):
    check(*np.random.default_rng(seed).normal(size=(2, *shape)))


def test_a_large_zero_sum_game():
    A = np.random.default_rng(0).normal(size=(200, 220))
    assert check(A, 5 - 2 * A).iterations < 100


def test_sparse_payoffs_and_pickling():
    result = solve_bimatrix(sp.csr_array(ROCK_PAPER_SCISSORS), (-ROCK_PAPER_SCISSORS).tolist())
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose(copy.x, 1 / 3)
    assert repr(copy).startswith("GameResult(status='solved'")


def test_a_limit_gives_strategies_and_a_warning():
    A = np.random.default_rng(0).normal(size=(9, 9))
    with pytest.warns(LCPWarning, match="max_iter"):
        result = solve_bimatrix(A, -A, max_iter=1)
    assert not result.success
    assert (result.x.sum(), result.y.sum()) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        (np.ones((2, 3)), "same shape"),
        (np.ones((0, 2)), "A must be a matrix with entries"),
        ([1, 2], "A must be a matrix"),
        ([[1, 2], [np.nan, 0]], r"A\[1, 0\] is nan"),
    ],
)
def test_bad_payoffs_are_named(A, cause):
    with pytest.raises(ValueError, match=cause):
        solve_bimatrix(A, np.eye(2))
