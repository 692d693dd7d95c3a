"""The points of a domain that a search tries."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice, product
from math import exp, floor, inf, isfinite, log, log10, nextafter

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.checks.conditions import Conditions, solve_equations
from twoscale.checks.descent import descend
from twoscale.model.domain import Domain, Quantity
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import exact
from twoscale.search.stream import Stream
from twoscale.solvers.program import Program

# A positive range with a larger ratio is drawn on a log scale.
WIDE = 20
# Decades toward an end that some draws cover: data near zero is where gaps hide.
_DECADES = 6
# A drawn number has this many digits across its range, which keeps exact arithmetic short.
_DRAWN_DIGITS = 5
# A value this close to a computed end, relative to its size, is compared with it exactly.
_AT_THE_END = 1e-12
# Misses in a row before draws are pulled toward a point that meets the assumptions, and before
# the sampler gives up.
_PATIENCE, _GIVE_UP = 30, 600
_CORNERS = 16
# One point in this many lies at the edge of the assumptions, found by so many halvings. Nearer
# still, a solution at a threshold would take too long to settle.
_EDGE_EVERY, _HALVINGS = 16, (11, 14)

# (index among the drawn quantities, low, high, nominal value) -> value
Pick = Callable[[int, float, float, float], float]


class Sampler:
    """Makes points that lie in the ranges exactly, and that meet the assumptions."""

    def __init__(self, domain: Domain, seed: int) -> None:
        self.domain, self.seed = domain, seed
        self._inner = inner = solve_equations(domain)
        self.conditions = Conditions(inner)
        self.drawn = inner.ranged
        self._solved = [q.symbol for q in domain.ranged if q not in self.drawn]
        self._order = [inner.position[s] for s in domain.symbols]
        # Whether the last call of points() ended because it had yielded them all.
        self.exhausted = False
        self._fixed = np.zeros(len(inner.quantities))
        self._steps: list[tuple[int, Quantity, Program | list[float]]] = []
        for i, q in enumerate(inner.quantities):
            formulas = [inner.eliminate(e) for e in (q.value, *(q.range or ()))]
            if any(e.free_symbols for e in formulas):
                self._steps.append((i, q, Program(formulas, inner.symbols)))
            elif q.range is not None:
                self._steps.append((i, q, [to_float(e) for e in formulas]))
            else:
                self._fixed[i] = to_float(formulas[0])

    def nominal(self) -> Point | None:
        return self._admit(self._build(lambda i, low, high, value: value))

    def moved(self, point: Point, changes: Mapping[sp.Symbol, float]) -> Point | None:
        """Return the point with some drawn quantities changed, or None if it leaves the domain."""
        if not changes.keys() <= {q.symbol for q in self.drawn}:
            return None
        values = [float(changes.get(q.symbol, point[q.symbol])) for q in self.drawn]
        return self._admit(self._build(lambda i, low, high, value: values[i]))

    def bounds(self, point: Point, symbol: sp.Symbol) -> tuple[float, float]:
        """Return a quantity's range at the point; one that is not drawn has only its value."""
        for _, q, source in self._steps:
            if q.symbol == symbol and q.range is not None:
                _, low, high = self._evaluate(source, point.take(self._inner.symbols))
                return low, high
        return point[symbol], point[symbol]

    def at(self, unit: Sequence[float]) -> Point | None:
        """Return the point with these coordinates in the unit cube."""
        return self._admit(self.in_box(unit))

    def in_box(self, unit: Sequence[float] | NDArray[np.float64]) -> Point | None:
        """As `at`, whether or not the point meets the assumptions."""
        return self._build(lambda i, low, high, _: _place(float(unit[i]), low, high))

    def unit(self, point: Point) -> list[float]:
        """Return the point's coordinates in the unit cube."""
        found = []
        for q in self.drawn:
            x, (low, high) = point[q.symbol], self.bounds(point, q.symbol)
            if _is_wide(low, high):
                x, low, high = log(x), log(low), log(high)
            found.append((x - low) / (high - low) if high > low else 0.0)
        return found

    def points(self, corners: int = _CORNERS) -> Iterator[Point]:
        """Yield the nominal case, exact zeros, corners and then random draws, each once."""
        seen: set[bytes] = set()
        anchors: list[Point] = []
        self.exhausted, misses, edges, refused = not self.drawn, 0, 0, False
        for candidate in chain(self._special(corners), self._random()):
            point = self._admit(candidate)
            if point is None and candidate is not None and misses >= _PATIENCE:
                point = self._rescue(candidate, anchors, misses)
            elif (
                point is None and candidate is not None and anchors and _edge_due(edges, len(seen))
            ):
                point = self._edge(anchors[-1], candidate, _HALVINGS[edges % len(_HALVINGS)])
                edges, refused = edges + 1, True
            refused |= point is None
            if point is None or point.floats.tobytes() in seen:
                misses += 1
                if misses > _GIVE_UP:
                    self.exhausted = not refused or all(q.integer for q in self.drawn)
                    return
                continue
            seen.add(point.floats.tobytes())
            anchors, misses = [*anchors[-_CORNERS:], point], 0
            yield point

    def _special(self, corners: int) -> Iterator[Point | None]:
        k = len(self.drawn)
        yield self._build(lambda i, low, high, value: value)

        def zero(where: Sequence[int]) -> Point | None:
            def pick(i: int, low: float, high: float, value: float) -> float:
                return 0.0 if i in where and low <= 0 <= high else min(max(value, low), high)

            return self._build(pick)

        yield from (zero([i]) for i in range(min(k, 2 * corners)))
        yield zero(range(k))
        if 2**k <= corners:
            yield from map(self.in_box, product((0, 1), repeat=k))
        else:
            drawn = Stream(self.seed, "corners").uniform(corners, k).round().tolist()
            yield from map(self.in_box, islice(chain([[0] * k, [1] * k], drawn), corners))

    def _random(self) -> Iterator[Point | None]:
        stream = Stream(self.seed, "random")
        while self.drawn:
            coarse, fine = stream.uniform(2, len(self.drawn) + 1)
            # Half of the draws are spread evenly; the rest favour ends and tiny values.
            styles, places = (coarse * (fine[-1] < 0.5)).tolist(), fine.tolist()
            yield self._build(lambda i, low, high, _: _draw(styles[i], places[i], low, high))  # noqa: B023

    def _edge(self, inside: Point, outside: Point, halvings: int) -> Point:
        """Return a point just inside the assumptions: a hypothesis that is too weak fails there."""
        near, far = np.array(self.unit(inside)), np.array(self.unit(outside))
        for _ in range(halvings):
            middle = (near + far) / 2
            if (found := self.at(middle)) is None:
                far = middle
            else:
                near, inside = middle, found
        return inside

    def _rescue(self, missed: Point, anchors: list[Point], misses: int) -> Point | None:
        """Find a point near a miss where the assumptions leave only a small part of the box."""
        unit = np.array(self.unit(missed))
        if anchors:
            anchor = np.array(self.unit(anchors[misses % len(anchors)]))
            nearer = (self.at(anchor + (unit - anchor) / 2**j) for j in range(1, 20))
            return next(filter(None, nearer), None) if misses < 2 * _PATIENCE else None
        if misses % (_GIVE_UP // 4):
            return None

        def shortfall(u: Sequence[float]) -> float:
            point = self.in_box(u)
            return inf if point is None else self.conditions.shortfall(point) or -inf

        return self.at(descend(shortfall, unit.tolist(), shortfall(unit.tolist()), _GIVE_UP))

    def _admit(self, point: Point | None) -> Point | None:
        return point if point is not None and not self.conditions.shortfall(point) else None

    @staticmethod
    def _evaluate(source: Program | list[float], floats: NDArray[np.float64]) -> list[float]:
        return source if isinstance(source, list) else source(floats).tolist()

    def _build(self, pick: Pick) -> Point | None:
        floats = self._fixed.copy()
        chosen: dict[sp.Symbol, float | sp.Expr] = {}
        for i, q, source in self._steps:
            x, *ends = self._evaluate(source, floats)
            if ends:
                (low, high), nominal = ends, x
                x = pick(len(chosen), low, high, nominal) + 0.0 if low <= high else inf
                x = float(round(x)) if q.integer and isfinite(x) else x
                slack = _AT_THE_END * abs(x)
                if not (isfinite(x) and low - slack <= x <= high + slack):
                    return None
                chosen[q.symbol] = x
                if x in (nominal, low, high) or not low + slack < x < high - slack:
                    value = self._exactly(q, x, (nominal, low, high), chosen, source)
                    chosen[q.symbol], x = (
                        value,
                        to_float(value) if isinstance(value, sp.Expr) else value,
                    )
            if not isfinite(x):
                return None
            floats[i] = x
        if self._solved:
            known = self._inner.values({s: exact(x) for s, x in chosen.items()})
            chosen |= {s: known[s] for s in self._solved}
        return Point(self.domain, chosen, floats[self._order])

    def _exactly(
        self,
        q: Quantity,
        x: float,
        marks: tuple[float, float, float],
        chosen: Mapping[sp.Symbol, float | sp.Expr],
        source: Program | list[float],
    ) -> float | sp.Expr:
        """Return the nominal value or the end that x stands for, such as 1/3 for 0.333..."""
        which = min(range(3), key=lambda j: abs(x - marks[j]))
        formula = self._inner.eliminate((q.value, *(q.range or ()))[which])
        if not isinstance(source, list):
            formula = formula.xreplace({s: exact(chosen[s]) for s in formula.free_symbols})
        if formula.is_Rational or which == 0:
            return formula
        inward = inf if which == 1 else -inf
        return nextafter(nextafter(to_float(formula), inward), inward)


def _edge_due(edges: int, points: int) -> bool:
    return edges < 2 + points // _EDGE_EVERY


def _is_wide(low: float, high: float) -> bool:
    return low > 0 and high > WIDE * low


def _place(u: float, low: float, high: float) -> float:
    if not 0 < u < 1:
        return low if u <= 0 else high
    if _is_wide(low, high):
        return exp(log(low) + u * (log(high) - log(low)))
    return low + u * (high - low)


def _draw(style: float, u: float, low: float, high: float) -> float:
    """Return a short decimal in the range; a larger `style` picks a more extreme one."""
    width = high - low
    if style < 0.5 or not width > 0:
        x = _place(u, low, high)
    elif style < 0.6:
        x = low + u * width
    elif style < 0.8:
        origin = min(max(0.0, low), high)
        end = low if origin == high or (style < 0.7 and origin > low) else high
        x = origin + (end - origin) * 10 ** (-_DECADES * u)
    else:
        return low if u < 0.5 else high
    size = min(abs(x), width)
    return min(max(round(x, _DRAWN_DIGITS - 1 - floor(log10(size))), low), high) if size > 0 else x
