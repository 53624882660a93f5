"""Problems defined by their matrices."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._problem import Problem, problem


def dense_spd(n: int, seed: int = 0) -> Problem:
    """A random symmetric positive definite matrix of order n, with a random q.

    Parameters
    ----------
    n : int
        The order.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random = np.random.default_rng(seed)
    factor = random.normal(size=(n, n))
    return problem(np.identity(n) + factor.T @ factor, random.normal(size=n))


def dense_monotone(n: int, seed: int = 0) -> Problem:
    """A semidefinite matrix of half rank plus a skew one, with a planted solution.

    Parameters
    ----------
    n : int
        The order.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random = np.random.default_rng(seed)
    factor, square = (random.normal(size=(rows, n)) / n**0.5 for rows in (n // 2, n))
    M = factor.T @ factor + square - square.T
    difference = random.normal(size=n)
    z = difference.clip(min=0)
    return problem(M, z - difference - M @ z, solution=z)


def knapsack(n: int, seed: int = 0) -> Problem:
    """Mangasarian's test, of order n + 2: choose among n weights of 1 to 10 to reach a total.

    Parameters
    ----------
    n : int
        The number of weights.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random = np.random.default_rng(seed)
    weights = random.integers(1, 11, n)
    chosen = np.where(random.random(n) < 0.5, weights, 0.0)
    sums = sp.csr_array(np.outer([1.0, -1.0], np.ones(n)))
    M = sp.csr_array(sp.bmat([[-sp.identity(n), None], [sums, -n * sp.identity(2)]]))
    q = np.append(weights, [-chosen.sum(), chosen.sum()])
    return problem(M, q, solution=np.append(chosen, [0.0, 0.0]))


def murty(n: int) -> Problem:
    """Murty's triangular problem, on which Lemke's method takes exponentially many pivots.

    Parameters
    ----------
    n : int
        The order.

    Returns
    -------
    Problem
    """
    M = np.identity(n) + 2 * np.tri(n, k=-1)
    return problem(M, -1.0, solution=np.identity(n)[0])


def sun_example(number: int, n: int) -> Problem:
    """Sun's example 1 (tridiagonal, on the unit box, with c = -1) or 2 (triangular), of order n.

    Parameters
    ----------
    number : {1, 2}
        Which example.
    n : int
        The order.

    Returns
    -------
    Problem
    """
    if number == 1:
        return problem(
            sp.csr_array(sp.diags([1.0, 4.0, -2.0], [-1, 0, 1], shape=(n, n))), -1.0, upper=1.0
        )
    if number == 2:
        return problem(murty(n).M.T.copy(), -1.0, solution=np.identity(n)[-1])
    raise ValueError(f"number must be 1 or 2, not {number!r}; example 3 is kojima_shindo()")


def bimatrix(A: ArrayLike, B: ArrayLike) -> Problem:
    """The game with payoffs A and B. Each player's part of z, scaled to sum to 1, is a strategy.

    Parameters
    ----------
    A : array_like, shape (m, n)
        The first player's payoffs.
    B : array_like, shape (m, n)
        The second player's payoffs.

    Returns
    -------
    Problem
    """
    a, b = (1 + np.max(payoff) - np.asarray(payoff, dtype=float) for payoff in (A, B))
    rows, columns = a.shape
    return problem(
        np.block([[np.zeros((rows, rows)), a], [b.T, np.zeros((columns, columns))]]), -1.0
    )
