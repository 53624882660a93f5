"""Newton's method on nonlinear problems, and the automatic choice among nonlinear methods."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import LCPWarning, gallery, methods, solve_lcp, solve_ncp

PROBLEMS = {
    "kojima_shindo": gallery.kojima_shindo(),
    "josephy": gallery.josephy(),
    "nash_cournot": gallery.nash_cournot(),
    "nonlinear_obstacle": gallery.nonlinear_obstacle(6),
}


def check(F, z0, method="newton", lower=0.0, upper=np.inf, **arguments):
    def guarded(z):
        assert (lower <= z).all()
        assert (z <= upper).all()
        return F(z)

    result = solve_ncp(guarded, z0, method, lower=lower, upper=upper, **arguments)
    assert result.success, result.message
    assert abs(result.z - np.clip(result.z - F(result.z), lower, upper)).max() <= 1e-8
    return result


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_from_many_starts(name, exact):
    p, rng = PROBLEMS[name], np.random.default_rng(0)
    scattered = (size * rng.random(len(p.z0)) for size in [0.01, 1, 3, 10, 30] * 2)
    for z0 in [p.z0, np.ones_like(p.z0), *scattered]:
        z = check(p.F, z0, jac=p.jac if exact else None).z
        assert min((abs(z - known).max() for known in p.solutions), default=0) < 1e-5


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gallerys_jacobians(name):
    p = PROBLEMS[name]
    z, step = np.random.default_rng(0).uniform(1, 2, (2, len(p.z0)))
    slope = (p.F(z + 1e-6 * step) - p.F(z - 1e-6 * step)) / 2e-6
    np.testing.assert_allclose(p.jac(z) @ step, slope, rtol=1e-6, atol=1e-7)


def test_a_large_sparse_problem_takes_few_steps():
    p = gallery.nonlinear_obstacle(100)
    result = check(p.F, p.z0, "auto", jac=p.jac)
    assert result.method == "newton"
    assert result.iterations == result.counts["jacobians"] <= 7


@pytest.mark.parametrize("storage", [np.array, sp.coo_matrix, np.ndarray.tolist, None])
def test_every_kind_of_bound(storage):
    p = gallery.dense_monotone(6)
    M = p.M + np.eye(6)
    lower = np.array([0, -np.inf, -np.inf, -0.1, 0.3, 1])
    upper = np.array([np.inf, np.inf, -1, 0.1, 0.3, 1 + 1e-10])
    jac = None if storage is None else lambda z: storage(M)
    result = check(lambda z: M @ z + p.q, np.full(6, 5.0), methods.Newton(), lower, upper, jac=jac)
    np.testing.assert_allclose(result.z, solve_lcp(M, p.q, lower=lower, upper=upper).z, atol=1e-7)


def test_billups_local_minimum_is_left():
    assert check(lambda z: (z - 1) ** 2 - 1.01, [0.0]).z == pytest.approx([1 + 1.01**0.5])


def test_damping_stops_an_overshoot():
    assert check(lambda z: np.arctan(z - 5), [60.0], lower=-np.inf).z == pytest.approx([5])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nan_shortens_the_step():
    result = check(lambda z: np.log(z - 1) + 3, [9.0], jac=lambda z: 1 / (z - 1))
    assert result.z == pytest.approx([1 + np.exp(-3)])
    assert result.inner_iterations > 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_infinite_slope_at_the_start():
    result = check(lambda z: np.sqrt(z) - 2, [0.0], jac=lambda z: np.diag(0.5 / np.sqrt(z)))
    assert result.z == pytest.approx([4])


def test_auto_falls_back_when_the_jacobian_misleads():
    result = check(lambda z: z - [1, 2], [5.0, 5.0], "auto", jac=lambda z: 1e12 * np.eye(2))
    assert [attempt.method for attempt in result.attempts] == ["newton", "pc-linesearch"]


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_no_solution_is_no_success(method):
    with pytest.warns(LCPWarning):
        result = solve_ncp(lambda z: -2 - np.sin(z), [1.0], method)
    assert not result.success
    assert np.isfinite(result.z).all()


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"jac": lambda z: np.eye(3)}, ValueError, r"jac\(z\) must have 2 columns"),
        ({"jac": lambda z: z}, ValueError, r"jac\(z\) must have 2 rows"),
        ({"jac": lambda z: 1 / 0}, ZeroDivisionError, "division"),
        ({"jac": np.eye(2)}, TypeError, "jac must be callable"),
        ({"project": abs}, ValueError, "'newton' needs bounds"),
    ],
)
def test_faults_are_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        solve_ncp(lambda z: z - 1, [3.0, 4.0], "newton", **arguments)
