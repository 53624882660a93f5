"""Elastic bodies in contact."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from .._convert.arrays import Array
from ._problem import Problem, problem


def _simplices(side: int, dim: int) -> Any:
    """Cut each cell of a grid into simplices, one for each order of the axes."""
    index = np.arange((side + 1) ** dim).reshape((side + 1,) * dim)
    corners, strides = index[(slice(-1),) * dim].ravel(), (side + 1) ** np.arange(dim)
    walks = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return (corners[:, None, None] + walks).reshape(-1, dim + 1)


def _stiffness(points: Array, cells: Any, poisson: float) -> Any:
    """Assemble linear elasticity with a unit shear modulus, the components interleaved."""
    dim = points.shape[1]
    frames = np.concatenate([points[cells], np.ones((*cells.shape, 1))], axis=2)
    slopes = np.linalg.inv(frames)[:, :dim] * np.sqrt(abs(np.linalg.det(frames)))[:, None, None]
    places = np.repeat(cells, dim + 1, axis=1).ravel(), np.tile(cells, dim + 1).ravel()

    def pair(a: int, b: int) -> Any:
        return sp.csr_array(((slopes[:, a, :, None] * slopes[:, b, None, :]).ravel(), places))

    pairs = [[pair(a, b) for b in range(dim)] for a in range(dim)]
    shear, bulk = sum(pairs[a][a] for a in range(dim)), 2 * poisson / (1 - 2 * poisson)
    K: Any = sum(
        sp.kron(
            bulk * pairs[a][b] + pairs[b][a] + (a == b) * shear,
            np.outer(*np.identity(dim)[[a, b]]),
            format="csr",
        )
        for a, b in np.ndindex(dim, dim)
    )
    return sp.csr_array(K + K.T) / 2


def elastic_contact(side: int, dim: int = 2, poisson: float = 0.3, seed: int = 0) -> Problem:
    """The displacements of a block that is pressed on a rigid dome, on linear elements.

    The mesh is jittered, the top is clamped and left out, and the components are interleaved.

    Parameters
    ----------
    side : int
        The cells along each edge.
    dim : int
        2 for plane strain, or 3.
    poisson : float
        Poisson's ratio, below 0.5.
    seed : int
        Seeds the jitter.

    Returns
    -------
    Problem
    """
    grid = np.indices((side + 1,) * dim).reshape(dim, -1).T
    jitter = np.random.default_rng(seed).uniform(-0.4, 0.4, grid.shape) / dim
    points = (grid + jitter * (grid % side > 0)) / side
    K = _stiffness(points, _simplices(side, dim), poisson)
    top, bottom = grid[:, -1] == side, grid[:, -1] == 0
    pressed, lower = np.zeros(grid.shape), np.full(grid.shape, -np.inf)
    pressed[top, -1] = -0.01
    lower[bottom, -1] = -0.1 * ((points[bottom, :-1] - 0.5) ** 2).sum(axis=1)
    free = np.repeat(~top, dim)
    M = K[free][:, free]
    M.sort_indices()
    return problem(M, (K @ pressed.ravel())[free], lower.ravel()[free])


def rough_contact(side: int, matrix_free: bool = False, seed: int = 0) -> Problem:
    """The pressures under a rough punch on an elastic half-space, on side**2 patches.

    Parameters
    ----------
    side : int
        The patches along each edge.
    matrix_free : bool
        Give M as a ``LinearOperator`` that convolves by FFT, in place of a dense array.
    seed : int
        Seeds the surface.

    Returns
    -------
    Problem
    """
    offsets = fft.fftfreq(2 * side, 0.5 / side)
    # Boussinesq's 1 / r, with its mean over the patch itself.
    kernel = 1 / np.hypot.outer(offsets, offsets).clip(min=0.25 / np.arcsinh(1))
    waves = np.hypot.outer(*[fft.fftfreq(side, 1 / side)] * 2)
    noise = fft.fft2(np.random.default_rng(seed).normal(size=waves.shape))
    height = fft.ifft2(noise * (9 + waves**2) ** -0.9 * (4 * waves < side)).real
    spectrum = fft.rfft2(kernel)

    def deflect(pressure: Array) -> Any:
        padded = fft.rfft2(pressure.reshape(side, side), kernel.shape)
        return fft.irfft2(spectrum * padded)[:side, :side].ravel()

    if matrix_free:
        M = LinearOperator((side**2, side**2), deflect, dtype=float)
    else:
        apart = np.subtract.outer(*[np.arange(side)] * 2)
        M = kernel[apart[:, None, :, None], apart[None, :, None, :]].reshape(side**2, -1)
    return problem(M, (height.mean() - height) / height.std() - 1.5)
