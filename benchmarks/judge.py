"""The one residual that checks every solver, and the timing of one of them."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

TOL = 1e-8


def residual(p: Any, z: Any) -> float:
    """The row-scaled natural residual, relative to that of the projected origin."""
    scale = np.ravel(abs(sp.csr_matrix(p.M)).max(axis=1).toarray())
    scale[scale == 0] = 1
    at_z, at_origin = (
        abs(np.maximum(x - p.upper, np.minimum(x - p.lower, (p.M @ x + p.q) / scale))).max()
        for x in (z, np.clip(0, p.lower, p.upper))
    )
    return float(at_z / (at_origin or 1))


def fastest(call: Callable[[], Any], seconds: float = 0.7) -> tuple[float, Any]:
    """The least time over the calls that fit in `seconds`, and the last result."""
    least, deadline = np.inf, time.perf_counter() + seconds
    while True:
        start = time.perf_counter()
        result = call()
        least = min(least, time.perf_counter() - start)
        if time.perf_counter() > deadline:
            return least, result
