"""Multistart on a margin that costs microseconds, for a judge that costs milliseconds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf

from twoscale.model.point import Point
from twoscale.search.chart import Chart
from twoscale.search.multistart import Start, Unit, lowest, multistart
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream

# For each draw that the search wants: points looked at, and calls for each descent.
_POINTS, _CALLS = 6, 4
_STARTS = 4


def minima(sampler: Sampler, margin: Callable[[Point], float], examples: int) -> list[Point]:
    """Return the points where descents on the margin end, on each branch of the domain."""

    def at(chart: Chart, unit: Unit) -> float:
        point = chart.at(unit)
        return inf if point is None else margin(point)

    found: list[Point] = []
    for chart in (c for c in sampler.charts if c.drawn and not c.branch.face):
        objective = partial(at, chart)
        spread = Stream(sampler.seed, "surrogate").uniform(_POINTS * examples, len(chart.drawn))
        # The sampler's own draws cost more, but they meet narrow assumptions.
        units = [*sampler.units(chart, examples // 2), *spread.tolist()]
        starts = lowest((Start(objective, unit, objective(unit)) for unit in units), _STARTS)
        found += filter(None, (chart.at(end.unit) for end in multistart(starts, _CALLS * examples)))
    return found
