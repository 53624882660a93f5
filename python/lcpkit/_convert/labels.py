"""A warning for pandas arguments that would be matched by position against their labels."""

import sys
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

from .._report import LCPWarning


class Labels(NamedTuple):
    """The labels of a matrix that came as a ``DataFrame``."""

    rows: list[Hashable]
    columns: list[Hashable]


def labels_of(M: Any) -> Labels | None:
    """Return the labels of a matrix, if it has any."""
    return Labels(list(M.index), list(M.columns)) if _is_pandas(M, "DataFrame") else None


def check_labels(labels: Labels | None, *, batch: bool = False, **vectors: Any) -> None:
    """Warn the entry point's caller of whatever has the labels of M in another order.

    q goes with the rows, and all else with the columns. In a ``batch`` a frame has a row for each
    problem.
    """
    if labels is None:
        return
    if _is_shuffled(labels.columns, labels.rows):
        _warn("The columns of M have the labels of its rows", "M.reindex(columns=M.index)")
    for name, vector in vectors.items():
        if not _is_pandas(vector, "Series", "DataFrame"):
            continue
        along = "columns" if vector.ndim == 2 and (batch or len(vector) == 1) else "index"
        wanted, axis = (labels.rows, "index") if name == "q" else (labels.columns, "columns")
        if _is_shuffled(list(getattr(vector, along)), wanted):
            keyword = "columns=" if along == "columns" else ""
            _warn(f"{name} has the labels of M", f"{name}.reindex({keyword}M.{axis})")


def _is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and any(isinstance(value, getattr(pandas, kind)) for kind in kinds)


def _is_shuffled(given: list[Hashable], wanted: list[Hashable]) -> bool:
    return set(given) == set(wanted) and given != wanted


def _warn(fault: str, cure: str) -> None:
    message = f"{fault} in another order, but entries are matched by position."
    warnings.warn(f"{message} To align them, pass {cure}.", LCPWarning, stacklevel=4)
