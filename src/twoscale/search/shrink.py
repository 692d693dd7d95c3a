"""Make a counterexample easy to read: nominal values where it can, and short numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from decimal import Decimal

import sympy as sp

from twoscale.model.point import Point
from twoscale.search.chart import Chart
from twoscale.search.trial import Status, Trial

_DIGITS = (1, 2, 3, 4, 6, 9, 12)
# A simpler point must keep this fraction of the violation, or it may be too faint to confirm.
_KEPT = 1e-3


def shrink(
    chart: Chart, judge: Callable[[Point], Trial], point: Point, trial: Trial, budget: int
) -> tuple[Point, Trial]:
    """Return a simpler point that still fails, within `budget` calls of `judge`."""
    nominal = Point(chart.domain)
    symbols = [q.symbol for q in chart.drawn]
    faint = _KEPT * trial.margin

    def cost(p: Point) -> int:
        return sum(_length(p[s]) for s in symbols if p[s] != nominal[s])

    def simpler(s: sp.Symbol) -> Iterator[float]:
        yield nominal[s]
        yield from dict.fromkeys(float(f"{point[s]:.{digits}g}") for digits in _DIGITS)

    def accepted(changes: dict[sp.Symbol, float]) -> bool:
        nonlocal point, trial, budget
        candidate = chart.moved(point, changes)
        if candidate is None or budget <= 0 or cost(candidate) >= cost(point):
            return False
        budget -= 1
        result = judge(candidate)
        found = result.at or candidate
        if result.status is not Status.FAILS or result.margin > faint or cost(found) >= cost(point):
            return False
        point, trial = found, result
        return True

    any(accepted({s: float(f"{point[s]:.{digits}g}") for s in symbols}) for digits in (2, 4))
    for s in symbols:
        any(accepted({s: x}) for x in simpler(s))
    return point, trial


def _length(x: float) -> int:
    return len(Decimal(repr(x)).normalize().as_tuple().digits)
