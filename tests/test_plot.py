"""The plots show the data of the result, on the axes that they are given."""

import subprocess
import sys

import numpy as np
import pytest

from lcpkit import gallery, plot, solve_lcp, solve_qp
from support import check

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture
def ax():
    return Figure().subplots()


def labels(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence(ax):
    p = gallery.dense_spd(8)
    runs = [check(p, method, history=True) for method in ("psor", "pc")]
    assert plot.convergence(runs, ax) is ax
    plot.convergence({"program": solve_qp(p.M, p.q, lb=0, history=True)}, ax)
    assert labels(ax) == ["psor", "pc", "program"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), runs[1].history)
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(check(p), ax)


def test_complementarity(ax):
    bounds = {"lower": [0, 0, 0, -np.inf], "upper": [1, 1, 1, np.inf]}
    plot.complementarity(solve_lcp(np.eye(4), [2, -0.25, -4, 5], **bounds), ax, **bounds)
    assert labels(ax) == ["free", "at the lower bound", "at the upper bound"]
    points = np.vstack([group.get_offsets() for group in ax.collections])
    np.testing.assert_allclose(points, [[0.25, 0], [-5, 0], [0, 2], [0, -3]], atol=1e-12)


def test_solution_on_a_line(ax):
    plot.solution(solve_lcp(np.eye(3), [1, -1, -9], upper=2), ax=ax, upper=2, x=[5, 6, 7])
    marked = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert marked["at the lower bound"] == [[5, 0]]
    assert marked["at the upper bound"] == [[7, 2]]


def test_solution_on_a_plane(ax):
    p = gallery.torsion(12)
    result = check(p)
    plot.solution(result, (12, 12), ax, lower=p.lower, upper=p.upper)
    assert labels(ax) == ["at the upper bound"]
    contact = ~ax.collections[1].get_array().mask.ravel()
    np.testing.assert_array_equal(contact, result.z == p.upper)
    with pytest.raises(ValueError, match="144 nodes"):
        plot.solution(result, (12, 11), ax)


def test_extras_are_imported_late():
    script = "import lcpkit, sys; print({'matplotlib', 'tqdm', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
