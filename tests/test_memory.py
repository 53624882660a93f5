"""Under any limit on address space, a call returns or raises MemoryError.

Run as a script, this file sweeps the limit in forks, and prints the calls that did neither.
Its arguments are a factor on the problems' sizes, and parts of the names of the calls.
"""

import os
import pickle
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import lcpkit
from lcpkit import gallery, methods

NAMES = ["auto", *(getattr(methods, name).name for name in methods.__all__)]
BRIEF = {"max_iter": 2, "time_limit": 0.1}


def calls(factor):
    sparse, n = gallery.optimal_stopping(int(400 * factor**0.5)), int(1300 * factor**0.5)
    grid = gallery.obstacle(int(400 * factor**0.5)).M
    for kind, M, q in [("sparse", grid, sparse.q), ("dense", np.eye(n) + 0.1, -np.ones(n))]:
        for name in NAMES:
            yield f"{kind} {name}", partial(lcpkit.solve_lcp, M, q, name, **BRIEF)
        solver, z = lcpkit.Solver(M, **BRIEF), abs(q)
        yield f"{kind} Solver", lambda M=M, q=q: lcpkit.Solver(M, **BRIEF).solve(q)
        yield f"{kind} pickle", partial(pickle.dumps, solver)
        yield f"{kind} analyze", partial(lcpkit.analyze, M[:20_000, :20_000])
        yield f"{kind} batch", partial(lcpkit.solve_lcp_batch, M, np.tile(q, (3, 1)), **BRIEF)
        yield f"{kind} box qp", partial(lcpkit.solve_qp, M, q, lb=0, **BRIEF)
        yield f"{kind} qp", partial(lcpkit.solve_qp, M, q, M, q, **BRIEF)
        affine = {"F": lambda z, M=M, q=q: M @ z + q, "z0": z, "jac": lambda _, M=M: M}
        yield f"{kind} ncp", partial(lcpkit.solve_ncp, **affine, **BRIEF)
        even = len(q) // 2 * 2
        W = M[:even, :even].copy()
        yield f"{kind} contact", partial(lcpkit.solve_contact, W, q[:even], 0.5, dim=2, **BRIEF)
    yield "nonsymmetric newton", partial(lcpkit.solve_lcp, sparse.M, sparse.q, "newton", **BRIEF)
    operator = LinearOperator(grid.shape, grid.dot, dtype=float)
    yield "operator", partial(lcpkit.solve_lcp, operator, sparse.q, history=True, **BRIEF)
    yield "game", partial(lcpkit.solve_bimatrix, M[::2, ::2], M[1::2, ::2], **BRIEF)
    small = np.tile(np.eye(3), (int(100_000 * factor), 1, 1))
    yield "many small", partial(lcpkit.solve_lcp_batch, small, -np.ones(3))
    chain = sp.csr_array(gallery.american_put(int(300_000 * factor)).M)
    found = lcpkit.solve_lcp(chain, -np.ones(chain.shape[0]))
    yield "sensitivity", lambda: lcpkit.sensitivity(chain, -(found.z**0), found).vjp(found.z)


def outcome(call, megabytes):
    """0 if the call returns, 1 if it raises MemoryError, and anything else if it does neither."""
    import resource

    if os.fork():
        return os.waitstatus_to_exitcode(os.wait()[1])
    code = 2
    try:
        with open("/proc/self/statm") as file:
            size = int(file.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size + int(megabytes * 1e6),) * 2)
        call()
        code = 0
    except MemoryError:
        code = 1
    finally:
        os._exit(code)


def sweep(factor="1", *parts):
    warnings.simplefilter("ignore")
    for name, call in calls(float(factor)):
        if parts and not any(part in name for part in parts):
            continue
        megabytes = 0
        while (code := outcome(call, megabytes)) == 1 and megabytes < 1e4:
            megabytes = 1.6 * megabytes + 2
        if code:
            print(f"{name} with {megabytes:.0f} MB: exit code {code}")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_no_limit_aborts_the_interpreter():
    # OpenBLAS ends the process if it cannot get its own buffers.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
    done = subprocess.run(
        [sys.executable, __file__], capture_output=True, text=True, env=environment
    )
    # SuperLU prints a line of its own before it raises.
    faults = [line for line in done.stdout.splitlines() if "exit code" in line]
    assert (done.returncode, faults) == (0, []), done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_factor_that_fits_without_the_buffer_of_its_products():
    # Only a narrow range of limits shows this, and the sweep above can step over it.
    script = """
import numpy as np, lcpkit, test_memory
M, q = np.eye(1000) + 0.1, -np.ones(1000)
for A, threads in (M, 1), (M, 2), (np.triu(M), 2):
    call = lambda: lcpkit.solve_lcp(A, q, "newton", threads=threads)
    print(*{test_memory.outcome(call, megabytes) for megabytes in [*range(0, 300, 10), 1e5]})
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=Path(__file__).parent
    )
    assert done.stdout.splitlines() == ["0 1"] * 3, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_pools_of_threads_are_freed():
    p, before = gallery.he_box(300), len(os.listdir("/proc/self/task"))
    for threads in range(2, 13):
        assert lcpkit.solve_lcp(p.M, p.q, upper=p.upper, threads=threads).success
    assert len(os.listdir("/proc/self/task")) - before < 45


if __name__ == "__main__":
    sweep(*sys.argv[1:])
