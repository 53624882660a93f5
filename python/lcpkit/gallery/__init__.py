"""Example problems from the literature and from applications.

Each linear one is a `Problem`:

>>> from lcpkit import gallery, solve_lcp
>>> p = gallery.torsion(20)
>>> solve_lcp(p.M, p.q, lower=p.lower, upper=p.upper).success
True
"""

from ._algebraic import bimatrix, dense_monotone, dense_spd, knapsack, murty, sun_example
from ._nonlinear import NonlinearProblem, josephy, kojima_shindo, nash_cournot, nonlinear_obstacle
from ._pde import (
    american_put,
    he_box,
    journal_bearing,
    obstacle,
    optimal_stopping,
    torsion,
    triangle_mesh,
)
from ._problem import Problem

__all__ = [
    "NonlinearProblem",
    "Problem",
    "american_put",
    "bimatrix",
    "dense_monotone",
    "dense_spd",
    "he_box",
    "josephy",
    "journal_bearing",
    "knapsack",
    "kojima_shindo",
    "murty",
    "nash_cournot",
    "nonlinear_obstacle",
    "obstacle",
    "optimal_stopping",
    "sun_example",
    "torsion",
    "triangle_mesh",
]
