"""What the method objects share: checks on their fields, equality and pickling."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from . import _pickling
from ._convert.arguments import as_count, as_real, as_vector


@dataclass(frozen=True, eq=False, repr=False)
class Method:
    """A method with its options, which are checked and copied when it is made."""

    name: ClassVar[str]

    def _options(self, n: int) -> dict[str, Any]:
        """Return the fields as the core takes them for a problem of order ``n``."""
        return dict(vars(self))

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _choice(self, field: str, *choices: str) -> None:
        value = getattr(self, field)
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{field} must be one of {choices}, but it is {value!r}")

    def _real(self, field: str, left: str, low: float, high: float, right: str) -> None:
        value = as_real(field, getattr(self, field))
        if not (low < value < high or (value, left) == (low, "[") or (value, right) == (high, "]")):
            raise ValueError(f"{field} must lie in {left}{low}, {high}{right}, but it is {value}")
        self._set(field, value)

    def _count(self, field: str, most: int) -> None:
        self._set(field, as_count(field, getattr(self, field), 0, most))

    def _positive_vector(self, field: str) -> None:
        vector = as_vector(field, getattr(self, field)).copy()
        bad = np.flatnonzero(~(np.isfinite(vector) & (vector > 0)))
        if bad.size:
            raise ValueError(
                f"{field} must be positive and finite, but {field}[{bad[0]}] is {vector[bad[0]]}"
            )
        vector.flags.writeable = False
        self._set(field, vector)

    def _key(self) -> tuple[object, ...]:
        return (self.name, *map(_hashable, vars(self).values()))

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Method) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (f"{f.name}={value!r}" for f, value in values if _hashable(value) != f.default)
        return f"{type(self).__name__}({', '.join(changed)})"

    def __getstate__(self) -> dict[str, Any]:
        return _pickling.pack(dict(vars(self)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Going through the constructor checks the values, and gives newer fields their defaults.
        vars(self).update(vars(type(self)(**_pickling.unpack(self, state))))


def _hashable(value: Any) -> object:
    if sp.issparse(value):
        return value.shape, *(tuple(a.tolist()) for a in (value.indptr, value.indices, value.data))
    return (
        (value.dtype.kind, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
    )


def name_and_options(method: object, n: int) -> tuple[str, dict[str, Any] | None]:
    """Split the ``method`` argument for the core, which knows the names."""
    if isinstance(method, str):
        return method, None
    if isinstance(method, Method):
        return method.name, method._options(n)
    raise TypeError(
        f"method must be a name or an object such as lcpkit.methods.PSOR(), not {method!r}"
    )
