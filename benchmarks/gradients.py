"""The backward pass of a batch beside its forward pass, through PyTorch and JAX."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from judge import in_turns
from lcpkit import gallery


def _workloads() -> Iterator[tuple[str, Any, Any]]:
    for count, order in ((20_000, 12), (500, 100)):
        problems = [gallery.dense_spd(order, seed) for seed in range(count)]
        M, q = np.array([p.M for p in problems]), np.array([p.q for p in problems])
        yield f"{count:,} definite problems of order {order}", M, q
    yield f"one such M of order {order}, {count} q", M[0], q
    for count, side in ((32, 48), (4, 256)):
        p = gallery.obstacle(side)
        yield f"obstacle {side}², {count} q", p.M, p.q + np.linspace(0, 1e-4, count)[:, None]


def _torch(M: Any, q: Any) -> Any:
    import torch

    from lcpkit.torch import solve_lcp

    if isinstance(M, np.ndarray):
        M = torch.tensor(M)
    else:
        M = torch.sparse_csr_tensor(M.indptr, M.indices, M.data, M.shape, check_invariants=True)
    data = M.requires_grad_(), torch.tensor(q, requires_grad=True)
    z = solve_lcp(*data)
    return in_turns(
        [lambda: solve_lcp(*data), lambda: torch.autograd.grad(z, data, z, retain_graph=True)]
    )


def _jax(M: Any, q: Any) -> Any:
    import jax

    from lcpkit.jax import solve_lcp

    jax.config.update("jax_enable_x64", True)
    data, solve = jax.device_put((M, q)), jax.jit(solve_lcp)
    z, pull = jax.vjp(solve, *data)
    return in_turns(
        [lambda: solve(*data).block_until_ready(), lambda: jax.block_until_ready(pull(z))]
    )


def gradients() -> str:
    lines = [
        "| workload | framework | forward | backward, for M and q | ratio |",
        "| --- " * 5 + "|",
    ]
    for name, M, q in _workloads():
        for framework, measure in (("PyTorch", _torch), ("JAX", _jax)):
            if measure is _torch or isinstance(M, np.ndarray):
                forward, backward = measure(M, q)
                times = f"{1e3 * forward:.3g} ms | {1e3 * backward:.3g} ms"
                ratio = f"{backward / forward:.2f}{', **missed**' * bool(backward > forward)}"
                lines.append(f"| {name} | {framework} | {times} | {ratio} |")
    return "\n".join(lines)
