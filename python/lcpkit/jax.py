"""The solve as a differentiable function of JAX arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf, nan
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._batch import layer
from ._convert.arrays import as_numbers

try:
    import jax
    import jax.numpy as jnp
    from jax import Array
except ImportError as error:
    raise ImportError("lcpkit.jax needs JAX: pip install jax") from error

__all__ = ["solve_lcp"]


def solve_lcp(
    M: Any, q: Any, *, lower: Any = 0.0, upper: Any = inf, z0: Any = None, **options: Any
) -> Array:
    """Solve linear complementarity problems, with derivatives for M, q and the bounds.

    It works under ``jit``, ``vmap``, and differentiation in either mode and of any order. The
    leading axes of the arguments broadcast. The work is done on the CPU, in float64.

    Parameters
    ----------
    M : Array, shape (..., n, n)
        A dense matrix.
    q : Array, shape (..., n)
        The constant term.
    lower, upper : float, None or Array, shape (..., n)
        The bounds.
    z0 : Array, shape (..., n), optional
        The starting points.
    **options
        ``method``, ``tol``, ``threads`` and the other controls of `lcpkit.solve_lcp_batch`. They
        cannot be traced.

    Returns
    -------
    Array, shape (..., n)
        z, with the type of the arrays given. It is NaN for an unsolved problem.

    Warns
    -----
    LCPWarning
        If a problem is not solved, or with its derivative if a solution may not be unique.

    Examples
    --------
    >>> M, q = jnp.array([[2.0, 1.0], [1.0, 2.0]]), jnp.array([-4.0, 1.0])
    >>> total = jax.jit(lambda q: solve_lcp(M, q).sum())
    >>> print(f"{total(q):.2f} {jax.grad(total)(q)[0]:.2f}")
    2.00 -0.50
    """
    given = {"M": M, "q": q, "lower": lower, "upper": upper} | ({} if z0 is None else {"z0": z0})
    arrays = _as_arrays(given)
    M = arrays.pop("M")
    shape = layer.solution_shape(M.shape, **{name: v.shape for name, v in arrays.items()})
    # With equal ranks, the axes that vmap puts in front line up.
    M, vectors = _with_rank(M, len(shape) + 1), [_with_rank(v, len(shape)) for v in arrays.values()]

    def solve(M: Any, *vectors: Any) -> tuple[Any, Any]:
        z, states = layer.solve(M, vectors, options)
        return z.astype(M.dtype), states

    types = jax.ShapeDtypeStruct(shape, M.dtype), jax.ShapeDtypeStruct(shape, np.int8)
    z, states = _on_host(solve, types, *jax.lax.stop_gradient((M, *vectors)))
    q, lower, upper = vectors[:3]
    b = jnp.where(states == layer.AT_LOWER, lower, jnp.where(states == layer.AT_UPPER, upper, -q))
    z = _solution(options, M, b, states, z)
    return z + jnp.where(states == layer.UNSOLVED, nan, 0)


def _as_arrays(given: dict[str, Any]) -> dict[str, Array]:
    """Bring all arguments to the type of those that are JAX arrays."""
    arrays = {}
    for name, value in given.items():
        if sp.issparse(value) or hasattr(value, "todense"):
            raise TypeError(f"{name} must be dense for JAX; lcpkit.torch takes a sparse M")
        leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
        native = any(isinstance(leaf, Array) for leaf in leaves)
        arrays[name] = jnp.asarray(value) if native else as_numbers(name, value)
        if jnp.iscomplexobj(arrays[name]):
            raise TypeError(f"{name} must be real, but it is complex")
    dtype = jnp.result_type(float, *(v for v in arrays.values() if isinstance(v, Array)))
    return {name: jnp.asarray(value, dtype) for name, value in arrays.items()}


def _with_rank(array: Array, rank: int) -> Array:
    return array.reshape((1,) * (rank - array.ndim) + array.shape)


def _on_host(function: Callable[..., Any], types: Any, *arrays: Array) -> Any:
    """Call a function of NumPy arrays. A direct call needs no compiling, and keeps its errors."""

    def call(*arrays: Array) -> Any:
        return function(*map(np.asarray, arrays))

    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        return jax.pure_callback(call, types, *arrays, vmap_method="expand_dims")
    return jax.tree.map(jnp.asarray, call(*arrays))


@partial(jax.custom_jvp, nondiff_argnums=[0])
def _solution(options: Mapping[str, Any], M: Array, b: Array, states: Array, z: Array) -> Array:
    """Return z, as the solution of the active system for b."""
    return z


@_solution.defjvp
def _tangent(options: Mapping[str, Any], primals: Any, tangents: Any) -> tuple[Array, Array]:
    (M, _, states, _), (dM, db, _, _) = primals, tangents
    z = _solution(options, *primals)
    held = (states == layer.AT_LOWER) | (states == layer.AT_UPPER)

    def solver(transposed: bool) -> Callable[[object, Array], Array]:
        def solve(M: Any, states: Any, b: Any) -> Any:
            return layer.solve_active(M, states, b, transposed, options).astype(b.dtype)

        return lambda _, b: _on_host(solve, jax.ShapeDtypeStruct(b.shape, b.dtype), M, states, b)

    return z, jax.lax.custom_linear_solve(
        lambda x: jnp.where(held, x, _product(M, x)),
        db - jnp.where(held, 0, _product(dM, z)),
        solver(transposed=False),
        solver(transposed=True),
    )


def _product(M: Array, x: Array) -> Array:
    return jnp.einsum("...ij,...j->...i", M, x, precision="highest")
