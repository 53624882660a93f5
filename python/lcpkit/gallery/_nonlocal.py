"""Problems whose M is full, and has a fast product."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator

from .._convert.arrays import Array
from ._problem import Problem, problem


def markov_stopping(side: int, matrix_free: bool = False) -> Problem:
    """When to sell an asset whose price and rent follow two Markov chains. M is not symmetric.

    Parameters
    ----------
    side : int
        The states of each chain.
    matrix_free : bool
        Whether M is a ``LinearOperator``, which has no ``rmatvec``, or a dense array.

    Returns
    -------
    Problem
    """
    states, discount = np.linspace(-1, 1, side), 0.99
    price, rent = (np.exp(-8 * np.subtract.outer(r * states, states) ** 2) for r in (0.85, 0.7))
    price, rent = (chain / chain.sum(axis=1, keepdims=True) for chain in (price, rent))

    def product(value: Array) -> Array:
        expected = price @ value.reshape(side, side) @ rent.T
        return np.asarray(value.ravel() - discount * expected.ravel())

    if matrix_free:
        M = LinearOperator((side**2, side**2), product, dtype=float)
    else:
        M = np.identity(side**2) - discount * np.kron(price, rent)
    return problem(M, -np.tile(1.2 + states, side), np.repeat(100 + 20 * states, side))


def fractional_obstacle(n: int, order: float = 0.7) -> Problem:
    """An obstacle for the fractional Laplacian on an interval. M is a Toeplitz ``LinearOperator``.

    Parameters
    ----------
    n : int
        The number of nodes.
    order : float
        The power of the Laplacian, between 0 and 1. The condition number grows as n**(2 order).

    Returns
    -------
    Problem
    """
    # Ortigueira's centred differences have the symbol |2 sin(t / 2)|**(2 order).
    column = irfft((2 * np.sin(np.linspace(0, np.pi / 2, 8 * n + 1))) ** (2 * order))[:n]
    symbol = rfft(np.concatenate([column, [0], column[:0:-1]]))

    def product(x: Array) -> Array:
        return np.asarray(irfft(symbol * rfft(x.ravel(), 2 * n))[:n])

    x = np.linspace(-1, 1, n)
    M = LinearOperator((n, n), product, product, dtype=float)
    return problem(M, np.zeros(n), np.cos(6 * x) - 2 * np.abs(x - 0.1))
