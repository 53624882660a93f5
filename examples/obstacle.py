"""Stretch a membrane over two bumps, and draw where it touches them.

The height u is zero on the edge of the unit square and never below the obstacle. Where it is above
the obstacle it is harmonic, and where it touches, the obstacle pushes up with force w = -Laplace u.
"""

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
