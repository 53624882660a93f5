"""The NumPy layer under both frameworks, which the light test suite can run without them."""

import numpy as np
import pytest
import scipy.sparse as sp

from layer_support import planted
from lcpkit._batch import layer

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["auto", "pc", "interior-point"])
@pytest.mark.parametrize("spread", [0, 3])
def test_the_states_are_those_of_the_known_solution(method, spread):
    M, q, lower, upper, z = planted(0, (4, 5), n=10, symmetric=True)
    rows = 10.0 ** np.random.default_rng(0).integers(-spread, spread + 1, 10)
    found, states = layer.solve(rows[:, None] * M, [rows * q, lower, upper], {"method": method})
    np.testing.assert_allclose(found, z, atol=1e-6)
    known = np.select([z == lower, z == upper], [layer.AT_LOWER, layer.AT_UPPER], layer.FREE)
    np.testing.assert_array_equal(states, known)


def test_a_fixed_variable_follows_the_bound_that_it_presses_on():
    _, states = layer.solve(np.eye(2), [np.array([1, -5]), np.array(2), np.array(2)], {})
    assert list(states) == [layer.AT_LOWER, layer.AT_UPPER]


def matrices(kind, n, rng):
    for _ in range(5):
        B = rng.normal(size=(n, n)) * (abs(np.subtract.outer(range(n), range(n))) <= 2)
        B = B + rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.03) * (kind != "banded")
        np.fill_diagonal(B, 0)
        # A factor that does not pivot breaks down on the tiny diagonal.
        yield {"indefinite": B + B.T + 1e-13 * np.eye(n), "definite": B + B.T + 20 * np.eye(n)}.get(
            kind, B + 3 * np.eye(n)
        )


@pytest.mark.parametrize("kind", ["definite", "indefinite", "banded", "general"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("form", ["stack", "shared", "sparse list", "sparse shared"])
def test_active_systems_have_their_known_solutions(form, transposed, kind):
    rng, n = np.random.default_rng(0), 90
    M = np.array(list(matrices(kind, n, rng)))[: 1 if "shared" in form else 5]
    states = rng.choice(np.int8([layer.FREE] * 8 + [layer.AT_LOWER, layer.AT_UPPER]), (2, 5, n))
    A = np.where(states[..., None] == layer.FREE, M, np.eye(n))
    x = rng.normal(size=states.shape)
    b = np.einsum("...ji,...j" if transposed else "...ij,...j", A, x)
    given = [sp.csr_array(m) for m in M] if "sparse" in form else M
    found = layer.solve_active(given, states, b, transposed, {"threads": 2})
    np.testing.assert_allclose(found, x, atol=1e-7)


@pytest.mark.parametrize(("count", "n"), [(0, 3), (3, 0)])
def test_an_empty_batch(count, n):
    M = np.zeros((count, n, n))
    z, states = layer.solve(M, [np.ones(n), np.array(0), np.array(1)], {})
    assert z.shape == layer.solve_active(M, states, z, True, {}).shape == (count, n)
