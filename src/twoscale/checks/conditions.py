"""A domain's assumptions: tested at a point, or solved where they are equations."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from graphlib import CycleError
from itertools import compress
from math import inf, isnan, nan

import numpy as np
import sympy as sp

from twoscale.budget import within
from twoscale.model.domain import Domain
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import Mean
from twoscale.solvers.program import Program

# Sides that are closer than this, relative to their size, are compared exactly.
_TOO_CLOSE = 1e-11
# An irrational difference that vanishes to this many digits counts as zero.
_ZERO_DIGITS = 50
# Nearer than this to an excluded case, a solver in doubles cannot tell the two apart.
_GRAZING = 1e-6
_SOLVE_SECONDS = 5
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
        self._on_means = {c for c in self._comparisons if c.has(Mean)}
        sides = [side for c in self._comparisons for side in (c.lhs, c.rhs)]
        self._program = Program(sides, domain.symbols) if sides else None

    def shortfall(self, point: Point) -> float:
        """Return 0 if the point meets every assumption, and otherwise how far it is from that."""
        if self._program is None:
            return 0.0
        missed = {}
        for c, gap, size, least in self._in_doubles(point):
            if not abs(gap) > least:
                gap = _exact_gap(c, point)
            if isnan(gap):
                missed[c] = inf
            elif not _TESTS[c.rel_op](gap, 0):
                missed[c] = _TOO_CLOSE + (abs(gap) / (1 + size) if size < inf else 1)
        return sum(_total(e, missed) for e in self._all) if missed else 0.0

    def dear(self, point: Point) -> bool:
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


def _exact_gap(comparison: sp.Basic, point: Point) -> float:
    left, right = (side.xreplace(point.exact) for side in comparison.args)
    if (left - right).is_Rational:
        return to_float(sp.sign(left - right))
    left, right = (side.evalf(_ZERO_DIGITS + 10) for side in (left, right))
    if not all(side.is_Number and side.is_finite for side in (left, right)):
        return nan
    equal = abs(left - right) * 10**_ZERO_DIGITS <= abs(left) + abs(right)
    return 0.0 if equal else to_float(sp.sign(left - right))


def solve_equations(domain: Domain) -> Domain:
    """Solve each assumed equation for a drawn quantity, since a draw would never meet it."""
    for e in domain.assume:
        for equation in e.args if isinstance(e, sp.And) else (e,):
            if isinstance(equation, sp.Eq):
                solved = within(_SOLVE_SECONDS, partial(_solved, domain, equation))
                domain = solved or domain
    return domain


def _solved(domain: Domain, equation: sp.Eq) -> Domain | None:
    gap = sp.numer(sp.together(domain.eliminate(equation.lhs - equation.rhs)))
    linear = []
    for q in reversed(domain.ranged):
        slope = sp.expand(gap.diff(q.symbol))
        if not q.integer and slope != 0 and not slope.has(q.symbol):
            linear.append((q, slope))
    # In a*b == 0, solving for a would lose the case b = 0; such an equation is left to the draws.
    for q, slope in sorted(linear, key=lambda pair: not pair[1].is_number):
        rest = gap.xreplace({q.symbol: sp.S.Zero})
        if q.range is None or not (slope.is_number or sp.gcd(slope, rest).is_number):
            continue
        inside = [
            sp.Le(q.range[0], q.symbol, evaluate=False),
            sp.Le(q.symbol, q.range[1], evaluate=False),
        ]
        try:
            return domain.extend(replace(q, value=-rest / slope, range=None), assume=inside)
        except CycleError:
            continue
    return None
