"""Importing this module registers ``SolverFactory("lcpkit")`` with Pyomo."""

from importlib.util import find_spec

if find_spec("pyomo") is None:
    raise ImportError("lcpkit.pyomo needs Pyomo: pip install pyomo")

from ._solver import PyomoSolver

__all__ = ["PyomoSolver"]
