"""Planted problems, restated in ways that change no answer, and judged by the error in z."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from lcpkit import LCPWarning, Solver, solve_bimatrix, solve_lcp, solve_lcp_batch, solve_qp

SEEDS = range(4)
# The data are multiples of powers of two, so that an offset or a change of units rounds nothing.
GRAIN = 2.0**-12


def second_difference(n):
    return sp.csr_array(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)))


def matrix(kind, random):
    if kind == "grid":
        return sp.csr_array(sp.kronsum(second_difference(42), second_difference(40)))
    if kind == "chain":
        return second_difference(500)
    A, S = random.integers(-2, 3, (2, 12, 12))
    return sp.csr_array(A.T @ A + 2.0 * np.eye(12) + (S - S.T) * (kind == "monotone"))


def planted(kind, random):
    """M, q, the bounds and the solution, whose entries are from 0 to 2."""
    M = matrix(kind, random)
    n = M.shape[0]
    target = np.round((1 + 1.5 * np.sin(np.arange(n) * random.uniform(5, 12) / n)) / GRAIN) * GRAIN
    z = target.clip(0, 2)
    return M, (z - target) / 64 - M @ z, np.zeros(n), np.where(z == 2, 2, np.inf), z


def offset(size):
    def restate(M, q, lower, upper, random):
        c = np.full(len(q), size)
        return (M, q - M @ c, lower + c, upper + c), lambda z: z - c

    return restate


def rescaled(rows, columns):
    def restate(M, q, lower, upper, random):
        r, c = 2.0 ** random.integers(-18, 19, (2, len(q)))
        r, c = (c if rows == "alike" else r**rows), c**columns
        M = sp.csr_array(sp.diags(r) @ M @ sp.diags(c))
        return (M, r * q, lower / c, upper / c), lambda z: z * c

    return restate


def beside(size, coupling=0.0):
    """One more row, which depends on the others by `coupling`. None of them depends on it."""

    def restate(M, q, lower, upper, random):
        M = sp.csr_array(sp.bmat([[M, None], [coupling * sp.eye(1, len(q)), sp.eye(1)]]))
        return (M, np.r_[q, -size], np.r_[lower, 0], np.r_[upper, np.inf]), lambda z: z[:-1]

    return restate


RESTATEMENTS = {
    "moved up": offset(2.0**20),
    "moved down": offset(-(2.0**20)),
    "units": rescaled("alike", 1),
    "rows": rescaled(1, 0),
    "columns": rescaled(0, 1),
    "rows and columns": rescaled(1, 1),
    "large row": beside(1e5),
    "huge row": beside(1e13),
}


@pytest.mark.parametrize("kind", ["definite", "monotone", "chain", "grid"])
@pytest.mark.parametrize("how", RESTATEMENTS)
def test_a_restated_lcp_has_the_same_solution(kind, how):
    for seed in SEEDS[: 1 if kind == "grid" else None]:
        random = np.random.default_rng(seed)
        *p, z = planted(kind, random)
        (M, q, lower, upper), back = RESTATEMENTS[how](*p, random)
        result = solve_lcp(M, q, lower=lower, upper=upper)
        assert result.success
        np.testing.assert_allclose(back(result.z), z, atol=1e-4)


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("kind", ["definite", "chain"])
@pytest.mark.parametrize("how", RESTATEMENTS)
def test_a_wrong_point_fails_however_the_problem_is_stated(kind, how):
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        *p, z = planted(kind, random)
        (M, q, lower, upper), back = RESTATEMENTS[how](*p, random)
        # The way back is affine, so two points give its inverse.
        zero, n = back(np.zeros(len(q))), len(z)
        wrong = solve_lcp(M, q, lower=lower, upper=upper).z
        wrong[:n] = (z + 0.01 * z * (2 - z) - zero) / (back(np.ones(len(q))) - zero)
        assert not solve_lcp(M, q, lower=lower, upper=upper, z0=wrong, max_iter=0).success


@pytest.mark.parametrize("kind", ["definite", "monotone", "chain", "grid"])
def test_a_huge_row_sets_the_scale_of_its_block_and_the_error_tells_it(kind):
    random = np.random.default_rng(0)
    *p, z = planted(kind, random)
    (M, q, lower, upper), back = beside(1e9, 0.5)(*p, random)
    result = solve_lcp(M, q, lower=lower, upper=upper)
    assert result.success
    assert abs(back(result.z) - z).max() <= min(30 * result.error, 1e-6 * 1e9)
    tight = solve_lcp(M, q, lower=lower, upper=upper, tol=1e-15)
    np.testing.assert_allclose(back(tight.z), z, atol=1e-4)


def test_a_row_far_from_the_load_is_held_to_it_in_any_order():
    n, random = 300, np.random.default_rng(0)
    order = random.permutation(n)
    M, z = second_difference(n)[order][:, order], (1 - np.arange(1, n + 1) / (n + 1))[order]
    q = np.where(order == 0, -1.0, 0) - 1e-15 * (order == n - 1)
    near = z + 1e-10 * random.random(n)
    assert solve_lcp(M, q, z0=near, max_iter=0).success


@pytest.mark.parametrize("how", ["moved up", "moved down", "large row", "huge row"])
def test_a_restated_operator_has_the_same_solution(how):
    random = np.random.default_rng(0)
    *p, z = planted("definite", random)
    (M, q, lower, upper), back = RESTATEMENTS[how](*p, random)
    result = solve_lcp(aslinearoperator(M), q, lower=lower, upper=upper)
    assert result.success
    np.testing.assert_allclose(back(result.z), z, atol=1e-4)


def test_a_batch_is_judged_as_single_solves_are():
    batch = solve_lcp_batch(np.eye(2), [[-1e9, -2], [-1e12, -3]], z0=[1e9, 1])
    np.testing.assert_allclose(batch.z[:, 1], [2, 3])


def planted_program(random, curved):
    """A program with a unique solution: as many rows and bounds are active as it needs."""
    n, active = 10, 3 if curved else 5
    x = np.r_[np.zeros(3), random.integers(1, 64, n - 3) / 32]
    G, A = (random.integers(-8, 9, (rows, n)) / 4 for rows in (8, 2))
    root = random.integers(-2, 3, (n, n))
    P = (root.T @ root + np.eye(n)) * curved
    z = np.r_[random.integers(1, 9, active), np.zeros(8 - active)]
    q = (x == 0) * random.integers(1, 9, n) - P @ x - G.T @ z - A.T @ random.integers(-4, 5, 2)
    return [P, q, G, G @ x + (z == 0), A, A @ x, np.zeros(n), np.full(n, np.inf)], x


def restated_programs(program, random):
    P, q, G, h, A, b, lb, ub = program
    n = len(q)
    for c in (np.full(n, 2.0**20), np.full(n, -(2.0**20)), random.integers(-(2**16), 2**16, n)):
        yield (P, q - P @ c, G, h + G @ c, A, b + A @ c, lb + c, ub), lambda x, c=c: x - c
    d, g, a = (2.0 ** random.integers(-10, 11, len(v)) for v in (q, h, b))
    yield (d[:, None] * P * d, d * q, G * d, h, A * d, b, lb, ub), lambda x: x * d
    yield (P, q, g[:, None] * G, g * h, a[:, None] * A, a * b, lb, ub), lambda x: x
    yield (P, q, G, h, A, b, lb, np.full(n, 1e20)), lambda x: x
    P, (G, A) = np.pad(P, (0, 1)), (np.pad(C, ((0, 0), (0, 1))) for C in (G, A))
    # One more variable adds a constant to the objective.
    for cost, floor in ((1, 1e10), (1e10, 1), (1e6, 1e6)):
        yield (P, np.r_[q, cost], G, h, A, b, np.r_[lb, floor], None), lambda x: x[:-1]


@pytest.mark.parametrize("curved", [True, False], ids=["quadratic", "linear"])
@pytest.mark.parametrize("seed", range(8))
def test_a_restated_program_has_the_same_solution(curved, seed):
    random = np.random.default_rng(seed)
    program, x = planted_program(random, curved)
    for restated, back in restated_programs(program, random):
        result = solve_qp(*restated)
        assert result.success
        np.testing.assert_allclose(back(result.x), x, atol=1e-4)


def test_a_program_by_columns_has_the_same_solution():
    program, x = planted_program(np.random.default_rng(0), True)
    by_columns = [sp.csc_array(part, dtype=float) if part.ndim == 2 else part for part in program]
    np.testing.assert_allclose(solve_qp(*by_columns).x, x, atol=1e-7)
    by_columns[2].data[0] = np.nan
    with pytest.raises(ValueError, match=r"G\[\d, 0\] is NaN"):
        solve_qp(*by_columns)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_program_without_cost_or_without_sides_needs_one_method(seed):
    random = np.random.default_rng(seed)
    G, x = random.normal(size=(30, 6)), random.normal(size=6)
    h = G @ x + random.random(30)
    feasible = solve_qp(None, np.zeros(6), G[:5], h[:5], G[5:7], G[5:7] @ x)
    assert (G[:5] @ feasible.x <= h[:5] + 1e-8).all()
    np.testing.assert_allclose(G[5:7] @ (feasible.x - x), 0, atol=1e-8)
    apex = solve_qp(None, -G.T @ random.random(30), G, np.zeros(30))
    np.testing.assert_allclose(apex.x, 0, atol=1e-8)
    assert len(feasible.attempts) == len(apex.attempts) == 1


def test_a_box_far_from_the_origin():
    assert solve_qp([5.0], [-5e5], lb=99995, ub=100005).x == pytest.approx(1e5, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [1e4, 1e10, 1e16])
def test_a_restated_game_has_the_same_equilibrium(seed, size):
    random = np.random.default_rng(seed)
    # In this cycle each move beats the one before, so the one equilibrium is inverse to the prizes.
    prizes = random.integers(1, 9, (2, 3))
    A, B = np.diag(prizes[0]), np.roll(np.diag(prizes[1]), 1, axis=1)
    y, x = (1 / prize / (1 / prize).sum() for prize in prizes)
    forbidden = np.vstack([A, np.full(3, -size)]), np.vstack([B, random.random(3)])
    constant = min(size, 1e12) * np.array([1, 0, -1])
    for a, b in (forbidden, (A + constant, B + constant[:, None]), (A / size, B * size)):
        result = solve_bimatrix(a, b)
        assert result.success
        np.testing.assert_allclose(np.r_[result.x[:3], result.y], np.r_[x, y], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "psor", "multigrid", "newton"])
@pytest.mark.parametrize("through", ["solver", "z0"])
@pytest.mark.parametrize(("level", "dt"), [(300.0, 1e-3), (0.0, 1e-9)])
def test_time_does_not_stand_still(method, through, level, dt):
    n, steps = 200, 10
    mode, rate = np.sin(np.pi * np.arange(1, n + 1) / (n + 1)), dt * (n + 1) ** 2
    M = sp.csr_array(sp.eye(n) + rate * second_difference(n))
    walls, solver, u = M @ np.full(n, level) - level, Solver(M, method), level + mode
    solver.solve(-(M @ u))
    for _ in range(steps):
        q = -u - walls
        u = (solver.solve(q) if through == "solver" else solve_lcp(M, q, method, z0=u)).z
    decay = (1 + 4 * rate * np.sin(np.pi / 2 / (n + 1)) ** 2) ** -steps
    np.testing.assert_allclose(u - level, decay * mode, rtol=0, atol=1e-4 * (1 - decay))


def test_the_same_problem_again_takes_no_step():
    M, q, lower, upper, _ = planted("definite", np.random.default_rng(0))
    solver = Solver(M, "psor", lower=lower, upper=upper)
    assert [solver.solve(q).iterations > 0 for _ in range(3)] == [True, False, False]


@pytest.mark.parametrize("n", [30_000, 300_000])
def test_rounding_is_the_limit_on_a_fine_grid(n):
    result = solve_lcp(second_difference(n) * (n + 1) ** 2, np.ones(n), lower=-0.05)
    x = np.arange(1, n + 1) / (n + 1)
    height = np.maximum(0.1**0.5 - np.minimum(x, 1 - x), 0) ** 2 / 2
    assert "rounding" in result.message
    assert len(result.attempts) == 1
    np.testing.assert_allclose(result.z + 0.05, height, atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("size", [1e6, 1e11, 1e14, 1e17, 1e30])
@pytest.mark.parametrize("deficit", [1, 2.0**-16])
def test_a_huge_z_does_not_pass_as_rounding(wrap, size, deficit):
    M = np.array([[1.0, -1], [-1, 1]])
    with pytest.warns(LCPWarning):
        result = solve_lcp(wrap(M), [-1, 1 - deficit], z0=[size + 1, size], max_iter=0)
    assert not result.success


def test_a_w_that_overflowed_fails():
    M = np.eye(5)
    M[0] = [1e308, 1e308, 1e308, -1.5e308, -1.5e308]
    with pytest.warns(LCPWarning):
        assert not solve_lcp(M, [0, -1, -1, -1, -1], z0=[0, 1, 1, 1, 1], max_iter=0).success


@pytest.mark.parametrize("limit", [None, 3000])
def test_a_failed_solve_leaves_nothing_behind(limit):
    M = second_difference(30).toarray()
    M[0, 0] = M[-1, -1] = 1
    good, solver = np.r_[-1, np.full(29, 0.04)], Solver(M, "psor", max_iter=limit)
    with pytest.warns(LCPWarning):
        solver.solve(-np.ones(30))
    after, cold = solver.solve(good, z0=np.zeros(30)), solve_lcp(M, good, "psor")
    assert after.iterations == cold.iterations
    np.testing.assert_array_equal(after.z, cold.z)
