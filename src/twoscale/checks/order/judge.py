"""When a draw of an order claim needs high precision, and how deep its ladder goes."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, floor, log10

import numpy as np

from twoscale.checks.order import Order
from twoscale.checks.order.case import DIGITS, HEADROOM, Case, Shortened
from twoscale.checks.order.curves import Comparison
from twoscale.checks.order.drift import drift_trial
from twoscale.checks.order.horizon import FIRST
from twoscale.checks.order.refutation import FAINT, confirm_precise, confirm_truncated
from twoscale.checks.order.slopes import (
    CLEARLY_HIGHER,
    EXTRAPOLATED,
    OrderEstimate,
    Trend,
    read,
)
from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.ode.precision import DOUBLES
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Settings

# A ladder that ends above this eps could miss a slip of 1% beside a next term 100 times as large.
# A slip is in every draw, so one draw of a claim is carried on at high precision.
SHALLOW = 1e-4
# Above this eps, a slope that is a little short is more often a true claim's than a false one's.
EARLY = 1e-6
# An error that doubles never see is looked for here: it is large, and most solves still succeed.
LOUDEST, EXACT_DIGITS = 1e-3, 28
# Before a claim is refuted, eps goes down to 10^-(DEEPEST/order), and to 10^-LEAST_DEPTH at least.
DEEPEST, LEAST_DEPTH = 20, 14
# Times are doubles, so a layer at time t is seen only while eps is above this part of t.
TIME_RESOLUTION = 1e-14
# A horizon that grows like a power of 1/eps is followed for this many decades.
DRIFT_DECADES = 30
# With this many samples an interval is long, and a failure is first sought on a part of it.
LONG, EARLY_SHARE = 700, 0.04
# Failing cases are kept for their confirmation, through the tries of a shrinking.
KEPT = 64


class Judge:
    """The two routes that a search needs, for one claim."""

    def __init__(self, part: Order, settings: Settings) -> None:
        self.comparison = Comparison(part)
        self.order = None if part.order is None else float(part.order)
        self.digits = settings.digits or 0
        # Variables that have held in a draw, above the noise or at high precision. If their error
        # is too faint to judge in a later draw, it is within that draw's detection limit.
        self._held: set[str] = set()
        # A derived expansion has no coefficient that could have slipped.
        self._slip_unsought = part.expansion is None
        self._failing: list[Case] = []

    def first(self, point: Point) -> Trial:
        """Judge a draw. Whatever does not hold FAILS, and so goes on to `confirm`."""
        try:
            case = Case(self.comparison, point, self.order)
        except ReductionError as error:
            return self._before_its_end(point, Trial(Status.SUSPECT, reason=str(error)))
        descent = case.descent
        if descent.exhausted:
            return case.trial()
        if descent.failure is not None:
            early = self._before_its_end(point, case.trial())
            # Where doubles gave out after some rungs, high precision may still get through.
            if early.status is Status.FAILS or not descent.rungs:
                return early
        if not self.digits:
            for name in self._held.intersection(_open(case)):
                _discount(case, name)
        fails = any(r.trend is Trend.FAILS for r in descent.readings().values())
        if not (fails or descent.failure or case.truncated):
            self._carry_on(case)
        trial = case.trial()
        if trial.status is Status.HOLDS:
            trial = _for_all_time(case, trial, confirm=False)
        elif fails or not case.truncated:
            trial = replace(trial, status=Status.FAILS, margin=-1.0)
        elif trial.status is Status.UNDECIDED:
            trial = replace(trial, status=Status.SUSPECT)
        if trial.status is Status.FAILS:
            self._failing = [case, *self._failing[:KEPT]]
        return trial

    def _before_its_end(self, point: Point, doubt: Trial) -> Trial:
        """An approximation that does not last never passes, and it may be wrong before then."""
        if self.comparison.part.expansion is not None or self.comparison.fast_forcing:
            return doubt
        try:
            case = Shortened(self.comparison, point, self.order)
        except ReductionError:
            return doubt
        if (trial := case.trial()).status is not Status.FAILS:
            return doubt
        self._failing = [case, *self._failing[:KEPT]]
        return replace(trial, margin=-1.0, evidence={**trial.evidence, "ends": doubt.reason})

    def confirm(self, point: Point, trial: Trial) -> Trial:
        """Carry the ladder far down at high precision, past a true claim's pre-asymptotic range."""
        kept = (case for case in self._failing if case.draw.point is point)
        kind = Shortened if "ends" in trial.evidence else Case
        case = next(kept, None) or kind(self.comparison, point, self.order)
        if "drift" in trial.evidence:
            return _for_all_time(case, case.trial(), confirm=True)
        if case.truncated:
            return confirm_truncated(case, trial)
        names = _open(case) or self.comparison.names
        if case.digits is None and _near_miss(case):
            _look_closer(case, names)
        if case.trial().status is not Status.HOLDS:
            if early := self._fails_early(case):
                return early
            self._to_the_bottom(case, names)
        second = case.trial()
        if second.status is Status.FAILS:
            return confirm_precise(case, second)
        if "ends" in trial.evidence:
            return Trial(Status.SUSPECT, reason=trial.evidence["ends"])
        if second.status is Status.HOLDS:
            return _for_all_time(case, second, confirm=True)
        return replace(second, status=Status.SUSPECT)

    def _to_the_bottom(self, case: Case, names: list[str]) -> None:
        depth = max(LEAST_DEPTH, ceil(DEEPEST / max(case.power, 1)), self._depth_asked(case))
        case.deepen(names, _within_reach(case, depth), 2, self.digits)

    def _fails_early(self, case: Case) -> Trial | None:
        """Confirm a failure on the start of a long interval, which is enough and costs far less."""
        if case.draw.samples < LONG:
            return None
        share = EARLY_SHARE / (FIRST if self.comparison.endless else 1)
        short = Shortened(self.comparison, case.draw.point, self.order, share)
        if short.trial().status is not Status.FAILS:
            return None
        self._to_the_bottom(short, _open(short))
        trial = short.trial()
        if (
            trial.status is Status.FAILS
            and (trial := confirm_precise(short, trial)).status is Status.FAILS
        ):
            where = "already near the start of the interval"
            return replace(trial, reason=f"{trial.reason}, {where}")
        return None

    def _carry_on(self, case: Case) -> None:
        """Add precise rungs for the errors that doubles leave open."""
        readings = case.descent.readings()
        if self.digits:
            smallest = _within_reach(case, self._depth_asked(case))
            case.deepen(list(readings), smallest, 2, self.digits)
            return
        case.descent.faint = {k for k in self._held if _faint(case, k, readings[k])}
        names = _open(case)
        if self._slip_unsought:
            self._slip_unsought = False
            names += [
                name
                for name, r in readings.items()
                if r.trend is Trend.HOLDS and r.last is not None and r.last.eps > SHALLOW
                if r.slope < case.power + CLEARLY_HIGHER
            ]
        unexcused = [k for k in readings if k not in case.descent.faint]
        silent = [k for k in unexcused if readings[k].trend is Trend.BELOW]
        if silent and not names:
            case.deepen(silent, LOUDEST, 0, EXACT_DIGITS)
            silent = _open(case)
        if names or silent:
            _look_closer(case, [*names, *silent])
        self._held |= readings.keys() - _open(case)

    def _depth_asked(self, case: Case) -> int:
        """Return the decades of eps that the digits of --digits can serve."""
        decades = (max(self.digits, DIGITS) - HEADROOM) / max(case.power, 1)
        return max(6, floor(decades)) if self.digits else 0


def _open(case: Case) -> list[str]:
    """Return the variables whose errors show above the noise, but do not hold."""
    readings = case.descent.readings()
    return [k for k, r in readings.items() if r.trend not in (Trend.HOLDS, Trend.BELOW)]


def _discount(case: Case, name: str) -> None:
    """Count the solver's tolerance as noise, if that takes away what looked wrong.

    Two solves that take the same steps share their error, so the measured noise can miss it.
    """
    least = DOUBLES.rtol * case.draw.scales[name]
    rungs = [r._replace(noise=max(r.noise, least)) for r in case.descent.rungs[name]]
    if read(rungs, case.order).trend not in (Trend.FAILS, Trend.UNSETTLED):
        case.descent.rungs[name] = rungs


def _faint(case: Case, name: str, reading: OrderEstimate) -> bool:
    """Whether an error hardly rises above a low noise, and shows no sign of a lower order."""
    rungs, scale = case.descent.rungs[name], max(case.draw.scales[name], np.finfo(float).tiny)
    quiet = all(r.noise <= FAINT * scale for r in rungs) or all(r.error == 0 for r in rungs)
    few = reading.trend in (Trend.BELOW, Trend.TOO_FEW) and not rungs[-1].resolved
    return quiet and few and not reading.slope < case.power - EXTRAPOLATED


def _near_miss(case: Case) -> bool:
    """Whether doubles ended early, on slopes that fall only a little short."""
    failing = [r for r in case.descent.readings().values() if r.trend is Trend.FAILS]
    return bool(failing) and all(
        r.last is not None and r.last.eps > EARLY and r.slope > case.power - CLEARLY_HIGHER
        for r in failing
    )


def _look_closer(case: Case, names: list[str]) -> None:
    """Add three precise rungs, from just below the last that doubles resolved."""
    step = 2 if case.power < 1.5 else 1
    reached = min([1.0, *(last[0] for name in names if (last := case.last(name)))])
    depth = min(ceil(3 * step - log10(reached)), LEAST_DEPTH)
    case.deepen(names, _within_reach(case, depth), step)


def _within_reach(case: Case, depth: int) -> float:
    """Return 10^-depth, or the least eps at which a layer inside the interval can be sampled."""
    if when := case.draw.layer_time():
        depth = min(depth, floor(-log10(TIME_RESOLUTION * when)))
    if case.horizon is not None and case.horizon.power:
        depth = min(depth, max(DRIFT_DECADES // case.horizon.power, 8))
    return 10.0**-depth


def _for_all_time(case: Case, trial: Trial, *, confirm: bool) -> Trial:
    """Withhold a pass on an endless interval if the solutions did not settle."""
    horizon = case.horizon
    if horizon is None or not horizon.doubt:
        return trial
    if (drift := drift_trial(case, trial, confirm=confirm)) is not None:
        return drift
    status = Status.SUSPECT if horizon.growing or confirm else Status.UNDECIDED
    reason = f"{horizon.doubt}, so nothing can be said of an endless interval"
    return replace(trial, status=status, reason=reason)
