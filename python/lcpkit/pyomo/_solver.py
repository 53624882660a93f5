"""The solver object that Pyomo's ``SolverFactory`` returns."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import (
    OptSolver,
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from .. import __version__
from .._convert.arguments import as_real
from .._report import Status
from ._run import Outcome, run
from ._system import System

_LOGGER = logging.getLogger("pyomo.solvers")
_OPTIONS: dict[str, Callable[[str], object]] = {
    "tol": float,
    "max_iter": int,
    "time_limit": float,
    "method": str,
    "threads": int,
}
_PATH_NAMES = {"convergence_tolerance": "tol", "major_iteration_limit": "max_iter"}
# The first words of the options that tune PATH's own algorithm and its output.
_PATH_ONLY = (
    *("chen", "crash", "cumulative", "factorization", "gradient", "interrupt", "lemke", "merit"),
    *("minor", "nms", "output", "preprocess", "proximal", "restart", "return"),
)
# The keywords of Pyomo's solvers that concern files, and what is read from them.
_UNUSED = {
    *("keepfiles", "solnfile", "symbolic_solver_labels", "file_determinism", "io_options"),
    *("suffixes", "report_timing", "warmstart"),
}
_TERMINATIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.NO_SOLUTION: TerminationCondition.infeasible,
    Status.MAX_ITER: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
}


class PyomoSolver(OptSolver):  # type: ignore[misc]
    """Solves a square Pyomo model of complementarity conditions and equations.

    Make one with ``SolverFactory("lcpkit")``.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{**keywords, "type": "lcpkit"})

    def _get_version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3] if part.isdigit())

    def warm_start_capable(self) -> bool:
        """Tell Pyomo that a solve starts from the variables' values."""
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        load_solutions: bool = True,
        logfile: str | None = None,
        **unused: Any,
    ) -> Any:
        """Solve a model or a block, from its variables' values.

        Parameters
        ----------
        model : ConcreteModel or Block
            Its active ``Complementarity`` components and equality constraints are solved.
        tee : bool
            Print the progress.
        timelimit : float, optional
            The limit in seconds, which includes the translation.
        options, options_string : dict, str
            ``tol``, ``max_iter``, ``time_limit``, ``method`` and ``threads``, as in `solve_ncp`.
            They override the solver's own ``options`` for this call.
        load_solutions : bool
            Write the solution, or else the best point seen, to the variables. If False,
            ``model.solutions.load_from(results)`` does that later.
        logfile : str, optional
            A file to write the progress to.
        **unused
            Pyomo's keywords about files, such as ``keepfiles``, which have no effect.

        Returns
        -------
        SolverResults

        Raises
        ------
        ValueError
            If the model is not square, has an objective or uses an unknown function. The message
            names the part.
        """
        started = time.perf_counter()
        for keyword in sorted(unused.keys() - _UNUSED):
            raise TypeError(f"solve() got an unexpected keyword argument {keyword!r}")
        if not isinstance(model, BlockData):
            raise TypeError(f"model must be a Pyomo model or block, not {type(model).__name__}")
        if not model.is_constructed():
            raise ValueError(f"the model {model.name} is abstract; solve its create_instance()")
        given = {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        settings = _settings(given)
        if timelimit is not None:
            settings["time_limit"] = as_real("timelimit", timelimit)
        system = System(model)
        with ExitStack() as stack:
            streams: list[Any] = [None] if tee else []
            if logfile is not None:
                streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            outcome = run(system, settings, started, partial(_write, streams) if streams else None)
        results = _results(model, system, outcome)
        results.solver.time = time.perf_counter() - started
        if not hasattr(model, "solutions"):
            model.solutions = ModelSolutions(model)
        if load_solutions:
            model.solutions.load_from(results)
            results.solution.clear()
        return results


def _write(streams: list[Any], line: str) -> None:
    for stream in streams:
        print(line, file=stream, flush=True)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options as keywords of a solve. Pyomo's command line gives them as strings."""
    settings = {}
    for given, value in options.items():
        name = _PATH_NAMES.get(given, given)
        if name in _OPTIONS:
            try:
                settings[name] = _OPTIONS[name](value) if isinstance(value, str) else value
            except ValueError:
                raise ValueError(f"the option {given} cannot be {value!r}") from None
        elif name.split("_")[0] in _PATH_ONLY:
            _LOGGER.warning("lcpkit ignores PATH's option %s", name)
        else:
            raise ValueError(f"unknown option {name!r}; the options are {', '.join(_OPTIONS)}")
    return settings


def _results(model: Any, system: System, outcome: Outcome) -> Any:
    results, solution, symbols = SolverResults(), Solution(), SymbolMap()
    solved = outcome.status is Status.SOLVED
    for variable, value in zip(system.variables, outcome.z.tolist(), strict=True):
        if variable is not None:
            name = variable.name
            symbols.addSymbol(variable, name)
            solution.variable[name] = {"Value": value}
    solution.status = SolutionStatus.optimal if solved else SolutionStatus.other
    results.solution.insert(solution)
    results._smap = symbols
    results.problem.name = model.name
    results.problem.number_of_variables = len(solution.variable)
    results.problem.number_of_constraints = len(solution.variable)
    results.solver.name = "lcpkit"
    # Pyomo refuses to load the point of a solve whose status is worse than a warning.
    results.solver.status = SolverStatus.ok if solved else SolverStatus.warning
    results.solver.termination_condition = _TERMINATIONS.get(
        outcome.status, TerminationCondition.noSolution
    )
    results.solver.message = outcome.message
    results.solver.iterations = outcome.iterations
    return results


SolverFactory.register("lcpkit", doc="Mixed complementarity problems, by lcpkit")(PyomoSolver)
