"""Problems made from data: networks, images and samples."""

import numpy as np
import scipy.sparse as sp

from ._problem import Problem, problem


def clearing_network(n: int, seed: int = 0) -> Problem:
    """What n banks pay of their debts, in Eisenberg and Noe's model with a few large lenders.

    Parameters
    ----------
    n : int
        The number of banks.
    seed : int
        Seeds the random data.

    Returns
    -------
    Problem
    """
    random = np.random.default_rng(seed)
    debtors, lenders = np.repeat(np.arange(n), 8), random.permutation(n)
    lenders = lenders[(n * random.random(8 * n) ** 2).astype(int)]
    loans = sp.csr_array((random.lognormal(size=8 * n), (lenders, debtors)), shape=(n, n))
    # A twentieth of each bank's debt is owed outside the network.
    debts = loans.sum(axis=0) / 0.95
    cash = (debts - loans.sum(axis=1)).clip(min=0.02 * debts) * random.uniform(0.3, 1.2, n)
    return problem(sp.csr_array(sp.identity(n) - loans @ sp.diags(1 / debts)), -cash, upper=debts)


def denoising(side: int, weight: float = 0.1, seed: int = 0) -> Problem:
    """The dual of total-variation denoising, whose M is singular.

    Parameters
    ----------
    side : int
        The pixels along each edge.
    weight : float
        The weight of the variation.
    seed : int
        Seeds the noise.

    Returns
    -------
    Problem
    """
    x, y = np.indices((side, side)) / side
    image = np.floor(5 * np.hypot(x - 0.3, y - 0.4)) % 2 + 0.5 * (x + 2 * y > 1.7)
    image += np.random.default_rng(seed).normal(0, 0.1, image.shape)
    line, identity = sp.eye(side - 1, side, 1) - sp.eye(side - 1, side), sp.identity(side)
    D = sp.csr_array(sp.vstack([sp.kron(line, identity), sp.kron(identity, line)]))
    M = D @ D.T
    M.eliminate_zeros()
    M.sort_indices()
    return problem(M, -(D @ image.ravel()), -weight, weight)


def kernel_machine(n: int, features: int = 3, seed: int = 0) -> Problem:
    """The dual of a support vector machine with a Gaussian kernel. Few features give a low rank.

    Parameters
    ----------
    n : int
        The number of samples.
    features : int
        The length of each.
    seed : int
        Seeds the samples.

    Returns
    -------
    Problem
    """
    random = np.random.default_rng(seed)
    points = random.normal(0, features**-0.5, (n, features))
    squares = (points**2).sum(axis=1)
    labels = np.where(squares + random.normal(0, 0.4, n) > 1, 1, -1)
    M, factors = np.exp(2 * points @ points.T), labels * np.exp(-squares)
    M *= np.outer(factors, factors)
    return problem((M + M.T) / 2, -1.0, upper=10.0)


def exponential_fit(n: int, seed: int = 0) -> Problem:
    """Nonnegative least squares for n decay rates, as normal equations of a rank near 30.

    Parameters
    ----------
    n : int
        The number of rates.
    seed : int
        Seeds the noise.

    Returns
    -------
    Problem
    """
    powers = np.linspace(-2, 2, n)
    A = np.exp(-np.outer(np.logspace(-2, 2, 2 * n), 10**powers).clip(max=50))
    signal = A @ np.cos(2.5 * powers).clip(min=0) / n
    signal += np.random.default_rng(seed).normal(0, 1e-4, 2 * n)
    return problem(A.T @ A, -A.T @ signal)
