"""Fast, checked solvers for complementarity problems. Start with `solve_lcp`."""

from . import gallery, methods
from ._analysis import MatrixReport, analyze
from ._controls import Iterate
from ._game import GameResult, solve_bimatrix
from ._qp import QPResult, solve_qp
from ._report import Attempt, LCPWarning, Status
from ._result import Result
from ._solve import solve_lcp, solve_ncp

__all__ = [
    "Attempt",
    "GameResult",
    "Iterate",
    "LCPWarning",
    "MatrixReport",
    "QPResult",
    "Result",
    "Status",
    "analyze",
    "gallery",
    "methods",
    "solve_bimatrix",
    "solve_lcp",
    "solve_ncp",
    "solve_qp",
]
