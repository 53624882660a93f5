"""`lcpkit.torch`, against known solutions and PyTorch's own gradient checks."""

import numpy as np
import pytest
import scipy.sparse as sp

from layer_support import ONE_UNSOLVABLE, SEGMENT, planted
from lcpkit import LCPWarning, gallery, sensitivity, solve_lcp

torch = pytest.importorskip("torch")
from torch.autograd import gradcheck, gradgradcheck  # noqa: E402

import lcpkit.torch  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::lcpkit.LCPWarning", "ignore:Sparse CS. tensor")


def solve(M, q, lower=0.0, upper=None, **options):
    return lcpkit.torch.solve_lcp(M, q, lower=lower, upper=upper, **options)


def leaves(*arrays, dtype=torch.float64):
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("batch", [(), (1,), (3,), (2, 2)])
def test_solutions_and_two_orders_of_gradients(batch, symmetric):
    *data, z = planted(0, batch, symmetric=symmetric)
    np.testing.assert_allclose(solve(*leaves(*data)).detach(), z, atol=1e-8)
    assert gradcheck(solve, leaves(*data))
    assert gradgradcheck(solve, leaves(*data), fast_mode=True)


def test_arguments_that_problems_share():
    M, q, lower, upper, _ = planted(1, (3,))
    assert gradcheck(solve, leaves(M[0], q, lower[0], 0.7))
    assert gradcheck(solve, leaves(M, q[0], -0.3, upper))
    assert gradcheck(solve, leaves(M[:2, None], q, lower[:1], upper))


def test_float32_and_constants():
    *data, z = planted(2, (4,))
    single, double = leaves(*data, dtype=torch.float32), leaves(*data)
    found = solve(*single)
    assert found.dtype == torch.float32
    np.testing.assert_allclose(found.detach(), z, atol=1e-5)
    (found.sum() + solve(*double).sum()).backward()
    for low, high in zip(single, double, strict=True):
        np.testing.assert_allclose(low.grad, high.grad, atol=1e-5)
    found = solve([[2, 0], [0, 2]], torch.tensor([4, -4]), [None, 0], 1, z0=[0, 0])
    assert (found.dtype, found.tolist()) == (torch.float32, [-2, 1])


@pytest.mark.parametrize(
    ("layout", "batch"), [("coo", ()), ("csr", ()), ("coo", (3,)), ("csr", (3,))]
)
def test_a_sparse_matrix_has_the_gradient_of_its_entries(layout, batch):
    M, q, lower, upper, _ = planted(3, batch)
    q = torch.tensor(q + np.linspace(0, 0.1, 6).reshape(2, 3, 1))
    (dense,) = leaves(M)
    sparse = dense.detach().to_sparse(layout=getattr(torch, f"sparse_{layout}")).requires_grad_()
    found = [solve(matrix, q, lower, upper) for matrix in (dense, sparse)]
    np.testing.assert_allclose(found[1].detach(), found[0].detach(), atol=1e-8)
    sum(z.square().sum() for z in found).backward()
    assert sparse.grad.layout != torch.strided
    np.testing.assert_allclose(sparse.grad.to_dense(), dense.grad.numpy() * (M != 0), atol=1e-8)


def test_gradient_checks_on_the_values_of_a_sparse_matrix():
    M, *rest, _ = planted(4)
    places = np.array(M.nonzero())

    def from_values(values, *rest):
        return solve(torch.sparse_coo_tensor(places, values, check_invariants=True), *rest)

    assert gradcheck(from_values, leaves(M[M != 0], *rest))


@pytest.mark.parametrize(("side", "drift"), [(30, 0), (30, 0.2), (101, 0), (101, 0.2)])
def test_a_grid_has_the_gradient_that_sensitivity_gives(side, drift):
    p = gallery.obstacle(side)
    M = sp.csr_array(p.M + drift * sp.diags([1.0, -1.0], [0, 1], shape=p.M.shape))
    q, lower = leaves(np.array([p.q + 1e-3, p.q]), np.zeros((2, side**2)))
    solve(M, q, lower, tol=1e-10, threads=1).sum().backward()
    known = sensitivity(M, p.q, solve_lcp(M, p.q, tol=1e-11)).vjp(np.ones(side**2))
    np.testing.assert_allclose(q.grad[1], known.dq, atol=1e-6 * abs(known.dq).max())
    np.testing.assert_allclose(lower.grad[1], known.dlower, atol=1e-6 * abs(known.dlower).max())


def test_threads_give_the_same_gradients():
    data, gradients = planted(5, (300,))[:4], []
    for threads in (1, 3):
        tensors = leaves(*data)
        gradients.append(torch.autograd.grad(solve(*tensors, threads=threads).sum(), tensors))
    assert all(map(torch.equal, *gradients))


def test_function_transforms():
    M, q, lower, upper, z = map(torch.tensor, planted(6, (3,)))
    np.testing.assert_allclose(torch.vmap(solve, (0, 1, 0, 0))(M, q.T, lower, upper), z, atol=1e-8)
    assert gradcheck(
        lambda M: torch.vmap(solve)(M, q, lower, upper), leaves(M.numpy()), fast_mode=True
    )
    for data in (M[0], q, lower[0, 0], upper[0]), (M, q, lower, upper):
        plain = torch.autograd.functional.jacobian(solve, data)
        for found, known in zip(torch.func.jacrev(solve, (0, 1, 2, 3))(*data), plain, strict=True):
            np.testing.assert_allclose(found, known, atol=1e-12)
    bounds = torch.tensor([-1.0, 0.0], dtype=torch.float64)
    mapped = torch.vmap(lambda bound: solve(M, q, bound))(bounds)
    np.testing.assert_array_equal(mapped, [solve(M, q, bound).numpy() for bound in bounds])


def test_an_unsolved_problem_warns_and_is_nan():
    M, q = leaves(*ONE_UNSOLVABLE)
    with pytest.warns(LCPWarning, match="Problem 1 is infeasible"):
        z = solve(M, q)
    np.testing.assert_allclose(z.detach(), [[2, 0], [np.nan, np.nan]], atol=1e-8)
    (dq,) = torch.autograd.grad(z.sum(), q, retain_graph=True)
    np.testing.assert_allclose(dq, [[-0.5, 0], [np.nan, np.nan]])
    (dM,) = torch.autograd.grad(z[0].sum(), M)
    np.testing.assert_allclose(dM, [[-1, 0], [0, 0]], atol=1e-8)


@pytest.mark.parametrize("scale", [1, 0.1, 0.7])
def test_a_singular_block_warns_and_gives_least_norm(scale):
    M, q = leaves(*(scale * part for part in SEGMENT))
    z = solve(M, q, z0=[1, 1])
    with pytest.warns(LCPWarning, match="may not be unique"):
        z[0].backward()
    np.testing.assert_allclose(scale * q.grad, [-0.25, -0.25])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"M": torch.ones(2, 3)}, ValueError, "M must be a square"),
        ({"q": torch.ones(3)}, ValueError, r"q must have shape \(..., 2\)"),
        ({"lower": torch.zeros(4, 2)}, ValueError, "batch axes must broadcast"),
        ({"q": torch.tensor([1, np.nan])}, ValueError, r"q\[1\] is NaN"),
        ({"q": torch.ones(2) * 1j}, TypeError, "q must be real"),
        ({"M": torch.eye(2).to_sparse(1)}, ValueError, "sparse in both axes"),
        ({"tolerance": 1}, TypeError, "tolerance"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        solve(**{"M": torch.eye(2), "q": torch.ones(3, 2)} | arguments)
