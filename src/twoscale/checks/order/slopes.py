"""The experimental order of convergence: slope = log(e1/e2) / log(eps1/eps2) between two rungs.

The error is O(eps^p) if C = error/eps^p stays bounded. Only the last rungs above the noise are
judged, through the shortfall d = p - slope. A true claim has d tending to 0 or to a negative
number. A false one has a C whose increments do not shrink; those of eps log(1/eps) are equal.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import pairwise
from math import exp, expm1, log, nan
from typing import NamedTuple

# A rung counts if its error is this many times its noise, which then moves a slope by about 0.03.
RESOLVED = 30.0
# The most by which a slope may fall short of the order once its first correction is taken off.
# Below 1/28, the shortfall of eps log(1/eps) at eps = 1e-12.
SHORTFALL = 0.02
# A slope this near the order may have been bent by a change of peak.
WOBBLE = 0.03
# Beyond this shortfall the corrections are too large to be taken off.
EXTRAPOLATED = 0.3
# A slope counts as equal to the order only if noise moves it by less than this.
SHARP = 0.005
# A last slope this near the order is equal to it.
NEGLIGIBLE = 1e-3
# Rounding alone moves a slope by less than this.
ROUNDING = 1e-9
# Corrections to an error are taken to vanish at least like this power of eps.
SLOWEST_CORRECTION = 0.25
# A slope that exceeds the order by this much is a higher order, however it goes on.
CLEARLY_HIGHER = 0.5
# A drop into the noise by this factor may be an underflow, unless the slope before it is steep.
SUDDEN = 1e6
# A slope above the order has settled if it rises, or falls, by less than this part of its excess.
# A fall is held tighter: it is how a lower-order term first shows.
RISE, FALL = 0.25, 0.02
# Increments of C that keep this part of their size from rung to rung add up without bound.
UNSHRINKING = 0.99
# An error with a slope under this is not seen to tend to 0.
LEAST_DECAY = 0.05


class Rung(NamedTuple):
    """The error at one eps, and the uncertainty of that number.

    `noise` is absolute. `sampling_error` is relative: what sampling a supremum may miss.
    """

    eps: float
    error: float
    noise: float
    sampling_error: float = 0.0

    @property
    def resolved(self) -> bool:
        return self.error > RESOLVED * self.noise


class Trend(Enum):
    """What a ladder shows, from the worst to the best."""

    FAILS = auto()
    UNSETTLED = auto()
    TOO_FEW = auto()
    HOLDS = auto()
    # No rung is above the noise.
    BELOW = auto()


class OrderEstimate(NamedTuple):
    """A trend, with the last slope and the last rung behind it."""

    trend: Trend
    slope: float = nan
    last: Rung | None = None


class _Slope(NamedTuple):
    """The slope of log error in log eps between two rungs that are `width` apart in log eps."""

    value: float
    uncertainty: float
    width: float

    @classmethod
    def between(cls, coarse: Rung, fine: Rung) -> _Slope:
        width = log(coarse.eps / fine.eps)
        uncertainty = sum(r.noise / r.error + r.sampling_error for r in (coarse, fine)) / width
        return cls((log(coarse.error) - log(fine.error)) / width, uncertainty + ROUNDING, width)


def estimate_order(rungs: Sequence[Rung], order: float | None) -> OrderEstimate:
    """Judge rungs of descending eps against O(eps^order), or against o(1) for None."""
    resolved = [i for i, rung in enumerate(rungs) if rung.resolved]
    if not resolved:
        return OrderEstimate(Trend.BELOW if rungs else Trend.TOO_FEW)
    first = end = resolved[-1]
    while first - 1 in resolved:
        first -= 1
    run, below = rungs[first : end + 1], rungs[end + 1 :]
    slope = _Slope.between(*run[-2:]).value if len(run) > 1 else nan
    if _plunges(run, below, order or 0.0):
        return OrderEstimate(Trend.HOLDS, slope, run[-1])
    estimates = filter(None, (_estimate(chosen, order) for chosen in _choices(run)))
    estimate = next(estimates, OrderEstimate(Trend.TOO_FEW, slope, run[-1]))
    if estimate.trend is Trend.FAILS and len(below) > 1 and drops_suddenly(run[-1], below[0]):
        return estimate._replace(trend=Trend.UNSETTLED)
    if estimate.trend is not Trend.HOLDS and order and abs(order - estimate.slope) <= WOBBLE:
        # A supremum has corners where one peak overtakes another. Rungs further apart ride over.
        wider = _estimate(run[::-2][:4][::-1], order)
        return wider if wider and wider.trend is Trend.HOLDS else estimate
    return estimate


def _estimate(chosen: Sequence[Rung], order: float | None) -> OrderEstimate | None:
    if len(chosen) < 3:
        return None
    slopes = [_Slope.between(a, b) for a, b in pairwise(chosen)]
    trend = _vanishing(slopes) if order is None else _bounded(slopes, order)
    return None if trend is None else OrderEstimate(trend, slopes[-1].value, chosen[-1])


def _choices(run: Sequence[Rung]) -> Iterator[Sequence[Rung]]:
    """Yield the last rungs, then those that noise affects less: higher up, or further apart."""
    for stride, skipped in ((1, 0), (1, 1), (2, 0), (3, 0), (5, 0)):
        yield run[::-1][skipped::stride][:4][::-1]


def drops_suddenly(coarse: Rung, fine: Rung) -> bool:
    """Whether the error goes from far above the noise into it, as one that underflows does."""
    return not fine.resolved and coarse.error > SUDDEN * (fine.error + fine.noise)


def falls_steeply(coarse: Rung, fine: Rung, order: float) -> bool:
    """Whether the slope between two rungs is clearly above the order."""
    return _Slope.between(coarse, fine).value >= order + CLEARLY_HIGHER


def _plunges(run: Sequence[Rung], below: Sequence[Rung], order: float) -> bool:
    """Whether the error is seen to fall into the noise faster than claimed, as exp(-1/eps) does."""
    steep = [falls_steeply(a, b, order) for a, b in pairwise(run[-3:])]
    # One rung in the noise could be a change of sign, which does not steepen two slopes above it.
    if len(below) < 2:
        return bool(below) and steep == [True, True]
    if drops_suddenly(run[-1], below[0]):
        return steep[-1:] == [True]
    slopes = [_Slope.between(a, b).value for a, b in pairwise(run[-3:])]
    if falls_steeply(run[-1], Rung(below[0].eps, below[0].error + below[0].noise, 0.0), order):
        return not slopes or slopes[-1] >= order
    return len(slopes) == 2 and steep[-1] and slopes[1] >= slopes[0]


def _shrinks(before: float, after: float, slope: _Slope) -> bool:
    return abs(after) <= abs(before) * exp(-SLOWEST_CORRECTION * slope.width)


def _settled_above(slopes: Sequence[_Slope], order: float) -> bool:
    """Whether the slopes have come to rest above the order."""
    before, last = slopes[-2:]
    excess, change = last.value - order, last.value - before.value
    uncertainty = before.uncertainty + last.uncertainty
    if excess <= uncertainty:
        return False
    if -FALL * excess - uncertainty <= change <= RISE * excess:
        return True
    earlier = before.value - slopes[0].value
    return abs(change) <= RISE * excess and _shrinks(earlier, change, last)


def _bounded(slopes: Sequence[_Slope], order: float) -> Trend | None:
    """Judge whether error/eps^order is bounded; None if noise hides the answer."""
    before, last = slopes[-2:]
    d1, d2 = order - before.value, order - last.value
    if _settled_above(slopes, order):
        return Trend.HOLDS
    if abs(d1) <= before.uncertainty <= SHARP and abs(d2) <= last.uncertainty:
        return Trend.HOLDS
    if (
        last.uncertainty <= SHARP
        and abs(d1) <= SHORTFALL
        and abs(d2) <= max(last.uncertainty, NEGLIGIBLE)
    ):
        return Trend.HOLDS
    # With a correction of relative size eps, d falls by the ratio of the rungs to this limit.
    limit = d2 - (d1 - d2) / expm1(last.width)
    near = abs(limit) <= SHORTFALL and abs(d2) <= EXTRAPOLATED
    if near and _shrinks(d1, abs(d2) + last.uncertainty, last):
        return Trend.HOLDS
    if d1 > before.uncertainty and d2 > 3 * last.uncertainty:
        # The logarithms of the two increments of C, each for a unit of log eps.
        earlier = _log_rise(d1 - before.uncertainty, before.width) - d1 * before.width
        if _log_rise(d2 + last.uncertainty, last.width) - earlier >= log(UNSHRINKING):
            return Trend.FAILS
    uncertain = abs(d2) <= 3 * last.uncertainty or before.uncertainty > max(SHARP, abs(d1) / 3)
    return None if uncertain else Trend.UNSETTLED


def _log_rise(shortfall: float, width: float) -> float:
    """Return log((exp(shortfall * width) - 1)/width), without overflow."""
    return shortfall * width + log(-expm1(-shortfall * width) / width)


def _vanishing(slopes: Sequence[_Slope]) -> Trend | None:
    """Judge whether the error tends to 0; None if noise hides the answer."""
    before, last = slopes[-2:]
    if last.value >= LEAST_DECAY and _settled_above(slopes, 0.0):
        return Trend.HOLDS
    if last.uncertainty > SHARP:
        return None
    rest = max(abs(last.value) - last.uncertainty, 0.0)
    level = rest <= SHORTFALL and _shrinks(before.value, rest, last)
    if level or max(before.value, last.value) < 0:
        return Trend.FAILS
    return Trend.UNSETTLED
