"""Sun's algorithms A to D: his three examples, his theorem 4, and `solve_ncp`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from lcpkit import LCPWarning, solve_lcp, solve_ncp
from lcpkit.methods import LineSearchPC

ORDERS = (10, 50, 100, 200, 500)
# The outer iterations in tables 1 and 2.
TABLE_1 = {"B": (18, 20, 20, 18, 20), "D": (18, 19, 15, 16, 13)}
TABLE_2 = {"B": (14, 22, 20, 25, 31), "D": (12, 18, 23, 24, 29)}


def kojima_shindo(z):
    a, b, c, d = z
    return np.array(
        [
            3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
            2 * a * a + a + b * b + 10 * c + 2 * d - 2,
            3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
            a * a + 3 * b * b + 2 * c + 3 * d - 3,
        ]
    )


def run_as_printed(F, n, algorithm, threshold, upper=np.inf):
    """Start from zero, and stop by the paper's rule on phi(x, 1)."""
    path = []

    def reached(at):
        path.append(at.z)
        w = F(at.z)
        return bool(w @ (at.z - np.clip(at.z - w, 0, upper)) <= threshold)

    method = LineSearchPC(algorithm=algorithm)
    result = solve_ncp(F, np.zeros(n), method, upper=upper, tol=1e-15, callback=reached)
    assert result.status in ("stopped", "solved")
    return result, path[-1]


def monotone_problem(n=12):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(2, n, n)) / np.sqrt(n)
    M = A @ A.T + B - B.T + np.eye(n)
    z = np.maximum(rng.normal(size=n), 0)
    return M, (z == 0) * rng.random(n) - M @ z, z


def project_on_ball(z):
    return z / max(1.0, np.linalg.norm(z))


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("algorithm", "BD")
class TestExamples:
    def test_1(self, algorithm):
        # The paper omits c, so its counts can only be matched as a band.
        for n, printed in zip(ORDERS, TABLE_1[algorithm], strict=True):
            D = 4 * np.eye(n) - 2 * np.eye(n, k=1) + np.eye(n, k=-1)
            result, z = run_as_printed(lambda z, D=D: D @ z - 1, n, algorithm, n * 1e-14, 1.0)
            assert 0.5 * printed <= result.iterations <= 1.5 * printed
            np.testing.assert_allclose(z, np.linalg.solve(D, np.ones(n)), atol=1e-5)

    def test_2(self, algorithm):
        for n, printed in zip(ORDERS, TABLE_2[algorithm], strict=True):
            D = np.eye(n) + np.triu(np.full((n, n), 2.0), 1)
            result, z = run_as_printed(lambda z, D=D: D @ z - 1, n, algorithm, n * 1e-16)
            assert abs(result.iterations - printed) <= 0.3 * printed
            np.testing.assert_allclose(z, np.eye(n)[-1], atol=1e-6)

    def test_3(self, algorithm):
        result, z = run_as_printed(kojima_shindo, 4, algorithm, 1e-16)
        assert abs(result.iterations - {"B": 63, "D": 64}[algorithm]) <= 4
        assert abs(result.inner_iterations - 5) <= 3
        np.testing.assert_allclose(z, [1, 0, 3, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("algorithm", "ABCD")
@pytest.mark.parametrize("s", [None, 2.0])
def test_the_distance_to_the_solution_never_grows(algorithm, s):
    M, q, z = monotone_problem()
    path = [np.zeros(len(q))]
    solve_ncp(
        lambda x: M @ x + q + x**3 - z**3,
        path[0],
        LineSearchPC(algorithm=algorithm, s=s),
        max_iter=300,
        callback=lambda at: path.append(at.z),
    )
    distances = np.linalg.norm(np.array(path) - z, axis=1)
    assert np.diff(distances).max() <= 1e-14
    # A's step vanishes with the error when a bound is active, so it converges sublinearly.
    assert distances[-1] < (0.2 if algorithm == "A" else 1e-6) * distances[0]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("algorithm", "BCD")
def test_linear_problems(form, algorithm):
    M, q, z = monotone_problem()
    result = solve_lcp(form(M), q, LineSearchPC(algorithm=algorithm))
    assert result.success
    np.testing.assert_allclose(result.z, z, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "target"), [("auto", [3, 4]), (LineSearchPC(algorithm="A"), [0.3, 0.4])]
)
def test_a_projected_set_is_never_left(method, target):
    def F(z):
        assert np.linalg.norm(z) <= 1 + 1e-12
        return z - target

    result = solve_ncp(F, [-5.0, 2.0], method, project=project_on_ball)
    assert result.success
    np.testing.assert_allclose(result.z, project_on_ball(np.array(target)), atol=1e-7)


def test_a_box_is_never_left():
    def F(z):
        assert ((z >= 1) & (z <= 9)).all()
        return np.sqrt(z) - [0.5, 2.0, 4.0]

    result = solve_ncp(F, [-3.0, 20.0, 5.0], "pc-linesearch", lower=1.0, upper=9.0)
    np.testing.assert_allclose(result.z, [1, 4, 9], atol=1e-6)


@pytest.mark.parametrize("outside", [np.nan, np.inf])
def test_a_value_that_is_not_finite_shortens_the_step(outside):
    result = solve_ncp(lambda z: np.where(z < 3, 50 * (z - 2), outside), [0.0], "pc-linesearch")
    assert result.success
    assert result.inner_iterations > 0
    np.testing.assert_allclose(result.z, [2], atol=1e-8)


def test_the_time_limit_ends_a_long_line_search():
    calls = []

    def F(z):
        calls.append(None)
        assert len(calls) < 200_000
        return 100 * (z - 1)

    with pytest.warns(LCPWarning):
        result = solve_ncp(F, [0.0], LineSearchPC(alpha=1 - 1e-12, s=1.0), time_limit=0.01)
    assert result.status == "time_limit"


@pytest.mark.parametrize("culprit", ["F", "project"])
@pytest.mark.parametrize("good_calls", [0, 1, 2, 5])
def test_exceptions_pass_through(culprit, good_calls):
    functions = {"F": lambda z: z**3 - [0.1, 0.2], "project": project_on_ball}
    sound, error, calls = functions[culprit], KeyError("mine"), []

    def failing(z):
        calls.append(z)
        if len(calls) > good_calls:
            raise error
        return sound(z)

    functions[culprit] = failing
    with pytest.raises(KeyError) as caught:
        solve_ncp(z0=[0.0, 0.0], **functions)
    assert caught.value is error
    assert len(calls) == good_calls + 1


def test_no_solution_is_not_a_success():
    with pytest.warns(LCPWarning):
        result = solve_ncp(lambda z: -1 - z, [0.0], "pc-linesearch")
    assert result.status == "diverged"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"F": lambda z: z[:1]}, "F"),
        ({"F": lambda z: z * np.nan}, "finite"),
        ({"z0": [np.nan, 0.0]}, "z0"),
        ({"method": "direct"}, "nonlinear"),
        ({"method": LineSearchPC(algorithm="D"), "project": project_on_ball}, "box"),
        ({"upper": 1.0, "project": project_on_ball}, "not both"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        solve_ncp(**{"F": lambda z: z - 1, "z0": [0.0, 0.0], **arguments})


@pytest.mark.parametrize("algorithm", "BCD")
def test_a_linear_problem_in_mixed_units(algorithm):
    M, q, z = monotone_problem()
    units = 2.0 ** np.random.default_rng(0).integers(-16, 17, len(q))
    result = solve_lcp(units[:, None] * M * units, units * q, LineSearchPC(algorithm=algorithm))
    assert result.success
    np.testing.assert_allclose(result.z * units, z, atol=1e-6)
