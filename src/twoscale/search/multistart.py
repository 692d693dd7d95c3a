"""Multistart minimisation on the unit cube. It needs no derivative, and bears kinks and holes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import dist, inf
from typing import NamedTuple

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.15, 0.5, 1e-10
# Past its budget, a descent goes on while each few sweeps take this fraction off the value.
_PROGRESS, _SWEEPS, _OVERTIME = 0.1, 3, 4
# Starts that are nearer than this would most likely end in the same valley.
_APART = 0.2

Unit = Sequence[float]


class Start(NamedTuple):
    """A point of the unit cube, with the function to be lowered and its value there.

    The function is inf or NaN where it has no value, and -inf where the search is to end.
    """

    objective: Callable[[Unit], float]
    unit: Unit
    value: float


def lowest(starts: Iterable[Start], count: int) -> list[Start]:
    """Return the lowest starts that lie well apart, the lowest first."""
    kept: list[Start] = []
    for start in sorted((s for s in starts if s.value < inf), key=lambda s: s.value):
        if len(kept) == count:
            break
        rivals = (other for other in kept if other.objective == start.objective)
        if all(dist(start.unit, other.unit) > _APART for other in rivals):
            kept.append(start)
    return kept


def multistart(starts: Iterable[Start], budget: int) -> Iterator[Start]:
    """Yield where a descent of about `budget` calls ends from each start, until one finds -inf."""
    for start in starts:
        yield (end := pattern_search(start, budget))
        if end.value == -inf:
            return


def pattern_search(start: Start, budget: int) -> Start:
    """Return the lowest point found by the pattern search of Hooke and Jeeves (1961)."""
    f, best, value, calls = start.objective, list(start.unit), start.value, 0
    steps = [_FIRST_STEP if x < 0.5 else -_FIRST_STEP for x in best]
    history, probes = [value], list[float]()

    def improves(candidate: list[float]) -> bool:
        nonlocal best, value, calls
        candidate = [min(max(x, 0.0), 1.0) for x in candidate]
        if candidate == best or value == -inf or calls >= _OVERTIME * budget:
            return False
        calls += 1
        probes.append(new := f(candidate))
        if not new < value:
            return False
        best, value = candidate, new
        return True

    while value > -inf and max(map(abs, steps), default=0) > _SHORTEST_STEP:
        before = best
        probes.clear()
        for i, step in enumerate(steps):
            for signed in (step, -step):
                if improves([*best[:i], best[i] + signed, *best[i + 1 :]]):
                    steps[i] = max(-_LONGEST_STEP, min(1.5 * signed, _LONGEST_STEP))
                    break
            else:
                steps[i] = step / 3
        stride = [new - old for new, old in zip(best, before, strict=True)]
        while improves([x + d for x, d in zip(best, stride, strict=True)]):
            stride = [2 * d for d in stride]
        history.append(value)
        earlier = history[max(0, len(history) - 1 - _SWEEPS)]
        # Steps that more than double the value may straddle a zero right beside this point.
        straddled = value > 0 and any(2 * value < x < inf for x in probes)
        if calls >= budget and not (straddled or earlier - value > _PROGRESS * abs(earlier)):
            break
    return Start(f, best, value)
