"""Multigrid takes few passes on every kind of elliptic problem, and auto finds it."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import gallery
from support import check


def anisotropic(side):
    line = gallery.obstacle(side, 1).M
    return gallery.optimal_stopping(side)._replace(M=sp.kronsum(line, 0.01 * line, format="csr"))


def stretched_elements(side):
    """Bilinear elements, whose stretching puts large positive entries off the diagonal."""
    line, mass = gallery.obstacle(side, 1).M, sp.diags([1, 4.0, 1], [-1, 0, 1], shape=(side, side))
    M = sp.csr_array(sp.kron(line, mass) + 0.05 * sp.kron(mass, line))
    return gallery.optimal_stopping(side)._replace(M=M)


@pytest.mark.parametrize("side", [60, 160])
@pytest.mark.parametrize(
    "make",
    [
        gallery.obstacle,
        gallery.torsion,
        gallery.journal_bearing,
        gallery.optimal_stopping,
        gallery.triangle_mesh,
        anisotropic,
        stretched_elements,
    ],
)
def test_few_passes(make, side):
    assert check(make(side), "multigrid").iterations <= 20


@pytest.mark.parametrize("side", [500, 501])
def test_a_jump_at_the_edge_costs_no_passes(side):
    assert check(gallery.obstacle(side), "multigrid").iterations <= 3


@pytest.mark.parametrize(
    "make", [gallery.torsion, gallery.optimal_stopping, gallery.triangle_mesh, stretched_elements]
)
def test_threads_cost_no_passes(make):
    p = make(280)
    alone, *shared = (check(p, "multigrid", threads=threads) for threads in (1, 2, 5, 24))
    for result in shared:
        assert result.iterations <= alone.iterations + 2
        np.testing.assert_allclose(result.z, alone.z, atol=1e-6 * abs(alone.z).max())


def test_three_dimensions():
    assert check(gallery.obstacle(20, 3), "multigrid").iterations <= 12


def test_warm_start():
    p = gallery.torsion(60)
    nearby = check(gallery.torsion(60, twist=10.1), "multigrid").z
    np.testing.assert_allclose(check(p, "multigrid", z0=nearby).z, check(p, "newton").z, atol=1e-7)


def test_a_start_with_far_too_much_contact():
    p = gallery.obstacle(200)
    assert check(p, "multigrid", z0=(check(p).z - 0.3).clip(min=0)).iterations <= 8


def test_auto_finds_the_fast_paths():
    assert check(gallery.obstacle(100)).method == "multigrid"
    assert check(gallery.triangle_mesh(100)).method == "multigrid"
    assert check(stretched_elements(100)).method == "multigrid"
    assert check(gallery.he_box(100)).method == "psor"
    assert check(gallery.american_put(5000)).method == "direct"
