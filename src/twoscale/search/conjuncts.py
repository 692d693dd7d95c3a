"""Multistart on each inequality of a condition by itself.

The margin of a conjunction is that of its tightest part, so a part that is true but nearly tied
draws every descent away from one that is false. And the lowest draws lie on faces of the box,
where other quantities lose their effect: with an amplitude of 0, a phase has no slope.

One inequality may be nearly tied too, at a corner that most descents run into. So the quantity
that did most for one descent is held still in the next few, which must then find other minima.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from math import inf, log

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.chart import Chart
from twoscale.search.multistart import Start, Unit, pattern_search
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream
from twoscale.search.surfaces import Margin
from twoscale.verdict import Settings

# An inequality gets so many starts for each of its quantities, but no more than the draws asked
# for. Beyond _SHARED inequalities, they divide their starts.
_STARTS, _SHARED = 4, 4
# The calls of a descent for each quantity, up to _WIDEST of them: about four sweeps.
_CALLS, _WIDEST = 6, 40
# Starts that miss the assumptions are borne so many times over.
_TRIES = 20
# Before one quantity in so many is held, all are set free again.
_HELD = 3


def failures_of_conjuncts(
    holds: sp.Basic, domain: Domain, margin_of: Callable[[sp.Basic], Margin], settings: Settings
) -> Iterator[Point]:
    """Yield for each inequality a point at which its own margin says that it fails, if found."""
    parts = [part for part in sp.And.make_args(holds) if not isinstance(part, sp.Eq)]
    most = max(1, settings.examples * _SHARED // max(len(parts), _SHARED))
    charts = [c for c in Sampler(domain, settings.seed).charts if not c.branch.face]
    for part in parts:
        margin = margin_of(part)
        found = (_failure(chart, chart.axes(part), margin, most, settings.seed) for chart in charts)
        yield from filter(None, found)


def _failure(chart: Chart, axes: list[int], margin: Margin, most: int, seed: int) -> Point | None:
    def objective(unit: Unit) -> float:
        point = chart.at(unit)
        return inf if point is None else margin(point)

    count, free = min(most, _STARTS * len(axes)), list(axes)
    units = Stream(seed, "conjuncts").uniform(_TRIES * count, len(chart.drawn)).tolist()
    for unit in islice(filter(chart.at, units), count):
        end, steepest = _descend(Start(objective, unit, objective(unit)), free)
        if end.value == -inf:
            return chart.at(end.unit)
        free.remove(steepest)
        if len(axes) - len(free) >= len(axes) // _HELD:
            free = list(axes)
    return None


def _descend(start: Start, free: list[int]) -> tuple[Start, int]:
    """Descend along the free axes. Return the end, and the axis that lowered the margin most."""
    best, gains = start, np.zeros(len(start.unit))

    def objective(moved: Unit) -> float:
        nonlocal best
        unit = np.array(start.unit)
        unit[free] = moved
        if (value := start.objective(unit.tolist())) < best.value:
            changed = unit != best.unit
            if value > 0 and changed.sum() == 1:
                gains[changed] += log(best.value) - log(value)
            best = Start(start.objective, unit.tolist(), value)
        return value

    if start.value < inf:
        reduced = Start(objective, [start.unit[i] for i in free], start.value)
        pattern_search(reduced, _CALLS * min(len(free), _WIDEST))
    return best, free[int(gains[free].argmax())]
