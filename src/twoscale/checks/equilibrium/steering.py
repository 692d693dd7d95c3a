"""Draws at which the number of equilibria, or the stability of one, is about to change.

A count jumps, and so gives a search no slope. The complex zeros of the rates move continuously: a
new equilibrium was first a zero just outside the conditions, or one of a complex pair before a
fold. A backward bifurcation needs two such zeros, so the second nearest gets descents of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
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
from twoscale.model.domain import Domain, Quantity
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import exact
from twoscale.policy import STEERING_EPS
from twoscale.search.sampler import Sampler
from twoscale.search.surrogate import minima
from twoscale.verdict import Settings

# The descents get this fraction of the usual draws if an elimination costs so much work or less,
# and fewer in proportion if it costs more. Multistart Newton counts as the second figure.
FRACTION, WORK, NEWTON_WORK = 0.4, 4000, 8000
# For each draw that the search wants, the work after which the descents on one margin stop.
MOST_WORK = 12 * WORK
# In doubles, sides that agree to this fraction are equal.
TIE = 1e-8
# Draws on each edge of the assumptions.
ON_AN_EDGE = 4
# So many edges get descents of their own, this fraction inside.
EDGES, INSET = 2, sp.Rational(1, 10**6)


@dataclass(frozen=True)
class _Zeros:
    """What the zeros at one draw say of the claim."""

    count: int
    # The least relative change that would make one of those that count cease to.
    room: float
    # The least margin of the claimed stability among them.
    stability: float
    # How far each of the others is from counting, the nearest first.
    outside: list[float]


Margin = Callable[[_Zeros], float]


class Steering:
    """Descends on margins that are computed from all the zeros, in doubles."""

    def __init__(
        self, equilibria: Equilibria, field: VectorField, part: Counted, settings: Settings
    ) -> None:
        self.equilibria, self.field, self.part, self.settings = equilibria, field, part, settings
        self.sampler = Sampler(field.domain, settings.seed)
        self.algebraic, self.work = True, 0
        self._known: dict[bytes, _Zeros | None] = {}

    @cached_property
    def _first(self) -> Point | None:
        return next(self.sampler.points(), None)

    @cached_property
    def examples(self) -> int:
        """What stands for the number of draws in a search that solves the system at each."""
        if self._first:
            self._states(self._first)
        return max(2, round(FRACTION * self.settings.examples * WORK / max(WORK, self.work)))

    def candidates(self) -> Iterator[Point]:
        if self._first is None:
            return
        # Initial values matter only through the conservation laws.
        used = self.field.over([*self.equilibria.rates, *self.equilibria.within]).domain
        examples = self.examples
        for domain, margin in self._descents(used, self._first):
            self.work, steer = 0, partial(self._steer, margin)
            ends = minima(Sampler(domain, self.settings.seed), steer, examples)
            if self.part.stability == "global" or domain is not used:
                # Next to a bifurcation a solution takes too long to settle.
                ends = [point for point in ends if steer(point) == -inf]
            yield from filter(None, map(self._lifted, ends))

    def thresholds(self) -> Iterator[Point]:
        """Yield draws at which an assumption such as R0 >= 1 holds with equality."""
        domain = self.field.domain
        for c in (c for c in comparisons(domain.assume) if c.rel_op in ("<=", ">=")):
            edge = domain.extend(assume=[sp.Eq(c.lhs, c.rhs, evaluate=False)])
            points = islice(Sampler(edge, self.settings.seed).points(0), ON_AN_EDGE)
            yield from (Point(domain, point.chosen) for point in points)

    def _descents(self, used: Domain, usual: Point) -> Iterator[tuple[Domain, Margin]]:
        if self.part.count is not None or self.part.stability:
            yield from ((edge, _merging) for edge in islice(_edges(used, usual), EDGES))
            yield used, lambda zeros: [*zeros.outside, inf, inf][1]
            yield used, lambda zeros: [*zeros.outside, inf][0]
        if self.part.count != 0:
            yield used, lambda zeros: zeros.room
        if self.part.stability:
            yield used, lambda zeros: zeros.stability

    def _steer(self, margin: Margin, point: Point) -> float:
        key = point.floats.tobytes()
        if key not in self._known and self.work < MOST_WORK * self.settings.examples:
            self._known[key] = self._zeros(point)
        if (zeros := self._known.get(key)) is None:
            return inf
        wrong = zeros.count < 1 if self.part.count is None else zeros.count != self.part.count
        return -inf if wrong or zeros.stability < -CLEAR else margin(zeros)

    def _states(self, point: Point) -> NDArray[np.complex128] | None:
        if self.algebraic:
            try:
                system = self.equilibria.system(point, STEERING_EPS)
                states = system.complex_states()
            except (NotAlgebraicError, TooLargeError):
                self.algebraic = False
            else:
                self.work += system.work
                return states
        if (whole := self._lifted(point)) is None:
            return None
        self.work += NEWTON_WORK
        found = self.equilibria.approximate(whole, STEERING_EPS, signed=False)
        return np.array(found, dtype=complex).reshape(-1, len(self.field.variables))

    def _zeros(self, point: Point) -> _Zeros | None:
        if (states := self._states(point)) is None or not np.isfinite(states).all():
            return None
        # Measured by its own size, a zero would seem no further out as it goes to infinity.
        sizes = np.abs(states).max(axis=1, initial=0)
        size = min(sizes[sizes > 0], default=1.0)
        gaps = self._gaps(point, states.real, size)
        if self.field.model.nonnegative:
            gaps = np.hstack([gaps, np.where(states.real == 0, inf, states.real / size)])
        excess = np.abs(states.imag).sum(axis=1) / size - np.minimum(gaps, 0).sum(axis=1)
        inside = states[excess == 0].real
        apart = (np.abs(a - b).max() / size for a, b in combinations(inside, 2))
        room = float(min([gaps[excess == 0].min(initial=inf), *apart]))
        outside = sorted(excess[(excess > 0) & (excess < inf)].tolist())
        return _Zeros(len(inside), room, self._stability(point, inside), outside)

    def _stability(self, point: Point, states: Floats) -> float:
        if self.part.stability is None:
            return inf
        claimed = 1 if self.part.stability == "unstable" else -1
        growths = (estimate(self.equilibria.roots, point, STEERING_EPS, x) for x in states)
        margins = (np.sign(rate) * claimed * distance for rate, distance in growths)
        return float(min((m for m in margins if not isnan(m)), default=inf))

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

    def _lifted(self, point: Point) -> Point | None:
        """Return a draw of the whole domain that has the point's values, and else nominal ones."""

        def pick(
            drawn: tuple[Quantity, ...], i: int, low: float, high: float, value: float
        ) -> float:
            known = drawn[i].symbol in point.domain.position
            return point[drawn[i].symbol] if known else min(max(value, low), high)

        built = (chart.build(partial(pick, chart.drawn)) for chart in self.sampler.charts)
        return next(filter(None, built), None)


def _edges(domain: Domain, usual: Point) -> Iterator[Domain]:
    """Yield the parts of the domain that lie just inside each assumed inequality."""
    for c in (c for c in comparisons(domain.assume) if c.rel_op not in ("==", "!=")):
        held, level = sorted(c.args, key=lambda side: side.is_number)
        here, there = (to_float(replaced(side, usual.exact)) for side in (held, level))
        way = 1 if (held is c.lhs) == c.rel_op.startswith(">") else -1
        if isfinite(here - there):
            unit = level * (1 if there > 0 else -1) if there else exact(float(f"{abs(here):.1g}"))
            yield domain.extend(assume=[sp.Eq(held, level + way * INSET * unit, evaluate=False)])


def _merging(zeros: _Zeros) -> float:
    """Just short of a threshold one zero is about to count. This falls as a second comes to it.

    The ratio has no unit, and is least where the branch is vertical: where a
    forward bifurcation turns into a backward one.
    """
    return log(zeros.outside[1] / zeros.outside[0]) if len(zeros.outside) > 1 else inf
