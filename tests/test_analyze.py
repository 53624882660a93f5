"""`analyze` against the definitions, computed from eigenvalues."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import hilbert

from lcpkit import analyze, gallery, solve_lcp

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


def has_positive_minors(M):
    """Whether all leading minors are positive, in exact arithmetic."""
    while len(M) and M[0, 0] > 0:
        M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]
    return len(M) == 0


def delicate_matrices():
    """Reducible or not, from clear cases to those within rounding of a change, in any units."""
    rng = np.random.default_rng(1)
    for _ in range(300):
        n = rng.integers(2, 8)
        B = rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.uniform(0.2, 1)) * (1 - np.eye(n))
        B = [B, B + B.T, -abs(B), -abs(B + B.T), B - B.T + 1e-9 * B][rng.integers(5)]
        edges = [abs(np.linalg.eigvals(abs(B))).max(), -np.linalg.eigvalsh(B + B.T)[0] / 2]
        edge = [*edges, abs(B).sum(axis=1)][rng.integers(3)]
        gap = rng.choice([-1, 1]) * 10.0 ** -rng.integers(1, 18)
        units = 10 ** rng.uniform(-9, 9, n) if rng.random() < 0.5 else np.ones(n)
        yield (B + np.eye(n) * (edge * (1 + gap) + 1e-30)) * np.outer(units, units), abs(gap)


@FORMATS
def test_no_answer_is_wrong_in_exact_arithmetic(form):
    undecided = []
    for M, gap in delicate_matrices():
        report, exact = analyze(form(M)), np.frompyfunc(Fraction, 1, 1)(M)
        diagonal = np.diag(exact.diagonal())
        assert report.h_matrix in (None, has_positive_minors(2 * abs(diagonal) - abs(exact)))
        assert report.positive_definite in (None, has_positive_minors(exact + exact.T))
        slack = Fraction(1e-13) if report.monotone else 0
        assert report.monotone == has_positive_minors(exact + exact.T + slack * diagonal)
        assert report.symmetric == (M == M.T).all()
        if None in (report.h_matrix, report.positive_definite):
            undecided.append(gap)
    assert sum(gap > 1e-10 for gap in undecided) < 15


@FORMATS
def test_triangular_matrices_in_any_order(form):
    order = np.random.default_rng(0).permutation(200)
    chain = np.eye(200) - 2 * np.eye(200, k=1)
    report = analyze(form(chain[order][:, order]))
    assert (report.m_matrix, report.monotone, report.spectral_radius) == (True, False, 0)
    assert analyze(form(gallery.murty(200).M)).h_matrix is True


@pytest.mark.parametrize(("below", "m_matrix"), [(0.1, True), (0.13, False)])
def test_a_strong_drift(below, m_matrix):
    # The eigenvalues are 1 - 2 sqrt(2 below) cos(k pi / 61), and the inverse has entries of 1e26.
    report = analyze(sp.diags([-below, 1, -2], [-1, 0, 1], shape=(60, 60)))
    assert report.m_matrix is m_matrix
    assert report.spectral_radius == pytest.approx(8 * below * np.cos(np.pi / 61) ** 2, rel=1e-6)


def test_an_ill_conditioned_matrix_is_never_denied():
    assert analyze(hilbert(9)).positive_definite is True
    assert analyze(hilbert(12)).positive_definite is not False
    assert analyze([[1, 1], [1, 1 - 1e-11]]).monotone is False


def test_large_networks_whose_rows_sum_to_rounding():
    step = sp.diags([1.0, -1.0], [0, 1], shape=(79, 80))
    edges = sp.vstack([sp.kron(step, sp.identity(80)), sp.kron(sp.identity(80), step)])
    weights = np.random.default_rng(0).uniform(0.1, 10, edges.shape[0])
    floating = sp.csr_array(edges.T @ sp.diags(weights) @ edges)
    assert analyze(floating[1:, 1:]).m_matrix is True
    report = analyze(floating)
    assert (report.monotone, report.positive_definite) == (True, None)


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


def test_cg_is_guaranteed_for_a_symmetric_definite_matrix():
    assert "cg" in analyze(hilbert(4)).guaranteed
    assert "cg" not in analyze([[1, 3], [-3, 1]]).guaranteed
    assert "cg" not in analyze([[1, 2], [2, 1]]).guaranteed


@pytest.mark.parametrize(("M", "cause"), [(np.ones((2, 3)), "square"), ([[np.nan]], "finite")])
def test_bad_input_names_its_cause(M, cause):
    with pytest.raises(ValueError, match=cause):
        analyze(M)
