"""Versioned pickle state, so that a stored object either loads whole or says why it cannot."""

import pickle
from typing import Any

_VERSION = 1


def pack(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the state that holds these fields."""
    return {"version": _VERSION, "fields": fields}


def unpack(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a state that this release can read."""
    if state.get("version") != _VERSION:
        raise pickle.UnpicklingError(
            f"this {type(owner).__name__} was pickled in format {state.get('version')}, "
            f"but this lcpkit reads format {_VERSION}; upgrade lcpkit"
        )
    fields: dict[str, Any] = state["fields"]
    return fields
