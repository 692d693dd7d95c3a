"""`check_order`: the order of a user's error function, whose noise is not known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import inf, isfinite, log10, ulp
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from twoscale.checks.order.ladder import ConvergenceTable, Ladder, refine, trial_of
from twoscale.errors import InputError, SolveError
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Outcome, Verdict

# Noise is the scatter about a parabola through the errors at these multiples of eps. They are
# close enough for a smooth error to leave none, and uneven so that rounding cannot keep step.
NEIGHBOURS = np.array([1.0, 1.0043, 1.0107, 1.0152, 1.0229, 1.0311])
# The largest of three residuals understates the noise by less than this.
SCATTER_SAFETY = 3.0
# An error that stops falling below this is taken for a solver's floor, not for a term: accurate
# solvers in doubles reach 1e-10 to 1e-14.
PLATEAU = 1e-10
# So is a plateau at this part of the first error, which is rounding in large numbers.
RELATIVE_PLATEAU = 1e-13
# A plateau has a slope under this.
PLATEAU_SLOPE = 0.25
# Errors are not compared more finely than this, which spares them their last digits.
SAMPLING_ERROR = 1e-6
# Ratios of rungs beyond this order overflow doubles.
HIGHEST_ORDER = 20


def check_order(
    error: Callable[[float], float],
    order: float | None,
    *,
    largest: float = 0.1,
    smallest: float = 1e-12,
    step: float | None = None,
    floor: float | None = None,
) -> Outcome:
    """Judge whether |error(eps)| is O(eps^order) as eps tends to 0; None means that it tends to 0.

    eps descends from `largest` in steps of `step` decades, until the error meets its noise or eps
    meets `smallest`. `floor` is the absolute accuracy of `error`, if you know it. Otherwise the
    noise is measured from six calls on each rung, and a plateau below 1e-10 is taken for noise;
    `floor=0` says that every digit is right. An exception or a NaN drops that rung and those
    above it. A refutation is repeated on a second ladder that lies between the rungs of the first.

    >>> check_order(lambda eps: 3 * eps**2, 2).verdict
    <Verdict.SUPPORTED: 'supported'>
    >>> check_order(lambda eps: 0.01 * eps + 3 * eps**2, 2).evidence["observed_order"]
    1.0
    """
    _validate(error, order, largest, smallest, step, floor)
    order = None if order is None else float(order)
    ladder = Ladder(largest=largest, smallest=smallest, start=largest, step=step)
    values, _ = ladder.values(order)
    if len(values) < 4:
        ladder = replace(ladder, step=log10(largest / smallest) / 3)
        values, _ = ladder.values(order)
    trial = _judge(error, order, ladder, floor)
    evidence, reason = dict(trial.evidence), trial.reason
    verdict = Verdict.SUPPORTED if trial.status is Status.HOLDS else Verdict.INCONCLUSIVE
    if trial.status is Status.FAILS:
        between = (values[0] * values[1]) ** 0.5
        again = _judge(error, order, replace(ladder, largest=between, start=between), floor)
        if again.status is Status.FAILS:
            verdict = Verdict.REFUTED
            evidence["confirmed_by"] = "a second ladder, between the rungs of the first"
            failing = (r["eps"] for r in evidence["ladder"] if r["error"] == evidence["violation"])
            evidence["counterexample"] = {"eps": min(failing)}
        else:
            reason += "; a second ladder did not confirm that"
    if step is not None and ladder.step != step:
        reason += f" (step = {step:g} was not applied: it leaves fewer than four rungs)"
    decided = verdict is not Verdict.INCONCLUSIVE
    return Outcome(verdict, reason, int(decided), evidence, tuple(trial.plots()))


def _judge(
    error: Callable[[float], float], order: float | None, ladder: Ladder, floor: float | None
) -> Trial:
    def call(eps: float) -> float:
        try:
            value = error(eps)
        except Exception as problem:
            raise SolveError(f"error(eps) raised {type(problem).__name__}: {problem}") from problem
        try:
            return float(abs(value))
        except (TypeError, ValueError):
            raise InputError(f"check_order: error(eps) gave {value!r:.60}, not a number") from None

    def measure(eps: float) -> dict[str, tuple[float, ...]]:
        if floor is not None:
            # A wave in 1/eps may vanish at every round eps, but not also next to it.
            value, beside = call(eps), call(eps * float(NEIGHBOURS[1]))
            return {"": (beside if beside > 2 * value + floor else value, floor, SAMPLING_ERROR)}
        values = np.array([call(float(near)) for near in eps * NEIGHBOURS])
        return {"": (values[0], _scatter(values), SAMPLING_ERROR)}

    table = refine(measure, order, ladder)
    note = _discount_plateau(table) if floor is None and table.failure is None else ""
    zero = all(r.error == r.noise == 0 for rungs in table.rungs.values() for r in rungs)
    trial = trial_of(table, exact=zero or floor is not None)
    if table.failure is not None and len(table.failures) < len(ladder.values(order)[0]):
        note = "; if that is beyond your solver, pass a larger `smallest`"
    return replace(trial, reason=trial.reason + note)


def _scatter(values: NDArray[np.float64]) -> float:
    """Return the noise in errors at neighbouring eps."""
    if not np.isfinite(values).all():
        return float(values.sum())
    if values.min() == 0:
        return float(values.max())
    x, y = np.log(NEIGHBOURS), np.log(values / values[0])
    residual = float(np.abs(y - np.polyval(np.polyfit(x, y, 2), x)).max())
    return float(values[0]) * SCATTER_SAFETY * residual + ulp(values[0])


def _discount_plateau(table: ConvergenceTable) -> str:
    """Raise the noise to the level at which the error stops falling, if that is low enough."""
    rungs = table.rungs[""]
    ceiling = max(PLATEAU, RELATIVE_PLATEAU * rungs[0].error)
    level = 0.0
    for coarse, fine in pairwise(rungs):
        stalls = fine.error >= coarse.error * (fine.eps / coarse.eps) ** PLATEAU_SLOPE
        if stalls and coarse.error <= ceiling:
            level = max(level, min(fine.error, ceiling))
    # Rounding to exactly 0 shows that the errors just above were of the size of the rounding.
    last = [r.error for r in rungs if r.error > 0][-1:]
    if rungs[-1].error == 0 and last and last[0] <= ceiling:
        level = max(level, last[0])
    if level == 0:
        return ""
    table.rungs[""] = [r._replace(noise=max(r.noise, level)) for r in rungs]
    return f"; errors near {level:.1g} were taken for noise (pass floor=0 if they are real)"


def _validate(
    error: object, order: object, largest: float, smallest: float, step: object, floor: object
) -> None:
    def within(value: object, low: float, high: float) -> bool:
        if not isinstance(value, Real) or isinstance(value, bool):
            return False
        return isfinite(float(value)) and low <= float(value) <= high

    if not callable(error):
        raise InputError(f"check_order: error must be a function of eps, not {error!r:.60}")
    if order is not None and not within(order, ulp(0), HIGHEST_ORDER):
        raise InputError(
            f"check_order: order must be above 0 and at most {HIGHEST_ORDER}, or None for an "
            f"error that tends to 0, not {order!r:.60}"
        )
    if not (within(smallest, 1e-100, inf) and within(largest, 2 * smallest, 1e100)):
        raise InputError(
            f"check_order: smallest = {smallest!r} must be at least 1e-100 and at most half of "
            f"largest = {largest!r}"
        )
    if step is not None and not within(step, 0.1, 10):
        raise InputError(f"check_order: step must be 0.1 to 10 decades, not {step!r:.60}")
    if floor is not None and not within(floor, 0, inf):
        raise InputError(f"check_order: floor must be a number, 0 or more, not {floor!r:.60}")
