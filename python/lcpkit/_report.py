"""What every kind of result shares: its status, its record of the solve, display and pickling."""

import html
import math
import warnings
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from . import _pickling
from ._convert.arrays import Array


class LCPWarning(UserWarning):
    """Issued when a solve ends without a solution."""

    __module__ = "lcpkit"


class Status(str, Enum):
    """How a solve ended. Each member equals its name in lower case.

    Examples
    --------
    >>> Status.MAX_ITER == "max_iter"
    True
    """

    __module__ = "lcpkit"

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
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


class _AttemptFields(NamedTuple):
    method: str
    reason: str
    status: Status
    iterations: int
    residual: float


class Attempt(_AttemptFields):
    """One method that ``method="auto"`` tried. It unpacks into the first five attributes.

    Attributes
    ----------
    method, reason : str
        The method's name, and why it was tried.
    status : Status
        How it ended.
    iterations : int
        The iterations that it took.
    residual : float
        The best residual by its end.
    time : float
        The seconds that it took, or NaN in a pickle from before they were recorded.
    """

    __module__ = "lcpkit"

    time: float = math.nan

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, time={self.time:.3g})"


def as_attempts(rows: list[tuple[Any, ...]]) -> list[Attempt]:
    """Name the fields of the core's, or a pickle's, plain tuples. Format 1 lacks the time."""
    attempts = [Attempt(row[0], row[1], Status(row[2]), row[3], row[4]) for row in rows]
    for attempt, row in zip(attempts, rows, strict=True):
        attempt.time = row[5] if len(row) > 5 else math.nan
    return attempts


@dataclass(slots=True, eq=False, repr=False, kw_only=True)
class Report:
    """The fields that describe one solve. `Result` documents them."""

    # The subclass's fields that a notebook shows.
    _shown: ClassVar[tuple[str, ...]]

    status: Status
    message: str
    method: str
    iterations: int
    residual: float
    error: float = math.nan
    time: float
    history: Array | None
    counts: dict[str, int]
    attempts: list[Attempt]

    @property
    def success(self) -> bool:
        """Whether the answer was checked and found to be within the tolerance."""
        return self.status is Status.SOLVED

    def _headline(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status='{self.status}', method={self.method!r}, "
            f"{self._headline()}, iterations={self.iterations}, residual={self.residual:.1e})"
        )

    def _repr_html_(self) -> str:
        rows = {
            "status": self.status,
            "message": self.message,
            "method": self.method,
            "iterations": self.iterations,
            **self.counts,
            "residual": f"{self.residual:.1e}",
            "error": f"{self.error:.1e}",
            "time": f"{self.time:.3g} s",
            **{name: getattr(self, name) for name in self._shown},
        }
        for k, attempt in enumerate(self.attempts, 1):
            rows[f"attempt {k}"] = (
                f"{attempt.method} ({attempt.reason}): {attempt.status} in {attempt.time:.3g} s"
            )
        return html_table(rows)

    def __getstate__(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["status"] = self.status.value
        values["attempts"] = [(*a[:2], a.status.value, *a[3:], a.time) for a in self.attempts]
        return _pickling.pack(values)

    def __setstate__(self, state: dict[str, Any]) -> None:
        values: dict[str, Any] = {"error": math.nan} | _pickling.unpack(self, state)
        for name, value in values.items():
            setattr(self, name, value)
        self.status, self.attempts = Status(values["status"]), as_attempts(values["attempts"])


def report_fields(result: Report) -> dict[str, Any]:
    """Return the fields that all results have, to build another kind from."""
    return {field.name: getattr(result, field.name) for field in fields(Report)}


def html_table(rows: dict[str, Any]) -> str:
    """Return a table of labels and values, with long arrays cut short."""

    def text(value: object) -> str:
        if isinstance(value, np.ndarray):
            return np.array2string(value, precision=4, threshold=8)
        return f"{value:.8g}" if isinstance(value, float) else str(value)

    cells = "".join(
        f'<tr><th>{html.escape(label)}</th><td style="text-align: left">'
        f"{html.escape(text(value))}</td></tr>"
        for label, value in rows.items()
    )
    return f"<table>{cells}</table>"


_Kind = TypeVar("_Kind", bound=Report)


def warned(result: _Kind) -> _Kind:
    """Return the result, after warning the entry point's caller of a failure or a doubtful list."""
    if not result.success or result.counts.get("undecided"):
        warnings.warn(f"{result.status}: {result.message}", LCPWarning, stacklevel=3)
    return result
