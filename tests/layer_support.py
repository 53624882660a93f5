"""Problems with known solutions, for the tests of both frameworks."""

import numpy as np


def planted(seed, batch=(), n=5, symmetric=False):
    """M, q, the bounds and z, with variables of all three kinds, none of them near a change."""
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(*batch, n, n)) * (rng.random((n, n)) < 0.6)
    M = (M + M.swapaxes(-1, -2) if symmetric else M) + 2 * n * np.eye(n)
    lower, upper = -rng.uniform(1, 2, (*batch, n)), rng.uniform(1, 2, (*batch, n))
    side = rng.permuted(np.broadcast_to(np.resize([0, -1, 1, 0, 0], n), lower.shape), axis=-1)
    z = np.choose(side + 1, [lower, rng.uniform(-0.5, 0.5, lower.shape), upper])
    w = -side * rng.uniform(1, 2, lower.shape)
    return M, w - (M @ z[..., None])[..., 0], lower, upper, z


# The second of these has no solution.
ONE_UNSOLVABLE = np.array([[2.0, 0.0], [0.0, -1.0]]), np.array([[-4.0, 1.0], [-4.0, -1.0]])
# The solutions are a segment. The gradient of z[0] by q that has least norm is -1/4 twice.
SEGMENT = np.ones((2, 2)), np.array([-2.0, -2.0])
