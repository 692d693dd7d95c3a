"""Search along the boundaries of the assumptions, and the surfaces where a formula switches.

A bound that is wrong by a little fails in a sliver beside such a surface, and often only where
another quantity is at an end of its range. So each draw is moved onto the surface along one
axis, which leaves the others at their zeros and corners, and a descent keeps to it. Where
no single axis reaches the surface, the draw moves toward a point on its other side.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, repeat
from math import dist, inf, nan

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.smoothness import nodes_of, switches
from twoscale.ode.program import Program
from twoscale.proof.logic import Literal, comparisons
from twoscale.search.bracket import bracket
from twoscale.search.chart import Chart
from twoscale.search.multistart import Start, Unit, lowest, multistart, pattern_search
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream
from twoscale.verdict import Settings

# The most surfaces of a kind; for each, the draws that are moved and the axes that a draw tries.
_SURFACES, _DRAWS, _AXES = 8, 60, 6
_STARTS, _CALLS = 3, 60
# Distances from a surface, in the unit cube. The first at which doubles can tell the side is used.
CLOSE = (1e-9, 1e-7, 1e-6, 1e-5)
# For a judge that costs milliseconds, each boundary gets one point for so many draws.
_DRAWS_A_POINT = 6
# In place of an axis: the way toward a point on the other side of the surface.
_OBLIQUE = -1

# A signed margin at a point: -inf where the claim fails, and inf where it gives no slope.
Margin = Callable[[Point], float]


class Surface:
    """The zeros of a formula on one chart.

    For a judge `solving` in doubles, points keep clear of what a strict assumption excludes.
    """

    def __init__(self, chart: Chart, e: sp.Expr, seed: int, *, solving: bool = False) -> None:
        self.chart, self.axes, self.solving = chart, chart.axes(e), solving
        self._program, self._stream = Program([e], chart.domain.symbols), Stream(seed, "surface")
        # For each side, where the descents from it toward the other side ended.
        self._descents: dict[float, list[Start]] = {-1: [], 1: []}

    def level(self, unit: Unit) -> float:
        point = self.chart.in_box(unit)
        return nan if point is None else float(self._program(point.floats)[0])

    def crossings(
        self, units: Iterable[Unit], distances: Iterator[Sequence[float]]
    ) -> Iterator[tuple[int, Unit, list[Point]]]:
        """Yield an axis, a draw, and the points of the domain beside the surface that they lead to.

        Draws that no single axis takes there come last.
        """
        missed = []
        for unit, apart in zip(units, distances, strict=False):
            for axis in self._stream.shuffled(self.axes)[:_AXES]:
                if points := self.along(axis, unit, apart):
                    yield axis, unit, points
                    break
            else:
                missed.append((unit, apart))
        for unit, apart in missed if self.axes[1:] else ():
            if points := self.along(_OBLIQUE, unit, apart):
                yield _OBLIQUE, unit, points

    def along(self, axis: int, unit: Unit, distances: Sequence[float]) -> list[Point]:
        """Return the points of the domain on each side of where an axis meets the surface."""
        lines = [[*unit[:axis], x, *unit[axis + 1 :]] for x in (0.0, 1.0)]
        ends = self._across(unit) if axis == _OBLIQUE else lines
        return next(filter(None, (self._beside(unit, end, distances) for end in ends)), [])

    def _across(self, unit: Unit) -> list[Unit]:
        """Return a point of the box on the other side, if one of the first descents finds any."""
        side = float(np.sign(self.level(unit)))
        if side not in self._descents:
            return []

        def placed(values: Unit) -> Unit:
            moved = dict(zip(self.axes, values, strict=True))
            return [moved.get(axis, x) for axis, x in enumerate(unit)]

        def height(values: Unit) -> float:
            level = side * self.level(placed(values))
            return -inf if level < 0 else level

        ends, start = self._descents[side], [unit[axis] for axis in self.axes]
        if len(ends) < _STARTS and all(end.value > -inf for end in ends):
            ends.append(pattern_search(Start(height, start, height(start)), _CALLS))
        return [placed(end.unit) for end in ends if end.value == -inf]

    def _beside(self, near: Unit, far: Unit, distances: Sequence[float]) -> list[Point]:
        if not np.sign(self.level(near)) * self.level(far) < 0:
            return []
        length = dist(near, far)

        def at(s: float) -> list[float]:
            return [a + s / length * (b - a) for a, b in zip(near, far, strict=True)]

        def nearest(end: float, side: int) -> Point | None:
            conditions = self.chart.conditions
            for distance in distances:
                point = self.chart.in_box(at(end + side * distance))
                if point is None or not (
                    conditions.expensive(point) or (self.solving and conditions.grazes(point))
                ):
                    return self.chart.admit(point)
            return None

        ends = bracket(lambda s: self.level(at(s)), 0, length, distances[0] / 10)
        return list(filter(None, map(nearest, ends, (-1, 1))))


def boundaries(conditions: Iterable[sp.Basic], *, excluded: bool = True) -> list[sp.Expr]:
    """Return the formulas at whose zeros the inequalities end; with `excluded`, those of != too."""
    literals = (Literal.of(c) for e in conditions for c in comparisons(e))
    return [h.e for h in literals if ">" in h.op or (excluded and h.op == "!=")]


def surfaces(
    chart: Chart, levels: Iterable[sp.Expr], seed: int, *, solving: bool = False
) -> list[Surface]:
    """Return the surfaces of the formulas that change on the chart."""
    domain = chart.branch.domain
    known = (e for e in dict.fromkeys(levels) if e.free_symbols <= set(domain.symbols))
    moving = islice((e for e in known if domain.eliminate(e).free_symbols), _SURFACES)
    return [Surface(chart, e, seed, solving=solving) for e in moving]


def boundary_points(domain: Domain, settings: Settings, *, solving: bool = False) -> list[Point]:
    """Return draws moved as close to the boundary of each assumption as doubles allow."""
    sampler = Sampler(domain.fix(settings.values), settings.seed + 2)
    count, found = -(-settings.examples // (_DRAWS_A_POINT * len(sampler.charts))), list[Point]()
    for chart in sampler.charts:
        edges = surfaces(chart, boundaries(domain.assume), sampler.seed, solving=solving)
        units = sampler.units(chart, _DRAWS) if edges else []
        for edge in edges:
            crossings = edge.crossings(units, repeat(CLOSE))
            found += (points[0] for *_, points in islice(crossings, count))
    return found


def failures_at_boundaries(domain: Domain, margin: Margin, seed: int) -> Iterator[Point]:
    """Yield points just inside an assumption at which the margin says that the claim fails."""
    return _failures(boundaries(domain.assume), domain, margin, seed)


def failures_at_switches(
    holds: sp.Basic, domain: Domain, margin: Margin, seed: int
) -> Iterator[Point]:
    """As `failures_at_boundaries`, beside the kinks, jumps and alternatives of a condition."""
    either = [e for e in nodes_of([holds]) if isinstance(e, sp.Or)]
    return _failures([*switches([holds]), *boundaries(either)], domain, margin, seed)


def _failures(levels: list[sp.Expr], domain: Domain, margin: Margin, seed: int) -> Iterator[Point]:
    sampler = Sampler(domain, seed + 2)
    for chart in sampler.charts:
        found = surfaces(chart, levels, seed)
        units = sampler.units(chart, _DRAWS) if found else []
        yield from chain.from_iterable(_failures_on(surface, units, margin) for surface in found)


def _failures_on(surface: Surface, units: Sequence[Unit], margin: Margin) -> list[Point]:
    """Lower the margin along a surface, and return the point at which it fails, if any."""

    def least(axis: int, unit: Unit) -> float:
        return min(map(margin, surface.along(axis, unit, CLOSE)), default=inf)

    objectives, starts = {axis: partial(least, axis) for axis in (*surface.axes, _OBLIQUE)}, []
    for axis, unit, points in surface.crossings(units, repeat(CLOSE)):
        value = min(map(margin, points))
        if value == -inf:
            return [min(points, key=margin)]
        starts.append(Start(objectives[axis], unit, value))
    for end in multistart(lowest(starts, _STARTS), _CALLS):
        if end.value == -inf:
            axis = next(axis for axis, f in objectives.items() if f is end.objective)
            return [min(surface.along(axis, end.unit, CLOSE), key=margin)]
    return []
