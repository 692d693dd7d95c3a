"""The `order` check: when a draw needs high precision, and how deep its ladder of eps goes."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial
from itertools import chain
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
)
from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.search.check import Check, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import switch_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

# A ladder that ends above this eps could miss a slip of 1% beside a next term 100 times as large.
# A slip is in every draw, so one draw of a claim is carried on at high precision.
SHALLOW = 1e-4
# Above this eps, a slope that is a little short is more often a true claim's than a false one's.
EARLY = 1e-6
# An error that doubles never see is looked for here: it is large, and most solves still succeed.
LARGE_EPS, EXACT_DIGITS = 1e-3, 28
# Before a claim is refuted, eps goes down to 10^-(DEEPEST/order), and to 10^-LEAST_DEPTH at least.
DEEPEST, LEAST_DEPTH = 20, 14
# Times are doubles, so a layer at time t is seen only while eps is above this part of t.
TIME_RESOLUTION = 1e-14
# A horizon that grows like a power of 1/eps is followed for this many decades.
DRIFT_DECADES = 30
# With this many samples an interval is long, and a failure is first sought on a part of it.
LONG, EARLY_FRACTION = 700, 0.04
# An error that was cut off beyond this size was on its way to overflow.
OVERFLOWING = 1e100
# Failing cases are kept for their confirmation, through the tries of a shrinking.
KEPT = 64


def check(part: Order, settings: Settings) -> Outcome:
    return run_check(OrderCheck(part, settings), settings)


class OrderCheck(Check):
    """The claim that sup |full solution - approximation| over the interval is O(eps^order).

    The highest effort adds high precision for errors that doubles see faintly or not at all.
    Unless they hold there, the claim cannot pass. So at a lower effort, an error that is too faint
    to judge counts as within the draw's detection limit.
    """

    def __init__(self, part: Order, settings: Settings) -> None:
        self.comparison, self.settings = Comparison(part), settings
        self.domain = self.comparison.domain
        self.order = None if part.order is None else float(part.order)
        self.digits = settings.digits or 0
        # A cache, which spares `confirm` the solves in doubles.
        self._failing: deque[Case] = deque(maxlen=KEPT)

    def candidates(self) -> Candidates:
        formulas = self.comparison.formulas
        return {Phase.SINGULAR: partial(switch_points, self.domain, formulas, self.settings)}

    def judge(self, point: Point, effort: Effort) -> Trial:
        """Judge a draw. Whatever does not hold FAILS, and so goes on to `confirm`."""
        try:
            case = Case(self.comparison, point, self.order)
        except ReductionError as error:
            unsolved = Trial(Status.SUSPECT, reason=str(error))
            return replace(self._before_its_end(point, unsolved), cut_short=True)
        table = case.table
        if table.exhausted:
            return replace(case.trial(), cut_short=True)
        if table.failure is not None:
            early = self._before_its_end(point, case.trial())
            # Where doubles gave out after some rungs, high precision may still get through.
            if early.status is Status.FAILS or not table.rungs:
                return replace(early, cut_short=True)
        fails = any(r.trend is Trend.FAILS for r in table.estimates().values())
        cut_short = bool(fails or table.failure or case.truncated)
        if not cut_short:
            self._carry_on(case, thorough=effort is Effort.HIGHEST)
        trial = case.trial()
        if trial.status is Status.HOLDS:
            trial = _for_all_time(case, trial, confirm=False)
        elif fails or not case.truncated:
            trial = replace(trial, status=Status.FAILS, margin=-1.0)
        elif trial.status is Status.UNDECIDED:
            trial = replace(trial, status=Status.SUSPECT)
        if trial.status is Status.FAILS:
            self._failing.appendleft(case)
        return replace(trial, cut_short=True) if cut_short else trial

    def _before_its_end(self, point: Point, unsolved: Trial) -> Trial:
        """An approximation that does not last never passes, and it may be wrong before then."""
        if self.comparison.part.expansion is not None or self.comparison.fast_forcing:
            return unsolved
        try:
            case = Shortened(self.comparison, point, self.order)
        except ReductionError:
            return unsolved
        trial, rungs = case.trial(), chain.from_iterable(case.table.rungs.values())
        # The slopes of an error that is cut just before it overflows only show where the cuts fell.
        if trial.status is not Status.FAILS and not any(r.error > OVERFLOWING for r in rungs):
            return unsolved
        self._failing.appendleft(case)
        evidence = {**trial.evidence, "ends": unsolved.reason}
        return replace(trial, status=Status.FAILS, margin=-1.0, evidence=evidence)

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
        fraction = EARLY_FRACTION / (FIRST if self.comparison.endless else 1)
        short = Shortened(self.comparison, case.draw.point, self.order, fraction)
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

    def _carry_on(self, case: Case, *, thorough: bool) -> None:
        """Add precise rungs for the errors that doubles leave open."""
        estimates = case.table.estimates()
        if self.digits:
            smallest = _within_reach(case, self._depth_asked(case))
            case.deepen(list(estimates), smallest, 2, self.digits)
            return
        if not thorough:
            case.table.faint = {k for k, r in estimates.items() if _faint(case, k, r)}
        names = _open(case)
        # A derived expansion has no coefficient that could have slipped.
        if thorough and self.comparison.part.expansion is None:
            names += [
                name
                for name, r in estimates.items()
                if r.trend is Trend.HOLDS and r.last is not None and r.last.eps > SHALLOW
                if r.slope < case.power + CLEARLY_HIGHER
            ]
        judged = [k for k in estimates if k not in case.table.faint]
        unseen = [k for k in judged if estimates[k].trend is Trend.BELOW]
        if unseen and not names:
            case.deepen(unseen, LARGE_EPS, 0, EXACT_DIGITS)
            unseen = _open(case)
        if names or unseen:
            _look_closer(case, [*names, *unseen])

    def _depth_asked(self, case: Case) -> int:
        """Return the decades of eps that the digits of --digits can serve."""
        decades = (max(self.digits, DIGITS) - HEADROOM) / max(case.power, 1)
        return max(6, floor(decades)) if self.digits else 0


def _open(case: Case) -> list[str]:
    """Return the variables whose errors show above the noise, but do not hold."""
    estimates = case.table.estimates()
    return [k for k, r in estimates.items() if r.trend not in (Trend.HOLDS, Trend.BELOW)]


def _faint(case: Case, name: str, estimate: OrderEstimate) -> bool:
    """Whether an error hardly rises above a low noise, and shows no sign of a lower order."""
    rungs, scale = case.table.rungs[name], max(case.draw.scales[name], np.finfo(float).tiny)
    quiet = all(r.noise <= FAINT * scale for r in rungs) or all(r.error == 0 for r in rungs)
    few = estimate.trend in (Trend.BELOW, Trend.TOO_FEW) and not rungs[-1].resolved
    return quiet and few and not estimate.slope < case.power - EXTRAPOLATED


def _near_miss(case: Case) -> bool:
    """Whether doubles ended early, on slopes that fall only a little short."""
    failing = [r for r in case.table.estimates().values() if r.trend is Trend.FAILS]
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
    if horizon is None or not horizon.unsettled:
        return trial
    if (drift := drift_trial(case, trial, confirm=confirm)) is not None:
        return drift
    reason = f"{horizon.unsettled}, so nothing can be said of an endless interval"
    return replace(trial, status=Status.SUSPECT, reason=reason)
