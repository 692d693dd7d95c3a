"""How far apart the terms of a formula lie, which sets the digits and the eps that can read it.

A value that is 0 at some precision may only be too small to see. With more digits than the decades
that its terms span, no term is rounded away.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, cached_property
from math import inf, isfinite, log, log10

import sympy as sp

from twoscale.dynamics.vector_field import VectorField
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, PHASE, T
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS

# Terms further apart than this many decades, as 1 and exp(-1/eps) are, cannot be added.
WIDEST = 3000
# A second evaluation, which shows the rounding of the first, has this many more digits.
GUARD_DIGITS = 20
# Doubles end soon after.
SMALLEST_EPS = 1e-300
# Within exp(-2|u|) of 0, of a constant, or of each other.
_EXPONENTIALS = (sp.exp, sp.tanh, sp.sinh, sp.cosh)


class Magnitudes:
    """Groups of formulas, such as the rows of a matrix. A result multiplies one from each group."""

    def __init__(self, field: VectorField, groups: Iterable[Iterable[sp.Expr]]) -> None:
        self.field, self.groups = field, [list(group) for group in groups]
        self.expressions = [e for group in self.groups for e in group]
        self.definitions = {q.symbol: q.value for q in field.domain.quantities if q.range is None}
        moving = {T, PHASE, *field.variables}
        nodes = set().union(*(e.atoms(sp.Pow, *_EXPONENTIALS) for e in self._with_definitions()))
        self.exponents = {
            node: node.args[-1]
            for node in sp.ordered(nodes)
            if not (node.is_Pow and node.exp.is_Rational)
            and node.args[-1].free_symbols.isdisjoint(moving)
        }
        self._exponents = field.formulas(self.exponents.values()) if self.exponents else None

    def _with_definitions(self) -> list[sp.Expr]:
        used = self.field.domain.dependencies(self.expressions)
        return [*self.expressions, *(e for s, e in self.definitions.items() if s in used)]

    def spans(self, point: Point, eps: float) -> list[float]:
        """Return the decades between the least and the largest term of each group, and 1."""
        values = self._exponents(point, eps).tolist() if self._exponents else []
        exponents = dict(zip(self.exponents, values, strict=True))

        @cache
        def decades(e: sp.Expr) -> tuple[float, float]:
            if e in self.definitions:
                return decades(self.definitions[e])
            if e.is_Rational:
                return (-log10(e.q), log10(abs(e.p)) - log10(e.q)) if e else (0, 0)
            if not e.args:
                size = eps if e == EPS else abs(point[e]) if e in self.field.domain.position else 1
                return (log10(size),) * 2 if 0 < size < inf else (0, 0)
            lows, highs = zip(*map(decades, e.args), strict=True)
            if e.is_Mul:
                return sum(lows), sum(highs)
            if e.is_Pow or e in exponents:
                power = float(e.exp) if e.args[-1].is_Rational and e.is_Pow else exponents.get(e, 1)
                if not isfinite(power):
                    return -inf, inf
                ends = (lows[0], highs[0]) if e.is_Pow else (-2 / log(10), 2 / log(10))
                low, high = sorted(power * end for end in ends)
                return (low, high) if e.is_Pow else (min(low, lows[0]), high)
            return min(lows), max(highs)

        def span(group: list[sp.Expr]) -> float:
            ends = [0, *(end for e in group for end in decades(e))]
            return max(ends) - min(ends) if all(map(isfinite, ends)) else inf

        return [span(group) for group in self.groups]

    def span(self, point: Point, eps: float) -> float:
        return sum(self.spans(point, eps))

    def widest(self, point: Point, eps: float) -> float:
        return max(self.spans(point, eps), default=0)

    def small_eps(self, point: Point) -> float:
        """Return an eps that is small beside every ratio of the constants."""
        widest = min(self.widest(point, 1.0), WIDEST)
        return max(float(f"{SMALL_EPS * 10.0 ** -round(2 * widest):.0e}"), SMALLEST_EPS)

    @cached_property
    def sizes(self) -> Formulas:
        """Each formula with no cancellation between its terms. Rounding is a fraction of this."""
        return self.field.formulas(map(_without_cancellation, self.expressions))


def _without_cancellation(e: sp.Expr) -> sp.Expr:
    if e.is_Add or e.is_Mul:
        return e.func(*map(_without_cancellation, e.args), evaluate=False)
    if e.is_Pow and e.exp.is_Integer and e.exp > 0:
        return sp.Pow(_without_cancellation(e.base), e.exp, evaluate=False)
    return sp.Abs(e, evaluate=bool(e.is_Number))
