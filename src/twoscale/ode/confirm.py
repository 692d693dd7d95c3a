"""Find how many digits are right, by a second solve that differs in all that could be wrong.

It has a looser tolerance, and its inputs, its operations and its state after each step are
perturbed by a few roundings (stochastic arithmetic; see `twoscale.expr.perturb`). Cancellation and
sensitivity to rounding then show as disagreement.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import mpmath
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twoscale.errors import SolveError
from twoscale.expr.arithmetic import Objects, Real
from twoscale.expr.perturb import nudged
from twoscale.expr.tape import Floats
from twoscale.ode.control import DEFAULT_FLOOR, ExhaustedError, PrecisionError, UnderflowError
from twoscale.ode.request import Request
from twoscale.ode.system import GUARD_DIGITS, SolveOptions

if TYPE_CHECKING:
    from twoscale.ode.radau.driver import RadauDenseOutput

R = TypeVar("R")

# Digits that a solve in doubles prints at most, and that it must have to be accepted.
DOUBLE_DIGITS, ACCEPTED_DIGITS = 11, 10
# The two tolerances in doubles. Errors are about a tenth of the tolerance.
FINE, COARSE = 1e-13, 1e-12
# A solve with more steps than this would take many minutes at high precision.
LONG_SOLVE = 30_000
# Such a solve is returned, with a note, if its relative error is under this.
LOOSEST = 1e-3
MAX_STEPS = 5_000_000
# The first precise solves have this many digits beyond those wanted, and the last at most so many.
MARGINS, MOST_EXTRA_DIGITS = (3, 7), 120
# Digits added when none agree; a value that then shrinks this much, and is still noise, is zero.
LEAP_DIGITS, ZERO_SHRINK = 40, 10**25
# Two solves that meet one true singularity stop within this fraction of its time.
SAME_TIME = 1e-7


@dataclass(frozen=True)
class Table:
    """Columns at the requested times: floats or mpmath numbers, each with its right digits."""

    values: NDArray[Any]
    digits: NDArray[np.int_]
    notes: tuple[str, ...] = ()


def columns(
    request: Request, times: Floats, y: Floats, quantities: Floats
) -> tuple[Floats, Floats | float]:
    """Return the columns in doubles, and bounds on the errors that their formulas add."""
    if request.plan.columns is None:
        return y, 0.0
    fixed = np.broadcast_to(quantities, (len(times), len(quantities)))
    values, rounding = request.plan.columns.bounded(np.column_stack([times, y, fixed]))
    off = _with_error(y, quantities[request.plan.variables], FINE / 10)
    return values, rounding + np.abs(
        request.plan.columns(np.column_stack([times, off, fixed])) - values
    )


def _with_error(y: NDArray[Any], start: ArrayLike, error: Real) -> NDArray[Any]:
    """Move the values by their likely error, which a formula such as 1 - x magnifies."""
    factors = 1 + error * np.random.default_rng(0).uniform(-1, 1, (1, y.shape[1])).astype(y.dtype)
    return np.where(y == start, y, y * factors)


def _both(attempt: Callable[[bool], R]) -> tuple[R, R]:
    """Return the plain and the perturbed solve. A failure stands if both fail at one time."""
    results: list[R] = []
    failures: list[SolveError] = []
    for perturbed in (False, True):
        try:
            results.append(attempt(perturbed))
        except (PrecisionError, ExhaustedError):
            raise
        except SolveError as error:
            failures.append(error)
    if not failures:
        return results[0], results[1]
    times = [failure.time or 0.0 for failure in failures]
    if not results and math.isclose(*times, rel_tol=SAME_TIME):
        raise failures[0]
    raise PrecisionError("the solution is too sensitive to rounding to be followed", min(times))


def in_doubles(request: Request) -> Table | None:
    """Return confirmed doubles, or None if more precision is needed."""
    plan, times, quantities = request.plan, request.times, request.quantities
    exact = request.precise(30)
    moved = np.array([nudged(x, e) for x, e in zip(quantities.tolist(), exact, strict=True)])
    near = np.array(
        [nudged(t, e) for t, e in zip(times.tolist(), request.exact_times, strict=True)]
    )

    def attempt(perturbed: bool) -> RadauDenseOutput:
        x, end = (moved, near.max()) if perturbed else (quantities, times.max())
        options = SolveOptions(
            rtol=COARSE if perturbed else FINE, perturbed=perturbed, max_steps=MAX_STEPS
        )
        return plan.full.system.path(x[plan.variables], end or FINE, x[plan.parameters], **options)

    path, other = _both(attempt)
    y = path(times)
    values, rounding = columns(request, times, y, quantities)
    others = columns(request, near, other(near), moved)[0]
    mesh = path.mesh
    ends = mesh[np.clip(np.searchsorted(mesh, times)[:, None] + [-2, 1], 0, len(mesh) - 1)].T
    size = _size(values, *(columns(request, t, path(t), quantities)[0] for t in ends))
    error = np.maximum(np.abs(values - others), np.maximum(FINE * size, rounding))
    error[(values == 0) & (others == 0) & (rounding <= DEFAULT_FLOOR)] = 0
    notes = underflow_notes(
        request, plan.variable_names, (y == 0) & (path.first_nonzero < times[:, None])
    )
    with np.errstate(all="ignore"):
        digits = np.nan_to_num(np.log10(np.abs(values) / error)).clip(0, DOUBLE_DIGITS).astype(int)
        worst = float(np.max(error / size, where=error != 0, initial=0))
    if not worst <= 10.0**-ACCEPTED_DIGITS:
        if len(mesh) < LONG_SOLVE:
            return None
        if not worst < LOOSEST:
            cause = "no digits could be confirmed, and the solve is too long to repeat precisely"
            raise PrecisionError(cause, _first(times, ~(error <= LOOSEST * size)))
        notes += (f"only {int(-math.log10(worst))} digits could be confirmed in so long a solve",)
    return Table(values, digits, notes)


def _size(values: NDArray[Any], before: NDArray[Any], after: NDArray[Any]) -> NDArray[Any]:
    """Return each value's size, or its column's size nearby where that crosses zero."""
    crossing = ((before < 0) & (after > 0)) | ((before > 0) & (after < 0))
    nearby = np.maximum(np.abs(before), np.abs(after))
    return np.asarray(np.maximum(np.where(crossing, nearby, 0), np.abs(values)))


def _first(times: Floats, bad: NDArray[np.bool_]) -> float:
    return float(times[bad.any(axis=1)].min())


def underflow_notes(
    request: Request, names: Sequence[str], lost: NDArray[np.bool_]
) -> tuple[str, ...]:
    """Return a note for each column with values that are given as 0."""
    return tuple(
        f"{names[i]} is given as 0 where it is below {DEFAULT_FLOOR:g}, "
        f"first at t = {request.times[lost[:, i]].min():g}"
        for i in np.flatnonzero(lost.any(axis=0)).tolist()
    )


def precise_columns(
    request: Request, digits: int, *, perturbed: bool = False
) -> tuple[Objects, NDArray[np.bool_]]:
    """Return the columns from one precise solve, and where the variables were under the floor."""
    plan, times = request.plan, request.exact_times
    guard = max(0, math.ceil(-math.log10(request.eps)))
    x = request.precise(2 * digits + GUARD_DIGITS + guard)
    y0, fixed, end = x[plan.variables], x[plan.parameters], max(times) or Fraction(1, 10**digits)
    path = plan.full.system.path_precise(
        y0, end, fixed, digits=digits, guard=guard, perturbed=perturbed
    )
    y = path(times)
    lost = (np.abs(y) < path.floor) & (y != 0)
    lost[:, list(path.logarithms)] = False
    y[lost] = mpmath.mpf(0)
    if plan.columns is not None:
        if perturbed:
            with mpmath.workdps(2 * digits):
                y = np.where(
                    [[t == 0] for t in times], y, _with_error(y, y0, mpmath.mpf(10) ** -digits)
                )
        rows = [plan.columns.precise([t, *v, *x], digits) for t, v in zip(times, y, strict=True)]
        y = np.array(rows, dtype=object)
    return y, lost


def _precise_attempt(
    request: Request, digits: int, perturbed: bool
) -> tuple[Objects, NDArray[np.bool_]]:
    return precise_columns(request, digits + MARGINS[not perturbed], perturbed=perturbed)


def precisely(request: Request, wanted: int) -> Table:
    """Raise the precision until two solves agree to the digits wanted, or refuse."""
    working, names, earlier = wanted, request.plan.names, None
    while True:
        try:
            (values, lost), (others, _) = _both(partial(_precise_attempt, request, working))
        except UnderflowError:
            raise
        except PrecisionError as error:
            failure, missing = error, working
        else:
            with mpmath.workdps(working + MARGINS[1]), np.errstate(invalid="ignore"):
                right = np.frompyfunc(_agreement, 2, 1)(values, others).astype(float)
                size = np.abs(values) + np.abs(others)
                # Noise that shrinks as the precision rises is taken for zero, and a note says so.
                zero = (right < 1) & (earlier is not None and size * ZERO_SHRINK < earlier)
            bad = ~(right >= wanted + 1) & ~zero
            if not bad.any():
                notes = underflow_notes(request, request.plan.variable_names, lost) + tuple(
                    f"{names[i]} is given as 0 where it is below the rounding of the solve, "
                    f"{mpmath.nstr(max(size[zero[:, i], i]), 1)}"
                    for i in np.flatnonzero(zero.any(axis=0))
                )
                values[zero] = mpmath.mpf(0)
                return Table(values, np.where(zero, 0, wanted), notes)
            if (undefined := values != values).any() and earlier is not None:
                name = names[int(undefined.any(axis=0).argmax())]
                raise SolveError(f"{name} is undefined", _first(request.times, undefined))
            name = names[int(bad.any(axis=0).argmax())]
            cause = f"{name} is too sensitive to rounding to give {wanted} digits"
            failure, earlier = PrecisionError(cause, _first(request.times, bad)), size
            worst = np.nan_to_num(right[bad]).min()
            missing = wanted + 2 - int(worst) if worst >= 1 else max(working, LEAP_DIGITS)
        if working >= wanted + MOST_EXTRA_DIGITS:
            raise PrecisionError(f"{failure.cause}, even with {working} digits", failure.time)
        working = min(working + missing, wanted + MOST_EXTRA_DIGITS)


def _agreement(x: mpmath.mpf, y: mpmath.mpf) -> float:
    """Return the number of digits that two numbers share."""
    if x == y:
        return math.inf
    return float(mpmath.log10(abs(x / (x - y)))) if x else 0.0
