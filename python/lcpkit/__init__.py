"""Fast, checked solvers for complementarity problems. Start with `solve_lcp`."""

from . import gallery, methods
from ._analysis import MatrixReport, analyze
from ._controls import Iterate
from ._result import Attempt, LCPWarning, Result, Status
from ._solve import solve_lcp, solve_ncp

__all__ = [
    "Attempt",
    "Iterate",
    "LCPWarning",
    "MatrixReport",
    "Result",
    "Status",
    "analyze",
    "gallery",
    "methods",
    "solve_lcp",
    "solve_ncp",
]
