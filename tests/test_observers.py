"""Watching a solve changes nothing, and the log tells what happened."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from lcpkit import (
    Solver,
    gallery,
    methods,
    solve_bimatrix,
    solve_contact,
    solve_lcp,
    solve_lcp_batch,
    solve_ncp,
    solve_qp,
)

pytestmark = pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")

NAMED = ["pc", "psor", "pc-linesearch", "direct", "sla", "lemke", "newton", "interior-point"]
NAMED += ["multigrid", "cg", "branch"]
OBSERVERS = {
    "callback": lambda at: None,
    "history": True,
    "progress": True,
    "verbose": lambda text: None,
}


def blocks(count=30):
    random = np.random.default_rng(0)
    M = sp.csr_array(sp.block_diag(list(random.normal(size=(count, 5, 5)))))
    target = random.normal(size=5 * count)
    return M, target.clip(0) - target - M @ target.clip(0), 0.0, np.inf


SMALL = {
    "obstacle": lambda: gallery.obstacle(7),
    "torsion": lambda: gallery.torsion(7),
    "he_box": lambda: gallery.he_box(6),
    "put": lambda: gallery.american_put(60),
    "definite": lambda: gallery.dense_spd(20),
    "murty": lambda: gallery.murty(6),
    "knapsack": lambda: gallery.knapsack(10),
    "blocks": blocks,
}
LARGE = {
    "obstacle": lambda: gallery.obstacle(120),
    "torsion": lambda: gallery.torsion(100),
    "he_box": lambda: gallery.he_box(120),
    "put": lambda: gallery.american_put(3000),
    "definite": lambda: gallery.dense_spd(250),
}


def fingerprint(result):
    point = next(getattr(result, name) for name in ("x", "r", "z") if hasattr(result, name))
    figures = np.array([result.residual, result.error]).tobytes()
    course = [attempt[:4] for attempt in result.attempts]
    return point.tobytes(), figures, result.message, result.iterations, result.counts, course


def assert_unmoved(solve):
    silent = fingerprint(solve())
    for name, observer in OBSERVERS.items():
        assert fingerprint(solve(**{name: observer})) == silent, name


@pytest.mark.parametrize("method", ["auto", *NAMED])
@pytest.mark.parametrize("name", SMALL)
def test_observers_change_no_bit_of_any_method(name, method):
    M, q, lower, upper = SMALL[name]()[:4]
    limit = None if method == "auto" else 150
    bounds = {"lower": lower, "upper": upper}
    assert_unmoved(lambda **watch: solve_lcp(M, q, method, max_iter=limit, **bounds, **watch))


@pytest.mark.parametrize("name", LARGE)
def test_observers_change_no_choice_of_auto(name):
    M, q, lower, upper = LARGE[name]()[:4]
    assert_unmoved(lambda **watch: solve_lcp(M, q, lower=lower, upper=upper, **watch))


def other_solves():
    random, p = np.random.default_rng(0), gallery.obstacle(40)
    A, B, J = random.normal(size=(3, 12, 12))

    def stepped(**watch):
        solver = Solver(p.M, **watch)
        return [solver.solve(p.q * (1 + k / 50)) for k in range(3)][-1]

    return {
        "operator": lambda **watch: solve_lcp(aslinearoperator(p.M), p.q, **watch),
        "solver": stepped,
        "program": lambda **watch: solve_qp(A @ A.T, B[0], J, abs(B[1]), **watch),
        "game": lambda **watch: solve_bimatrix(A, B / 9 - A, **watch),
        "contact": lambda **watch: solve_contact(J @ J.T, A[0], 0.6, **watch),
        "nonlinear": lambda **watch: solve_ncp(
            lambda z: A @ A.T @ z + z**3 + B[0], [1] * 12, **watch
        ),
    }


@pytest.mark.parametrize("name", other_solves())
def test_every_entry_point_has_a_log_and_is_unmoved_by_it(name, capsys):
    solve = other_solves()[name]
    assert_unmoved(solve)
    assert capsys.readouterr().out == ""
    solve(verbose=True)
    log = capsys.readouterr().out
    assert log.startswith("lcpkit ")
    assert all(part in log for part in ("iteration ", "solved by", ", error "))


def test_a_batch_is_unmoved_and_logs_its_first_failure():
    p, lines = gallery.obstacle(40), []
    qs = p.q * np.linspace(1, 2, 40)[:, None]
    silent = solve_lcp_batch(p.M, qs, threads=2)
    for name, observer in OBSERVERS.items():
        watched = solve_lcp_batch(p.M, qs, threads=2, **{name: observer})
        np.testing.assert_array_equal(watched.z, silent.z)
    assert silent.status is silent.status
    solve_lcp_batch([[[1.0]], [[-1.0]], [[2.0]]], [-1.0], verbose=lines.append)
    log = "\n".join(lines)
    assert all(part in log for part in ("2 solved by", "problem 1, solved again", "certificate"))


def test_the_log_names_facts_stages_and_the_worst_rows():
    p, lines = gallery.obstacle(150), []
    result = solve_lcp(p.M, p.q, verbose=lines.append)
    log = "\n".join(lines)
    assert all(part in log for part in ("order 22500", "22500 bounded below", "Z-matrix", "mesh"))
    assert all(f"stage {a.method}: {a.reason}" in log for a in result.attempts)
    assert f"error {result.error:.2e}"[:10] in log
    solve_lcp(np.diag([1.0, 1, -1]), [1, 1, -1], "psor", verbose=lines.append)
    assert lines[-1].splitlines()[-1].split()[0] == "2"


def test_the_table_thins_out():
    p, lines = gallery.obstacle(60), []
    solve_lcp(p.M, p.q, methods.PSOR(omega=0.1), max_iter=2500, verbose=lines.append)
    shown = [int(line.split()[0]) for line in lines if line.split()[0].isdigit()]
    assert shown == [*range(1, 10), *range(10, 100, 10), *range(100, 1000, 100), 1000, 2000]


def test_a_callback_sees_whole_points_of_independent_blocks():
    (M, q, *_), seen = blocks(), []
    result = solve_lcp(M, q, callback=seen.append, history=True)
    assert result.success
    assert {len(at.z) for at in seen} == {len(q)}
    assert len(seen) == len(result.history) == result.iterations


@pytest.mark.parametrize("method", NAMED)
@pytest.mark.parametrize("name", SMALL)
def test_a_named_method_runs_no_other(name, method):
    """Each method reports its own name when it starts, whoever called it."""
    (M, q, lower, upper), seen = SMALL[name]()[:4], set()
    watch = {"callback": lambda at: seen.add(at.method), "max_iter": 150}
    result = solve_lcp(M, q, method, lower=lower, upper=upper, **watch)
    assert seen | {result.method} == {method}


def test_no_stage_is_chosen_for_a_symmetry_that_m_lacks():
    random = np.random.default_rng(0)
    M = random.normal(size=(30, 30))
    M[0, -1], M[-1, 0], M[range(30), range(30)] = 0, 0, 2
    result = solve_lcp(M, random.normal(size=30), max_iter=300)
    assert len(result.attempts) > 1
    assert not any("symmetric" in attempt.reason for attempt in result.attempts)
