"""Active-set steps by Krylov methods, and the work that a Solver keeps."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lcpkit import Solver, gallery, solve_lcp
from support import solve


def plant(M, seed):
    """q and z, with z on the bounds 0 and 2 in patches."""
    rng = np.random.default_rng(seed)
    wave = 1 + 1.5 * np.sin(np.linspace(0, rng.uniform(10, 30), M.shape[0]))
    z = wave.clip(0, 2)
    return z - wave - M @ z, z


def products_only(M):
    calls = []

    def product(x):
        calls.append(1)
        return M @ x

    return LinearOperator(M.shape, product, dtype=float), calls


@pytest.mark.parametrize("seed", range(4))
def test_a_markov_operator_needs_few_products_and_no_transpose(seed):
    M = gallery.markov_stopping(40, matrix_free=True).M
    (q, z), (operator, calls) = plant(M, seed), products_only(M)
    result = solve_lcp(operator, q, upper=2)
    assert result.success
    assert len(calls) < 200
    assert_allclose(result.z, z, atol=1e-5)


def test_a_dense_markov_matrix_is_not_factored():
    p = gallery.markov_stopping(40)
    result, exact = solve(p), solve(p, "direct").z
    assert "factorizations" not in result.counts
    assert_allclose(result.z, exact, rtol=1e-6)
    assert_allclose(solve(gallery.markov_stopping(40, matrix_free=True)).z, exact, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_operator_on_which_active_sets_cycle_is_still_solved_without_a_transpose(seed):
    p = gallery.dense_monotone(40, seed)
    result = solve_lcp(products_only(p.M)[0], p.q)
    assert result.success
    assert_allclose(result.z, solve(p, "lemke").z, atol=1e-5)


@pytest.mark.parametrize("form", [aslinearoperator, np.asarray, lambda K: K.__matmul__])
@pytest.mark.parametrize("storage", [lambda M: products_only(M)[0], sp.csr_array, np.asarray])
def test_a_preconditioner_in_any_form_serves_any_storage(form, storage):
    M = gallery.optimal_stopping(12).M.toarray()
    q, z = plant(M, 0)
    result = solve_lcp(storage(M), q, upper=2, preconditioner=form(np.linalg.inv(M)))
    assert (result.success, len(result.attempts)) == (True, 1)
    assert_allclose(result.z, z, atol=1e-6)


def test_a_preconditioner_spares_products():
    p = gallery.fractional_obstacle(1500)
    dense = p.M @ np.identity(1500)
    inverse, exact, counts = np.linalg.inv(dense), solve(p._replace(M=dense), "direct").z, []
    for preconditioner in (None, inverse):
        operator, calls = products_only(dense)
        result = solve(p._replace(M=operator), preconditioner=preconditioner)
        assert_allclose(result.z, exact, atol=1e-5)
        counts.append(len(calls))
    assert counts[1] < counts[0] / 2


@pytest.mark.parametrize("useless", [np.zeros_like, np.negative, np.flip])
def test_a_useless_preconditioner_costs_only_time(useless):
    M = gallery.obstacle(15).M
    q, z = plant(M, 1)
    assert_allclose(solve_lcp(M, q, upper=2, preconditioner=useless).z, z, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"preconditioner": np.identity(3)}, ValueError, r"shape \(2, 2\)"),
        ({"preconditioner": "jacobi"}, TypeError, "preconditioner must be"),
        ({"preconditioner": lambda x: x[:1]}, ValueError, "must have length 2"),
        ({"preconditioner": lambda _: 1 / 0}, ZeroDivisionError, "division"),
        (
            {"preconditioner": np.identity(2), "method": "lemke"},
            ValueError,
            "only by method='auto'",
        ),
    ],
)
def test_a_bad_preconditioner_is_named(options, error, match):
    with pytest.raises(error, match=match):
        solve_lcp([[2, 1], [1, 2]], [-1, -2], **options)


def test_a_solver_keeps_its_preconditioner_through_a_pickle():
    M = gallery.obstacle(8).M.toarray()
    solver = pickle.loads(pickle.dumps(Solver(M, upper=2, preconditioner=np.linalg.inv(M))))
    q, z = plant(M, 0)
    result = solver.solve(q)
    assert result.attempts[0].reason == "a preconditioner was given"
    assert_allclose(result.z, z, atol=1e-6)


@pytest.mark.parametrize("drift", [0, 0.3])
def test_one_factor_serves_a_contact_that_moves(drift):
    side, factors = 45, 0
    M = gallery.obstacle(side).M + drift * (sp.identity(side**2) - sp.eye(side**2, k=-1))
    lower, edge = np.full(side**2, -np.inf), np.linspace(0, 1, side)
    lower[:side] = 0
    solver = Solver(M, "newton", lower=lower)
    for centre in np.linspace(0.2, 0.8, 40):
        z, w, gap = np.cos(np.arange(side**2) / 300), np.zeros(side**2), abs(edge - centre) - 0.1
        z[:side], w[:side] = gap.clip(min=0), -gap.clip(max=0)
        result = solver.solve(w - M @ z)
        assert_allclose(result.z, z, atol=1e-10)
        factors += result.counts.get("factorizations", 0)
    assert factors <= 4


@pytest.mark.parametrize("method", ["auto", "multigrid", "psor", "newton", "interior-point", "cg"])
@pytest.mark.parametrize("seed", range(2))
def test_update_forgets_all_that_the_new_matrix_outdates(method, seed):
    rng, L = np.random.default_rng(seed), gallery.obstacle(42).M
    n = L.shape[0]
    order, far = rng.permutation(n), sp.eye(n, k=5) + sp.eye(n, k=-5)
    solver = Solver(L, method, upper=2)
    for M in (
        L,
        1.1 * L,
        L + 0.01 * sp.identity(n),
        L[order][:, order],
        L + sp.identity(n) + far / 3,
        L,
    ):
        solver.update(M)
        q, z = plant(M, seed)
        assert_allclose(solver.solve(q).z, z, atol=2e-5)


def test_the_same_q_is_solved_anew_after_an_update():
    solver = Solver([[2.0]])
    assert solver.solve([-2]).z == 1
    solver.update([[4.0]])
    assert solver.solve([-2]).z == 0.5
    assert pickle.loads(pickle.dumps(solver)).solve([-4]).z == 1


def test_a_hierarchy_keeps_its_coarsening_until_the_couplings_have_drifted():
    L = gallery.obstacle(50).M
    solver, kept = Solver(L, "multigrid", upper=2), []
    for seed, mass in enumerate([0, 0.01, 0.1, 5]):
        M = L + mass * sp.identity(2500)
        solver.update(M)
        q, z = plant(M, seed)
        result = solver.solve(q)
        assert_allclose(result.z, z, atol=1e-5)
        kept.append("kept coarsenings" in result.counts)
    assert kept == [False, True, True, False]


def test_the_factor_of_an_earlier_matrix_preconditions_later_ones():
    L, reasons, factors = gallery.obstacle(42).M, [], 0
    plate, identity = sp.csr_array(L @ L), sp.identity(42**2)
    lower = np.where(np.arange(42**2) < 42, 0, -np.inf)
    solver = Solver(plate, lower=lower)
    for step in range(25):
        M, z = plate + 1e-4 * (1 + step / 20) * identity, 2 + np.sin(np.arange(42**2) / (50 + step))
        solver.update(M)
        result = solver.solve(-M @ z)
        assert_allclose(result.z, z, atol=1e-5)
        reasons.append(result.attempts[-1].reason)
        factors += result.counts.get("factorizations", 0)
    assert reasons[-1] == "the factor of an earlier M is a preconditioner"
    assert factors < 12


@pytest.mark.parametrize(
    ("M", "match"), [(np.identity(3), "keep its order 2"), ([[1, 0], [0, np.nan]], "finite")]
)
def test_a_refused_update_leaves_the_solver_as_it_was(M, match):
    solver = Solver([[2, 0], [0, 4]])
    with pytest.raises(ValueError, match=match):
        solver.update(M)
    assert_allclose(solver.solve([-2, -2]).z, [1, 0.5])
