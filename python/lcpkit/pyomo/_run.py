"""The solve of a translated model, and its outcome in the model's own names."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._convert.arguments import as_real
from .._convert.arrays import Array
from .._lcp import solve_lcp
from .._ncp import solve_ncp
from .._report import LCPWarning, Status
from .._result import Result
from ._system import System, listed

# The rows that a failure names.
_WORST = 3
_ENDINGS = {
    Status.INFEASIBLE: "The model has no solution.",
    Status.NO_SOLUTION: "The model has no solution.",
    Status.MAX_ITER: "The iteration limit was reached.",
    Status.TIME_LIMIT: "The time limit was reached.",
}
_NOT_FOUND = "No solution was found. The model may have none, or need other initial values."


class Outcome(NamedTuple):
    """How the solve of a model ended."""

    z: Array
    status: Status
    message: str
    iterations: int


def run(
    system: System, settings: dict[str, Any], started: float, log: Callable[[str], None] | None
) -> Outcome:
    """Solve the system. Its time limit counts from ``started``."""
    if log:
        kind = "linear" if system.tape.is_linear else "nonlinear"
        log(f"lcpkit: a {kind} model with {len(system.start)} unknowns")
    outcome = _within_bounds(system, settings, started, log)
    if log:
        log(f"{outcome.status} after {outcome.iterations} iterations. {outcome.message}")
    return outcome


def _within_bounds(
    system: System, settings: dict[str, Any], started: float, log: Callable[[str], None] | None
) -> Outcome:
    """Keep an equation's variable within its bounds, but let no bound excuse the equation."""
    z, lower, upper, iterations = system.start, system.lower, system.upper, 0
    if not len(z):
        return Outcome(z, Status.SOLVED, "The model has no free variables.", 0)
    while True:
        rest = dict(settings)
        if settings.get("time_limit") is not None:
            limit = as_real("time_limit", settings["time_limit"])
            rest["time_limit"] = max(limit - (time.perf_counter() - started), min(limit, 0.0))
        if iterations and settings.get("max_iter") is not None:
            rest["max_iter"] = max(settings["max_iter"] - iterations, 0)
        result = _solve(system, z, {**rest, "lower": lower, "upper": upper}, log)
        z, iterations = result.z, iterations + result.iterations
        excused = system.is_equation & np.isfinite(np.where(result.w > 0, lower, upper))
        excused &= result.w != 0
        if not (result.success and excused.any()):
            break
        lower = np.where(system.is_equation, -np.inf, lower)
        upper = np.where(system.is_equation, np.inf, upper)
    inside = np.clip(z, system.lower, system.upper)
    if not result.success:
        message = f"{_ENDINGS.get(result.status, _NOT_FOUND)} {_culprits(system, result)}"
        return Outcome(inside, result.status, message, iterations)
    if names := _beyond_bounds(system, z, inside, settings.get("tol", 1e-8)):
        message = f"The solution found for the equations lies outside the bounds of {names}."
        return Outcome(inside, Status.STALLED, message, iterations)
    return Outcome(inside, result.status, result.message, iterations)


def _solve(
    system: System, start: Array, settings: dict[str, Any], log: Callable[[str], None] | None
) -> Result:
    tape, verbose = system.tape, log or False
    with warnings.catch_warnings():
        # Pyomo reports a failure itself, and the warning would speak of rows by number.
        warnings.simplefilter("ignore", LCPWarning)
        if tape.is_linear:
            M, q = tape.jacobian(start), tape(np.zeros(len(start)))
            return solve_lcp(M, q, z0=start, verbose=verbose, **settings)
        return solve_ncp(tape, start, jac=tape.jacobian, verbose=verbose, **settings)


def _beyond_bounds(system: System, z: Array, inside: Array, tol: float) -> str:
    """Name the variables whose move into their bounds is more than ``tol`` of all their rows."""
    if (z == inside).all():
        return ""
    slopes, reach = abs(system.tape.jacobian(z)), np.zeros(len(z))
    entries = slopes.tocoo()
    np.fmax.at(reach, entries.col, (slopes @ abs(z))[entries.row] / entries.data)
    return listed(system.variables[j].name for j in np.flatnonzero(abs(z - inside) > tol * reach))


def _culprits(system: System, result: Result) -> str:
    """Name the rows of a proof, or else those with the largest errors beside their terms."""
    if result.certificate is not None:
        rows = np.flatnonzero(result.certificate)
        return f"These cannot all hold: {listed(system.sources[i].name for i in rows)}."
    z, w = result.z, result.w
    held = np.where(w > 0, z <= system.lower, z >= system.upper) & ~system.is_equation
    terms = np.nan_to_num(abs(system.tape.jacobian(z)) @ abs(z)) + abs(w)
    errors = np.divide(abs(w), terms, out=np.zeros(len(z)), where=~held & (w != 0))

    def describe(i: int) -> str:
        variable = system.variables[i]
        at = "" if variable is None else f" at {variable.name} = {z[i]:.6g}"
        return f"{system.sources[i].name} (off by {abs(w[i]):.3g}{at})"

    worst = [describe(i) for i in np.argsort(-errors, kind="stable")[:_WORST] if errors[i] > 0]
    return f"The largest errors are in {', '.join(worst)}." if worst else ""
