"""When a draw of an order claim needs high precision, and what confirms a refutation."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, floor, log10

from twoscale.checks.order.case import DIGITS, HEADROOM, Case
from twoscale.checks.order.curves import Comparison
from twoscale.checks.order.drift import drift_trial
from twoscale.checks.order.slopes import CLEARLY_HIGHER, Rung, Trend
from twoscale.checks.trial import Status, Trial
from twoscale.model.claims import Order
from twoscale.model.point import Point
from twoscale.reduction.frame import Precision
from twoscale.verdict import Settings

# A ladder that ends above this eps could miss a slip of 1% beside a next term 100 times as large.
# A slip is in every draw, so one draw of a claim is carried on at high precision.
SHALLOW = 1e-4
# Before a claim is refuted, eps goes down to 10^-(DEEPEST/order), and to 10^-LEAST_DEPTH at least.
DEEPEST, LEAST_DEPTH = 20, 14
# Times are doubles, so a layer at time t is seen only while eps is above this part of t.
TIME_RESOLUTION = 1e-14
# With forcing in fast time, a precise solve may follow this many radians.
PRECISE_RADIANS = 300
# Two measures of one error agree if they differ by less than this part.
AGREEMENT = 0.01
# An error that stays level below this part of its variable's size could be a solver's.
FAINT = 1e-10
# Failing cases are kept for their confirmation, through the tries of a shrinking.
KEPT = 64


class Judge:
    """The two routes that a search needs, for one claim."""

    def __init__(self, part: Order, settings: Settings) -> None:
        self.comparison = Comparison(part)
        self.order = None if part.order is None else float(part.order)
        self.digits = settings.digits or 0
        # Variables whose error has been seen to stay in the noise at high precision too. Later
        # draws take doubles' word for that, within the detection limit that they report.
        self._exact: set[str] = set()
        self._deepened = False
        self._failing: list[Case] = []

    def first(self, point: Point) -> Trial:
        """Judge a draw. Whatever does not hold FAILS, and so goes on to `confirm`."""
        case = Case(self.comparison, point, self.order)
        descent = case.descent
        if descent.failure is not None and (not descent.rungs or descent.exhausted):
            return case.trial()
        fails = any(r.trend is Trend.FAILS for r in descent.readings().values())
        if not (fails or descent.failure or self.comparison.rapid):
            self._carry_on(case)
        trial = case.trial()
        if trial.status is Status.HOLDS:
            trial = _for_all_time(case, trial, confirm=False)
        elif fails or not self.comparison.rapid:
            trial = replace(trial, status=Status.FAILS, margin=-1.0)
        elif trial.status is Status.UNDECIDED:
            trial = replace(trial, status=Status.DOUBTFUL)
        if trial.status is Status.FAILS:
            self._failing = [case, *self._failing[:KEPT]]
        return trial

    def confirm(self, point: Point, trial: Trial) -> Trial:
        """Carry the ladder far down at high precision, where a true claim's hump is over."""
        kept = (case for case in self._failing if case.draw.point is point)
        case = next(kept, None) or Case(self.comparison, point, self.order)
        if "drift" in trial.evidence:
            return _for_all_time(case, case.trial(), confirm=True)
        if self.comparison.rapid:
            return _confirm_rapid(case, trial)
        readings = case.descent.readings()
        names = [k for k, r in readings.items() if r.trend not in (Trend.HOLDS, Trend.BELOW)]
        depth = max(LEAST_DEPTH, ceil(DEEPEST / max(case.power, 1)), self._depth_asked(case))
        if when := case.draw.layer_time():
            depth = min(depth, floor(-log10(TIME_RESOLUTION * when)))
        case.deepen(names or list(readings), 10.0**-depth, 2, self.digits)
        second = case.trial()
        if second.status is Status.FAILS:
            return _refutation(case, second)
        if second.status is Status.HOLDS:
            return _for_all_time(case, second, confirm=True)
        return replace(second, status=Status.DOUBTFUL)

    def _carry_on(self, case: Case) -> None:
        """Add three precise rungs for the errors that doubles leave open."""
        readings = case.descent.readings()
        if self.digits:
            depth = self._depth_asked(case)
            if when := case.draw.layer_time():
                depth = min(depth, floor(-log10(TIME_RESOLUTION * when)))
            case.deepen(list(readings), 10.0**-depth, 2, self.digits)
            return
        names = []
        for name, reading in readings.items():
            known = reading.trend is Trend.BELOW and name in self._exact
            shallow = reading.last is not None and reading.last.eps > SHALLOW
            shallow &= reading.slope < case.power + CLEARLY_HIGHER and not self._deepened
            if shallow or not (known or reading.trend is Trend.HOLDS):
                names.append(name)
        self._deepened = True
        if names:
            step = 2 if case.power < 2.5 else 1
            reached = min([1.0, *(last[0] for name in names if (last := case.last(name)))])
            case.deepen(names, max(reached * 10.0 ** (-3 * step), 10.0**-LEAST_DEPTH), step)
            after = case.descent.readings()
            self._exact |= {name for name in names if after[name].trend is Trend.BELOW}

    def _depth_asked(self, case: Case) -> int:
        """Return the decades of eps that the digits of --digits can serve."""
        decades = (max(self.digits, DIGITS) - HEADROOM) / max(case.power, 1)
        return max(6, floor(decades)) if self.digits else 0


def _for_all_time(case: Case, trial: Trial, *, confirm: bool) -> Trial:
    """Withhold a pass on an endless interval if the solutions did not settle."""
    horizon = case.horizon
    if horizon is None or not horizon.doubt:
        return trial
    if (drift := drift_trial(case, trial, confirm=confirm)) is not None:
        return drift
    status = Status.DOUBTFUL if horizon.growing or confirm else Status.UNDECIDED
    reason = f"{horizon.doubt}, so nothing can be said of an endless interval"
    return replace(trial, status=status, reason=reason)


def _refutation(case: Case, trial: Trial) -> Trial:
    """Return a failure at high precision, unless it is faint, level, and changed by more digits."""
    name = trial.evidence["variable"]
    reading = case.descent.readings()[name]
    assert reading.last is not None and case.digits is not None
    route = f"a second ladder down to eps = {reading.last.eps:g}, solved to {case.digits} digits"
    faint = reading.last.error < FAINT * case.draw.scales[name] and reading.slope < CLEARLY_HIGHER
    if faint and not _repeats(case, name, reading.last, case.digits + HEADROOM):
        return replace(trial, status=Status.DOUBTFUL, reason="more digits change the error")
    return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


def _confirm_rapid(case: Case, trial: Trial) -> Trial:
    """Repeat one rung at high precision; forcing in fast time puts smaller eps out of reach."""
    name = trial.evidence["variable"]
    least = case.draw.comparison.times(case.draw.point, 0.01)[1] / PRECISE_RADIANS
    rungs = case.descent.rungs[name]
    rung = [rungs[0], *(r for r in rungs if r.eps >= least)][-1]
    if not _repeats(case, name, rung, DIGITS):
        return replace(trial, status=Status.DOUBTFUL, reason="more digits change the error")
    route = f"the rung at eps = {rung.eps:g}, solved again to {DIGITS} digits"
    return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


def _repeats(case: Case, name: str, rung: Rung, digits: int) -> bool:
    again = case.measure(Precision(digits))(rung.eps)[name][0]
    return abs(again - rung.error) <= AGREEMENT * rung.error
