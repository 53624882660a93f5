"""Nonlinear problems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array


class NonlinearProblem(NamedTuple):
    """A map on the nonnegative orthant, and its known solutions."""

    F: Callable[[Array], Array]
    solutions: list[Array]


def kojima_shindo() -> NonlinearProblem:
    """Kojima and Shindo's problem in four variables, which is Sun's example 3."""
    # The columns multiply a^2, ab, b^2, a, c, d and 1.
    weights = np.array(
        [
            [3, 2, 2, 0, 1, 3, -6],
            [2, 0, 1, 1, 10, 2, -2],
            [3, 1, 2, 0, 2, 9, -9],
            [1, 0, 3, 0, 2, 3, -3],
        ],
        dtype=float,
    )

    def F(z: Array) -> Array:
        a, b, c, d = z
        return np.asarray(weights @ np.array([a * a, a * b, b * b, a, c, d, 1.0]))

    return NonlinearProblem(F, [np.array([1.0, 0, 3, 0]), np.array([1.5**0.5, 0, 0, 0.5])])
