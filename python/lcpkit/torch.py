"""The solve as a differentiable function of PyTorch tensors."""

from collections.abc import Mapping
from functools import reduce
from math import inf, nan, prod
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._batch import layer
from ._convert.arguments import as_matrix
from ._convert.arrays import as_numbers
from ._convert.sparse import as_scipy

try:
    import torch
    from torch import Tensor
except ImportError as error:
    raise ImportError("lcpkit.torch needs PyTorch: pip install torch") from error

__all__ = ["solve_lcp"]

# A matrix is its sizes, its values and their places. These are None if it is dense. If it is sparse
# they are the rows and columns in the block diagonal matrix of the whole batch.
_Places: TypeAlias = Tensor | None


def solve_lcp(
    M: Any, q: Any, *, lower: Any = 0.0, upper: Any = inf, z0: Any = None, **options: Any
) -> Tensor:
    """Solve linear complementarity problems, with gradients for M, q and the bounds.

    The leading axes of the arguments broadcast. The work is done on the CPU, in float64.

    Parameters
    ----------
    M : Tensor, shape (..., n, n)
        Dense, or COO or CSR with at most one batch axis. A sparse M has a gradient on its stored
        entries. Any argument may also be a constant that `lcpkit.solve_lcp` would take.
    q : Tensor, shape (..., n)
        The constant term.
    lower, upper : float, None or Tensor, shape (..., n)
        The bounds.
    z0 : Tensor, shape (..., n), optional
        The starting points.
    **options
        ``method``, ``tol``, ``threads`` and the other controls of `lcpkit.solve_lcp_batch`.

    Returns
    -------
    Tensor, shape (..., n)
        z, with the type and the device of the tensors given. It is NaN for an unsolved problem.

    Warns
    -----
    LCPWarning
        If a problem is not solved, or in the backward pass if a solution may not be unique.

    Examples
    --------
    >>> q = torch.tensor([-4.0, 1.0], requires_grad=True)
    >>> z = solve_lcp(torch.tensor([[2.0, 1.0], [1.0, 2.0]]), q)
    >>> z.sum().backward()
    >>> z.tolist(), q.grad[0].item()
    ([2.0, 0.0], -0.5)
    """
    given = {"M": M, "q": q, "lower": lower, "upper": upper} | ({} if z0 is None else {"z0": z0})
    tensors = _as_tensors(given)
    M = tensors.pop("M")
    layer.solution_shape(M.shape, **{name: v.shape for name, v in tensors.items()})
    values, places = _entries(M)
    sizes, (q, lower, upper, *_) = tuple(M.shape), tensors.values()
    constants = (v.detach() for v in tensors.values())
    z, states = _Solve.apply(sizes, options, places, values.detach(), *constants)
    if torch.is_grad_enabled():
        b = torch.where(states == layer.AT_LOWER, lower, -q)
        b = torch.where(states == layer.AT_UPPER, upper, b)
        z = _Active.apply(sizes, options, places, values, states, b, z, False)
    return z + torch.where(states[..., :1] == layer.UNSOLVED, nan, 0).to(z.dtype)


def _as_tensors(given: dict[str, Any]) -> dict[str, Tensor]:
    """Bring all arguments to the type and the device of those that are tensors."""
    tensors = {name: value for name, value in given.items() if isinstance(value, Tensor)}
    for name in (name for name, value in tensors.items() if value.is_complex()):
        raise TypeError(f"{name} must be real, but it is complex")
    types = [value.dtype for value in tensors.values() if value.is_floating_point()]
    dtype = reduce(torch.promote_types, types or [torch.get_default_dtype()])
    # As in PyTorch's own functions, a number on the CPU goes with tensors on any device.
    device = next((value.device for value in tensors.values() if value.ndim), None)
    return {
        name: (tensors[name] if name in tensors else _constant(name, value)).to(device, dtype)
        for name, value in given.items()
    }


def _constant(name: str, value: Any) -> Tensor:
    if not sp.issparse(value):
        return torch.from_numpy(np.array(as_numbers(name, value), np.float64))
    matrix = as_scipy(as_matrix(name, value)).tocoo()
    places = np.array([matrix.row, matrix.col], np.int64)
    return torch.sparse_coo_tensor(places, matrix.data, matrix.shape, check_invariants=True)


def _entries(M: Tensor) -> tuple[Tensor, _Places]:
    if M.layout == torch.strided:
        return M, None
    count, n = prod(M.shape[:-2]), M.shape[-1]
    if M.ndim > 3 or M.dense_dim() or count == 0:
        raise ValueError(
            "a sparse M must be sparse in both axes, and be one matrix or a batch along one axis, "
            f"but it has shape {tuple(M.shape)} and {M.dense_dim()} dense axes"
        )
    if M.layout == torch.sparse_csr:
        # By way of COO, PyTorch cannot take the gradient of a batch back.
        rows = torch.repeat_interleave(M.crow_indices().diff().flatten().long())
        return M.values().flatten(), torch.stack([rows, rows // n * n + M.col_indices().flatten()])
    M = M.to_sparse_coo().coalesce()
    places = M.indices()
    return M.values(), places if M.ndim == 2 else places[1:] + n * places[0]


def _numpy(tensor: Tensor) -> NDArray[Any]:
    array: NDArray[Any] = tensor.to("cpu", torch.float64).numpy(force=True)
    return array


def _matrices(sizes: tuple[int, ...], places: _Places, values: Tensor) -> layer.Matrices:
    if places is None:
        return _numpy(values)
    n, rows = sizes[-1], prod(sizes[:-1])
    whole = sp.csr_array((_numpy(values), tuple(places.numpy(force=True))), shape=(rows, rows))
    return [whole] if rows == n else [whole[k : k + n, k : k + n] for k in range(0, rows, n)]


def _mapped(
    size: int, axes: tuple[int | None, ...], values: Tensor, *vectors: Tensor | None
) -> list[Tensor | None]:
    """Make the axis that ``vmap`` maps over the first batch axis of M and of the vectors."""
    tensors = list(zip((values, *vectors), axes, [2] + [1] * len(vectors), strict=True))
    rank = max(t.ndim - (axis is not None) - own for t, axis, own in tensors if t is not None)

    def aligned(tensor: Tensor | None, axis: int | None, own: int) -> Tensor | None:
        if tensor is None or axis is None:
            return tensor
        tensor = tensor.movedim(axis, 0)
        return tensor.reshape(size, *[1] * (1 + rank + own - tensor.ndim), *tensor.shape[1:])

    return [aligned(*each) for each in tensors]


class _Solve(torch.autograd.Function):
    """z and its states, which have no gradient of their own."""

    @staticmethod
    def forward(
        sizes: tuple[int, ...],
        options: Mapping[str, Any],
        places: _Places,
        values: Tensor,
        *vectors: Tensor,
    ) -> tuple[Tensor, Tensor]:
        z, states = layer.solve(_matrices(sizes, places, values), [*map(_numpy, vectors)], options)
        return torch.from_numpy(z).to(values), torch.from_numpy(states).to(values.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> Any:
        return _Solve.apply(*inputs[:3], *_mapped(info.batch_size, axes[3:], *inputs[3:])), (0, 0)


class _Active(torch.autograd.Function):
    """The solution of the active system for b. For the solve itself, it is ``known`` already."""

    @staticmethod
    def forward(
        sizes: tuple[int, ...],
        options: Mapping[str, Any],
        places: _Places,
        values: Tensor,
        states: Tensor,
        b: Tensor,
        known: Tensor | None,
        transposed: bool,
    ) -> Tensor:
        if known is not None:
            return known.clone()
        M = _matrices(sizes, places, values)
        x = layer.solve_active(M, states.numpy(force=True), _numpy(b), transposed, options)
        return torch.from_numpy(x).to(b)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.sizes, ctx.options, places, values, states, _, _, ctx.transposed = inputs
        ctx.save_for_backward(places, values, states, output)

    @staticmethod
    def backward(ctx: Any, dx: Tensor) -> tuple[Tensor | None, ...]:
        places, values, states, x = ctx.saved_tensors
        db = _Active.apply(
            ctx.sizes, ctx.options, places, values, states, dx, None, not ctx.transposed
        )
        dM = None
        if ctx.needs_input_grad[3]:
            left, right = (x, db) if ctx.transposed else (db, x)
            held = (states == layer.AT_LOWER) | (states == layer.AT_UPPER)
            dM = _outer(ctx.sizes, places, values, torch.where(held, 0, -left), right)
        return None, None, None, dM, None, db, None, None

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> Any:
        mapped = _mapped(info.batch_size, axes[3:7], *inputs[3:7])
        return _Active.apply(*inputs[:3], *mapped, inputs[7]), 0


def _outer(
    sizes: tuple[int, ...], places: _Places, values: Tensor, left: Tensor, right: Tensor
) -> Tensor:
    """Return the outer products on the entries of M, summed over problems that share it."""
    if values.ndim > 2:
        products: Tensor = _Products.apply(*torch.broadcast_tensors(left, right))
        return products
    left, right = (v.reshape(-1, prod(sizes[:-1])) for v in (left, right))
    if places is None:
        return left.T @ right
    return (left.index_select(1, places[0]) * right.index_select(1, places[1])).sum(0)


class _Products(torch.autograd.Function):
    """Outer products in memory from NumPy, whose huge pages fill three times as fast."""

    @staticmethod
    def forward(left: Tensor, right: Tensor) -> Tensor:
        out = None
        if left.is_cpu and left.dtype in (torch.float32, torch.float64):
            shape = *left.shape, right.shape[-1]
            out = torch.from_numpy(np.empty(shape, f"f{left.element_size()}"))
        return torch.mul(left[..., :, None], right[..., None, :], out=out)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        left, right = ctx.saved_tensors
        return (grad * right[..., None, :]).sum(-1), (grad * left[..., :, None]).sum(-2)

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Tensor) -> Any:
        pairs = zip(inputs, axes, strict=True)
        moved = (v[None] if axis is None else v.movedim(axis, 0) for v, axis in pairs)
        return _Products.apply(*torch.broadcast_tensors(*moved)), 0
