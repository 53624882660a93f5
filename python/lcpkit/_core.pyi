from typing import Any

from ._arrays import Array
from ._controls import Hook
from ._operator import Function
from ._sparse import Csr

def solve(
    m: object,
    q: object,
    name: str,
    options: dict[str, Any] | None,
    lower: object,
    upper: object,
    z0: object,
    tol: float,
    max_iter: int | None,
    time_limit: float | None,
    callback: Hook | None,
    history: bool,
    threads: int | None,
    /,
) -> tuple[Any, ...] | None: ...
def solve_ncp(
    f: Function,
    z0: Array,
    name: str,
    options: dict[str, Any] | None,
    lower: float | Array,
    upper: float | Array,
    project: Function | None,
    tol: float,
    max_iter: int | None,
    time_limit: float | None,
    callback: Hook | None,
    history: bool,
    threads: int | None,
    /,
) -> tuple[Any, ...] | None: ...
def analyze(m: Array | Csr, /) -> dict[str, Any]: ...
def is_canonical(n: int, indptr: object, indices: object, /) -> bool: ...
