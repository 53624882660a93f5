"""A nonlinear problem that is called solved is right, however it is stated."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, solve_ncp

N = 12

# Trial steps may overflow the maps, which then shortens them.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def planted(rng):
    """A strongly monotone map on a box, its Jacobian, the bounds, and its one solution."""
    A, B = rng.normal(size=(2, N, N)) / np.sqrt(N)
    M, z = A @ A.T + B - B.T + np.eye(N), rng.uniform(-1, 1, N)
    side = rng.integers(-1, 2, N)
    lower = np.where(side == 1, z, z - rng.choice([1, np.inf], N))
    upper = np.where(side == -1, z, z + rng.choice([1, np.inf], N))
    q = side * rng.choice([0, 0.5, 1], N) - M @ z - np.sinh(z)
    return lambda x: M @ x + np.sinh(x) + q, lambda x: M + np.diag(np.cosh(x)), lower, upper, z


def restatement(kind, rng):
    """The origin and the units of the unknowns, and the factors on the rows."""
    origin = rng.choice([-1e6, 293.0, 101325.0], N) * (kind in ("origin", "all"))
    units = 10.0 ** (rng.integers(-12, 13, N) * (kind in ("units", "all")))
    return origin, units, 10.0 ** (rng.integers(-12, 13, N) * (kind in ("rows", "all")))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("kind", ["plain", "origin", "units", "rows", "all", "centred"])
def test_a_restated_map_has_the_same_solution(kind, exact, seed):
    rng = np.random.default_rng(seed)
    F, jac, lower, upper, z = planted(rng)
    origin, units, rows = restatement(kind, rng)
    origin = -z if kind == "centred" else origin
    result = solve_ncp(
        lambda x: rows * F(x * units - origin),
        (rng.uniform(-2, 2, N) + origin) / units,
        jac=(lambda x: rows[:, None] * jac(x * units - origin) * units) if exact else None,
        lower=(lower + origin) / units,
        upper=(upper + origin) / units,
    )
    assert result.success
    np.testing.assert_allclose(result.z * units - origin, z, rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["auto", "pc-linesearch"])
@pytest.mark.parametrize(("slope", "root"), [(1, 1e12), (1e12, 1), (1e-12, 1e-12)])
@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
def test_an_unrelated_row_hides_nothing(slope, root, method, seed):
    F, _, lower, upper, z = planted(np.random.default_rng(seed))
    result = solve_ncp(
        lambda x: np.r_[F(x[:N]), slope * (x[N] - root)],
        np.zeros(N + 1),
        method,
        lower=np.r_[lower, 0],
        upper=np.r_[upper, np.inf],
        max_iter=1000,
    )
    assert result.success or method != "auto"
    if result.success:
        np.testing.assert_allclose(result.z / np.r_[np.ones(N), root], np.r_[z, 1], atol=1e-6)


def on_ball(x):
    return x / max(1.0, np.linalg.norm(x))


def on_simplex(x):
    means = (np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, len(x) + 1)
    return np.maximum(x - means.max(), 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("project", [on_ball, on_simplex, np.positive])
@pytest.mark.parametrize(
    ("origin", "unit", "scale"),
    [(0, 1, 1), (1e5, 1, 1), (0, 1e-12, 1), (0, 1e12, 1), (0, 1, 1e-12), (0, 1, 1e12)],
)
def test_a_restated_projection_has_the_same_solution(origin, unit, scale, project, seed):
    rng = np.random.default_rng(seed)
    F, outside = planted(rng)[0], rng.normal(size=N)
    z = project(outside)
    result = solve_ncp(
        lambda x: scale * (F(x * unit - origin) - F(z) + z - outside),
        np.full(N, origin / unit),
        project=lambda x: (project(x * unit - origin) + origin) / unit,
    )
    assert result.success
    np.testing.assert_allclose(result.z * unit - origin, z, rtol=0, atol=1e-6)


def test_a_constant_map_on_a_ball():
    result = solve_ncp(lambda z: [-3e-9, 4e-9], [0, 0], project=on_ball)
    np.testing.assert_allclose(result.z, [0.6, -0.8], atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "pc-linesearch"])
def test_warm_starts_follow_a_slow_drift(method):
    z = np.full(3, 293.0)
    for _ in range(20):
        z = solve_ncp(lambda x, z=z: x - z + 1e-7 * np.sqrt(x / 293), z, method).z
    np.testing.assert_allclose(293 - z, 2e-6, rtol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_start_that_is_right_to_rounding_is_solved_at_once(seed):
    F, _, lower, upper, z = planted(np.random.default_rng(seed))
    for origin in (0, z):
        result = solve_ncp(
            lambda x, origin=origin: F(x + origin),
            z - origin,
            lower=lower - origin,
            upper=upper - origin,
        )
        assert (result.success, result.iterations) == (True, 0)
        assert "rounding" in result.message or result.residual == 0


@pytest.mark.parametrize("start", [0.0, 1.0 + 1e-7])
def test_noise_in_a_map_is_not_held_against_it(start):
    result = solve_ncp(lambda z: z**3 + z - 2 + 1e-11 * np.sin(1e15 * z), np.full(5, start))
    np.testing.assert_allclose(result.z, 1, atol=1e-8)
    assert result.success


@pytest.mark.parametrize("method", ["auto", "pc-linesearch"])
def test_a_solution_at_zero(method):
    M = np.array([[1, 2, 0], [-2, 1, 0], [1, 0, 1]])
    result = solve_ncp(lambda z: M @ z + z**3 - [0, 0, 2], [1, 2, 3], method, lower=-np.inf)
    assert result.success
    np.testing.assert_allclose(result.z, [0, 0, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("F", "z0", "z"),
    [
        (lambda s: (5e4 - s) ** -2.0 - (1e4 + s) ** -2.0, 0, 2e4),
        (lambda x: x - 1e-20, 2e-20, 1e-20),
        (lambda x: x - 1e-20, 1, 1e-20),
        (lambda x: x - 1, 1e20, 1),
        (lambda x: 1e-9 * x - 1e6, 0, 1e15),
        (lambda d: 1e11 * d**1.5 - 8e8, 1e-3, 0.04),
        (lambda x: (x - 1) ** 3, 3, 1),
        (lambda x: x**3, 3, 0),
    ],
)
def test_roots_of_every_size(F, z0, z):
    result = solve_ncp(F, [z0])
    assert result.success
    np.testing.assert_allclose(result.z, z, rtol=1e-5)


def test_a_smooth_error_on_a_fine_grid_does_not_pass():
    n = 20_000
    M, area = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr"), (n + 1) ** -2
    z = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    load = M @ z + 3 * area * z**3
    result = solve_ncp(
        lambda x: M @ x + 3 * area * x**3 - load,
        np.zeros(n),
        jac=lambda x: M + sp.diags(9 * area * x**2),
    )
    assert result.success
    np.testing.assert_allclose(result.z, z, atol=1e-6)


@pytest.mark.parametrize(
    ("F", "z0"),
    [
        (lambda z: -np.exp(-z), [1]),
        (lambda z: -np.exp(-z * z), [1]),
        (lambda z: -1 / (1 + z), [1]),
        (lambda z: -1e-12 * (2 + np.sin(z)), [1]),
        (lambda z: np.where(z < 1, -1.0, 1.0), [3]),
        (lambda z: [z[0] - z[1] - 1, z[1] - z[0] - 1], [0, 0]),
        (lambda z: [z[0] - z[1] - 1, z[1] - z[0] - 1, z[2] ** 2 - 2], [1, 2, 1]),
    ],
)
def test_a_map_that_only_nears_zero_is_not_solved(F, z0):
    with pytest.warns(LCPWarning):
        assert not solve_ncp(F, z0, max_iter=3000).success
