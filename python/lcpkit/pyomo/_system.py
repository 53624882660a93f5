"""A Pyomo model as a square system, in which each row is paired with one unknown."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._convert.arrays import Array
from ._conditions import Condition, Equation, Reading, read_model
from ._expressions import Reader
from ._tape import Affine, Tape

# The most components that a message names.
_NAMED = 5


def listed(names: Iterable[str]) -> str:
    """Return the first few distinct names, and the number of the others."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _NAMED} more" if len(distinct) > _NAMED else ""
    return ", ".join(distinct[:_NAMED]) + more


class _Pair(NamedTuple):
    source: Any
    unknown: int
    lower: float
    upper: float
    function: Affine


class System:
    """The arguments of a solve, and the Pyomo component behind each row and unknown.

    Attributes
    ----------
    sources, variables : list
        Each row's condition or constraint, and its variable, which is None for a slack.
    is_equation : ndarray of bool
        The rows that must be zero even where their variable is at a bound.
    """

    def __init__(self, model: Any) -> None:
        self._reader = reader = Reader()
        self._slacks: dict[int, Affine] = {}
        parts = list(read_model(model, reader))
        equations = [part for part in parts if isinstance(part, Equation)]
        pairs = self._pair_conditions([p for p in parts if isinstance(p, Condition)], equations)
        self.sources = [pair.source for pair in pairs] + [equation.source for equation in equations]
        self.is_equation = np.arange(len(self.sources)) >= len(pairs)
        rows = [pair.function for pair in pairs] + [equation.function for equation in equations]
        unknowns = [pair.unknown for pair in pairs]
        free = sorted(reader.graph.needed_by(rows).intersection(reader.variables) - set(unknowns))
        unknowns += free
        bounds = [(pair.lower, pair.upper) for pair in pairs] + [self._bounds(k) for k in free]
        lower, upper = np.array(bounds, float).reshape(-1, 2).T
        self.variables: list[Any] = [reader.variables.get(k) for k in unknowns]
        for i in np.flatnonzero(~(lower <= upper)):
            name = (self.variables[i] if self.variables[i] is not None else self.sources[i]).name
            raise ValueError(f"the bounds on {name} cross: {lower[i]} is above {upper[i]}")
        self.tape = Tape(reader.graph, unknowns, rows)
        start = self._start(unknowns, lower, upper)
        order = np.arange(len(unknowns))
        if equations or free:
            jacobian = self.tape.jacobian(start)
            self._check_square(jacobian)
            partners = _partners(equations, free, jacobian[len(pairs) :, len(pairs) :])
            order[len(pairs) :] = len(pairs) + partners
            for i in np.flatnonzero(self.is_equation & _is_reversed(jacobian[:, order])):
                rows[i] = rows[i].times(-1.0)
            self.tape = Tape(reader.graph, [unknowns[j] for j in order], rows)
        self.variables = [self.variables[j] for j in order]
        self.lower, self.upper, self.start = lower[order], upper[order], start[order]

    def _bounds(self, unknown: int) -> tuple[float, float]:
        lower, upper = self._reader.variables[unknown].bounds
        return -inf if lower is None else lower, inf if upper is None else upper

    def _as_bound(self, reading: Reading) -> Reading | None:
        """Return the reading as bounds on one variable, if it can be written so."""
        if reading.variable is not None:
            return reading
        if len(reading.body.terms) != 1:
            return None
        ((unknown, weight),) = reading.body.terms.items()
        if unknown not in self._reader.variables:
            return None
        lower, upper = sorted((b - reading.body.constant) / weight for b in reading[1:3])
        own = self._bounds(unknown)
        # The variable's own bounds would join these, which the modeller did not ask for.
        if own[0] > lower or own[1] < upper:
            return None
        function = reading.function.times(1.0 if weight > 0 else -1.0)
        body = Affine(0.0, {unknown: 1.0})
        return Reading(body, lower, upper, function, self._reader.variables[unknown])

    def _pair_conditions(
        self, conditions: list[Condition], equations: list[Equation]
    ) -> list[_Pair]:
        """Give each condition a variable, or else a slack and an equation that defines it."""
        claims = []
        for k, condition in enumerate(conditions):
            written = sum(reading.variable is not None for reading in condition.readings)
            for reading in condition.readings:
                if bound := self._as_bound(reading):
                    # Plain variables first; of two, the one with a sign, then a fixed one.
                    signed = 0 in (bound.lower, bound.upper)
                    rank = reading.variable is None, written, not signed, not bound.variable.fixed
                    claims.append((rank, k, bound))
        chosen, taken = dict[int, Reading](), set[int]()
        for _, k, bound in sorted(claims, key=lambda claim: claim[0]):
            if k not in chosen and id(bound.variable) not in taken:
                chosen[k] = bound
                taken.add(id(bound.variable))
        pairs = []
        for k, (source, readings) in enumerate(conditions):
            fallback = min(readings, key=lambda reading: len(reading.body.terms))
            reading = chosen.get(k, fallback)
            body, lower, upper, function, _ = reading
            if not body.terms:
                continue  # A fixed variable takes its condition with it.
            if k in chosen:
                (unknown,) = body.terms
                own = self._bounds(unknown)
                lower, upper = max(lower, own[0]), min(upper, own[1])
            else:
                unknown = self._reader.graph.unknown()
                self._slacks[unknown] = body
                equations.append(Equation(source, body.minus(Affine(0.0, {unknown: 1.0}))))
            pairs.append(_Pair(source, unknown, lower, upper, function))
        return pairs

    def _start(self, unknowns: list[int], lower: Array, upper: Array) -> Array:
        """Return the variables' values. Those without one are 0, or 1 if the model needs that."""
        given = np.array([None if v is None else v.value for v in self.variables], float)
        slacks = [j for j, unknown in enumerate(unknowns) if unknown in self._slacks]
        bodies = Tape(self._reader.graph, unknowns, list(self._slacks.values()))
        for default in (0.0, 1.0):
            start = np.clip(np.where(np.isnan(given), default, given), lower, upper)
            start[slacks] = np.clip(bodies(start), lower[slacks], upper[slacks])
            undefined = np.flatnonzero(~np.isfinite(self.tape(start)))
            if not len(undefined):
                return start
        names = listed(self.sources[i].name for i in undefined)
        raise ValueError(f"{names} cannot be evaluated at the variables' initial values")

    def _check_square(self, jacobian: Any) -> None:
        rows, columns = jacobian.shape
        if rows == columns:
            return
        # A condition has its variable, so the surplus lies among the equations or the others.
        first = int((~self.is_equation).sum())
        block = sp.csr_matrix(jacobian[first:, first:])
        if rows > columns:
            left, parts, fault = "column", self.sources, "no variable is left for"
        else:
            left, parts, fault = "row", self.variables, "no condition or equation is left for"
        unmatched = np.flatnonzero(maximum_bipartite_matching(block, left) < 0)
        slacks, names = len(self._slacks), listed(parts[first + k].name for k in unmatched)
        raise ValueError(
            f"the model is not square: it has {rows - slacks} conditions and equations for "
            f"{columns - slacks} variables; {fault} {names}"
        )


def _partners(equations: Sequence[Equation], free: list[int], jacobian: Any) -> Any:
    """Pair each equation with a free variable: its stated one, or else its weightiest.

    Any pairing has the same solutions, but the methods do best with a strong diagonal.
    """
    place = {unknown: j for j, unknown in enumerate(free)}
    stated = [
        (i, place[unknown])
        for i, equation in enumerate(equations)
        for unknown in (equation.partner.terms if equation.partner else ())
        if unknown in place
    ]
    entries = sp.coo_array(jacobian)
    order = np.argsort(-abs(entries.data), kind="stable")
    weightiest = zip(entries.row[order].tolist(), entries.col[order].tolist(), strict=True)
    partners, taken = np.full(len(free), -1), np.zeros(len(free), bool)
    for i, j in (*stated, *weightiest):
        if partners[i] < 0 and not taken[j]:
            partners[i], taken[j] = j, True
    partners[partners < 0] = np.flatnonzero(~taken)
    return partners


def _is_reversed(jacobian: Any) -> Any:
    """Tell which rows have the opposite sign to those of a monotone system."""
    diagonal = jacobian.diagonal()
    coupling = np.ravel(jacobian.multiply(jacobian.T).sum(axis=1))
    return np.where(diagonal != 0, diagonal < 0, coupling > 0)
