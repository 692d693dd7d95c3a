"""Narrow down a change of sign, for a function that may jump or have no value in places."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, isfinite, isnan

# Enough to halve a bracket down to rounding on both sides of a hole.
_STEPS = 300


def bracket(f: Callable[[float], float], a: float, b: float, width: float) -> tuple[float, float]:
    """Return a and b moved toward each other, where f(a) is not 0 and f(b) lacks its sign.

    Each end keeps that property. They end within `width` of each other, or else of a stretch
    between them where f is NaN. Steps are those of the Illinois method (Dowell and Jarratt 1971),
    with a bisection whenever three have not halved the bracket, which bounds the work at a jump.
    """
    ends, values = [a, b], [f(a), f(b)]
    side = 1 if values[0] > 0 else -1
    # The points without a value that are nearest to each end.
    hole: list[float] = []
    last, spans = -1, [inf] * 3
    for _ in range(_STEPS):
        limits = hole or ends[::-1]
        near = int(abs(ends[1] - limits[1]) > abs(ends[0] - limits[0]))
        span = limits[near] - ends[near]
        if abs(span) <= width:
            break
        fraction, drop = 0.5, values[0] - values[1]
        if not hole and abs(span) < spans[-3] / 2 and isfinite(drop) and drop:
            least = width / abs(2 * span)
            fraction = min(max(values[0] / drop, least), 1 - least)
        spans.append(abs(span))
        x = ends[near] + fraction * span
        if x in (ends[near], limits[near]):
            if fraction == 0.5:
                break
        elif isnan(value := f(x)):
            hole = hole or [x, x]
            hole[near] = x
        else:
            moved = int(not side * value > 0)
            ends[moved], values[moved] = x, value
            values[1 - moved] /= 2 if moved == last else 1
            hole, last = hole if moved == near else [], moved
    return ends[0], ends[1]
