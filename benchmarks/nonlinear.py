"""Large nonlinear models: one written in Pyomo, and one with a pattern in place of a Jacobian."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcpkit import solve_ncp

SIDE, LOAD, CEILING = 100, 6.0, 0.5
REGIONS = 99


def _row(name: str, seconds: float, target: float, residual: float) -> str:
    verdict = f"{target} s" + ("" if seconds < target and residual < 1e-6 else ", **missed**")
    return f"| {name} | {seconds:.2g} s | {verdict} | {residual:.0e} |"


def _bratu_residual(u: Any) -> Any:
    grid = np.pad(u.reshape(SIDE, SIDE), 1)
    around = grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]
    return 4 * u - around.ravel() - LOAD / (SIDE + 1) ** 2 * np.exp(u)


def _bratu_error(u: Any) -> float:
    return float(abs(u - np.clip(u - _bratu_residual(u), 0, CEILING)).max())


def _by_pattern() -> str:
    line = sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(SIDE, SIDE))
    pattern, started = sp.kronsum(line, line), time.perf_counter()
    u = solve_ncp(_bratu_residual, np.zeros(SIDE**2), upper=CEILING, jac_sparsity=pattern).z
    seconds = time.perf_counter() - started
    return _row(
        f"Bratu obstacle, {SIDE**2:,} unknowns, `jac_sparsity`", seconds, 1, _bratu_error(u)
    )


def _solve(model: Any) -> float:
    import pyomo.environ as pyo

    import lcpkit.pyomo  # noqa: F401

    started = time.perf_counter()
    pyo.SolverFactory("lcpkit").solve(model)
    return time.perf_counter() - started


def _pyomo_membrane() -> str:
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    def balance(m: Any, i: int, j: int) -> Any:
        beside = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        force = 4 * m.u[i, j] - sum(m.u[node] for node in beside if node in m.u)
        heat = LOAD / (SIDE + 1) ** 2 * pyo.exp(m.u[i, j])
        return complements(pyo.inequality(0, m.u[i, j], CEILING), force - heat)

    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(SIDE), range(SIDE))
    m.balance = Complementarity(range(SIDE), range(SIDE), rule=balance)
    seconds = _solve(m)
    error = _bratu_error(np.array([u.value for u in m.u.values()]))
    return _row(f"Bratu obstacle, {SIDE**2:,} unknowns, Pyomo", seconds, 5, error)


def _pyomo_trade() -> str:
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    rng, sellers, buyers = np.random.default_rng(0), range(REGIONS), range(REGIONS + 1)
    cost = rng.uniform(1, 10, (len(sellers), len(buyers)))
    supply, demand = rng.uniform(10, 100, len(sellers)), rng.uniform(1e3, 1e4, len(buyers))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(sellers, buyers)
    m.ask, m.bid = pyo.Var(sellers, initialize=1), pyo.Var(buyers, initialize=1)
    m.route = Complementarity(
        sellers,
        buyers,
        rule=lambda m, i, j: complements(m.x[i, j] >= 0, m.ask[i] + cost[i, j] >= m.bid[j]),
    )
    m.sold = Complementarity(
        sellers,
        rule=lambda m, i: complements(m.ask[i] >= 0, supply[i] * m.ask[i] ** 0.5 >= sum(m.x[i, :])),
    )
    m.bought = Complementarity(
        buyers, rule=lambda m, j: complements(m.bid[j] >= 0, sum(m.x[:, j]) >= demand[j] / m.bid[j])
    )
    seconds = _solve(m)
    x, ask, bid = (np.array([v.value for v in var.values()]) for var in (m.x, m.ask, m.bid))
    x = x.reshape(cost.shape)
    errors = [
        np.minimum(x, ask[:, None] + cost - bid),
        x.sum(axis=1) / (supply * ask**0.5) - 1,
        x.sum(axis=0) * bid / demand - 1,
    ]
    name = f"spatial prices, {x.size + ask.size + bid.size:,} unknowns, Pyomo"
    return _row(name, seconds, 5, max(float(abs(error).max()) for error in errors))


def nonlinear() -> str:
    """A Pyomo model's time covers its translation, the solve and loading the solution."""
    header = ["| model | time | target | residual |", "| --- " * 4 + "|"]
    return "\n".join([*header, _by_pattern(), _pyomo_membrane(), _pyomo_trade()])
