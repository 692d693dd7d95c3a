"""Coordinates on one branch of a domain: the unit cube, with an axis for each drawn quantity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import exp, inf, isfinite, log, nextafter

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.model.constants import replaced
from twoscale.model.domain import Domain, Quantity
from twoscale.model.point import Point, decided, to_float
from twoscale.model.symbols import Mean, exact
from twoscale.ode.program import Program
from twoscale.search.branches import Branch
from twoscale.search.conditions import Conditions
from twoscale.search.multistart import Unit

# A positive range with a larger ratio has a log scale.
WIDE = 20
# A value this close to a computed end, relative to its size, is compared with it exactly.
_AT_THE_END = 1e-12
# A formula whose relative error in doubles may be larger has lost digits to cancellation, as
# 1 - a - b does near 0, and is computed exactly.
_ACCURATE = 1e-13

# (index among the drawn quantities, low, high, nominal value) -> value
Pick = Callable[[int, float, float, float], float]
_Chosen = dict[sp.Symbol, float | sp.Expr]


class Chart:
    """Makes points that lie in the ranges exactly, and that meet the assumptions."""

    def __init__(self, domain: Domain, branch: Branch) -> None:
        self.domain, self.branch = domain, branch
        inner = branch.domain
        self.conditions = Conditions(inner)
        self.drawn = inner.ranged
        self._order = [inner.position[s] for s in domain.symbols]
        self._fixed = np.zeros(len(inner.quantities))
        self._steps: dict[sp.Symbol, _Step] = {}
        for i, q in enumerate(inner.quantities):
            if q.range is not None or inner.eliminate(q.symbol).free_symbols:
                self._steps[q.symbol] = _Step(q, inner)
            else:
                self._fixed[i] = to_float(inner.eliminate(q.symbol))

    def axes(self, e: sp.Basic) -> list[int]:
        """Return the axes along which an expression may change."""
        used = self.branch.domain.dependencies([e])
        return [i for i, q in enumerate(self.drawn) if q.symbol in used]

    def build(self, pick: Pick) -> Point | None:
        """Return the point whose drawn quantities `pick` gives, if it is in the domain."""
        return self.admit(self.in_ranges(pick))

    def admit(self, point: Point | None) -> Point | None:
        return point if point is not None and not self.conditions.shortfall(point) else None

    def at(self, unit: Unit) -> Point | None:
        """Return the point with these coordinates, if it is in the domain."""
        return self.admit(self.in_box(unit))

    def in_box(self, unit: Unit) -> Point | None:
        """As `at`, whether or not the point meets the assumptions."""
        return self.in_ranges(lambda i, low, high, _: scaled(float(unit[i]), low, high))

    def moved(self, point: Point, changes: Mapping[sp.Symbol, float]) -> Point | None:
        """Return the point with some drawn quantities changed, or None if it leaves the domain."""
        if not changes.keys() <= {q.symbol for q in self.drawn}:
            return None
        values = [float(changes.get(q.symbol, point[q.symbol])) for q in self.drawn]
        return self.build(lambda i, low, high, value: values[i])

    def bounds(self, point: Point, symbol: sp.Symbol) -> tuple[float, float]:
        """Return a quantity's range at the point; one that is not drawn has only its value."""
        step = self._steps.get(symbol)
        if step is None or step.quantity.range is None:
            return point[symbol], point[symbol]
        chosen: _Chosen = {s: point[s] for s in step.needs}
        _, low, high = step.in_doubles(point.take(self.branch.domain.symbols), chosen)
        return low, high

    def unit(self, point: Point) -> list[float]:
        """Return the point's coordinates."""
        found = []
        for q in self.drawn:
            x, (low, high) = point[q.symbol], Chart.bounds(self, point, q.symbol)
            if _is_wide(low, high):
                x, low, high = log(x), log(low), log(high)
            found.append((x - low) / (high - low) if high > low else 0.0)
        return found

    def in_ranges(self, pick: Pick) -> Point | None:
        """As `build`, whether or not the point meets the assumptions."""
        inner, floats = self.branch.domain, self._fixed.copy()
        chosen: _Chosen = {}
        for s, step in self._steps.items():
            x, *ends = step.in_doubles(floats, chosen)
            if ends:
                (low, high), nominal = ends, x
                if not low <= high + _AT_THE_END * abs(high):
                    return None
                x = pick(len(chosen), low, high, nominal) + 0.0
                value = step.member(x, (nominal, low, high), chosen)
                if value is None:
                    return None
                chosen[s], x = value, to_float(value) if isinstance(value, sp.Expr) else value
            if not isfinite(x):
                return None
            floats[inner.position[s]] = x
        return Point(self.domain, chosen, floats[self._order], solved=inner)


class _Step:
    """A quantity's value, and the ends of its range if it has one, given the earlier draws."""

    def __init__(self, quantity: Quantity, domain: Domain) -> None:
        self.quantity = quantity
        self._formulas = [domain.eliminate(e) for e in (quantity.value, *(quantity.range or ()))]
        self.needs = {s for e in self._formulas for s in e.free_symbols}
        self._program = Program(self._formulas, domain.symbols) if self.needs else None
        self._constants = [] if self.needs else [to_float(e) for e in self._formulas]
        # A mean takes seconds to compute exactly.
        self._refinable = [i for i, e in enumerate(self._formulas) if not e.has(Mean)]

    def in_doubles(self, floats: NDArray[np.float64], chosen: _Chosen) -> list[float]:
        if self._program is None:
            return self._constants
        near, errors = self._program.bounded(floats)
        values: list[float] = near.tolist()
        for i in self._refinable:
            if not errors[i] <= _ACCURATE * abs(values[i]):
                values[i] = to_float(self._exactly(i, chosen))
        return values

    def member(
        self, x: float, marks: tuple[float, float, float], chosen: _Chosen
    ) -> float | sp.Expr | None:
        """Return x, or the nominal value or end that it stands for, such as 1/3 for 0.333...

        Return None if that is outside the range. An irrational end is moved just inside it.
        """
        _, low, high = marks
        x = float(round(x)) if self.quantity.integer and isfinite(x) else x
        slack = _AT_THE_END * abs(x)
        if not (isfinite(x) and low - slack <= x <= high + slack):
            return None
        if x not in marks and low + slack < x < high - slack:
            return x
        which = min(range(3), key=lambda i: abs(x - marks[i]))
        value = self._exactly(which, chosen)
        if which and not value.is_Rational:
            inward = inf if which == 1 else -inf
            value = exact(nextafter(nextafter(to_float(value), inward), inward))
        for end, side in ((1, 1), (2, -1)):
            if end != which and abs(x - marks[end]) <= slack and end in self._refinable:
                room = side * (value - self._exactly(end, chosen))
                if room.is_negative:
                    return None
        return value

    def _exactly(self, i: int, chosen: _Chosen) -> sp.Expr:
        formula = self._formulas[i]
        if formula.is_Rational:
            return formula
        try:
            return decided(replaced(formula, {s: exact(chosen[s]) for s in formula.free_symbols}))
        except (TypeError, ValueError):
            # SymPy refuses to order what has no value.
            return sp.nan


def _is_wide(low: float, high: float) -> bool:
    return low > 0 and high > WIDE * low


def scaled(u: float, low: float, high: float) -> float:
    """Return the number in a range whose coordinate is u."""
    if not 0 < u < 1:
        return low if u <= 0 else high
    if _is_wide(low, high):
        return exp(log(low) + u * (log(high) - log(low)))
    return low + u * (high - low)
