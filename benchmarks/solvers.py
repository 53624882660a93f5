"""lcpkit and its peers. Each takes a problem and returns the call to time, which gives z."""

import glob
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from judge import TOL, checker
from specialists import Call


def dense(M: Any) -> Any:
    return M.toarray() if sp.issparse(M) else M


def lcpkit(p: Any, **controls: Any) -> Call:
    from lcpkit import solve_lcp

    M, q = p.M, p.q
    if p.lower.any() or np.isfinite(p.upper).any():
        controls |= {"lower": p.lower, "upper": p.upper}
    return (lambda: solve_lcp(M, q, **controls).z) if controls else lambda: solve_lcp(M, q).z


def quantecon(p: Any) -> Call:
    from quantecon.optimize import lcp_lemke

    M, q, pivots = dense(p.M), p.q, 1000 + 20 * len(p.q)
    lcp_lemke(np.eye(2), -np.ones(2), max_iter=pivots)
    return lambda: lcp_lemke(M, q, max_iter=pivots).z


def numba_psor(p: Any, omega: float) -> Call:
    """Projected SOR. Each race gives the best omega of a scan."""
    import numba

    @numba.njit(fastmath={"reassoc", "contract"})
    def sweep(
        starts: Any, columns: Any, values: Any, gain: Any, q: Any, lower: Any, upper: Any, z: Any
    ) -> float:
        largest = 0.0
        for i in range(np.uint32(0), np.uint32(len(z))):
            w = q[i]
            for k in range(starts[i], starts[i + np.uint32(1)]):
                w += values[k] * z[columns[k]]
            moved = min(upper[i], max(lower[i], z[i] - gain[i] * w))
            largest = max(largest, abs(moved - z[i]))
            z[i] = moved
        return largest

    M, check = p.M, checker(p)
    # Unsigned indices spare Numba its test for negative ones.
    starts, columns = M.indptr.astype(np.uint32), M.indices.astype(np.uint32)

    def call(sweeps: int = 10**6) -> Any:
        z, d = np.clip(0.0, p.lower, p.upper), M.diagonal()

        gain, goal = (
            omega / d,
            TOL * abs(z - np.clip(z - (M @ z + p.q) / d, p.lower, p.upper)).max(),
        )
        for _ in range(sweeps):
            step = sweep(starts, columns, M.data, gain, p.q, p.lower, p.upper, z)
            if step <= goal and check(z) <= TOL:
                break
        return z

    call(1)
    return call


def active_set(p: Any) -> Call:
    """Primal-dual active sets over LAPACK or SuperLU, for the standard bounds."""

    def call() -> Any:
        free = p.q < 0
        while True:
            z, rows = np.zeros(len(p.q)), np.flatnonzero(free)
            z[rows] = (spsolve if sp.issparse(p.M) else np.linalg.solve)(
                p.M[rows][:, rows], -p.q[rows]
            )
            before, free = free, np.where(free, z > 0, p.M @ z + p.q < 0)
            if np.array_equal(before, free):
                return z

    return call


def pyamg(p: Any) -> Call:
    """One solve of M z = -q with no bounds: a yardstick, not a rival."""
    from pyamg import ruge_stuben_solver

    M = sp.csr_matrix((p.M.data, p.M.indices.astype(np.int32), p.M.indptr.astype(np.int32)))
    return lambda: ruge_stuben_solver(M).solve(-p.q, tol=1e-8, accel="bicgstab")


def piqp(p: Any) -> Call:
    from piqp import DenseSolver, SparseSolver

    P = sp.csc_matrix(p.M) if sp.issparse(p.M) else np.asfortranarray(p.M)

    def call() -> Any:
        solver = SparseSolver() if sp.issparse(P) else DenseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, 1e-12)
        solver.setup(P, p.q, x_l=p.lower, x_u=p.upper)
        solver.solve()
        return solver.result.x.copy()

    return call


def osqp(p: Any) -> Call:
    from osqp import OSQP

    P, identity = sp.csc_matrix(sp.triu(p.M)), sp.identity(len(p.q), format="csc")

    def call() -> Any:
        solver = OSQP()
        solver.setup(
            P,
            p.q,
            identity,
            p.lower,
            p.upper,
            eps_abs=1e-9,
            eps_rel=1e-9,
            polishing=True,
            verbose=False,
        )
        return solver.solve(raise_error=False).x

    return call


def siconos(p: Any) -> Call:
    from siconos import numerics

    def call() -> Any:
        z, w = np.zeros((2, len(p.q)))
        options = numerics.SolverOptions(numerics.SICONOS_LCP_LEMKE)
        numerics.linearComplementarity_driver(numerics.LCP(dense(p.M), p.q), z, w, options)
        return z

    return call


def petsc(p: Any) -> Call:
    """The reduced-space active-set method, over LU."""
    sys.path += glob.glob("/usr/lib/petscdir/*/*real/lib/python3/dist-packages")
    from petsc4py import PETSc

    def call() -> Any:
        csr = (p.M.indptr.astype(np.int32), p.M.indices.astype(np.int32), p.M.data)
        A = PETSc.Mat().createAIJ(p.M.shape, csr=csr)
        q, lower, upper, z = (
            PETSc.Vec().createWithArray(v.clip(PETSc.NINFINITY, PETSc.INFINITY))
            for v in (p.q, p.lower, p.upper, np.clip(0.0, p.lower, p.upper))
        )
        for option in (
            "snes_type vinewtonrsls",
            "snes_linesearch_type basic",
            "snes_vi_zero_tolerance 1e-14",
            "ksp_type preonly",
            "pc_type lu",
        ):
            PETSc.Options().setValue(*option.split())
        snes = PETSc.SNES().create()
        snes.setFunction(lambda _, x, out: A.multAdd(x, q, out), q.duplicate())
        snes.setJacobian(lambda *_: None, A)
        snes.setTolerances(rtol=1e-10, stol=0, max_it=10**4)
        snes.setFromOptions()
        snes.setVariableBounds(lower, upper)
        snes.solve(None, z)
        return z.array.copy()

    return call
