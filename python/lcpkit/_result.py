"""What a solve returns."""

import html
import warnings
from dataclasses import dataclass, fields
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _pickling
from ._arrays import Array


class LCPWarning(UserWarning):
    """Issued when a solve ends without a solution."""


class Status(str, Enum):
    """How a solve ended. Each member equals its name in lower case.

    Examples
    --------
    >>> Status.MAX_ITER == "max_iter"
    True
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    NO_SOLUTION = "no_solution"
    RAY = "ray"
    STATIONARY = "stationary"
    STALLED = "stalled"
    DIVERGED = "diverged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"

    def __str__(self) -> str:
        return self.value


class Attempt(NamedTuple):
    """One method that ``method="auto"`` tried: why, how it ended, and the best residual by then."""

    method: str
    reason: str
    status: Status
    iterations: int
    residual: float


class _Lazy:
    """Takes a field from the core when it is first read, which most never are."""

    __slots__ = ("_details",)
    _details: object

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            value = getattr(self._details, name)
            setattr(self, name, _attempts(value) if name == "attempts" else value)
            return getattr(self, name)


@dataclass(slots=True, eq=False, repr=False)
class Result(_Lazy):
    """The outcome of a solve.

    Attributes
    ----------
    z : ndarray, shape (n,)
        The solution, or else the best finite point seen.
    w : ndarray, shape (n,)
        ``M @ z + q``, or ``F(z)``.
    status : Status
        How the solve ended.
    message : str
        What happened, and what to try next.
    method : str
        The name of the method that ran last.
    iterations : int
        The iterations of all methods that ran.
    residual : float
        The row-scaled natural residual at z, relative to that at the projected origin.
    time : float
        Seconds spent in the solver.
    history : ndarray or None
        With ``history=True``, the residual after each iteration.
    certificate : ndarray or None
        With status ``infeasible``, a Farkas vector that proves it.
    counts : dict
        The methods' own counts, such as ``"pivots"`` and ``"factorizations"``.
    attempts : list of Attempt
        What ``method="auto"`` tried, in order.
    solutions : list of ndarray or None
        The solutions found by ``Branch(all_solutions=True)``.
    """

    # Pickles name the class by its public path, so that its file can move.
    __module__ = "lcpkit"

    z: Array
    w: Array
    status: Status
    message: str
    method: str
    iterations: int
    residual: float
    time: float
    history: Array | None
    certificate: Array | None
    counts: dict[str, int]
    attempts: list[Attempt]
    solutions: list[Array] | None

    @property
    def success(self) -> bool:
        """Whether z solves the problem to the tolerance."""
        return self.status is Status.SOLVED

    @property
    def inner_iterations(self) -> int:
        """Steps of inner loops, such as line searches."""
        return self.counts.get("inner_iterations", 0)

    @property
    def pivots(self) -> int:
        """Pivots of Lemke's method and of the simplex method."""
        return self.counts.get("pivots", 0)

    @property
    def lps(self) -> int:
        """Linear programs solved."""
        return self.counts.get("lps", 0)

    def __repr__(self) -> str:
        return (
            f"Result(status='{self.status}', method={self.method!r}, n={len(self.z)}, "
            f"iterations={self.iterations}, residual={self.residual:.1e})"
        )

    def _repr_html_(self) -> str:
        rows = {
            "status": self.status,
            "message": self.message,
            "method": self.method,
            "iterations": self.iterations,
            **self.counts,
            "residual": f"{self.residual:.1e}",
            "time": f"{self.time:.3g} s",
            "z": np.array2string(self.z, precision=4, threshold=8),
            "w": np.array2string(self.w, precision=4, threshold=8),
        }
        for k, attempt in enumerate(self.attempts, 1):
            rows[f"attempt {k}"] = f"{attempt.method} ({attempt.reason}): {attempt.status}"
        cells = "".join(
            f'<tr><th>{html.escape(label)}</th><td style="text-align: left">'
            f"{html.escape(str(value))}</td></tr>"
            for label, value in rows.items()
        )
        return f"<table>{cells}</table>"

    def __getstate__(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["status"] = self.status.value
        values["attempts"] = [(*a[:2], a.status.value, *a[3:]) for a in self.attempts]
        return _pickling.pack(values)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in _pickling.unpack(self, state).items():
            setattr(self, name, value)
        self.status = Status(self.status)
        self.attempts = _attempts(state["fields"]["attempts"])


# The core fills this in, which is quicker than any constructor.
blank = partial(object.__new__, Result)


def _attempts(rows: list[tuple[str, str, str, int, float]]) -> list[Attempt]:
    return [Attempt(method, reason, Status(end), *rest) for method, reason, end, *rest in rows]


def warned(result: Result) -> Result:
    """Return the result, after warning the entry point's caller if it is a failure."""
    if not result.success:
        warnings.warn(f"{result.status}: {result.message}", LCPWarning, stacklevel=3)
    return result
