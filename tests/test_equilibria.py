"""Markets, networks and economies with planted equilibria, in any units and from far starts."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import solve_ncp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def network(rng, nodes=60, arcs=400):
    """Flows on arcs and prices at nodes, where ties make the flows far from unique."""
    tail = rng.integers(nodes, size=arcs)
    head = (tail + rng.integers(1, nodes, arcs)) % nodes
    ends = (np.repeat([1.0, -1.0], arcs), (np.r_[head, tail], np.tile(np.arange(arcs), 2)))
    A, price = sp.csr_array(ends, shape=(nodes, arcs)), rng.uniform(10, 50, nodes)
    used = (A.T @ price > 0) & (rng.random(arcs) < 0.7)
    cost = np.where(used, A.T @ price, abs(A.T @ price) + 1)
    scale = rng.uniform(1e3, 1e4, nodes)
    supply = scale * np.sqrt(price) + A @ (used * rng.uniform(0, 1e4, arcs))

    def F(z):
        flow, p = z[:arcs], z[arcs:]
        return np.r_[cost - A.T @ p, A @ flow + scale * np.sqrt(p) - supply]

    def jac(z):
        return sp.bmat([[None, -A.T], [A, sp.diags(0.5 * scale / np.sqrt(z[arcs:]))]], "csr")

    return F, jac, np.r_[np.zeros(arcs), np.full(nodes, 1e-3)], price


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spread", [0, 6])
def test_a_degenerate_network(spread, seed):
    rng = np.random.default_rng(seed)
    F, jac, lower, price = network(rng)
    rows, units = 10.0 ** rng.integers(-spread, spread + 1, (2, len(lower)))
    result = solve_ncp(
        lambda x: rows * F(x * units),
        10 ** rng.uniform(-1, 1, len(lower)) / units,
        jac=lambda x: sp.diags(rows) @ jac(x * units) @ sp.diags(units),
        lower=lower / units,
    )
    assert result.success
    np.testing.assert_allclose((result.z * units)[-len(price) :], price, rtol=1e-6)
    assert result.attempts[0].method == "interior-point"
    assert result.counts["factorizations"] < 60


def economy(rng, goods=6, households=3):
    """Prices and incomes of an exchange economy with CES demands and no numeraire."""
    price, elasticity = rng.uniform(1, 5, goods), rng.uniform(1, 4, (households, 1))
    owned = rng.uniform(1, 10, (households, goods))
    # Everyone wants just what they own at these prices, so there is no other equilibrium.
    taste = owned * price**elasticity

    def F(z):
        p, income = z[:goods], z[goods:]
        wanted = taste * p**-elasticity
        demand = wanted * (income / (wanted @ p))[:, None]
        return np.r_[(owned - demand).sum(axis=0), income - owned @ p]

    return F, price, goods + households


@pytest.mark.parametrize("seed", range(12))
def test_an_economy_without_a_numeraire_finds_real_prices(seed):
    rng = np.random.default_rng(seed)
    F, price, n = economy(rng)
    result = solve_ncp(F, 10 ** rng.uniform(-1, 1, n))
    assert result.success
    found = result.z[: len(price)]
    np.testing.assert_allclose(found / found[0], price / price[0], rtol=1e-6)


def test_collapsed_prices_are_no_equilibrium():
    F, price, n = economy(np.random.default_rng(0))
    found = solve_ncp(F, np.full(n, 1e-20)).z[: len(price)]
    np.testing.assert_allclose(found / found[0], price / price[0], rtol=1e-6)


@pytest.mark.parametrize("z0", [6, 20, 100])
def test_a_start_on_a_tail_that_tends_to_zero(z0):
    result = solve_ncp(lambda p: (p - 2) * np.exp(-p), [z0])
    assert result.success
    assert result.z == pytest.approx([2])


def test_a_start_on_an_exponential_wall():
    result = solve_ncp(lambda z: np.exp(z) - 2, [700.0])
    assert result.z == pytest.approx([np.log(2)])
    assert result.iterations < 30


def test_restarts_give_the_same_bits_and_end_by_themselves():
    with pytest.warns(UserWarning, match="stalled"):
        first, second = (solve_ncp(lambda z: -2 - np.sin(z), [1.0]) for _ in range(2))
    assert len(first.attempts) > 3
    assert (first.z == second.z).all()
