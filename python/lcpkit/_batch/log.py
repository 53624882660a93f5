"""The log of a batch, whose problems are too many to log each."""

from collections import Counter
from typing import Any

import numpy as np

from .. import _core
from .._controls import Controls
from .._method import Method, name_and_options
from .._report import Status
from .problems import Problems
from .result import BatchResult


def log_batch(
    result: BatchResult, problems: Problems, method: str | Method, settings: Controls
) -> None:
    """Write a summary, and the log of a second solve of the problem that says the most."""
    log = settings.log or print
    log(f"lcpkit {_core.__version__}: {len(result)} problems of order {problems.n}")
    if not len(result):
        return
    for (status, name), count in Counter(zip(result.status, result.method, strict=True)).items():
        log(f"{count:>11} {status} by {name}")
    worst = np.fmax.reduce(result.residual), np.fmax.reduce(result.error)
    log(f"largest residual {worst[0]:.2e}, largest error {worst[1]:.2e}, {result.time:.3f} s")
    k = int(np.argmax(result.iterations) if result.success.all() else np.argmin(result.success))
    log(f"problem {k}, solved again by itself:")
    if result.status[k] in (Status.TIME_LIMIT, Status.STOPPED):
        settings = settings._replace(max_iter=int(result.iterations[k]))
    one = problems.chunk(k, k + 1)
    q, lower, upper, *start = (rows[0] for rows in one.vectors)
    M: Any = one.matrices
    if isinstance(M, list) or getattr(M, "ndim", 2) == 3:
        M = M[0]
    quiet = settings._replace(callback=None, history=False, time_limit=None)
    name, options = name_and_options(method, problems.n)
    _core.solve(M, q, name, options, lower, upper, start[0] if start else None, quiet)
