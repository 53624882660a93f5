"""Results, warnings, progress bars and pickles."""

import base64
import dataclasses
import pickle
import sys
import zlib

import numpy as np
import pytest

from lcpkit import Attempt, LCPWarning, Result, Status, methods, solve_lcp

M = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
Q = -np.ones(20)

# A Result and a PSOR as release 0.1 pickled them. These bytes must load for ever.
VERSION_1 = base64.b64decode(
    "gAJjbGNwa2l0ClJlc3VsdApxACmBcQF9cQIoWAcAAAB2ZXJzaW9ucQNLAVgGAAAAZmllbGRzcQR9cQUoWAEAAAB6cQZj"
    "bnVtcHkuY29yZS5tdWx0aWFycmF5Cl9yZWNvbnN0cnVjdApxB2NudW1weQpuZGFycmF5CnEISwCFcQljX2NvZGVjcwpl"
    "bmNvZGUKcQpYAQAAAGJxC1gGAAAAbGF0aW4xcQyGcQ1ScQ6HcQ9ScRAoSwFLAoVxEWNudW1weQpkdHlwZQpxElgCAAAA"
    "ZjhxE4mIh3EUUnEVKEsDWAEAAAA8cRZOTk5K/////0r/////SwB0cRdiiWgKWBAAAAAAAAAAAAAAQAAAAAAAAAAAcRho"
    "DIZxGVJxGnRxG2JYAQAAAHdxHGgHaAhLAIVxHWgOh3EeUnEfKEsBSwKFcSBoFYloClgQAAAAAAAAAAAAAAAAAAAAAAAI"
    "QHEhaAyGcSJScSN0cSRiWAYAAABzdGF0dXNxJVgGAAAAc29sdmVkcSZYBwAAAG1lc3NhZ2VxJ2gmWAYAAABtZXRob2Rx"
    "KFgFAAAAbGVta2VxKVgKAAAAaXRlcmF0aW9uc3EqSwJYCAAAAHJlc2lkdWFscStHAAAAAAAAAABYBAAAAHRpbWVxLEc+"
    "5Pi1iONo8VgHAAAAaGlzdG9yeXEtTlgLAAAAY2VydGlmaWNhdGVxLk5YBgAAAGNvdW50c3EvfXEwWAYAAABwaXZvdHNx"
    "MUsCc1gIAAAAYXR0ZW1wdHNxMl1xMyhoKVgFAAAAc21hbGxxNGgmSwJHAAAAAAAAAAB0cTVhWAkAAABzb2x1dGlvbnNx"
    "Nk51dWJjbGNwa2l0Lm1ldGhvZHMKUFNPUgpxNymBcTh9cTkoaANLAWgEfXE6KFgFAAAAb21lZ2FxO0c/+AAAAAAAAFgD"
    "AAAAbGFtcTxHP/AAAAAAAABYAQAAAEVxPU5YBQAAAHN3ZWVwcT5YCQAAAHN5bW1ldHJpY3E/WAEAAABLcUBOdXVihnFB"
    "Lg=="
)
# The same for a QPResult, a GameResult, a BatchResult and a Solver, compressed.
OTHERS_1 = base64.b64decode(
    "eNp9VwmYHEUVntk7k002CQkkiNgiyETJCIoaETNrSBylYRIqqOMRx+6emqlme7rnVdfs7KwZTdTdsIiIxoOgSLxFUcED"
    "b4O73vd9i4j3DR54RnyvuntmCCu931fTXVXv/1+9ev+r2v0DWcdzGlOuylyym/Gw6akMpDYfgHQHBrKl0VQqNc1l6AY+"
    "DJrp0gh+V13uVUIY6sBwVneEylLNEEaij8Cb5hUY1aZ1HoZWjcNY6Qz8ulRwQ/LQrTQtz3BDo+Uq4fqGwm4VeFxavsNz"
    "sELD1LkSQQUypdX44fqKSzeQWxoBvsLKUoY6sc9S6FgI4+ZQaQy7EnBYVUjFT2kIG+XWOawu5NeU9+04dug67ZpwQxXI"
    "NkwUNZ8TNH0VwpoOrNWUVcvBYXc2ZlhnDoeawlKK1xs484S9sD67nHcbShuIEhfVkEFNWnVaqhP403wGThSj5lDXNwUn"
    "WaU0vszARsdv1hvtnBNInqvjJriWlFY7U5YcTUMlmw7uy6ZoVsavRKNwspmagwc4ZSeocCfMcJ9eMnCKRrXhgXppHq7B"
    "PwdOnYcHMTAOwoMZnJY102Z6Dh4SA1ZUu4F2p5cGaOlb4YyFyw/CQxmcmTUHNdb5kC0Wixfeg49uTHR+s70gTimtSFaT"
    "WropDw8TSPNwBmcp2GJryzbkxCahHX2EQPazGZxD7Pj9SHHmglMu200X1+uXyxm7rXiYgUdtZnCugkdHALPwmATgsQSw"
    "lcHjYvfPQwB0YYLIj/b/5eHx5Mj5DJ6gYJtdGiacsh3MQD7BmiSsJzLYHmNdEGGNpXoP7CCQnQyepKBg65UG9mXcUe40"
    "hycXbo3nav6GdOuWV+5m4FN6GbgKG+rrDV7YGxzEpmY1wOx1raR05FK5VdexFIeLis2mnYi0YNV5ItOLUabFDuzKCpSm"
    "QD3uzooRMSoitRU5yotLo+FZbfxxLN+oWSg3u21U+LRLSVHLwSUioyViNVUATIybKdETj1hd2HbUaxesFcfERFGgOPYI"
    "zPtLxcYkik+lKD6NwdPjKJaiKN47KZ5BYXwmg2cpeLYtuumwl2yfw6BMtgNz8NzIdm3q+IcwLMKwGTgKKrYWcMNqB9Vq"
    "CLzrbmEy3pF5qPaFbLulHJHErIYxEx1wuzG7LCu6+TVFHnkM6tojMz0PfuTTmp4zk93sCMilBgNQIKNUbUGYQCmCajKY"
    "7kK1/t/yUkv7YYaw2gxmFTzPFpkEZR+hdBg8Pw7RC0Qk0V1bYT9J9ACDFyYS3QcvurdE8wpebC/shbmoSldcrCUK5rUY"
    "PF6f4nCQK7jcFuMJ3QLRXcHgJTHdlTGduxVeSnRXMXgZ0on71oKr7SRM6XhRI0mYXk5LewWDQwpeaYtVCderiOvVDF4T"
    "c11zf7t/mDCuZfBaBa+zMSvz2w/dfDtphVjKVN5DuC5Bfj0hX8/gSIz8hgh5I05dvLq+eP3iDXzpmqXD2xaPjJhLtywe"
    "2JHKwxuJ4E0M3qzgLVG5ILUqeGsH3mamk0xKkujtmEQ3dOAd3SR6JwovOpT8KrdC1/Y43Ig6vIJ0GBiz/UedjSdNJTRq"
    "WETwCNRdkkMTd6dihG7ND88yrFB39xUBOktwfs64QHBnSo/quUZQNS42LL9igBHjy6CFuKh8briKzh4/UMYsl0EO3oVi"
    "7+3+u1HtI6j2/J1dtedTOw7cbY4cidX+nuxyZ+FNZnTSN9zpAA/Cm810k6rCe7NRnvm8pfC28L7S6VRWjCpvGZYumVtC"
    "roxQ8QZ5rbhvhM0qro7D+7We8RbheXhz+IA53HVJwS3ZPo8/WFoXH62BrGBNw8WFWHU9+JC40Uz3WX2Y90T9EUqHjzL4"
    "WFyiPr5Mof8Ebf9RBrcq+KQtuiJeJNMlBp+KTT99fHUj6X6GbD/L4HMKPm+LixLbL5DtFxl8Kbb98nKV8Stk+1UGX1Pw"
    "9eiAwetTMwrzN6jsh311bA/drGQGvonZ960OfLubfd+JAl+3lHRn4LtZcyBx4nvkxPcZ/ICcGJyDHyaCPhd+RIL+MYPb"
    "lhf0T7Sgx2NfyYZOCbidHP4pgzsU/MxOWH5OLL9g8EtiGZqDX4nb+otmuu8Xfk0Av2HwWwW/6wL8ngD+wOCPMcCfolid"
    "dp+qizE77iU1CXcS5F0M/qzgL7aCv4pMHLFcdIkMM7v37GIZ+BvG7e4O/L0bt39EuRXUec2Cfxbydx2m51p9JntWHf7V"
    "zShdYHfCv4vaIGxx3oD/6KytBrJlyQoc01NM+C/tWpSyQYtLuKd3rlNns9HgUlIo4rXLNL0bB+UA/jI5iG1UtuQQDRxX"
    "E7vLXj8ph2n81Hk5og1HsVVyDNuIHdUklVzRR5SJiVbq+eM9olX3R4SX6tUx0YQ2XKOJ1mqiMX1x9pUMvFCuw66OPIFw"
    "dQTxSi/X41dh2872VXecfeV5enrdminTzV1uwKGirplUvsueW3eVPFF3aliUtW05U/Kkbpe+TuM/FHIjdi2IiQW9AUpI"
    "blVCuYnmNTH4Sp6Mr7n/AV8H17I="
)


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


def test_version_1_pickles_load():
    result, method = pickle.loads(VERSION_1)
    assert result.success
    assert (result.z.tolist(), result.w.tolist(), result.pivots) == ([2, 0], [0, 3], 2)
    assert result.attempts == [Attempt("lemke", "small", Status.SOLVED, 2, 0.0)]
    assert method == methods.PSOR(omega=1.5, sweep="symmetric")


def test_version_1_pickles_of_the_other_kinds_load():
    program, game, batch, solver = pickle.loads(zlib.decompress(OTHERS_1))
    assert program.success
    assert (*program.x, *program.z, program.objective) == pytest.approx((1, 2, -3))
    assert (game.status, game.y.tolist(), game.payoffs) == ("solved", [0, 1], (0, 3))
    assert (list(batch.status), batch[0].z, batch[1].certificate) == (
        ["solved", "infeasible"],
        2,
        1,
    )
    assert solver.solve([-4, 1]).iterations == 0
    assert solver.solve([-9, -30]).z.tolist() == [1, 5]


@pytest.mark.parametrize("kind", [Result, methods.PSOR])
def test_a_newer_pickle_is_refused(kind):
    with pytest.raises(pickle.UnpicklingError, match="upgrade lcpkit"):
        kind.__new__(kind).__setstate__({"version": 3})
