"""A matrix known only through its products."""

from collections.abc import Callable
from typing import Any, TypeAlias

from .arrays import Array, as_dense_vector, check_square

Function: TypeAlias = Callable[[Array], Array]
Operator: TypeAlias = tuple[int, Function, Function, Array | None]


def as_operator(operator: Any) -> Operator:
    """Return ``(n, matvec, rmatvec, row_scale)`` for an operator; the core sizes its rows."""
    n = check_square("M", operator.shape)

    def matvec(x: Array) -> Array:
        return as_dense_vector("M.matvec(x)", operator.matvec(x), n)

    def rmatvec(x: Array) -> Array:
        try:
            product = operator.rmatvec(x)
        except (NotImplementedError, AttributeError) as error:
            raise TypeError("M is not symmetric, so it needs rmatvec") from error
        return as_dense_vector("M.rmatvec(x)", product, n)

    return n, matvec, rmatvec, None
