"""The limits inferior and superior of formulas along a solution whose omega-limit set is known.

At an equilibrium they are the formulas' values, at high precision. Elsewhere, as on a cycle, on an
unbounded solution or where a formula is 0/0 in the limit, they come from three late windows of
time, each twice as late as the last. A formula that still moves has no known tail.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.cycles import SAMPLES, TURNS, turn_of
from twoscale.dynamics.limit_set import (
    CYCLES,
    DEPARTED,
    LONGEST,
    Cycle,
    Equilibrium,
    LimitSet,
    Unbounded,
    Undetermined,
)
from twoscale.dynamics.orbit import GONE, NEAR, STILL, Orbit
from twoscale.dynamics.roots import LEFTOVER, Precise
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.errors import SolveError
from twoscale.model.smoothness import bare
from twoscale.model.symbols import T, symbols_of
from twoscale.ode.control import DEFAULT_FLOOR
from twoscale.ode.formulas import Formulas

# The error of a long solve, in units of its tolerance.
GLOBAL_ERROR = 100
# A formula is known if its error is this fraction of its size.
KNOWN = 1e-2
# What falls by this factor from window to window, or faster, tends to 0: a power t^(-1/7) or more.
FALLS = 0.9
# Changes that shrink by this factor from window to window sum to less than three times the last.
SUMMABLE = 0.75
# A formula is unbounded if it grows by this factor, where overflow has cut the time short.
ESCAPED = 1e6
# A trough is no deeper below its lowest sample than so many more samples lie above that.
_TROUGH = 2 * TURNS
# Each of these closer looks at an extreme has samples 50 times as dense.
_ZOOMS = 2
# Above the rounding of formulas at their 200 digits.
_ROUNDING = LEFTOVER**4
# Times with no special phase, by which a start-up has died away.
_LATE = 1e40 * np.sqrt([1, 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])
# The uneven samples of a window, as fractions of it before its end.
_BEFORE = np.sort(np.arange(SAMPLES * TURNS) * (np.sqrt(5) - 1) / 2 % 1)[::-1]


@dataclass(frozen=True)
class Tail:
    """liminf and limsup, each within `error`. They are infinite if the formula is unbounded.

    The liminf of its size is at least `clearance`, which may be far below the error of a peak.
    At an isolated equilibrium, `exact` is the limit to about 40 digits.
    """

    low: float
    high: float
    error: float = 0.0
    clearance: float = 0.0
    exact: mpmath.mpf | None = None

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))


def subsystem(field: VectorField, expressions: Iterable[sp.Expr]) -> VectorField:
    """Drop the variables on which the expressions do not depend, such as a count of all cases."""
    model, used = field.model, symbols_of(expressions)
    rates = dict(zip(model.variables, model.rhs, strict=True))
    while more := symbols_of(f for x, f in rates.items() if x in used) - used:
        used |= more
    kept = {x: f for x, f in rates.items() if x in used}
    if len(kept) in (0, len(rates)):
        return field
    smaller = replace(model, variables=(*kept,), rhs=(*kept.values(),), slow_names={}, claims=[])
    return replace(field, model=smaller)


class Tails:
    """Formulas in a system's variables and t, compiled with their rates of change."""

    def __init__(self, field: VectorField, expressions: Sequence[sp.Expr]) -> None:
        self.formulas = field.formulas(expressions)
        self.timed = T in symbols_of(self.formulas.expressions)
        self._each = [
            field.formulas([e, field.model.derivative(bare(e))]) for e in self.formulas.expressions
        ]

    def of(self, limit: LimitSet, orbit: Orbit) -> list[Tail | None]:
        """Return the tail of each formula, or None where it is not known."""
        tails: list[Tail | None] = [None] * len(self._each)
        if isinstance(limit, Equilibrium):
            tails = self._at_rest(limit, orbit)
        for k, (tail, formula) in enumerate(zip(tails, self._each, strict=True)):
            # A few late times show that a formula of t moves, but not how far.
            if tail is None or tail.high - tail.low > tail.error:
                tails[k] = _along(formula, limit, orbit) or tail
        return tails

    def at(self, orbit: Orbit, state: Precise, *others: Precise) -> list[Tail | None]:
        """Return the tails at a constant solution, whose error shows in the `others`."""
        formulas, times = self.formulas, _LATE if self.timed else [0.0]
        with mpmath.workdps(formulas.digits):
            # A formula such as x/y or t*x is not continuous there, and must be followed.
            beside = state + LEFTOVER * _irregular(len(state))
            # Variables that are 0, and whose rates then vanish identically, have no error.
            blurred = beside if any(map(np.any, _inflows(orbit, state))) else beside * (state != 0)
            rows = (
                np.array([formulas.precise(orbit.point, orbit.eps, t, x) for t in times]).T
                for x in (state, beside, blurred, *others)
            )
            return [_of_values(*each) for each in zip(*rows, strict=True)]

    def _at_rest(self, limit: Equilibrium, orbit: Orbit) -> list[Tail | None]:
        """Polish the equilibrium from two guesses. On a continuum they lead to different ones."""
        segment = limit.segment
        end = segment.states[-1]
        still = (np.ptp(segment.window, axis=0) <= STILL * np.abs(end)) & (
            np.abs(end) > DEFAULT_FLOOR
        )
        if (still & (np.abs(end) < LEFTOVER**0.5)).any():
            # Newton's method would take so small a value for 0.
            return [None] * len(self._each)
        guess = np.where(still & (limit.state == 0), end, limit.state)
        sizes = np.where(guess == 0, segment.scale * segment.moving, np.abs(guess))
        nudged = guess + GLOBAL_ERROR / 10 * orbit.rtol * sizes * _irregular(len(guess))
        first, second = (_polished(orbit, x, segment.end) for x in (guess, nudged))
        if first is None or second is None:
            return [None] * len(self._each)
        inflow, nearby = _inflows(orbit, first)
        if (np.abs(inflow) > 100 * np.abs(nearby - inflow) + _ROUNDING).any():
            # A limit that is too small for Newton's method, and yet is not 0.
            return [None] * len(self._each)
        return self.at(orbit, first, second)


def _inflows(orbit: Orbit, state: Precise) -> list[Precise]:
    """Return the late rates of the variables that are 0, and again within the others' error."""
    zero, late = state == 0, _LATE[0] ** 3
    with mpmath.workdps(orbit.roots.digits):
        nearby = state + LEFTOVER * _irregular(len(state)) * ~zero
        return [
            orbit.roots.precise_rates(orbit.point, orbit.eps, t, x)[zero]
            for t, x in ((late, state), (2 * late, nearby))
        ]


def _of_values(values: Precise, nearby: Precise, blurred: Precise, *others: Precise) -> Tail | None:
    """Return the tail of a formula with these values at late times, unless it jumps nearby."""
    if not all(map(mpmath.isfinite, np.concatenate([values, nearby, blurred, *others]))):
        return None
    if 100 * np.abs(nearby - values).max() > LEFTOVER**0.4:
        return None
    leftover = 100 * np.abs(blurred - values).max() + _ROUNDING
    error = 10 * max((np.abs(other - values).max() for other in others), default=0)
    # What is left of 1/t at a late time is no limit.
    leftover += NEAR**4 * (len(values) > 1 and np.ptp(values) > KNOWN * np.abs(values).max())
    low, high = values.min(), values.max()
    if max(high, -low) + error <= leftover:
        return Tail(0.0, 0.0, exact=mpmath.mpf(0))
    steady = high - low <= error + NEAR**4 * abs(low)
    clearance = float(max(abs(low) - error, 0)) if steady else 0.0
    exact = low if high - low + error <= leftover else None
    return Tail(float(low), float(high if not steady else low), float(error), clearance, exact)


def _irregular(n: int) -> Floats:
    """Return positive weights that no formula cancels."""
    return np.asarray(0.5 + np.sqrt(np.arange(n) ** 2 * np.pi + 2) % 1)


def _polished(orbit: Orbit, guess: Floats, t: float) -> Precise | None:
    """Return the root near the guess at which each conserved total has its initial value."""
    roots, point = orbit.roots, orbit.point
    with mpmath.workdps(roots.digits):
        x = np.array([mpmath.mpf(value) for value in guess.tolist()])
        if len(orbit.laws):
            laws = orbit.precise_laws
            start = np.array(point.precise(orbit.field.model.initial_symbols, roots.digits))
            # Each variable makes up for the drift in proportion to its square.
            weighted = laws * (x * x + LEFTOVER**3)
            share = mpmath.lu_solve((weighted @ laws.T).tolist(), (laws @ (start - x)).tolist())
            x = x + weighted.T @ np.array(list(share))
        late = t if orbit.period else _LATE[0] ** 3
        root = roots.polished(point, x, orbit.eps, late)
        if root is None or (np.abs(root - x) > KNOWN * np.abs(guess).max() + NEAR).any():
            return None
        return np.where(np.abs(root) > LEFTOVER, root, mpmath.mpf(0))


def _along(formula: Formulas, limit: LimitSet, orbit: Orbit) -> Tail | None:
    try:
        if isinstance(limit, Cycle):
            return _on_cycle(formula, limit, orbit)
        return None if isinstance(limit, Undetermined) else _while_resolved(formula, limit, orbit)
    except SolveError:
        return None


def _on_cycle(formula: Formulas, cycle: Cycle, orbit: Orbit) -> Tail | None:
    """Go on round the cycle until the formula has settled too."""
    segment, span = cycle.segment, TURNS * cycle.period
    t0, state = cycle.start
    wait = span if cycle.through else max(span, t0 / 2)
    scale = np.nanmax(np.abs(formula(orbit.point, orbit.eps, segment.times, segment.states)[:, 0]))
    windows: list[tuple[Floats, Floats]] = []
    done, spans = 0, round(wait / span)
    while True:
        # A solve for each span: a long one would be stopped for losing the phase.
        for k in range(done, spans):
            path = orbit.dense(t0 + (k + 1) * span, state, t0 + k * span, orbit.rtol)
            state = path(np.array([t0 + (k + 1) * span]))[0]
        times = _with_extremes(formula, orbit, path, t0 + span * (spans - _BEFORE))
        windows.append(_sampled(formula, orbit, times, path(times), segment.scale))
        if len(windows) >= 3:
            values, errors = map(np.concatenate, zip(*windows[-3:], strict=True))
            final = 2 * spans * TURNS > CYCLES
            if (tail := _tail(values, errors, scale, final=final)) or final:
                return tail
        done, spans = spans, 2 * spans


def _with_extremes(
    formula: Formulas, orbit: Orbit, path: Callable[[Floats], Floats], times: Floats
) -> Floats:
    """Add times close round the highest and the lowest value, which may be narrow spikes."""
    added = []
    for sign in (1, -1):
        near = times
        for _ in range(_ZOOMS):
            k = int((sign * formula(orbit.point, orbit.eps, near, path(near))[1:-1, 0]).argmax())
            near = np.linspace(near[k], near[k + 2], SAMPLES)
        added.append(near)
    return np.sort(np.concatenate([times, *added]))


def _while_resolved(formula: Formulas, limit: Equilibrium | Unbounded, orbit: Orbit) -> Tail | None:
    """Judge the latest windows in which overflow, underflow and cancellation leave it a value."""
    end = limit.segment.end
    if isinstance(limit, Equilibrium):
        end = _reach(orbit, end * (4 if orbit.period else 1e6))
    times = np.append(0, np.geomspace(min(orbit.horizon, end) / 100, end, SAMPLES * TURNS))
    states = orbit.solve(times)
    ranges = np.abs(states).max(axis=0)
    values, errors = (x[:, 0] for x in _sampled(formula, orbit, times, states, ranges))
    # The size of its terms at the start, or its own largest size that is not rounding.
    terms = np.nan_to_num(errors[:2]).max() / (GLOBAL_ERROR * orbit.rtol)
    clear = errors < KNOWN * np.abs(values)
    scale = max(terms, np.abs(values[clear]).max(initial=0))
    resolved = (clear | (errors <= NEAR * scale)) & np.isfinite(values)
    if not resolved[1:].any():
        return None
    first = max(terms, np.nan_to_num(np.abs(values[:2])).max())
    end = times[resolved][-1]
    turn = orbit.period or turn_of(orbit, orbit.segment(end)) or np.inf
    ends = end * np.array([[0.25], [0.5], [1]])
    times = (ends - np.minimum(ends / 2, TURNS * turn) * _BEFORE).ravel()
    values, errors = _sampled(formula, orbit, times, orbit.solve(times), ranges)
    factor = DEPARTED if end > LONGEST**0.5 * orbit.horizon else ESCAPED
    return _tail(values, errors, scale, final=True, departed=factor * first)


def _reach(orbit: Orbit, end: float) -> float:
    """Return this time, or an earlier one if the solve fails, as when all underflow into 0/0."""
    try:
        orbit.solve(np.array([end]))
    except SolveError as error:
        return FALLS * (error.time or 0.0)
    return end


def _sampled(
    formula: Formulas, orbit: Orbit, times: Floats, states: Floats, ranges: Floats
) -> tuple[Floats, Floats]:
    """Return the values, and what the solver's error and rounding may have added to them."""
    point, eps = orbit.point, orbit.eps
    with np.errstate(all="ignore"):
        # A variable is known no better than the terms that balance in its rate.
        slopes = np.abs(orbit.roots.linearised(point, eps, times, states)[0])
        balance = np.einsum("kij,kj->ki", slopes, np.abs(states)) / np.einsum("kii->ki", slopes)
        sizes = np.fmax(
            np.abs(states),
            np.minimum(balance, np.minimum(ranges, np.abs(states).max(axis=1, keepdims=True))),
        )
        shifts = GLOBAL_ERROR * orbit.rtol * sizes + DEFAULT_FLOOR
        values, errors = formula.bounded(point, eps, times, states)
        for axis in np.eye(states.shape[1]):
            errors = errors + np.abs(formula(point, eps, times, states + axis * shifts) - values)
    return values, errors


def _tail(
    values: Floats, errors: Floats, scale: float, *, final: bool, departed: float = np.inf
) -> Tail | None:
    """Read a tail from a formula and its rate of change in three windows.

    It is unbounded if it has passed the size `departed`, and grows no slower than a logarithm.
    """
    (g, rate), (noise, rate_noise) = (x.T.reshape(2, 3, -1) for x in (values, errors))
    if not (np.isfinite(g).all() and np.isfinite(noise).all()):
        return None
    low, high, sizes, error = g.min(axis=1), g.max(axis=1), np.abs(g).max(axis=1), noise[2].max()
    falls = (sizes[1:] < FALLS * sizes[:-1]).all()
    if sizes[2] <= DEFAULT_FLOOR or (falls and sizes[2] < (NEAR if final else GONE) * scale):
        return Tail(0.0, 0.0)
    if sizes[2] <= error:
        return Tail(0.0, 0.0, error)
    before, change = np.maximum(np.abs(np.diff(low)), np.abs(np.diff(high)))
    bottom, top = _extrapolated(low), _extrapolated(high)
    if sizes[2] > departed and np.isinf([bottom, top]).all():
        return Tail(bottom, top, clearance=max(bottom, -top, 0.0))
    moving = np.abs(rate[2]) > rate_noise[2]
    if moving[-1] and np.ptp(np.sign(rate[2][moving])) == 0:
        slowing = abs(rate[2, -1]) < SUMMABLE / 2 * abs(rate[1, -1])
        if not (slowing and change <= SUMMABLE * before + error):
            return None
        last, error = g[2, -1], error + 3 * change
        return Tail(last, last, error, abs(last) - error) if error < KNOWN * abs(last) else None
    if change > KNOWN * sizes[2]:
        return None
    return Tail(low[2], high[2], error + change, _clearance(g, noise))


def _extrapolated(values: Floats) -> float:
    """Return the last of three values, or an infinite one if they leave 0 by steps that last."""
    before, last = np.diff(np.abs(values))
    grows = last >= (1 - KNOWN) * before > NEAR * abs(values[0])
    return float(np.copysign(np.inf, values[-1]) if grows else values[-1])


def _clearance(g: Floats, noise: Floats) -> float:
    """Return a lower bound on |g|. A trough may lie between samples, and must not be deepening."""
    if g[2].min() < 0 < g[2].max():
        return 0.0
    lowest = np.sort(np.abs(g) - noise, axis=1)
    (_, before, last), missed = lowest[:, 0], lowest[2, _TROUGH] - lowest[2, 0]
    return max(last - missed, 0.0) if before - last <= KNOWN * last + missed else 0.0
