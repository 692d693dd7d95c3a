"""Descend on each inequality of a condition by itself, from many starts.

The margin of a conjunction is that of its tightest part, so a part that is true but nearly tied
draws every descent away from one that is false. And the lowest draws lie on faces of the box,
where other quantities lose their effect: with an amplitude of 0, a phase has no slope.

One inequality may be nearly tied too, at a corner that most descents run into. So the quantity
that did most for one descent is held still in the next few, which must then find other valleys.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from math import inf, isnan, log

import numpy as np
import sympy as sp

from twoscale.checks.comparison import Decider
from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.trial import Status
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.solvers.tape import Floats
from twoscale.verdict import Settings

# An inequality gets so many starts for each of its quantities, but no more than the draws asked
# for. Beyond _SHARED inequalities, they share their starts.
_STARTS, _SHARED = 4, 4
# The calls of a descent for each quantity, up to _WIDEST of them: about four sweeps.
_CALLS, _WIDEST = 6, 40
# Starts that miss the assumptions are borne so many times over.
_TRIES = 20
# Before one quantity in so many is held, all are set free again.
_HELD = 3


def failures_in_valleys(holds: sp.Basic, domain: Domain, settings: Settings) -> list[Point]:
    """Return for each inequality a point at which it fails in doubles, if one is found."""
    parts = [part for part in sp.And.make_args(holds) if not isinstance(part, sp.Eq)]
    most = max(1, settings.examples * _SHARED // max(len(parts), _SHARED))
    found = (_Valleys(part, domain, settings.seed).search(most) for part in parts)
    return [point for point in found if point is not None]


class _Valleys:
    def __init__(self, part: sp.Basic, domain: Domain, seed: int) -> None:
        self.sampler, self.judge = Sampler(domain, seed), Decider(part, domain, None).judge
        used = domain.restrict([part]).symbols
        self.axes = [i for i, q in enumerate(self.sampler.drawn) if q.symbol in used]
        self.rng = np.random.default_rng(abs(seed))
        self.failure: Point | None = None

    def search(self, most: int) -> Point | None:
        count = min(most, _STARTS * len(self.axes))
        units = (self.rng.random(len(self.sampler.drawn)) for _ in range(_TRIES * count))
        free = list(self.axes)
        for unit in islice((u for u in units if self.sampler.at(u.tolist())), count):
            free.remove(self._descend(unit, free))
            if self.failure is not None:
                break
            if len(self.axes) - len(free) >= len(self.axes) // _HELD:
                free = list(self.axes)
        return self.failure

    def _descend(self, unit: Floats, free: list[int]) -> int:
        """Descend along the free axes, and return the one that lowered the margin most."""
        best, least = unit[free], self._margin(unit.tolist())
        gains = np.zeros(len(free))

        def margin(moved: Sequence[float]) -> float:
            nonlocal best, least
            unit[free] = moved
            if (value := self._margin(unit.tolist())) < least:
                changed = unit[free] != best
                if value > 0 and changed.sum() == 1:
                    gains[changed] += log(least) - log(value)
                best, least = unit[free], value
            return value

        if least < inf:
            descend(margin, best.tolist(), least, _CALLS * min(len(free), _WIDEST))
        return free[int(gains.argmax())]

    def _margin(self, unit: Sequence[float]) -> float:
        if (point := self.sampler.at(unit)) is None:
            return inf
        trial = self.judge(point)
        if trial.status is Status.FAILS:
            self.failure = point
            return -inf
        return inf if isnan(trial.margin) else trial.margin
