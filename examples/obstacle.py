"""Stretch a membrane over two bumps, and draw where it touches them.

The height u is zero on the edge of the unit square and never below the obstacle. Where it is above
the obstacle it is harmonic, and where it touches, the obstacle pushes up with force w = -Laplace u.

Give the name of a file to have a picture saved there, which needs Matplotlib.
"""

import sys

import numpy as np
import scipy.sparse as sp

from lcpkit import solve_lcp

SIDE = 256

second_difference = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(SIDE, SIDE)) * (SIDE + 1) ** 2
M = sp.kronsum(second_difference, second_difference, format="csr")

axis = np.linspace(0, 1, SIDE + 2)[1:-1]
x, y = np.meshgrid(axis, axis)
obstacle = np.maximum(
    0.30 - 3 * ((x - 0.33) ** 2 + (y - 0.38) ** 2),
    0.25 - 4 * ((x - 0.72) ** 2 + (y - 0.68) ** 2),
)

result = solve_lcp(M, np.zeros(SIDE**2), lower=obstacle.ravel())
if not result.success:
    raise SystemExit(result.message)

touches = result.z.reshape(SIDE, SIDE) - obstacle < 1e-9
for row in touches[::12, ::5]:
    print("".join(np.where(row, "#", ".")))
print(result)
print(f"{touches.sum():,} of {touches.size:,} nodes touch (#). Solved in {result.time:.3f} s.")

if len(sys.argv) > 1:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    height = result.z.reshape(SIDE, SIDE)
    colours = colormaps["Blues"](0.2 + 2 * height)
    colours[touches] = colormaps["Oranges"](0.6)
    figure = Figure(figsize=(7, 3))
    axes = figure.add_axes((0.05, 0.08, 1, 1), projection="3d")
    mesh = {"rstride": 2, "cstride": 2, "antialiased": False, "clip_on": False}
    axes.plot_surface(x, y, height, facecolors=colours, **mesh)
    axes.set_box_aspect((1, 1, 0.4), zoom=1.55)
    axes.view_init(elev=22, azim=-62)
    axes.set_axis_off()
    figure.text(0.02, 0.92, "A membrane over two bumps")
    figure.text(0.02, 0.85, "touches them here", color=colormaps["Oranges"](0.7))
    figure.savefig(sys.argv[1], dpi=100)
    print(f"Saved a picture in {sys.argv[1]}.")
