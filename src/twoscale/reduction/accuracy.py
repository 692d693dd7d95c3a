"""The measured error of the composite expansion at one eps, for the nominal values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from twoscale import limits
from twoscale.errors import SolveError
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import full_system
from twoscale.reduction.expansion import CompositeSolution, Expansion

# The error is read at evenly spaced times and within each of the solver's steps, which resolve
# the layer. That finds its largest value to about three digits.
EVEN, SAMPLES_A_STEP, MOST_TIMES = 400, 8, 40_000
# A solution below this fraction of its variable's size is 0: rounding, where a total cancels.
ZERO = 1e-7
# The term in eps is read at this eps, where the next one is as much smaller.
TINY_EPS = 1e-6
# The error is followed upward from the first eps, or downward if it is too large there.
FIRST_EPS, LEAST_EPS, MOST_EPS = 1e-4, 1e-12, 100.0
# The steps of that scan, and the ratio to which its end is bisected.
STRIDE, RESOLUTION = 2.0, 1.005


@dataclass(frozen=True)
class Sampled:
    """A solution up to the horizon: a row of states for each time."""

    times: Floats
    states: Floats

    @cached_property
    def sizes(self) -> Floats:
        """Each variable's largest size."""
        return np.asarray(np.abs(self.states).max(axis=0))


def sampled(model: Model, point: Point, eps: float) -> Sampled:
    """Return the full solution. Raises SolveError."""
    end = float(Formulas([model.final_time])(point, eps)[0])
    path = full_system(model).path(point, eps, end)
    steps = np.linspace(path.mesh[:-1], path.mesh[1:], SAMPLES_A_STEP, endpoint=False).T.ravel()
    times = np.union1d(np.linspace(0, end, EVEN + 1), steps[:: len(steps) // MOST_TIMES + 1])
    return Sampled(times, path(times))


class Accuracy:
    """Errors of a model as `for_small_eps` gives it, with the layer terms, up to its horizon.

    Each is relative to its variable's largest size. A variable that is 0 on the critical manifold,
    as an enzyme's complex is, has the size eps; its orders count from its term in eps.
    Raises ReductionError if the model has no manifold that attracts up to the horizon.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.point = model, Point(model.domain)
        self.expansion: Callable[[int], Expansion] = cache(lambda n: Expansion(model, n))
        self.bound: Callable[[int], CompositeSolution] = cache(
            lambda n: self.expansion(n).bind(self.point)
        )
        self.full: Callable[[float], Sampled] = cache(lambda eps: sampled(model, self.point, eps))

    def small(self, full: Sampled) -> list[int]:
        """Return the places of the variables of size eps."""

        def vanishes(order: int, eps: float) -> NDArray[np.bool_]:
            outer = self.bound(order).evaluate(eps, full.times, layer=False)
            return np.asarray(np.abs(outer).max(axis=0) < ZERO * eps**order * full.sizes)

        slow = self.expansion(0).form.slow
        small = vanishes(0, 0.0) & [x not in slow for x in self.model.variables]
        if small.any():
            small &= ~vanishes(1, TINY_EPS)
        return [int(i) for i in np.flatnonzero(small)]

    def errors(self, order: int, eps: float, full: Sampled | None = None) -> Floats:
        """Return each variable's error through eps^order. Raises SolveError too."""
        full = full or self.full(eps)
        values = self.bound(order).evaluate(eps, full.times)
        if order < limits.EXPANSION and (small := self.small(full)):
            further = self.bound(order + 1)
            values[:, small] = further.evaluate(eps, full.times)[:, small]
            if not order:
                # Their formulas are read on the leading order, which the other variables have.
                leading = further.evaluate(TINY_EPS, full.times, layer=False) * eps / TINY_EPS
                values[:, small] += (leading - further.evaluate(eps, full.times, False))[:, small]
        gaps = np.abs(values - full.states).max(axis=0)
        with np.errstate(all="ignore"):
            return np.where(gaps > 0, gaps / full.sizes, 0)

    def largest_eps(self, order: int, tolerance: float) -> float | None:
        """Return the eps at which the error, rising from small eps, first reaches the tolerance.

        That is None if it is above it down to LEAST_EPS, and inf if it is under it up to MOST_EPS.
        """

        def under(eps: float) -> bool:
            try:
                return bool(self.errors(order, eps).max() < tolerance)
            except SolveError:
                return False

        low = FIRST_EPS
        while not under(low):
            if (low := low / STRIDE**4) < LEAST_EPS:
                return None
        while under(high := low * STRIDE):
            if (low := high) >= MOST_EPS:
                return inf
        while high > low * RESOLUTION:
            middle = (low * high) ** 0.5
            low, high = (middle, high) if under(middle) else (low, middle)
        return low
