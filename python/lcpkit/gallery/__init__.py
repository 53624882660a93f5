"""Example problems from the literature and from applications.

Each linear one is a `Problem`:

>>> from lcpkit import gallery, solve_lcp
>>> p = gallery.torsion(20)
>>> solve_lcp(p.M, p.q, lower=p.lower, upper=p.upper).success
True
"""

from ._algebraic import bimatrix, dense_monotone, dense_spd, knapsack, murty, sun_example
from ._constrained import portfolio, prescribed_volume, two_membranes
from ._data import clearing_network, denoising, exponential_fit, kernel_machine
from ._nonlinear import NonlinearProblem, josephy, kojima_shindo, nash_cournot, nonlinear_obstacle
from ._nonlocal import fractional_obstacle, markov_stopping
from ._pde import (
    american_put,
    cavitation,
    he_box,
    journal_bearing,
    jump_diffusion_put,
    obstacle,
    optimal_stopping,
    torsion,
    triangle_mesh,
)
from ._problem import Problem
from ._solids import elastic_contact, rough_contact

__all__ = [
    "NonlinearProblem",
    "Problem",
    "american_put",
    "bimatrix",
    "cavitation",
    "clearing_network",
    "denoising",
    "dense_monotone",
    "dense_spd",
    "elastic_contact",
    "exponential_fit",
    "fractional_obstacle",
    "he_box",
    "josephy",
    "journal_bearing",
    "jump_diffusion_put",
    "kernel_machine",
    "knapsack",
    "kojima_shindo",
    "markov_stopping",
    "murty",
    "nash_cournot",
    "nonlinear_obstacle",
    "obstacle",
    "optimal_stopping",
    "portfolio",
    "prescribed_volume",
    "rough_contact",
    "sun_example",
    "torsion",
    "triangle_mesh",
    "two_membranes",
]
