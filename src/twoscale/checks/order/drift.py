"""Refute a claim on an endless interval when the solutions oscillate and drift apart.

No solver can follow the 1/eps periods of such a drift at a small eps. What it can show there is
that the error gains the same in every period, so that nothing holds it back.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import log10

import numpy as np

from twoscale.checks.order.case import HEADROOM, Case
from twoscale.checks.order.formulas import Curve
from twoscale.checks.order.horizon import FIRST, MOST_STEPS, STILL, period
from twoscale.checks.order.ladder import Ladder, refine, trial_of
from twoscale.checks.order.residual import Draw
from twoscale.errors import SolveError
from twoscale.expr.tape import Floats
from twoscale.ode.precision import DOUBLES, Precision
from twoscale.search.trial import Status, Trial

# Where a gain is looked for in doubles, and where it is confirmed.
SEEN_AT, CONFIRMED_AT = (1e-4, 1e-2), 1e-8
# Enough for a gain of eps^3 at CONFIRMED_AT.
DIGITS = 32
# An oscillation smaller than this part of its variable is not a cycle.
LEAST_CYCLE = 1e-6
# On a limit cycle, the gains of two turns agree to this part.
STEADY = 0.1
# Off a limit cycle, a gain that fades by this part in a period at CONFIRMED_AT is a transient's: it
# is the rate 1000 eps, or a fixed rate of 1e-5.
FADING = 1e-5
# Such a drift is followed until t = 1/eps, down to the eps at which that takes so many steps.
FOLLOWED_STEPS = 60_000


@dataclass(frozen=True)
class _Gain:
    """How fast the error in a variable grows from one period to the next."""

    name: str
    # In the error, for a unit of time.
    speed: float
    # The part by which it changes from one period to the next.
    change: float


def drift_trial(case: Case, trial: Trial, *, confirm: bool) -> Trial | None:
    """Return a failure if the error drifts without bound, or None if that cannot be shown."""
    if case.order == 0 or case.draw.comparison.fast_forcing:
        return None
    try:
        autonomous = case.draw.comparison.part.model.autonomous
        on_a_cycle = _out_of_phase(case, trial, confirm) if autonomous else None
        return on_a_cycle or _secular(case, confirm)
    except SolveError:
        return None


def _out_of_phase(case: Case, trial: Trial, confirm: bool) -> Trial | None:
    """Nothing restores the phase on a limit cycle, so steady gains add up to the cycle's size."""
    precision = Precision(DIGITS) if confirm else DOUBLES
    for eps in (CONFIRMED_AT,) if confirm else SEEN_AT:
        gain = _gain(case.draw, eps, precision, full=True)
        if gain is not None and gain.change <= STEADY:
            reason = (
                f"the approximation drifts out of phase on a limit cycle: at eps = {eps:g} the "
                f"error in {gain.name} gains {gain.speed:.3g} in each unit of time, without end"
            )
            evidence = {**trial.evidence, "violation": gain.speed, "observed_order": 0.0}
            return _failure(replace(trial, reason=reason, evidence=evidence), gain)
    return None


def _secular(case: Case, confirm: bool) -> Trial | None:
    """The approximation is forced, or goes round a centre, and the full solution leaves it.

    The error up to t = 1/eps must break the order, and its gain must not fade at a small eps.
    """
    draw, eps = case.draw, CONFIRMED_AT if confirm else SEEN_AT[0]
    gain = _gain(draw, eps, Precision(DIGITS) if confirm else DOUBLES, full=False)
    if gain is None or gain.change > (FADING if confirm else STEADY):
        return None
    start, _, usual = draw.comparison.times(draw.point, eps)
    density = len(draw.residual(eps, FIRST * usual).full.mesh) / (FIRST * usual)
    smallest = 10.0 ** (-round(2 * log10(FOLLOWED_STEPS / density)) / 2)
    ladder = Ladder(largest=min(100 * smallest, 0.1), smallest=smallest, start=1.0, step=0.5)
    table = refine(lambda e: draw.measure(e, start, start + 1 / e), case.order, ladder)
    long = trial_of(replace(table, scales=draw.scales))
    if long.status is not Status.FAILS:
        return None
    return _failure(replace(long, reason=f"by t = 1/eps, {long.reason}"), gain)


def _failure(trial: Trial, gain: _Gain) -> Trial:
    route = (
        f"the same gain in successive periods at eps = {CONFIRMED_AT:g}, solved to {DIGITS} digits"
    )
    evidence = {**trial.evidence, "drift": gain.speed, "variable": gain.name, "confirmed_by": route}
    return replace(trial, status=Status.FAILS, margin=-1.0, evidence=evidence)


def _gain(draw: Draw, eps: float, precision: Precision, *, full: bool) -> _Gain | None:
    """Return the steadiest gain of an error once the full, or else the reduced, solution cycles."""
    end, lag = FIRST * draw.comparison.times(draw.point, eps)[2] / 2, None
    while lag is None:
        end *= 2
        residual = draw.residual(eps, end)
        curve, mesh = residual.full if full else residual.approximation, residual.full.mesh
        sizes = np.abs(residual.full.at(mesh)).max(axis=0) + np.finfo(float).tiny
        late = curve.at(mesh[mesh >= end / 2]) / sizes
        if len(mesh) > MOST_STEPS or (full and np.ptp(late, axis=0).max() < LEAST_CYCLE):
            return None
        lag = period(Curve(partial(_scaled, curve.at, sizes)), mesh, end)
    if not full and draw.comparison.part.model.period is not None:
        given = draw.comparison.period(draw.point)
        lag = given * max(round(lag / given), 1)
    times = end / 2 + lag * np.linspace(0, 0.9, 40)
    # About a centre the period changes with the amplitude, so the gains themselves grow evenly.
    count = 3 + (not full and draw.comparison.part.model.autonomous)
    residual = draw.residual(eps, end / 2 + count * lag, precision)
    values = residual(np.concatenate([times + k * lag for k in range(count)]))
    steps = np.diff(values.reshape(count, len(times), -1), axis=0)
    gains = np.abs(steps[-1]).max(axis=0)
    changes = np.abs(np.diff(steps, count - 2, axis=0)[0]).max(axis=0)
    noise = sizes * (STILL if precision.digits is None else 10.0 ** (HEADROOM - precision.digits))
    rows = zip(draw.comparison.names, gains, changes, noise, strict=True)
    found = [_Gain(k, float(g / lag), float(c / g)) for k, g, c, least in rows if g > least]
    return min(found, key=lambda gain: gain.change, default=None)


def _scaled(at: Callable[[Floats], Floats], sizes: Floats, times: Floats) -> Floats:
    return at(times) / sizes
