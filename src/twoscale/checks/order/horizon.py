"""A finite time that can stand for infinity: one by which both solutions have settled.

Drift is easiest to see at a large eps, where it is fastest, and so the solutions are followed at
several. If the time to settle grows as eps falls, the horizon grows faster still.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import ceil, exp, inf, log

import numpy as np

from twoscale.checks.order.formulas import Curve
from twoscale.checks.order.residual import Draw, Residual
from twoscale.errors import ReductionError, SolveError
from twoscale.expr.tape import Floats
from twoscale.ode.control import ExhaustedError

PROBES = (1e-6, 1e-4, 1e-2)
# With large constants, even the first probe may lie outside the range of the theory.
DEEPER_PROBES = (1e-8, 1e-10)
# A solution has settled when it repeats to this part of its size, a few hundred times the
# solver's error.
STILL = 3e-10
# Rounding may move a solution along a line of equilibria by this part of its size in each of the
# model's horizons. A true drift shows if it is faster at eps = 0.01, as eps^6 is.
CREEP = 1e-13
# A solution that seems at rest is followed for this many of the model's horizons.
FAR = 1e9
# The horizon starts at this many of the model's, and grows by this factor.
FIRST, GROWTH = 4, 4
# A solution that is still moving after this many steps is given up: about a thousand periods.
MOST_STEPS = 12_000
# With no more steps than this in the second half of the horizon, nothing oscillates.
CALM_STEPS = 6
# Times to settle that differ by more than this factor depend on eps.
ALIKE = 20
# The horizon is this many times the time to come to rest, which may grow like log(1/eps).
ROOM = 8
LONGEST = 1e100
# Rates at eps and eps/10 that differ by less than this part do not depend on eps.
SAME_RATE = 0.1
# An approximation is followed until a drift of this power of eps has shown.
SLOWEST_DRIFT = 5


@dataclass(frozen=True)
class Horizon:
    """The time `end * (PROBES[-1]/eps)^power`.

    If `unsettled` says why it is not enough, the errors up to it are only lower bounds.
    """

    end: float
    power: int = 0
    unsettled: str = ""

    def __call__(self, eps: float) -> float:
        decades = self.power * log(max(PROBES[-1] / eps, 1.0))
        return min(self.end * exp(min(decades, log(LONGEST))), LONGEST)


@dataclass(frozen=True)
class _Settling:
    """When the solutions at one eps have settled, or else how far they were followed."""

    eps: float
    time: float
    settled: bool
    periodic: bool
    growing: bool = False
    # The time to which solutions at rest were followed.
    rest: float | None = None


def find_horizon(draw: Draw) -> Horizon:
    """Return the horizon, or raise the SolveError of the first probe."""
    try:
        return _by_probes(draw)
    except ExhaustedError:
        raise
    except SolveError:
        # A drift is too slow to be seen down here, so only a rest that rules one out will do.
        for eps in DEEPER_PROBES:
            with suppress(SolveError):
                if _attracts_uniformly(draw, probe := _follow(draw, eps)):
                    return Horizon(ROOM * probe.time)
        raise


def _by_probes(draw: Draw) -> Horizon:
    """Follow both solutions at each probe. A probe that fails at a large eps is passed over."""
    probes: list[_Settling] = []
    for eps in PROBES:
        try:
            probes.append(
                _follow(draw, eps, max((f.time for f in probes if f.periodic), default=0))
            )
        except SolveError:
            if not probes:
                raise
        last = probes[-1]
        if last.periodic and not last.settled:
            break
        if len(probes) == 1 and _attracts_uniformly(draw, last):
            break
    first, slowest = min(probes, key=lambda f: f.time), max(probes, key=lambda f: f.time)
    unsettled = ""
    if moving := [f for f in probes if not f.settled]:
        worst = max(moving, key=lambda f: f.growing)
        what = "the error still grows" if worst.growing else "the solutions have not settled"
        unsettled = f"{what} by t = {worst.time:.3g} at eps = {worst.eps:g}"
    if any(f.periodic for f in probes):
        if not unsettled and slowest.time > ALIKE * first.time:
            unsettled = (
                f"the time to settle depends on eps: it is {slowest.time:.3g} at {slowest.eps:g}"
            )
        return Horizon(first.time / 2, 0, unsettled)
    if slowest.time <= ALIKE * first.time and not unsettled:
        return Horizon(ROOM * slowest.time)
    usual = draw.comparison.times(draw.point, PROBES[0])[2]
    power = max(ceil(log(max(f.time / usual, 1)) / log(1 / f.eps)) for f in probes) + 1
    # What still drifts at a small eps has been seen to end at a larger one.
    ends = probes[-1].settled and power * log(1 / probes[0].eps) > log(FAR)
    return Horizon(ROOM * max(probes[-1].time, usual), power, "" if ends else unsettled)


def _attracts_uniformly(draw: Draw, probe: _Settling) -> bool:
    """Whether the rest state attracts at a rate that does not fade with eps, so that none drifts.

    Larger probes are then not needed, and may well lie outside the range of the theory.
    """
    if not probe.settled or probe.rest is None:
        return False
    ever = probe.eps**-SLOWEST_DRIFT
    rate, smaller = draw.solutions.decay_rates(probe.eps, probe.rest)
    if not (rate * probe.rest > FAR**0.5 and abs(smaller - rate) < SAME_RATE * rate):
        return False
    try:
        # The early times give its size to a variable that starts at 0 and ends there.
        times = np.array([0.0, *np.geomspace(probe.time / FAR, probe.time, 30), probe.rest, ever])
        path = draw.approximation(probe.eps, ever).at(times)
    except (SolveError, ReductionError):
        return False
    return bool((np.abs(path[-1] - path[-2]) <= STILL * np.abs(path[:-1]).max(axis=0)).all())


def _follow(draw: Draw, eps: float, least: float = 0.0) -> _Settling:
    """Lengthen the horizon until both solutions rest, or repeat with one period."""
    start, _, usual = draw.comparison.times(draw.point, eps)
    end = max(FIRST * max(usual, start, draw.comparison.last_turn(draw.point)), least)
    reached: _Settling | None = None
    while True:
        try:
            residual = draw.residual(eps, end)
            times = residual.samples(0.0, end)
            both = _joined(residual, times)
        except SolveError:
            if reached is None:
                raise
            return reached
        mesh = residual.full.mesh
        calm = not draw.comparison.forced and (
            np.count_nonzero(mesh > end / 2) <= CALM_STEPS
            or np.ptp(both.at(times[times >= end / 2]), axis=0).max() <= STILL
        )
        if calm and end >= FAR * usual:
            time = _rest_time(both, usual)
            if time < end / ROOM:
                return _Settling(eps, max(time, usual), True, False, rest=end)
        elif not calm and _swings(draw, both, end) and period(both, mesh, end) is not None:
            return _Settling(eps, end, True, True)
        errors = np.abs(residual(times))
        late, early = errors[times >= end / 2].max(axis=0), errors[times < end / 2].max(axis=0)
        growing = bool((late > 1.01 * early + STILL * np.abs(residual.full.at(mesh)).max(0)).any())
        reached = _Settling(eps, end, False, not calm, growing or bool(reached and reached.growing))
        if len(mesh) > MOST_STEPS / GROWTH or end >= FAR * usual:
            return reached
        end = FAR * usual if calm else GROWTH * end


def _swings(draw: Draw, both: Curve, end: float) -> bool:
    """A solution that has only just come to rest repeats too, but it is no cycle."""
    late = both.mesh[both.mesh >= 0.7 * end]
    return draw.comparison.forced or bool(np.ptp(both.at(late), axis=0).max() > 100 * STILL)


def _joined(residual: Residual, times: Floats) -> Curve:
    """Return both solutions side by side, each variable on its own scale."""

    def at(times: Floats) -> Floats:
        return np.hstack([residual.full.at(times), residual.approximation.at(times)])

    sizes = np.abs(at(times)).max(axis=0)
    if not np.isfinite(sizes).all():
        raise SolveError("the approximation has no value at some time")
    sizes = np.tile(sizes.reshape(2, -1).max(axis=0), 2)
    return Curve(lambda times: at(times) / np.where(sizes > 0, sizes, 1.0), times)


def _rest_time(both: Curve, usual: float) -> float:
    """Return the time after which the curve does not move as the time doubles."""
    times = both.mesh[both.mesh >= usual / 2]
    values = both.at(times)
    later = np.minimum(np.searchsorted(times, 2 * times), len(times) - 1)
    moves = np.abs(values[later] - values).max(axis=1) > STILL + CREEP * times / usual
    return float(times[later[moves]].max(initial=0.0))


def period(curve: Curve, steps: Floats, end: float) -> float | None:
    """Return a lag, of a quarter to a half of `end`, after which the scaled curve repeats."""
    count = 8 * max(int(np.count_nonzero(steps > end / 2)), 16)
    grid = np.linspace(0.45 * end, end, count)
    values, spacing = curve.at(grid), grid[1] - grid[0]
    window = count // 12
    taken = np.unique(np.geomspace(1, window, 12).astype(int)) - 1
    shifts = np.arange(int(0.25 * end / spacing), int(0.5 * end / spacing))
    last = count - 1 - taken[::-1]
    gaps = np.abs(values[last - shifts[:, None]] - values[last]).max(axis=(1, 2))
    lag, h = float(shifts[gaps.argmin()] * spacing), 1e-3 * spacing
    best, offsets = inf, np.array([-h, 0.0, h])
    while True:
        near = curve.at((grid[last, None] - lag + offsets).ravel()).reshape(len(last), 3, -1)
        gap, slope = near[:, 1] - values[last], (near[:, 2] - near[:, 0]) / (2 * h)
        size, steepness = float(np.abs(gap).max()), float((slope * slope).sum())
        if size <= STILL:
            return lag
        if not size < best / 2 or steepness == 0:
            return None
        # Gauss-Newton on the lag.
        best, lag = size, lag + float(np.clip((gap * slope).sum() / steepness, -spacing, spacing))
