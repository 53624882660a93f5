"""The error in z, against exact solutions of ill-conditioned problems and the manual's test."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import binom

import reference
from lcpkit import Solver, solve_lcp, solve_lcp_batch, solve_qp

pytestmark = pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")


def differences(n):
    return sp.csr_array(sp.diags([-1.0, 1.0], [0, 1], shape=(n + 1, n + 2)))[:, 1:-1]


def grid(side, conductance=lambda edges: np.ones(edges.shape[0])):
    D, one = differences(side), sp.eye(side)
    edges = sp.csr_array(sp.vstack([sp.kron(D, one), sp.kron(one, D)]))
    return sp.csr_array(edges.T @ sp.diags(conductance(edges)) @ edges)


def plant(M, target, grain, load):
    """M, q, the bounds and the solution. All are multiples of the grain, so q is not rounded."""
    z = np.round(target.clip(0) / grain) * grain
    return M, load * (z == 0) - M @ z, np.zeros(len(z)), np.full(len(z), np.inf), z


def beam(random, n=200):
    """It lifts off smoothly, so its loads are 1e-9 of those at its raised end."""
    L, x = differences(n).T @ differences(n), np.arange(n) / n
    return plant(L @ L, (random.uniform(0.4, 0.7) - x).clip(0) ** 4, 2.0**-48, 2.0**-28)


def island(random, side=14):
    """Seepage through ground with a patch that is nearly sealed off."""
    x, y = np.divmod(np.arange(side**2), side)
    patch = np.hypot(x - side / 2, y - side / 2) < side * random.uniform(0.2, 0.3)
    M = grid(side, lambda edges: np.where(edges @ patch == 0, 1, 2.0**-28))
    return plant(M, np.where(patch, 0.5, 1 - 1.2 * x / side), 2.0**-16, 2.0**-10)


def graded(random, n=12):
    """Dense, with a condition number near 1e10."""
    root = random.integers(-3, 4, (n, n)) * 2.0 ** -np.linspace(0, 14, n).round()[:, None]
    return plant(root.T @ root, random.normal(1, 1, n), 2.0**-8, 2.0**-30)


def membrane(random, side=130):
    """Too large for a cheap factor. Its edges carry a load, so a small residual is not enough."""
    x, y = np.divmod(np.arange(side**2), side)
    wave = np.sin((random.uniform(3, 8) * x + random.uniform(3, 8) * y) / side)
    return plant(grid(side), 0.5 + 0.7 * wave, 2.0**-30, 2.0**-12)


KINDS = [beam, island, graded]


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def assert_told(result, x, z):
    error, floor = abs(x - z).max(), 1e-9 * z.max()
    assert error <= 1e-5 * z.max()
    assert 1 / 30 <= max(result.error, floor) / max(error, floor) <= 30


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "method", ["auto", "newton", "interior-point", "lemke", "multigrid", "psor", "cg", "pc"]
)
def test_a_success_is_right_and_passes_its_check(kind, seed, method):
    M, q, lower, upper, z = kind(np.random.default_rng(seed))
    result = solve_lcp(M, q, method, max_iter=3000)
    assert result.success == (result.residual <= 1e-8)
    assert result.success or method != "auto"
    if result.success:
        assert_told(result, result.z, z)
        assert reference.judge(dense(M), q, lower, upper, result.z)[0] <= 1
        check = solve_lcp(M, q, z0=result.z, max_iter=0)
        assert check.success
        np.testing.assert_array_equal(check.z, result.z)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_check_agrees_with_the_manual(kind, seed):
    M, q, lower, upper, z = kind(np.random.default_rng(seed))
    A, free, slow = dense(M), z > 0, np.zeros(len(z))
    slow[free] = np.linalg.eigh(A[free][:, free])[1][:, 0]
    verdicts = set()
    for size in 10.0 ** np.arange(-12, -1):
        point = (z + size * z.max() * slow / abs(slow).max()).clip(0)
        ratio, error = reference.judge(A, q, lower, upper, point)
        check = solve_lcp(M, q, z0=point, max_iter=0)
        if not 0.5 < ratio < 2:
            assert check.success == (ratio < 1)
        if size >= 1e-7 and not np.isnan(check.error):
            assert check.error == pytest.approx(error, rel=0.05)
            assert check.error == pytest.approx(abs(point - z).max(), rel=0.5)
            verdicts.add(check.success)
            assert check.success or "error in z" in check.message
    # Some of the points fail by their error alone.
    assert verdicts == {True, False}


@pytest.mark.parametrize("kind", KINDS)
def test_every_entry_point_tests_the_error(kind):
    M, q, *_, z = kind(np.random.default_rng(0))
    batch, operator = solve_lcp_batch(M, [q, q]), solve_lcp(aslinearoperator(M), q)
    for result in (Solver(M).solve(q), batch[1], *[operator] * operator.success):
        assert_told(result, result.z, z)
    assert batch.error[1] == batch[1].error
    rows = {"G": -sp.eye(len(q), format="csr"), "h": np.zeros(len(q))}
    for program in (solve_qp(M, q, lb=0), solve_qp(M, q, **rows)):
        assert program.success
        assert_told(program, program.x, z)


@pytest.mark.parametrize("method", ["auto", "psor", "cg", "multigrid", "operator"])
def test_movement_tells_the_error_of_a_large_problem(method):
    M, q, *_, z = membrane(np.random.default_rng(0))
    M, method = (aslinearoperator(M), "auto") if method == "operator" else (M, method)
    result = solve_lcp(M, q, method)
    assert_told(result, result.z, z)
    assert solve_lcp(M, q, z0=result.z, max_iter=0).success
    mode = np.sin(np.pi * np.arange(1, 131) / 131)
    smooth = 1e-4 * z * np.outer(mode, mode).ravel()
    assert not solve_lcp(M, q, z0=z + smooth, max_iter=0, tol=1e-7 / 2).success


@pytest.mark.parametrize("seed", range(4))
def test_a_verdict_depends_on_no_order_and_no_other_block(seed):
    random = np.random.default_rng(seed)
    (A, a, *_, x), (B, b, *_, y) = island(random), beam(random, 40)
    M, order = sp.csr_array(sp.block_diag([A, B])), random.permutation(len(a) + len(b))
    for size, passes in ((1e-9, True), (1e-4, False)):
        point = x + size * (x == 0.5)
        assert solve_lcp(A, a, z0=point, max_iter=0).success == passes
        q, z0 = np.r_[a, 2.0**30 * b][order], np.r_[point, 2.0**30 * y][order]
        assert solve_lcp(M[order][:, order], q, z0=z0, max_iter=0).success == passes


def test_a_singular_block_hides_no_error_in_another():
    M, q, *_, z = island(np.random.default_rng(0))
    M, q = sp.csr_array(sp.block_diag([M, np.ones((2, 2))])), np.r_[q, -1, -1]
    assert solve_lcp(M, q, z0=np.r_[z, 0.5, 0.5], max_iter=0).success
    assert not solve_lcp(M, q, z0=np.r_[z + 0.1 * (z == 0.5), 0.5, 0.5], max_iter=0).success


@pytest.mark.parametrize("method", ["auto", "lemke", "interior-point", "psor", "cg"])
@pytest.mark.parametrize("seed", range(4))
def test_a_solution_that_is_not_unique_says_so(method, seed):
    random = np.random.default_rng(seed)
    A, z = random.normal(size=(4, 20)), random.random(20)
    result = solve_lcp(A.T @ A, -A.T @ (A @ z), method)
    assert result.success
    assert "not unique" in result.message
    assert len(result.attempts) <= 3
    np.testing.assert_allclose(A @ result.z, A @ z, atol=1e-6)
    assert solve_lcp(A.T @ A, -A.T @ (A @ z), z0=result.z, max_iter=0).success


def test_a_degenerate_solution_is_still_unique():
    result = solve_lcp([[2, 1], [1, 2]], [-2, -1])
    assert "unique" not in result.message
    assert abs(result.z - [1, 0]).max() <= result.error < 1e-12


def test_a_warm_start_is_right_to_the_root_of_tol_of_its_motion():
    L, *_, z = membrane(np.random.default_rng(0), 60)
    M, sweeps = sp.csr_array(sp.eye(len(z)) + 16 * L), {}
    for tol in (1e-8, 1e-4):
        solver, sweeps[tol] = Solver(M, "psor", tol=tol), 0
        solver.solve(-(M @ z), z0=z)
        for step in range(1, 6):
            later = z * (1 + 1e-3 * step**2)
            result = solver.solve(-(M @ later))
            sweeps[tol] += result.iterations
            assert abs(result.z - later).max() <= 2 * tol**0.5 * 1e-3 * (2 * step - 1) * z.max()
    assert sweeps[1e-4] < 0.7 * sweeps[1e-8]


@pytest.mark.parametrize("seed", range(20))
def test_float32_data_are_solved_to_their_own_rounding(seed):
    random = np.random.default_rng(seed)
    A, z = random.normal(size=(5, 20)).astype("f4"), random.random(20).astype("f4")
    M, q, rows = A.T @ A, -A.T @ (A @ z), {"G": -np.eye(20), "h": np.zeros(20)}
    results = solve_lcp(M, q), Solver(M).solve(q), solve_lcp_batch(M, q)[0]
    for result in (*results, solve_qp(M, q, lb=0), solve_qp(M, q, **rows)):
        assert result.success
        np.testing.assert_allclose(A @ getattr(result, "x", result.z), A @ z, atol=2e-3)
    assert solve_lcp(M, q, z0=results[0].z, max_iter=0).success
    in_double = solve_lcp(M.astype(float), q.astype(float), z0=results[0].z, max_iter=0)
    assert ("float32" in results[0].message) != in_double.success


def test_float32_data_reach_tol_where_they_can_and_keep_clear_proofs():
    M, q = np.array([[2, 1], [1, 3]], "f4"), np.array([-1, -1], "f4")
    np.testing.assert_allclose(solve_lcp(M, q).z, [0.4, 0.2], rtol=1e-14)
    M = np.array([[1, -1], [-1, 1]], "f4")
    assert solve_lcp(M, q).status == "infeasible"
    slight = np.array([-1, 1 - 2.0**-23])
    assert solve_lcp(M.astype(float), slight).status == "infeasible"
    assert solve_lcp(M.astype(float), slight.astype("f4")).success


def transport(k):
    ones = np.ones((1, k))
    return sp.csr_array(sp.vstack([sp.kron(sp.eye(k), ones), sp.kron(ones, sp.eye(k))]))


def test_the_tails_of_histograms_do_not_hold_up_a_transport():
    x = np.arange(30)
    sides = np.r_[binom.pmf(x, 29, 0.3), binom.pmf(x, 29, 0.6)]
    # Every plan moves the mean by the same amount, and the best moves nothing backwards.
    result = solve_qp(None, abs(x[:, None] - x).ravel(), A=transport(30), b=sides, lb=0)
    assert result.objective == pytest.approx(29 * 0.3, rel=1e-7)
    assert [attempt.method for attempt in result.attempts] == ["interior-point"]
    assert result.counts["factorizations"] < 40


def test_a_time_limit_reaches_a_factor_whose_pivots_are_delayed():
    random = np.random.default_rng(0)
    supply, cost = random.uniform(1, 2, 44), -random.uniform(1, 2, 44**2)
    problem = {"A": transport(44), "b": np.r_[supply, supply[::-1]], "lb": 0}
    result = solve_qp(None, cost, **problem, method="newton", time_limit=0.1)
    # The first factor would take minutes, and is not counted until it is done.
    assert (result.status, result.counts.get("factorizations", 0)) == ("time_limit", 0)


def test_a_small_conflict_among_many_constraints_is_found_at_once():
    random = np.random.default_rng(0)
    G = sp.random(300, 200, 0.03, random_state=random)
    chain = sp.diags([1.0, -1.0], [0, 1], shape=(4, 200))
    lb, ub = np.r_[1 + 1e-6, np.zeros(199)], np.where(np.arange(200) == 4, 1, np.inf)
    rows, h = sp.vstack([G, chain]), np.r_[G @ np.full(200, 2), np.zeros(4)]
    result = solve_qp(None, random.normal(size=200), rows, h, lb=lb, ub=ub)
    assert (result.status, result.iterations) == ("infeasible", 0)
    np.testing.assert_array_equal(result.certificate, np.r_[np.zeros(300), np.ones(4)])
