"""The methods, each a frozen object that carries its options.

Pass one as ``method=``. A method's name in its place stands for the defaults.

Examples
--------
>>> from lcpkit import methods, solve_lcp
>>> solve_lcp([[2, -1], [-1, 2]], [-1, -1], methods.PSOR(omega=1.1)).z.round(6)
array([1., 1.])
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._convert.arguments import MatrixLike, as_count, as_matrix
from ._convert.arrays import as_numbers
from ._convert.sparse import as_csr, as_scipy
from ._method import Method

__all__ = [
    "PSOR",
    "SLA",
    "Branch",
    "Direct",
    "InteriorPoint",
    "Lemke",
    "LineSearchPC",
    "Multigrid",
    "Newton",
    "ProjectedCG",
    "ProjectionContraction",
]

_LARGEST_SEED = 2**64 - 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProjectionContraction(Method):
    """He's projection and contraction method, ``"pc"``, for positive semidefinite M.

    It needs only products with M and its transpose, so M may be a ``LinearOperator``.

    Parameters
    ----------
    variant : {"pc", "extragradient"}
        He's method, or Korpelevich's extragradient method to compare it with.
    G, Q : {"auto", "identity"} or array_like, shape (n,)
        The positive diagonals of the scaling G and of the metric Q. ``"auto"`` derives them from
        M, and ``"identity"`` for both gives the unscaled method.
    step : float, optional
        The extragradient step, which must be below ``1 / norm(M)``. Estimated by default.
    """

    name: ClassVar[str] = "pc"

    variant: Literal["pc", "extragradient"] = "pc"
    G: Literal["auto", "identity"] | ArrayLike = "auto"
    Q: Literal["auto", "identity"] | ArrayLike = "auto"
    step: float | None = None

    def __post_init__(self) -> None:
        self._choice("variant", "pc", "extragradient")
        for field in ("G", "Q"):
            if isinstance(getattr(self, field), str):
                self._choice(field, "auto", "identity")
            else:
                self._positive_vector(field)
        if self.step is not None:
            self._real("step", "(", 0, math.inf, ")")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PSOR(Method):
    """Projected Jacobi, Gauss-Seidel and SOR in Ahn's general form, ``"psor"``.

    One sweep is ``z' = lam * clip(z - omega * E * (M z + q + K (z' - z))) + (1 - lam) * z``. It
    converges for symmetric positive definite M with ``0 < omega < 2``, and for H-matrices with a
    positive diagonal when omega is small enough.

    Parameters
    ----------
    omega : float, optional
        The relaxation factor. By default it adapts as the solve runs.
    lam : float
        The damping applied after projection, in (0, 1].
    E : array_like, shape (n,), optional
        A positive diagonal. By default, the inverse of the diagonal of M.
    sweep : {"forward", "backward", "symmetric", "jacobi"}
        Takes K as the lower triangle of M, the upper one, each in turn, or zero.
    K : array_like or sparse matrix, optional
        A strictly lower or strictly upper triangular matrix. It overrides ``sweep``.
    """

    name: ClassVar[str] = "psor"

    omega: float | None = None
    lam: float = 1.0
    E: ArrayLike | None = None
    sweep: Literal["forward", "backward", "symmetric", "jacobi"] = "forward"
    K: MatrixLike | None = None

    def __post_init__(self) -> None:
        if self.omega is not None:
            self._real("omega", "(", 0, math.inf, ")")
        self._real("lam", "(", 0, 1, "]")
        if self.E is not None:
            self._positive_vector("E")
        self._choice("sweep", "forward", "backward", "symmetric", "jacobi")
        if self.K is not None:
            self._set("K", _strict_triangle(self.K))

    def _options(self, n: int) -> dict[str, Any]:
        return super()._options(n) | {"K": None if self.K is None else as_csr("K", self.K)}


def _strict_triangle(K: MatrixLike) -> Any:
    triangle = sp.csr_array(as_scipy(as_matrix("K", K)), copy=True)
    triangle.eliminate_zeros()
    if not np.isfinite(triangle.data).all():
        raise ValueError("K must be finite")
    rows, columns = triangle.nonzero()
    if not ((rows > columns).all() or (rows < columns).all()):
        raise ValueError("K must be strictly lower or strictly upper triangular")
    return triangle


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LineSearchPC(Method):
    """Sun's projection and contraction method with a line search, ``"pc-linesearch"``.

    It converges for continuous pseudomonotone maps, linear or not, with no Lipschitz constant.

    Parameters
    ----------
    algorithm : {"A", "B", "C", "D"}, optional
        Which of Sun's four algorithms to run. By default, one that suits the feasible set.
    eta : float
        The line search's acceptance constant, in (0, 1).
    alpha : float
        The factor by which the line search shrinks its step, in (0, 1).
    gamma : float
        The relaxation of the contraction step, in (0, 2).
    s : float, optional
        The first trial step. By default it and ``eta`` are adapted to each point.
    """

    name: ClassVar[str] = "pc-linesearch"

    algorithm: Literal["A", "B", "C", "D"] | None = None
    eta: float = 0.5
    alpha: float = 0.5
    gamma: float = 1.95
    s: float | None = None

    def __post_init__(self) -> None:
        if self.algorithm is not None:
            self._choice("algorithm", "A", "B", "C", "D")
        self._real("eta", "(", 0, 1, ")")
        self._real("alpha", "(", 0, 1, ")")
        self._real("gamma", "(", 0, 2, ")")
        if self.s is not None:
            self._real("s", "(", 0, math.inf, ")")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Direct(Method):
    """Zhou's direct method, ``"direct"``: at most n linear solves when M is an M-matrix.

    It takes any bounds, though finite upper bounds can cost more solves.

    Parameters
    ----------
    first_set : array_like of bool or of int, optional
        The variables first taken to be above their lower bounds, as a mask or as indices.
        Any set, even ``[]``, makes a tridiagonal M take the steps as printed, and not the
        linear-time path.
    """

    name: ClassVar[str] = "direct"

    first_set: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.first_set is None:
            return
        given = np.array(self.first_set)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
            raise TypeError("first_set must be a vector of booleans or of integer indices")
        if given.dtype.kind != "b":
            given = given.astype(np.int64)
            if (given < 0).any():
                raise ValueError(f"first_set holds the negative index {given.min()}")
        given.flags.writeable = False
        self._set("first_set", given)

    def _options(self, n: int) -> dict[str, Any]:
        given = self.first_set
        if isinstance(given, np.ndarray) and given.dtype.kind == "b":
            if len(given) != n:
                raise ValueError(f"first_set, as a mask, must have length {n}, not {len(given)}")
            given = np.flatnonzero(given).astype(np.int64)
        return {"first_set": given}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SLA(Method):
    """Mangasarian's successive linearization, ``"sla"``: a few linear programs, for any M.

    Parameters
    ----------
    lam : float
        Where ``z[i] == w[i]``, the weight in [0, 1] that splits the cost between the two.
    tie_break : float
        The size of the noise on the costs, which breaks ties. Zero gives the printed algorithm,
        which does not restart unless ``restarts`` is given.
    restarts : int, optional
        How often to start again from a stationary point that is not a solution. By default, from
        20 times on large problems to 5,000 on small ones, and never if ``tie_break`` is zero.
    seed : int
        Seeds the perturbations and the restarts.
    """

    name: ClassVar[str] = "sla"

    lam: float = 0.0
    tie_break: float = 1e-3
    restarts: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self._real("lam", "[", 0, 1, "]")
        self._real("tie_break", "[", 0, math.inf, ")")
        if self.restarts is not None:
            self._count("restarts", 2**32 - 1)
        self._count("seed", _LARGEST_SEED)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lemke(Method):
    """Lemke's complementary pivoting, ``"lemke"``.

    It solves every problem with a P-matrix, and every feasible one with a copositive-plus matrix.

    Parameters
    ----------
    covering : array_like, shape (n,), optional
        The positive covering vector, which selects the path.
    seed : int
        Seeds the method's random choices.
    """

    name: ClassVar[str] = "lemke"

    covering: ArrayLike | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.covering is not None:
            self._positive_vector("covering")
        self._count("seed", _LARGEST_SEED)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Newton(Method):
    """A globalised active-set Newton method, ``"newton"``, regularised for singular M."""

    name: ClassVar[str] = "newton"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InteriorPoint(Method):
    """A predictor-corrector method, ``"interior-point"``, for positive semidefinite M."""

    name: ClassVar[str] = "interior-point"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Multigrid(Method):
    """Algebraic multigrid, ``"multigrid"``, for large sparse positive definite or M-matrices.

    It finds the components of a system, such as a solid's displacements, from M itself.

    Parameters
    ----------
    block_size : int, optional
        The number of components, interleaved or grouped, up to 16. With 1, none are sought.
    near_nullspace : array_like, shape (n,) or (n, k), optional
        Vectors that M nearly annuls, such as the motions of a rigid body. The transfers between
        the levels are fitted to them.
    """

    name: ClassVar[str] = "multigrid"

    block_size: int | None = None
    near_nullspace: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.block_size is not None:
            self._set("block_size", as_count("block_size", self.block_size, 1, 16))
        if self.near_nullspace is not None:
            modes = np.array(as_numbers("near_nullspace", self.near_nullspace), dtype=float)
            if modes.ndim not in (1, 2) or not np.isfinite(modes).all():
                raise ValueError("near_nullspace must be a finite vector or matrix")
            modes.flags.writeable = False
            self._set("near_nullspace", modes)

    def _options(self, n: int) -> dict[str, Any]:
        given = self.near_nullspace
        modes = [] if given is None else list(np.atleast_2d(np.transpose(given)))
        return {"block_size": self.block_size, "near_nullspace": modes}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProjectedCG(Method):
    """Projected conjugate gradients, ``"cg"``, for symmetric positive semidefinite M on any box.

    It needs only products with M, which may be a ``LinearOperator`` without ``rmatvec``.
    """

    name: ClassVar[str] = "cg"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Branch(Method):
    """Branching on complementarity, ``"branch"``: solves a small problem or proves it cannot be.

    Parameters
    ----------
    all_solutions : bool
        Search the whole tree, and list all isolated solutions in ``Result.solutions``.
    """

    name: ClassVar[str] = "branch"

    all_solutions: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.all_solutions, bool | np.bool_):
            raise TypeError(f"all_solutions must be True or False, not {self.all_solutions!r}")
        self._set("all_solutions", bool(self.all_solutions))
