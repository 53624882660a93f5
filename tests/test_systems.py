"""Multigrid finds the components of elasticity from M, in any layout, and takes hints."""

import pickle

import numpy as np
import pytest

from lcpkit import gallery, methods, solve_lcp


def planted(p, seed=0):
    """The contact of the gallery, with a known displacement."""
    random = np.random.default_rng(seed)
    z, force = 0.01 * random.random(len(p.q)), np.isfinite(p.lower) * random.normal(size=len(p.q))
    lower = np.where(force > 0, z, p.lower)
    return gallery.Problem(p.M, 0.01 * force.clip(min=0) - p.M @ z, lower, p.upper, z)


def keep(p, rows):
    return gallery.Problem(p.M[rows][:, rows], *(x[rows] for x in p[1:4]), None)


def cycles(p, method="multigrid"):
    p = planted(p) if p.solution is None else p
    result = solve_lcp(p.M, p.q, method, lower=p.lower, upper=p.upper)
    np.testing.assert_allclose(result.z, p.solution, atol=1e-6)
    return result.counts["cycles"]


@pytest.mark.parametrize(("side", "dim"), [(48, 2), (11, 3)])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("rollers", ["none", "removed", "fixed"])
def test_layouts(side, dim, grouped, rollers):
    p = gallery.elastic_contact(side, dim)
    rows = np.arange(len(p.q))
    # One component is held on a face, which breaks the pattern of the others if it is removed.
    held = (rows % dim == 0) & (rows // dim % side == 0)
    rows = rows[~held] if rollers == "removed" else rows
    rows = rows[np.argsort(rows % dim, kind="stable")] if grouped else rows
    p = planted(keep(p, rows))
    if rollers == "fixed":
        p.lower[held[rows]] = p.upper[held[rows]] = p.solution[held[rows]]
    assert cycles(p) <= 45


def test_mixing_the_components_is_far_slower():
    p = gallery.elastic_contact(40)
    assert 2 * cycles(p) < cycles(p, methods.Multigrid(block_size=1))


@pytest.mark.parametrize(("side", "dim"), [(48, 2), (10, 3)])
def test_near_incompressibility(side, dim):
    assert cycles(gallery.elastic_contact(side, dim, poisson=0.49)) <= 160


def test_auto_sends_a_solid_to_multigrid():
    p = planted(gallery.elastic_contact(64))
    assert cycles(p, "auto") <= 45


def test_a_near_nullspace_undoes_mixed_units():
    p, d = gallery.obstacle(64), 2.0 ** np.random.default_rng(0).uniform(-0.3, 0.3, 64**2)
    p = planted(p._replace(M=p.M.multiply(np.outer(d, d)).tocsr(), lower=np.full(64**2, -np.inf)))
    assert cycles(p, methods.Multigrid(near_nullspace=1 / d)) < cycles(p)


def test_hints_are_checked_and_pickle():
    modes = np.tile(np.identity(2), (48 * 49, 1))
    method = pickle.loads(pickle.dumps(methods.Multigrid(block_size=2, near_nullspace=modes)))
    assert cycles(gallery.elastic_contact(48), method) <= 45
    with pytest.raises(ValueError, match="near_nullspace must have length 2"):
        solve_lcp(np.identity(2), [1, 1], method)
    with pytest.raises(ValueError, match="near_nullspace must be a finite"):
        methods.Multigrid(near_nullspace=[np.nan])
    with pytest.raises(ValueError, match="block_size must be at least 1"):
        methods.Multigrid(block_size=0)
