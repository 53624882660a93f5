"""Results, warnings, progress bars and pickles."""

import dataclasses
import pickle
import sys

import numpy as np
import pytest

from lcpkit import LCPWarning, Result, Status, methods, solve_lcp

M = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
Q = -np.ones(20)


def test_fields_of_a_solved_problem():
    result = solve_lcp(M, Q, "psor", history=True)
    assert result.success
    assert result.status is Status.SOLVED
    assert f"{result.status}" == result.status == "solved"
    assert result.method == "psor"
    assert len(result.history) == result.iterations
    assert result.pivots == result.lps == 0
    assert result.certificate is result.solutions is None
    np.testing.assert_allclose(result.w, M @ result.z + Q, atol=1e-12)


def test_failure_warns_at_the_callers_line():
    with pytest.warns(LCPWarning, match="max_iter") as caught:
        result = solve_lcp(M, Q, "psor", max_iter=2)
    assert not result.success
    assert [warning.filename for warning in caught] == [__file__]


def test_repr_is_short_and_html_is_escaped():
    result = dataclasses.replace(solve_lcp(np.eye(500), -np.ones(500)), message="z < 0")
    assert repr(result).startswith("Result(status='solved'")
    assert len(repr(result)) < 120
    assert "z &lt; 0" in result._repr_html_()
    assert len(result._repr_html_()) < 2000


def test_progress_is_shown_only_when_asked(capfd):
    solve_lcp(M, Q, "psor")
    assert capfd.readouterr() == ("", "")
    result = solve_lcp(M, Q, "psor", progress=True)
    assert f"{result.iterations}it" in capfd.readouterr().err


def test_progress_names_its_missing_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="needs tqdm"):
        solve_lcp(M, Q, progress=True)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_result_survives_pickling(protocol):
    result = solve_lcp(M, Q, history=True)
    copy = pickle.loads(pickle.dumps(result, protocol))
    assert copy.success
    assert copy.attempts[-1].status is Status.SOLVED
    np.testing.assert_equal(dataclasses.asdict(copy), dataclasses.asdict(result))


@pytest.mark.parametrize(
    "method",
    [
        *(getattr(methods, name)() for name in methods.__all__),
        methods.PSOR(omega=1.5, E=[1, 2], K=[[0, 0], [1, 0]]),
        methods.ProjectionContraction(G=[1, 2], Q="identity"),
        methods.Direct(first_set=[True, False]),
    ],
    ids=lambda method: method.name,
)
def test_methods_are_frozen_values_that_pickle(method):
    copy = pickle.loads(pickle.dumps(method))
    assert copy == method != methods.PSOR(omega=1.5)
    assert hash(copy) == hash(method)
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.omega = 1.0


def test_a_method_shows_only_its_changed_options():
    assert repr(methods.PSOR(omega=1.5)) == "PSOR(omega=1.5)"


@pytest.mark.parametrize("kind", [Result, methods.PSOR])
def test_a_newer_pickle_is_refused(kind):
    with pytest.raises(pickle.UnpicklingError, match="upgrade lcpkit"):
        kind.__new__(kind).__setstate__({"version": 4})
