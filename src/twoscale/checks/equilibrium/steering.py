"""Draws at which the number of equilibria, or the stability of one, is about to change.

A count jumps, and so gives a search no slope. The complex zeros of the rates move continuously: a
new equilibrium was first a zero just outside the conditions, or one of a complex pair before a
fold. A backward bifurcation needs two such zeros, so the second nearest gets a descent of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, islice
from math import inf, isfinite, isnan, log

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.checks.equilibrium import Counted
from twoscale.dynamics.elimination import TooLargeError
from twoscale.dynamics.equilibria import Equilibria
from twoscale.dynamics.exact_equilibria import comparisons
from twoscale.dynamics.polynomials import NotAlgebraicError
from twoscale.dynamics.stability import CLEAR
from twoscale.dynamics.steady import estimate
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.model.constants import replaced
from twoscale.model.domain import Domain
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import exact
from twoscale.policy import STEERING_EPS
from twoscale.search.sampler import Sampler
from twoscale.search.surrogate import minima
from twoscale.verdict import Settings

# The descents get this fraction of the usual draws if an elimination costs so much work or less,
# and fewer in proportion if it costs more. Multistart Newton counts as the second figure.
FRACTION, WORK, NEWTON_WORK = 0.4, 2500, 6000
# In doubles, sides that agree to this fraction are equal.
TIE = 1e-8
# Draws on each edge of the assumptions.
ON_AN_EDGE = 4
# So many edges get descents of their own, this fraction inside.
EDGES, INSET = 2, sp.Rational(1, 10**6)


@dataclass(frozen=True)
class _Zeros:
    """The zeros at one draw: those that count, and how far each of the others is from counting."""

    inside: Floats
    # The least relative change that would make one of those that count cease to.
    room: float
    outside: list[float]


class Steering:
    """Descends on margins that are computed from all the zeros, in doubles."""

    def __init__(
        self, equilibria: Equilibria, field: VectorField, part: Counted, settings: Settings
    ) -> None:
        self.equilibria, self.field, self.part = equilibria, field, part
        self.settings, self.examples = settings, 1
        self._zeros = lru_cache(maxsize=None)(self._zeros_of)
        self._points: dict[bytes, Point] = {}

    def candidates(self) -> Iterator[Point]:
        equilibria, seed = self.equilibria, self.settings.seed
        whole = Sampler(self.field.domain, seed)
        if (first := next(whole.points(), None)) is None:
            return
        self.examples = round(FRACTION * self.settings.examples * min(1, WORK / self._work(first)))
        self.examples = max(2, self.examples)
        # Initial values matter only through the conservation laws.
        used = self.field.over([*equilibria.rates, *equilibria.within]).domain
        self._lift = partial(_lifted, whole)
        more = self.part.count is not None or self.part.stability is not None
        descents = [(edge, _merging) for edge in islice(_edges(used, first), EDGES * more)]
        for domain, margin in (*descents, *((used, margin) for margin in self._margins(more))):
            ends = minima(Sampler(domain, seed), partial(self._steer, margin), self.examples)
            if self.part.stability == "global" or domain is not used:
                # Next to a bifurcation a solution takes too long to settle.
                ends = [point for point in ends if self._steer(margin, point) == -inf]
            yield from filter(None, map(self._lift, ends))

    def thresholds(self) -> Iterator[Point]:
        """Yield draws at which an assumption such as R0 >= 1 holds with equality."""
        domain = self.field.domain
        for c in (c for c in comparisons(domain.assume) if c.rel_op in ("<=", ">=")):
            edge = domain.extend(assume=[sp.Eq(c.lhs, c.rhs, evaluate=False)])
            points = islice(Sampler(edge, self.settings.seed).points(0), ON_AN_EDGE)
            yield from (Point(domain, point.chosen) for point in points)

    def _work(self, point: Point) -> int:
        try:
            system = self.equilibria.system(point, STEERING_EPS)
            system.complex_states()
        except (NotAlgebraicError, TooLargeError):
            return NEWTON_WORK
        return max(1, system.work)

    def _margins(self, more: bool) -> Iterator[Callable[[Point, _Zeros], float]]:
        if more:
            yield lambda _, zeros: [*zeros.outside, inf, inf][1]
            yield lambda _, zeros: [*zeros.outside, inf][0]
        if self.part.count != 0:
            yield lambda _, zeros: zeros.room
        if self.part.stability:
            yield self._stability

    def _steer(self, margin: Callable[[Point, _Zeros], float], point: Point) -> float:
        self._points[key := point.floats.tobytes()] = point
        if (zeros := self._zeros(key)) is None:
            return inf
        count, found = self.part.count, len(zeros.inside)
        if found < 1 if count is None else found != count:
            return -inf
        if self.part.stability and self._stability(point, zeros) < -CLEAR:
            return -inf
        return margin(point, zeros)

    def _stability(self, point: Point, zeros: _Zeros) -> float:
        claimed = 1 if self.part.stability == "unstable" else -1
        growths = (estimate(self.equilibria.roots, point, STEERING_EPS, x) for x in zeros.inside)
        margins = (np.sign(rate) * claimed * distance for rate, distance in growths)
        return float(min((m for m in margins if not isnan(m)), default=inf))

    def _states(self, point: Point) -> NDArray[np.complex128] | None:
        with suppress(NotAlgebraicError, TooLargeError):
            return self.equilibria.system(point, STEERING_EPS).complex_states()
        if (whole := self._lift(point)) is None:
            return None
        found = self.equilibria.approximate(whole, STEERING_EPS, signed=False)
        return np.array(found, dtype=complex).reshape(-1, len(self.field.variables))

    def _zeros_of(self, key: bytes) -> _Zeros | None:
        point = self._points[key]
        if (states := self._states(point)) is None or not np.isfinite(states).all():
            return None
        # Measured by its own size, a zero would seem no further out as it goes to infinity.
        sizes = np.abs(states).max(axis=1, initial=0)
        size = min(sizes[sizes > 0], default=1.0)
        scaled, gaps = states / size, self._gaps(point, states.real, size)
        if self.field.model.nonnegative:
            gaps = np.hstack([gaps, np.where(states.real == 0, inf, scaled.real)])
        excess = np.abs(scaled.imag).sum(axis=1) - np.minimum(gaps, 0).sum(axis=1)
        inside = states[excess == 0].real
        apart = (np.abs(a - b).max() / size for a, b in combinations(inside, 2))
        room = min([gaps[excess == 0].min(initial=inf), *apart])
        return _Zeros(inside, float(room), sorted(excess[(excess > 0) & (excess < inf)].tolist()))

    def _gaps(self, point: Point, states: Floats, size: float) -> Floats:
        """Return how well each state meets each condition. A tie gives no slope, so it is +-inf."""
        within = self.equilibria.within
        if not (within and len(states)):
            return np.zeros((len(states), 0))
        values = self.equilibria.sides(point, STEERING_EPS, 0.0, states)
        pairs = zip(comparisons(within), values.T[::2], values.T[1::2], strict=True)
        margins = {}
        for c, left, right in pairs:
            scale = np.abs(left) + np.abs(right)
            gap = (left - right) / (scale + size)
            signed = {"<": -gap, "<=": -gap, "==": -abs(gap), "!=": abs(gap)}.get(c.rel_op, gap)
            tie = inf if c.rel_op in ("<=", ">=", "==") else -inf
            margins[c] = np.where(np.abs(left - right) <= TIE * scale, tie, signed)

        def joined(c: sp.Basic) -> Floats:
            if c in margins:
                return np.where(np.isnan(margins[c]), -inf, margins[c])
            parts = np.array([joined(part) for part in c.args])
            return np.asarray(parts.max(axis=0) if isinstance(c, sp.Or) else parts.min(axis=0))

        return np.column_stack([joined(c) for c in within])


def _edges(domain: Domain, usual: Point) -> Iterator[Domain]:
    """Yield the parts of the domain that lie just inside each assumed inequality."""
    for c in (c for c in comparisons(domain.assume) if c.rel_op not in ("==", "!=")):
        held, level = sorted(c.args, key=lambda side: side.is_number)
        here, there = (to_float(replaced(side, usual.exact)) for side in (held, level))
        way = 1 if (held is c.lhs) == c.rel_op.startswith(">") else -1
        if isfinite(here - there):
            unit = level * (1 if there > 0 else -1) if there else exact(float(f"{abs(here):.1g}"))
            yield domain.extend(assume=[sp.Eq(held, level + way * INSET * unit, evaluate=False)])


def _merging(_: Point, zeros: _Zeros) -> float:
    """Just short of a threshold one zero is about to count. This falls as a second comes to it.

    The ratio has no unit, and is least where the branch is vertical: where a
    forward bifurcation turns into a backward one.
    """
    return log(zeros.outside[1] / zeros.outside[0]) if len(zeros.outside) > 1 else inf


def _lifted(whole: Sampler, point: Point) -> Point | None:
    """Return a draw of the whole domain that has the point's values, and else nominal ones."""
    for chart in whole.charts:
        known = [
            point[q.symbol] if q.symbol in point.domain.position else None for q in chart.drawn
        ]

        def pick(
            i: int, low: float, high: float, value: float, known: list[float | None] = known
        ) -> float:
            return min(max(value, low), high) if (x := known[i]) is None else x

        if found := chart.build(pick):
            return found
    return None
