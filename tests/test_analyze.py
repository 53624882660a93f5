"""`analyze` against the definitions, computed from eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import analyze, solve_lcp

FORMATS = pytest.mark.parametrize("form", [np.asarray, sp.csr_array], ids=["dense", "sparse"])
PROPERTIES = ("symmetric", "monotone", "positive_definite", "z_matrix", "m_matrix", "h_matrix")


def laplacian(n):
    return sp.diags([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def random_matrices():
    rng = np.random.default_rng(0)
    for _ in range(150):
        n = rng.integers(2, 9)
        B = rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.uniform(0.3, 1))
        B = -np.abs(B) if rng.random() < 0.5 else B
        B = (B + B.T) / 2 if rng.random() < 0.5 else B
        np.fill_diagonal(B, rng.uniform(0.1, 0.8, n) * n)
        yield B


@FORMATS
@pytest.mark.parametrize(
    ("M", "holds"),
    [
        ([[2, -1], [-1, 2]], PROPERTIES),
        ([[1, -1], [-1, 1]], ("symmetric", "monotone", "z_matrix")),
        ([[0, 0], [0, 0]], ("symmetric", "monotone", "z_matrix")),
        ([[0, 1], [-1, 0]], ("monotone",)),
        ([[1, -5], [0, 1]], ("z_matrix", "m_matrix", "h_matrix")),
        ([[1, 3], [-3, 1]], ("monotone", "positive_definite")),
        ([[1, 2], [2, 1]], ("symmetric",)),
        ([[-2, 1], [1, -2]], ("symmetric", "h_matrix")),
    ],
)
def test_known_matrices(form, M, holds):
    report = analyze(form(np.array(M, dtype=float)))
    assert {p: getattr(report, p) for p in PROPERTIES} == {p: p in holds for p in PROPERTIES}


@FORMATS
def test_random_matrices(form):
    for M in random_matrices():
        report = analyze(form(M))
        off = M - np.diag(M.diagonal())
        h_matrix = np.linalg.eigvals(M - off - np.abs(off)).real.min() > 0
        assert report.n == len(M)
        assert report.symmetric == (M == M.T).all()
        assert report.monotone == report.positive_definite == (np.linalg.eigvalsh(M + M.T)[0] > 0)
        assert report.z_matrix == (off <= 0).all()
        assert report.h_matrix == h_matrix
        assert report.m_matrix == (h_matrix and report.z_matrix)


@FORMATS
def test_spectral_radius_is_that_of_ahns_condition(form):
    for M in random_matrices():
        identity, E, K = np.eye(len(M)), np.diag(1 / M.diagonal()), np.tril(M, -1)
        G = np.linalg.solve(identity - E @ np.abs(K), np.abs(identity - E @ (M - K)))
        radius = np.abs(np.linalg.eigvals(G)).max()
        assert analyze(form(M)).spectral_radius == pytest.approx(radius, rel=1e-4, abs=1e-4)


def test_laplacian():
    report = analyze(laplacian(30))
    assert (report.n, report.nnz) == (30, 88)
    assert report.spectral_radius == pytest.approx(np.cos(np.pi / 31) ** 2, rel=1e-6)


def test_a_large_grid_is_decided_by_dominance():
    report = analyze(sp.kronsum(laplacian(100), laplacian(100)))
    assert all(getattr(report, p) is True for p in PROPERTIES)


def test_costly_questions_are_left_unknown():
    n = 20_000
    rng = np.random.default_rng(0)
    B = sp.coo_array((rng.normal(size=8 * n), tuple(rng.integers(n, size=(2, 8 * n)))), (n, n))
    report = analyze(B @ B.T + sp.identity(n))
    assert report.positive_definite is None
    assert "pc" not in report.guaranteed


def test_guarantees_follow_the_class():
    papers = {"pc", "psor", "pc-linesearch", "direct"}
    for M, expected in [
        ([[2.0, -1.0], [-1.0, 2.0]], papers),
        ([[1.0, -5.0], [0.0, 1.0]], {"psor", "direct"}),
        ([[1.0, 3.0], [-3.0, 1.0]], {"pc", "pc-linesearch"}),
        ([[1.0, 2.0], [2.0, 1.0]], set()),
    ]:
        assert papers & set(analyze(M).guaranteed) == expected
        for name in sorted(expected):
            result = solve_lcp(M, -np.array(M) @ [1.0, 2.0], name)
            np.testing.assert_allclose(result.z, [1, 2], atol=1e-6)


@pytest.mark.parametrize(("M", "cause"), [(np.ones((2, 3)), "square"), ([[np.nan]], "finite")])
def test_bad_input_names_its_cause(M, cause):
    with pytest.raises(ValueError, match=cause):
        analyze(M)
