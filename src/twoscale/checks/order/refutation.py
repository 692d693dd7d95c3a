"""What confirms the failure of an order claim, and the objections that withhold a refutation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twoscale.checks.order.case import DIGITS, HEADROOM, Case
from twoscale.checks.order.slopes import (
    CLEARLY_HIGHER,
    NEGLIGIBLE,
    WOBBLE,
    OrderEstimate,
    Rung,
)
from twoscale.expr.tape import Floats
from twoscale.model.symbols import EPS
from twoscale.ode.precision import Precision
from twoscale.search.trial import Status, Trial

# With forcing in fast time, a precise solve may follow this many radians.
PRECISE_RADIANS = 300
# Two measures of one error agree if they differ by less than this part.
AGREEMENT = 0.01
# The noise of doubles stays below this part of a variable's size, unless the problem is hard.
FAINT = 1e-10
# A ladder that underflow cuts short cannot resolve a layer next to an end of the interval, so a
# failure counts only if this part of the error is still there, this part of the way in.
INTERIOR_ERROR, MARGIN = 0.1, 0.05
# If the error oscillates in eps, error/eps^order must rise to this many times its earlier values,
# or else the last slopes must agree to this part of their shortfall.
BEYOND_OSCILLATION, STEADY = 100, 0.25

_CHANGED = "more digits change the error"


def confirm_precise(case: Case, trial: Trial) -> Trial:
    """Return a failure at high precision as confirmed, unless there is an objection to it."""
    name = trial.evidence["variable"]
    estimate = case.table.estimates()[name]
    for objection in (_recedes, _oscillates, _changes_with_digits):
        if reason := objection(case, name, estimate):
            return replace(trial, status=Status.SUSPECT, reason=reason)
    assert estimate.last is not None
    route = f"a second ladder down to eps = {estimate.last.eps:g}, solved to {case.digits} digits"
    return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


def confirm_truncated(case: Case, trial: Trial) -> Trial:
    """Confirm a failure on a ladder that cannot reach small eps, by one rung at high precision."""
    name = trial.evidence["variable"]
    estimate = case.table.estimates()[name]
    for objection in (_slopes_rise, _oscillates, _only_near_an_end):
        if reason := objection(case, name, estimate):
            return replace(trial, status=Status.SUSPECT, reason=reason)
    least = case.draw.comparison.times(case.draw.point, 0.01)[1] / PRECISE_RADIANS
    rungs = case.table.rungs[name]
    rung = [rungs[0], *(r for r in rungs if r.eps >= least)][-1]
    if not _repeats(case, name, rung, DIGITS):
        return replace(trial, status=Status.SUSPECT, reason=_CHANGED)
    route = f"the rung at eps = {rung.eps:g}, solved again to {DIGITS} digits"
    return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


# Objections to a refutation. Each returns its reason, or "".


def _recedes(case: Case, name: str, estimate: OrderEstimate) -> str:
    bounded = case.horizon is None and not case.draw.comparison.part.interval[1].has(EPS)
    rungs = [rung.eps for rung in case.table.rungs[name]]
    if bounded and estimate.slope < CLEARLY_HIGHER and case.draw.recedes(name, rungs[-3:]):
        return (
            f"the error in {name} sets in later at each smaller eps, as when an unstable solution "
            "is left, so it may yet clear the interval"
        )
    return ""


def _oscillates(case: Case, name: str, estimate: OrderEstimate) -> str:
    """The slopes of eps cos(1/eps) are random, and so they may look like a lower order."""
    if not case.draw.comparison.periodic_in_eps:
        return ""
    rungs = [r for r in case.table.shown(name) if r.resolved]
    ratios = [r.error / r.eps ** (case.order or 0.0) for r in rungs]
    if ratios[-1] > BEYOND_OSCILLATION * max(ratios[: len(ratios) // 2]):
        return ""
    if np.ptp(_slopes(rungs[-4:])) <= max(WOBBLE, STEADY * (case.power - estimate.slope)):
        return ""
    return f"the error in {name} oscillates as eps falls, so its slopes show no order"


def _changes_with_digits(case: Case, name: str, estimate: OrderEstimate) -> str:
    """Solve again where the error is faint and level, or leaps on the last rung alone."""
    assert estimate.last is not None and case.digits is not None
    faint = estimate.last.error < FAINT * case.draw.scales[name] and estimate.slope < CLEARLY_HIGHER
    before = _slopes([r for r in case.table.rungs[name] if r.resolved])[-2]
    leaps = estimate.slope < min(before, 0) - 1
    if (faint or leaps) and not _repeats(case, name, estimate.last, case.digits + HEADROOM):
        return _CHANGED
    return ""


def _slopes_rise(case: Case, name: str, estimate: OrderEstimate) -> str:
    rises = np.diff(_slopes([r for r in case.table.rungs[name] if r.resolved][-4:]))
    return "the slopes are still rising" if rises[-1] > max([*rises[:-1], NEGLIGIBLE]) else ""


def _only_near_an_end(case: Case, name: str, estimate: OrderEstimate) -> str:
    if case.underflow is None or estimate.last is None:
        return ""
    eps, error, *_ = estimate.last
    start, end = case.interval(eps)
    margin = MARGIN * (end - start)
    if case.draw.measure(eps, start + margin, end - margin)[name][0] > INTERIOR_ERROR * error:
        return ""
    return f"the error in {name} lies near an end of the interval, which a smaller eps may clear"


def _slopes(rungs: Sequence[Rung]) -> Floats:
    return np.diff(np.log([r.error for r in rungs])) / np.diff(np.log([r.eps for r in rungs]))


def _repeats(case: Case, name: str, rung: Rung, digits: int) -> bool:
    again = case.measure(Precision(digits))(rung.eps)[name][0]
    return abs(again - rung.error) <= AGREEMENT * rung.error
