"""What earlier releases pickled opens whole. The files in `pickles` never change."""

import math
import pickle
from pathlib import Path

import pytest

from lcpkit import Attempt, Status, methods, solve_lcp


def load(name, version=1):
    path = Path(__file__).parent / "pickles" / f"{name}.v{version}.pickle"
    return pickle.loads(path.read_bytes())


def test_version_1_pickles_load():
    result, method = load("pivots")
    assert result.success
    assert (result.z.tolist(), result.w.tolist(), result.pivots) == ([2, 0], [0, 3], 2)
    assert result.attempts == [Attempt("lemke", "small", Status.SOLVED, 2, 0.0)]
    assert method == methods.PSOR(omega=1.5, sweep="symmetric")


def test_version_1_pickles_of_the_other_kinds_load():
    program, game, batch, solver = load("others")
    assert program.success
    assert (*program.x, *program.z, program.objective) == pytest.approx((1, 2, -3))
    assert (game.status, game.y.tolist(), game.payoffs) == ("solved", [0, 1], (0, 3))
    assert (list(batch.status), batch[0].z, batch[1].certificate) == (
        ["solved", "infeasible"],
        2,
        1,
    )
    assert solver.solve([-4, 1]).iterations == 0
    assert solver.solve([-9, -30]).z.tolist() == [1, 5]


def test_results_of_each_kind():
    assert load("result").z.tolist() == pytest.approx([2, 0])
    assert len(load("result").history) == 1
    assert sorted(z[0] for z in load("listing").solutions) == [0, 1]
    assert load("ncp").z[0] == pytest.approx(2)
    assert load("program").objective == pytest.approx(-3)
    assert load("game").x.tolist() == pytest.approx([0.5, 0.5])
    assert list(load("batch").status) == ["solved", "infeasible"]
    assert load("report").positive_definite


def test_attempts_of_format_1_have_no_time_and_later_ones_keep_it():
    for attempt in (load("attempt"), load("result").attempts[0]):
        method, _, status, _, _ = attempt
        assert (method, status, math.isnan(attempt.time)) == ("newton", "solved", True)
    result = solve_lcp([[2.0]], [-1.0])
    copy, attempt = pickle.loads(pickle.dumps([result, result.attempts[0]]))
    assert copy.attempts[0].time == attempt.time == result.attempts[0].time > 0


def test_a_solver_keeps_its_matrix_and_bounds():
    assert load("solver").solve([-30, -30]).z.tolist() == [3, 5]


def test_methods_get_the_defaults_of_newer_options():
    assert all(method == type(method)() for method in load("methods"))
    assert methods.Multigrid(block_size=None) in load("methods")


def test_results_of_format_2_have_no_error_and_later_ones_keep_it():
    pytest.importorskip("numpy._core", reason="NumPy 2 wrote the arrays in this file")
    result, program, contact, batch, solver = load("results", 2)
    assert (*result.z, *program.x, *contact.r) == pytest.approx((2, 0, 2, 0, 1, -0.5))
    assert list(batch.status) == ["solved", "infeasible"]
    errors = result.error, program.error, contact.error, *batch.error, batch[1].error
    assert all(map(math.isnan, errors))
    later = solver.solve([-30, -30])
    assert later.z.tolist() == [3, 5]
    assert pickle.loads(pickle.dumps(later)).error == later.error < 1e-12
