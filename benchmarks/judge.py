"""The one residual that checks every solver, and the timing of one of them."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

TOL = 1e-8


def checker(p: Any) -> Callable[..., float]:
    """The row-scaled natural residual of z, relative to that of the projected origin."""
    if hasattr(p.M, "matvec"):
        # The rows of a convolution are alike.
        scale = abs(p.M @ np.eye(1, len(p.q))[0]).max()
    else:
        scale = abs(p.M).max(axis=1)
        scale = np.ravel(scale.toarray() if sp.issparse(scale) else scale)
        scale[scale == 0] = 1

    def natural(z: Any, w: Any = None) -> float:
        w = p.M @ z + p.q if w is None else w
        return float(abs((w / scale).clip(z - p.upper, z - p.lower)).max())

    reference = natural(np.clip(0, p.lower, p.upper)) or 1
    return lambda z, w=None: natural(z, w) / reference


def residual(p: Any, z: Any) -> float:
    return checker(p)(z)


def fastest(call: Callable[[], Any], seconds: float) -> tuple[float, Any]:
    """The least time over the calls that fit in `seconds`, and the last result."""
    least, deadline = np.inf, time.perf_counter() + seconds
    while True:
        start = time.perf_counter()
        result = call()
        least = min(least, time.perf_counter() - start)
        if time.perf_counter() > deadline:
            return least, result


def in_turns(calls: Sequence[Callable[[], Any]], rounds: int = 6) -> Any:
    """The least time of each call. They take turns, since the machine's speed drifts."""
    return np.min([[fastest(call, 0.3)[0] for call in calls] for _ in range(rounds)], axis=0)


def afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's value in a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)
