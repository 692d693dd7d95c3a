"""One draw of an order claim, and its ladders: in doubles first, then at high precision."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from math import ceil, log10, nan

from twoscale import limits
from twoscale.checks.order.curves import Comparison
from twoscale.checks.order.horizon import FIRST, PROBES, Horizon, find_horizon
from twoscale.checks.order.ladder import (
    WANTED_RUNGS,
    ConvergenceTable,
    Ladder,
    Measure,
    plot,
    refine,
    trial_of,
)
from twoscale.checks.order.residual import Draw
from twoscale.checks.order.slopes import SHORTFALL, Trend
from twoscale.errors import ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.ode.control import UnderflowError
from twoscale.ode.precision import DOUBLES, Precision
from twoscale.search.trial import Status, Trial

# The least precision of a second ladder, and the digits that its last error keeps above the noise.
DIGITS, HEADROOM = 20, 8
# The headroom is added again so many times at most.
RETRIES = 3
# Where a solve costs 1/eps, as with forcing in fast time, it may follow this many radians.
RADIANS = 3e4
# An interval is cut to this part of the way to a failure, so many times at most.
BEFORE, CUTS = 0.8, 4
# Times this, no power of ten is the reciprocal of a whole number, where waves in 1/eps vanish.
DETUNING = 0.97
# Decades between rungs where only a short range of eps is within reach.
FORCED_STEP, UNDERFLOW_STEP = 0.5, 0.25


class Case:
    """A draw, its horizon if the interval has no end, and what its ladders have shown so far."""

    def __init__(self, comparison: Comparison, point: Point, order: float | None) -> None:
        self.draw, self.order = Draw(comparison, point), order
        # The power of eps that sets how far a ladder can go.
        self.power = 1.0 if order is None else max(order, 0.5)
        self.horizon: Horizon | None = None
        self.table = ConvergenceTable(order)
        # The precision of the last ladder.
        self.digits: int | None = None
        self.ladder = Ladder(factor=DETUNING if comparison.periodic_in_eps else 1.0)
        # The largest eps at which the solution underflows, if that cuts the ladder short.
        self.underflow: float | None = None
        try:
            self.horizon = self._horizon()
        except SolveError as error:
            self.table.failures[PROBES[0]] = error
        else:
            self.table = self._in_doubles()
            self.table.scales = self.draw.scales

    def _horizon(self) -> Horizon | None:
        return find_horizon(self.draw) if self.draw.comparison.endless else None

    def _errors(
        self, eps: float, start: float, end: float, precision: Precision, names: Collection[str]
    ) -> dict[str, tuple[float, ...]]:
        return self.draw.measure(eps, start, end, precision, names)

    @property
    def truncated(self) -> bool:
        """Whether small eps are out of reach, also at high precision."""
        return self.draw.comparison.fast_forcing or self.underflow is not None

    def _in_doubles(self) -> ConvergenceTable:
        measure, comparison = cache(self.measure(DOUBLES)), self.draw.comparison
        if comparison.fast_forcing:
            smallest = min(comparison.times(self.draw.point, 0.01)[1] / RADIANS, 1e-3)
            ladder = replace(self.ladder, smallest=smallest, start=0.1, step=FORCED_STEP)
            return refine(measure, self.order, ladder)
        # Every second rung settles most draws.
        step = 2 * self.ladder.spacing(self.order)
        ladder = replace(self.ladder, largest=10 ** -max(step, 1), step=step)
        coarse = refine(measure, self.order, ladder)
        if coarse.failure and isinstance(coarse.failure[1], UnderflowError):
            return self._above_underflow(measure) or coarse
        trends = {estimate.trend for estimate in coarse.estimates().values()}
        if coarse.failure or trends <= {Trend.HOLDS, Trend.FAILS}:
            return coarse
        return refine(measure, self.order, self.ladder)

    def _above_underflow(self, measure: Measure) -> ConvergenceTable | None:
        """Return the rungs at which the solution stays within the range of doubles, if enough."""
        table = ConvergenceTable(self.order)
        for eps in replace(self.ladder, step=UNDERFLOW_STEP).values(self.order)[0]:
            rungs = table.rungs
            if not table.add(measure, eps) and isinstance(table.failures[eps], UnderflowError):
                if min(map(len, rungs.values()), default=0) < WANTED_RUNGS:
                    break
                self.underflow = eps
                return ConvergenceTable(self.order, rungs)
        return None

    def interval(self, eps: float) -> tuple[float, float]:
        """Return the ends of the interval, with the horizon in place of infinity."""
        start, end, _ = self.draw.comparison.times(self.draw.point, eps)
        return start, end if self.horizon is None else start + self.horizon(eps)

    def measure(self, precision: Precision, names: Collection[str] = ()) -> Measure:
        return lambda eps: self._errors(eps, *self.interval(eps), precision, names)

    def last(self, name: str) -> tuple[float, float] | None:
        """Return the last eps above the noise, and the error there relative to its variable."""
        resolved = [r for r in self.table.shown(name) if r.resolved]
        scale = self.draw.scales.get(name) or 1.0
        return (resolved[-1].eps, resolved[-1].error / scale) if resolved else None

    def deepen(self, names: list[str], smallest: float, step: int, digits: int = 0) -> None:
        """Decide the named errors by three precise rungs down to `smallest`; one, for step 0."""
        lasts = [last for name in names if (last := self.last(name))]
        # The error that the claim allows on the last rung, relative to its variable.
        decades = [-log10(error) - self.power * log10(smallest / eps) for eps, error in lasts]
        wanted = max(DIGITS, digits, ceil(max(decades, default=0)) + HEADROOM)
        self.digits = min(wanted, limits.DIGITS)
        largest = min(smallest * 10.0 ** (2 * step), 0.1)
        ladder = replace(self.ladder, largest=largest, smallest=smallest, start=largest, step=step)
        precise = refine(self.measure(Precision(self.digits), names), self.order, ladder)
        for _ in range(RETRIES if step else 0):
            few = any(r.trend is Trend.TOO_FEW for r in precise.estimates().values())
            if not few or self.digits == limits.DIGITS:
                break
            # The error falls faster than claimed, and so sank into the noise too soon.
            self.digits = min(self.digits + HEADROOM, limits.DIGITS)
            precise = refine(self.measure(Precision(self.digits), names), self.order, ladder)
        self.table.continue_with(precise, names)

    def trial(self) -> Trial:
        trial = trial_of(self.table, exact=True)
        evidence, margin = dict(trial.evidence), trial.margin
        if self.horizon is not None:
            evidence["horizon"] = self.horizon(PROBES[-1])
        if self.digits is not None:
            evidence["digits"] = self.digits
        if self.underflow is not None:
            reach = f"the solution underflows at eps = {self.underflow:g}, so no smaller one counts"
            trial = replace(trial, reason=f"{trial.reason}; {reach}")
        slope = evidence.get("observed_order") or 0.0
        # A whole or half slope is the same in nearby draws, so a search has nothing to descend.
        if trial.status is Status.HOLDS and abs(slope - round(2 * slope) / 2) <= SHORTFALL:
            margin = nan
        return replace(trial, margin=margin, evidence=evidence, plots=lambda: [plot(self._whole())])

    def _whole(self) -> ConvergenceTable:
        """Add the rungs of large eps, which a verdict does not need but a picture does."""
        table, higher = self.table, ConvergenceTable(self.order)
        first = max((r.eps for name in table.rungs for r in table.shown(name)), default=0.0)
        for eps in reversed(Ladder().values(self.order)[0]):
            if eps > first > 0 and not higher.add(self.measure(DOUBLES), eps):
                break
        above = {k: [*higher.rungs.get(k, ()), *table.above.get(k, ())] for k in table.rungs}
        return replace(table, above=above)


class Shortened(Case):
    """A draw judged on the first `fraction` of its interval, while its approximation lasts.

    These errors are lower bounds, so they can refute the claim but never support it.
    """

    def __init__(
        self, comparison: Comparison, point: Point, order: float | None, fraction: float = 1.0
    ) -> None:
        self.fraction = fraction
        super().__init__(comparison, point, order)

    def _horizon(self) -> Horizon | None:
        usual = self.draw.comparison.times(self.draw.point, PROBES[0])[2]
        return Horizon(FIRST * usual) if self.draw.comparison.endless else None

    def _errors(
        self, eps: float, start: float, end: float, precision: Precision, names: Collection[str]
    ) -> dict[str, tuple[float, ...]]:
        end = start + self.fraction * (end - start)
        for _ in range(CUTS):
            try:
                return super()._errors(eps, start, end, precision, names)
            except (SolveError, ReductionError) as error:
                when = getattr(error, "time", None) or getattr(error.__cause__, "time", None)
                if when is None or not start < when <= end:
                    raise
                end = start + BEFORE * (when - start)
        return super()._errors(eps, start, end, precision, names)
