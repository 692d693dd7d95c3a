"""Look ahead with a margin that costs microseconds, for a judge that costs milliseconds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from math import dist, inf, isnan

import numpy as np

from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.search import Judge
from twoscale.checks.trial import Status, Trial
from twoscale.errors import SolveError
from twoscale.model.point import Point

# For each draw that the search wants: draws looked at, and calls for each descent.
DRAWS, CALLS = 6, 4
STARTS = 4
# Descents start this far apart in the unit cube.
APART = 0.2


def scout(sampler: Sampler, margin: Callable[[Point], float], examples: int) -> list[Point]:
    """Return the points where descents on the margin end."""
    if not sampler.drawn:
        return []

    def at(unit: Sequence[float]) -> float:
        point = sampler.at(unit)
        value = inf if point is None else margin(point)
        return inf if isnan(value) else value

    # The sampler's own draws cost more, but they meet narrow assumptions.
    spread = np.random.default_rng(abs(sampler.seed)).random((DRAWS * examples, len(sampler.drawn)))
    units = [*map(sampler.unit, islice(sampler.points(), examples // 2)), *spread.tolist()]
    starts: list[tuple[float, list[float]]] = []
    for value, unit in sorted((at(unit), unit) for unit in units):
        if len(starts) < STARTS and value < inf and all(dist(unit, u) > APART for _, u in starts):
            starts.append((value, unit))
    ends = (descend(at, unit, value, CALLS * examples) for value, unit in starts)
    return list(filter(None, map(sampler.at, ends)))


def with_leads(judge: Judge, leads: Callable[[], list[Point]], after: int = 1) -> Judge:
    """Return a judge that also tries the leads, once `after` draws have held."""
    waiting: list[Point] | None = None

    def judged(point: Point) -> Trial:
        nonlocal waiting, after
        trial = judge(point)
        if trial.status is not Status.HOLDS or (after := after - 1) > 0:
            return trial
        waiting = list(leads()) if waiting is None else waiting
        while waiting:
            lead = waiting.pop(0)
            try:
                other = judge(lead)
            except SolveError:
                continue
            if other.status in (Status.FAILS, Status.DOUBTFUL):
                return replace(other, at=other.at or lead)
        return trial

    return judged
