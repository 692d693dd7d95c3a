"""A local minimiser on the unit cube that needs no derivative and bears kinks and gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.15, 0.5, 1e-10
# Past its budget, a descent goes on while each few sweeps take this share off the value.
_PROGRESS, _SWEEPS, _OVERTIME = 0.1, 3, 4


def descend(
    f: Callable[[Sequence[float]], float], start: Sequence[float], value: float, budget: int
) -> list[float]:
    """Return the lowest point found by the pattern search of Hooke and Jeeves (1961).

    `value` is f(start). f may be inf where it has no value, and -inf to end the descent.
    """
    best, calls = list(start), 0
    steps = [_FIRST_STEP if x < 0.5 else -_FIRST_STEP for x in best]
    history = [value]

    def improves(candidate: list[float]) -> bool:
        nonlocal best, value, calls
        candidate = [min(max(x, 0.0), 1.0) for x in candidate]
        if candidate == best or value == -inf or calls >= _OVERTIME * budget:
            return False
        calls += 1
        new = f(candidate)
        if not new < value:
            return False
        best, value = candidate, new
        return True

    while value > -inf and max(map(abs, steps)) > _SHORTEST_STEP:
        before = best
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
        if calls >= budget and not earlier - value > _PROGRESS * abs(earlier):
            break
    return best
