"""The points of a domain that a search draws."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice, product
from math import floor, inf, log10

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.branches import branches
from twoscale.search.chart import Chart, scaled
from twoscale.search.multistart import Start, Unit, pattern_search
from twoscale.search.phases import Phase
from twoscale.search.stream import Stream

# Decades toward an end that some draws cover: data near zero is where gaps hide.
_DECADES = 6
# A drawn number has this many digits across its range, which keeps exact arithmetic short.
_DRAWN_DIGITS = 5
# Misses in a row before draws are pulled toward a point that meets the assumptions, and before
# the sampler gives up on a branch.
_PATIENCE, _GIVE_UP = 30, 600
_CORNERS = 16
# The latest draws, toward which a miss is pulled by up to so many halvings.
_ANCHORS, _HALVINGS = 16, 20
# A chart holds a point if it rebuilds it to this relative error.
_SAME = 1e-9


class Sampler(Chart):
    """Draws from every branch of a domain. Its own coordinates are those of the first branch."""

    def __init__(self, domain: Domain, seed: int) -> None:
        first, *others = branches(domain)
        super().__init__(domain, first)
        self.seed = seed
        self.charts = [self, *(Chart(domain, branch) for branch in others)]
        # Whether the last draws ended because every point of the domain had been drawn.
        self.exhausted = False

    def nominal(self) -> Point | None:
        return next(filter(None, (chart.build(_nominal) for chart in self.charts)), None)

    def chart_of(self, point: Point) -> Chart:
        """Return the chart of a branch on which the point lies."""
        for chart in self.charts if len(self.charts) > 1 else ():
            rebuilt, symbols = Chart.moved(chart, point, {}), [q.symbol for q in self.domain.ranged]
            if rebuilt and np.allclose(rebuilt.take(symbols), point.take(symbols), _SAME, 0):
                return chart
        return self

    def moved(self, point: Point, changes: Mapping[sp.Symbol, float]) -> Point | None:
        return Chart.moved(self.chart_of(point), point, changes)

    def bounds(self, point: Point, symbol: sp.Symbol) -> tuple[float, float]:
        return Chart.bounds(self.chart_of(point), point, symbol)

    def points(self, corners: int = _CORNERS) -> Iterator[Point]:
        """Yield the nominal case, exact zeros, corners and then random draws, each once."""
        return (point for _, _, point in self.draws(corners))

    def units(self, chart: Chart, count: int) -> list[list[float]]:
        """Return the coordinates of the first draws on one chart."""
        draws = _Draws(chart, self.seed, set())
        special = (point for _, point in draws.special(_CORNERS, set(Phase)))
        return [chart.unit(point) for point in islice(chain(special, draws.random()), count)]

    def draws(
        self, corners: int = _CORNERS, phases: Collection[Phase] = frozenset(Phase)
    ) -> Iterator[tuple[Phase, Chart, Point]]:
        """As `points`, each with its phase and its chart."""
        seen: set[bytes] = set()
        sources = [_Draws(chart, self.seed, seen) for chart in self.charts]
        self.exhausted = False
        for source, count in zip(sources, self._corners(corners), strict=True):
            yield from ((phase, source.chart, p) for phase, p in source.special(count, phases))
        # The branches of the highest dimension get at least half of the random draws.
        streams = [(source.chart, source.random()) for source in sources]
        main = [s for s in streams if len(s[0].drawn) == len(self.drawn)]
        turns = [*main * ((len(streams) - 1) // len(main)), *streams]
        while turns and Phase.RANDOM in phases:
            chart, stream = turns.pop(0)
            if (point := next(stream, None)) is not None:
                turns.append((chart, stream))
                yield Phase.RANDOM, chart, point
        self.exhausted = all(s.exhausted or s.chart.branch.face for s in sources)

    def enough(self, wanted: int, corners: int) -> int:
        """Return the draws that leave room for random ones after each chart's zeros and corners."""
        counts = zip(self.charts, self._corners(corners), strict=True)
        first, *others = (min(len(chart.drawn), 2 * n) + 2 * n for chart, n in counts)
        return max(wanted, first) + sum(others)

    def _corners(self, corners: int) -> list[int]:
        count = len(self.charts)
        return [corners, *[min(corners, max(2, corners // count))] * (count - 1)]


class _Draws:
    """The draws on one chart, without those that were seen before."""

    def __init__(self, chart: Chart, seed: int, seen: set[bytes]) -> None:
        self.chart, self.seed, self.seen = chart, seed, seen
        self.anchors: list[Point] = []
        self.exhausted, self.refused = not chart.drawn, False

    def special(self, corners: int, phases: Collection[Phase]) -> Iterator[tuple[Phase, Point]]:
        chart, k = self.chart, len(self.chart.drawn)

        def zero(where: Sequence[int]) -> Point | None:
            def pick(i: int, low: float, high: float, value: float) -> float:
                return 0.0 if i in where and low <= 0 <= high else min(max(value, low), high)

            return chart.build(pick)

        zeros = [*([i] for i in range(min(k, 2 * corners))), list(range(k))]
        ends: Iterator[Unit] = product((0, 1), repeat=k)
        if 2**k > corners:
            drawn = Stream(self.seed, "corners").uniform(corners, k).round().tolist()
            ends = islice(chain([[0] * k, [1] * k], drawn), corners)
        for phase, points in (
            (Phase.NOMINAL, map(chart.build, [_nominal])),
            (Phase.ZEROS, map(zero, zeros)),
            (Phase.CORNERS, map(chart.at, ends)),
        ):
            if phase in phases:
                yield from ((phase, point) for point in points if point and self._is_new(point))

    def random(self) -> Iterator[Point]:
        chart, stream, misses = self.chart, Stream(self.seed, "random"), 0
        while chart.drawn and misses <= _GIVE_UP:
            coarse, fine = stream.uniform(2, len(chart.drawn) + 1)
            # Half of the draws are spread evenly; the rest favour ends and tiny values.
            styles, places = (coarse * (fine[-1] < 0.5)).tolist(), fine.tolist()
            candidate = chart.in_ranges(
                lambda i, low, high, _: _styled(styles[i], places[i], low, high)  # noqa: B023
            )
            point = chart.admit(candidate)
            if point is None and candidate is not None and misses >= _PATIENCE:
                point = self._rescue(candidate, misses)
            self.refused |= point is None
            if point is not None and self._is_new(point):
                misses = 0
                yield point
            else:
                misses += 1
        self.exhausted = not self.refused or all(q.integer for q in chart.drawn)

    def _is_new(self, point: Point) -> bool:
        key = (point.floats + 0.0).tobytes()
        if key in self.seen:
            return False
        self.seen.add(key)
        self.anchors = [*self.anchors[-_ANCHORS:], point]
        return True

    def _rescue(self, missed: Point, misses: int) -> Point | None:
        """Find a point near a miss where the assumptions leave only a small part of the box."""
        chart = self.chart
        if self.anchors:
            if misses >= 2 * _PATIENCE:
                return None
            anchor = np.array(chart.unit(self.anchors[misses % len(self.anchors)]))
            step = np.array(chart.unit(missed)) - anchor
            nearer = (chart.at((anchor + step / 2**j).tolist()) for j in range(1, _HALVINGS))
            return next(filter(None, nearer), None)
        if misses % (_GIVE_UP // 4):
            return None

        def shortfall(unit: Unit) -> float:
            point = chart.in_box(unit)
            return inf if point is None else chart.conditions.shortfall(point) or -inf

        start = Start(shortfall, unit := chart.unit(missed), shortfall(unit))
        return chart.at(pattern_search(start, _GIVE_UP).unit)


def _nominal(i: int, low: float, high: float, value: float) -> float:
    return value


def decimal(u: float, low: float, high: float) -> float:
    """Return a short decimal in the range, at about the coordinate u."""
    return _rounded(scaled(u, low, high), low, high)


def _styled(style: float, u: float, low: float, high: float) -> float:
    """Return a short decimal in the range; a larger `style` picks a more extreme one."""
    if style < 0.5 or not high > low:
        return decimal(u, low, high)
    if style < 0.6:
        return _rounded(low + u * (high - low), low, high)
    if style < 0.8:
        origin = min(max(0.0, low), high)
        end = low if origin == high or (style < 0.7 and origin > low) else high
        return _rounded(origin + (end - origin) * 10 ** (-_DECADES * u), low, high)
    return low if u < 0.5 else high


def _rounded(x: float, low: float, high: float) -> float:
    size = min(abs(x), high - low)
    return min(max(round(x, _DRAWN_DIGITS - 1 - floor(log10(size))), low), high) if size > 0 else x
