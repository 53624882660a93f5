"""Fast, checked solvers for complementarity problems. Start with `solve_lcp`."""

from . import gallery, methods, plot
from ._analysis import MatrixReport, analyze
from ._batch import BatchResult, solve_lcp_batch
from ._contact import ContactResult, solve_contact
from ._controls import Iterate
from ._core import __version__ as __version__
from ._game import GameResult, solve_bimatrix
from ._lcp import solve_lcp
from ._ncp import solve_ncp
from ._qp import QPResult, solve_qp
from ._report import Attempt, LCPWarning, Status
from ._result import Result
from ._sensitivity import Gradient, Sensitivity, sensitivity
from ._solver import Solver

__all__ = [
    "Attempt",
    "BatchResult",
    "ContactResult",
    "GameResult",
    "Gradient",
    "Iterate",
    "LCPWarning",
    "MatrixReport",
    "QPResult",
    "Result",
    "Sensitivity",
    "Solver",
    "Status",
    "analyze",
    "gallery",
    "methods",
    "plot",
    "sensitivity",
    "solve_bimatrix",
    "solve_contact",
    "solve_lcp",
    "solve_lcp_batch",
    "solve_ncp",
    "solve_qp",
]
