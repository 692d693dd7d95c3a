"""A domain's assumptions, tested at a point."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from itertools import compress
from math import inf

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import Mean
from twoscale.ode.program import Program
from twoscale.proof.pointwise import Truth, compare

# Sides that are closer than this, relative to their size, are compared with certainty.
_TOO_CLOSE = 1e-11
# Nearer than this to an excluded case, a solver in doubles cannot tell the two apart.
_GRAZING = 1e-6
# Points of undecided membership that are kept.
_UNSURE = 32
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Conditions:
    """The assumptions of a domain. One that has no value at a point is not met there."""

    def __init__(self, domain: Domain) -> None:
        self._all = domain.assume
        self._comparisons = list({c: None for e in domain.assume for c in e.atoms(sp.Rel)})
        self._symbols = domain.symbols
        self._on_means = {
            c for c in self._comparisons if any(domain.written_out(e).has(Mean) for e in c.args)
        }
        sides = [domain.written_out(side) for c in self._comparisons for side in c.args]
        self._program = Program(sides, domain.symbols) if sides else None
        # Points that meet the assumptions only if a comparison that nothing could decide holds.
        self.unsure: list[tuple[Point, sp.Basic]] = []

    def shortfall(self, point: Point) -> float:
        """Return 0 if the point is shown to meet the assumptions, and else how far it is off."""
        if self._program is None:
            return 0.0
        missed: dict[sp.Basic, float] = {}
        ties = []
        for c, gap, size, noise in self._in_doubles(point):
            if not abs(gap) > noise:
                ties.append(c)
            elif not _TESTS[c.rel_op](gap, 0):
                missed[c] = _TOO_CLOSE + (abs(gap) / (1 + size) if size < inf else 1)
        undecided = {}
        for c in ties:
            if self._total(missed):
                break
            truth = compare(c, point).truth
            if truth in (Truth.FALSE, Truth.NO_VALUE):
                missed[c] = _TOO_CLOSE if truth is Truth.FALSE else inf
            elif truth is not Truth.TRUE:
                undecided[c] = _TOO_CLOSE
        total = self._total(missed | undecided)
        if total and not self._total(missed) and len(self.unsure) < _UNSURE:
            self.unsure.append((point, next(iter(undecided))))
        return total

    def _total(self, missed: dict[sp.Basic, float]) -> float:
        return sum(_total(e, missed) for e in self._all) if missed else 0.0

    def expensive(self, point: Point) -> bool:
        """Whether doubles leave open an assumption on a mean, which takes seconds to settle."""
        return bool(self._on_means) and any(
            c in self._on_means and not abs(gap) > least
            for c, gap, _, least in self._in_doubles(point)
        )

    def _in_doubles(self, point: Point) -> Iterator[tuple[sp.Basic, float, float, float]]:
        """Return each comparison with its gap, the size of its sides and the gap's noise."""
        assert self._program is not None
        values, errors = self._program.bounded(point.take(self._symbols))
        with np.errstate(all="ignore"):
            gaps = (values[::2] - values[1::2]).tolist()
            sizes = np.abs(values[::2]) + np.abs(values[1::2])
            noise = (_TOO_CLOSE * sizes + errors[::2] + errors[1::2]).tolist()
        return zip(self._comparisons, gaps, sizes.tolist(), noise, strict=True)

    def grazes(self, point: Point) -> bool:
        """Whether the point all but breaks a strict assumption, such as R0 != 1."""
        if self._program is None:
            return False
        left, right = self._program(point.take(self._symbols)).reshape(-1, 2).T
        close = np.abs(left - right) < _GRAZING * (np.abs(left) + np.abs(right))
        return any(c.rel_op in ("<", ">", "!=") for c in compress(self._comparisons, close))


def _total(condition: sp.Basic, missed: dict[sp.Basic, float]) -> float:
    if isinstance(condition, sp.And | sp.Or):
        parts = [_total(c, missed) for c in condition.args]
        return sum(parts) if isinstance(condition, sp.And) else min(parts)
    return inf if condition is sp.false else missed.get(condition, 0.0)
