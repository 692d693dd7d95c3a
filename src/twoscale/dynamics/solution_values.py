"""Formulas in x(T) and x(inf) at a draw, as intervals as wide as the errors of the solves.

Those errors are estimates, from solves that differ, so nothing here is a proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import isfinite

import mpmath
import numpy as np
import sympy as sp
from flint import ctx

from twoscale.dynamics.ending import repeats
from twoscale.dynamics.limit_set import Equilibrium, Undetermined, omega_limit
from twoscale.dynamics.orbit import NEAR, Orbit
from twoscale.dynamics.residual import Residual, exact_terms
from twoscale.dynamics.roots import Roots
from twoscale.dynamics.tails import GLOBAL_ERROR, Tail, Tails, subsystem
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.model.claims import ModelPart
from twoscale.model.constants import replaced
from twoscale.model.point import Point, to_precise
from twoscale.model.solution_value import SolutionValue, solution_values
from twoscale.model.symbols import EPS, TAU, T, initial, symbol, symbols_of
from twoscale.ode.control import DEFAULT_FLOOR
from twoscale.ode.solution import solve
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import Real, hull, signs
from twoscale.proof.pointwise import enclosure_at
from twoscale.verdict import Settings

# The second route has five more digits than doubles confirm. A limit gets a finer tolerance.
SECOND_DIGITS, SECOND_ROUTE = 16, "a second, more accurate solve"
# Where a limit still leaves a comparison open, as when a small outbreak's size is S(0) - S(inf).
THIRD_DIGITS = 22
# Intervals are worked out with this many bits beyond those of the solve.
_GUARD_BITS = 128
# An irrational input of a solve gets this many digits beyond those asked for.
_INPUT_DIGITS = 60
# An estimated error is widened by this factor.
_SAFETY = 10
# A value with fewer digits in doubles is near a zero, and its error is not known.
_FEW_DIGITS, _NEAR_ZERO_DIGITS = 2, 12
# A precise solve gives 0 for what lies below this fraction of the state.
_ZERO = Fraction(1, 10**40)
# The tolerances of the two solves that a limit may have.
_RTOL, _FINE_RTOL = 1e-10, 1e-12
# The digits of a limit at an isolated equilibrium.
_ROOT_DIGITS = 35


class NoValueError(SolveError):
    """The solution has no such value: the time is negative, or there is no limit."""


@dataclass(frozen=True)
class Solved:
    """The values on one solution."""

    point: Point
    values: dict[SolutionValue, Real]
    bits: int

    def enclosure(self, *, zeros: bool = False) -> Enclosure:
        """Return the evaluator. With `zeros`, a value that cannot be told from 0 is 0."""
        values = {s: Fraction(0) if zeros and 0 in signs(x) else x for s, x in self.values.items()}
        return Enclosure({**enclosure_at(self.point, self.bits).values, **values}, self.bits)


class SolutionValues:
    """The values on a solution that some formulas of a claim hold.

    Raises ReductionError if they need an eps that the claim does not fix.
    """

    def __init__(self, part: ModelPart, formulas: Sequence[sp.Basic], settings: Settings) -> None:
        self.model = model = part.model
        # A fixed eps is a parameter by now, except inside these atoms.
        eps = {EPS: symbol("eps")} if "eps" in part.domain.position else {}
        self._asked = {
            s: [replaced(replaced(e, {TAU: T / EPS}), eps) for e in (s.of, s.time)]
            for s in solution_values(formulas)
        }
        used = [*formulas, *(e for pair in self._asked.values() for e in pair)]
        if symbols_of([*model.rhs, *used]) & {EPS, TAU}:
            raise ReductionError(
                f"{next(iter(self._asked))} needs a fixed eps: add with = {{ eps = 0.01 }} to the "
                "claim, or use --set eps=0.01"
            )
        field = VectorField(model, part.domain, settings.values)
        field = field.over([*used, *model.initial_symbols])
        # What a search draws.
        self.domain = field.declared
        self._limits: dict[SolutionValue, _Limit] = {}
        for s, (of, time) in self._asked.items():
            if time == sp.oo:
                self._limits[s] = _Limit(s.name, subsystem(field, [of]), of)

    def at(self, point: Point, wanted: Sequence[SolutionValue], digits: int | None) -> Solved:
        """Return values from doubles, or by a second route with `digits`. Raises SolveError."""
        bits = _GUARD_BITS + 4 * (digits or 0)
        with ctx.workprec(bits):
            values = self._at_times(point, [s for s in wanted if s not in self._limits], digits)
            values |= {s: self._limits[s].at(point, digits) for s in wanted if s in self._limits}
        return Solved(point, values, bits)

    def _at_times(
        self, point: Point, wanted: list[SolutionValue], digits: int | None
    ) -> dict[SolutionValue, Real]:
        def number(e: sp.Expr, what: str) -> Fraction:
            return _fraction(replaced(e, point.exact), _INPUT_DIGITS + (digits or 0), what)

        times = {s: number(self._asked[s][1], f"the time of {s}") for s in wanted}
        if early := [s for s in wanted if times[s] < 0]:
            raise NoValueError(f"the time of {early[0]} is negative")
        start = enclosure_at(point, ctx.prec)
        found = {s: start(initial(s.of)) for s in wanted if not times[s]}
        if not (later := [s for s in wanted if times[s]]):
            return found
        own = (q for q in self.model.domain.quantities if q.symbol in point.domain.position)
        given = {q.name: number(q.symbol, q.name) for q in own}
        try:
            solution = solve(self.model, [times[s] for s in later], values=given, digits=digits)
        except InputError as refusal:
            raise SolveError(str(refusal)) from None
        for row, s in enumerate(later):
            i = self.model.variables.index(s.of)
            value, right = _exactly(solution.values[row, i]), int(solution.digits[row, i])
            if digits is None and value and right < _FEW_DIGITS:
                return self._at_times(point, wanted, _NEAR_ZERO_DIGITS)
            error = _SAFETY * abs(value) / 10**right
            if not value:
                size = max(abs(_exactly(x)) for x in (*solution.values[row], 1.0))
                error = _ZERO * size if digits else _SAFETY * Fraction(DEFAULT_FLOOR)
            found[s] = hull(value - error, value + error)
        return found


class _Limit:
    """The limit of one formula, in a system without a small parameter."""

    def __init__(self, name: str, field: VectorField, formula: sp.Expr) -> None:
        self.name, self.roots, self.tails = name, Roots(field), Tails(field, [formula])
        self.starts = field.model.initial_symbols
        self.moving = Residual(field, exact_terms(field, self.starts))

    def at(self, point: Point, digits: int | None) -> Real:
        again = digits is not None
        orbit = Orbit(self.roots, point, 1.0, rtol=_FINE_RTOL if again else _RTOL)
        tail, scale, end = self._tail(orbit, again)
        if not isfinite(tail.size):
            raise NoValueError(f"{self.name} has no value: it is unbounded")
        if tail.high - tail.low > tail.error:
            between = f"between {tail.low:.4g} and {tail.high:.4g}"
            raise NoValueError(f"{self.name} has no value: it keeps moving {between}")
        if tail.exact is not None:
            low = high = _exactly(tail.exact)
            error = abs(low) / 10**_ROOT_DIGITS or _ZERO
        else:
            low, high = Fraction(tail.low), Fraction(tail.high)
            # What is only seen to fall toward 0 may stop anywhere below NEAR.
            error = Fraction(max(tail.error, orbit.rtol * tail.size or NEAR * scale)) or _ZERO
            if digits == THIRD_DIGITS and end and tail.size > tail.error:
                value, finer = self._precisely(orbit, end)
                if abs(value - tail.high) + finer < float(error):
                    low = high = _exactly(value)
                    error = Fraction(finer)
        return hull(low - error, high + error)

    def _precisely(self, orbit: Orbit, end: float) -> tuple[mpmath.mpf, float]:
        """Return the formula at a late time and its error, which covers what it has yet to move."""
        point, times = orbit.point, [end / 2, end]
        states = orbit.system.solve_precise(point, orbit.eps, times, digits=THIRD_DIGITS)
        before, last = (
            self.tails.formulas.precise(point, orbit.eps, t, x)[0]
            for t, x in zip(times, states, strict=True)
        )
        size = max(abs(last), *map(abs, states[-1]))
        return last, float(_SAFETY * abs(last - before) + GLOBAL_ERROR * size / 10**THIRD_DIGITS)

    def _tail(self, orbit: Orbit, again: bool) -> tuple[Tail, float, float]:
        """Return the tail, the formula's largest size on the way, and a time of rest or else 0."""
        point, cause, end = orbit.point, "", 0.0
        times, states = np.zeros(1), point.take(self.starts)[None]
        if not self.moving.defect(point, again=again):
            # Rounding might make the solution leave the equilibrium at which it starts.
            (tail,) = self.tails.at(orbit, np.array(point.precise(self.starts, self.roots.digits)))
        else:
            omega = omega_limit(orbit)
            (tail,) = self.tails.of(omega, orbit)
            if isinstance(omega, Undetermined):
                cause = f": {omega.reason}"
            elif again and not repeats(orbit, omega):
                tail, cause = None, ": the any-precision solver disagrees"
            else:
                times, states = omega.segment.times, omega.segment.states
                end = omega.segment.end * (isinstance(omega, Equilibrium) and not orbit.forced)
        if tail is None:
            raise SolveError(f"{self.name} could not be found{cause}")
        sizes = np.abs(self.tails.formulas(point, orbit.eps, times, states))
        return tail, float(sizes[np.isfinite(sizes)].max(initial=0)), end


def _fraction(number: sp.Expr, digits: int, what: str) -> Fraction:
    if number.is_Rational:
        return Fraction(int(number.p), int(number.q))
    if not mpmath.isfinite(near := to_precise(number, digits)):
        raise NoValueError(f"{what} has no value")
    return _exactly(near)


def _exactly(x: float | mpmath.mpf) -> Fraction:
    if isinstance(x, float):
        return Fraction(x)
    sign, mantissa, exponent, _ = x._mpf_
    return Fraction((-1) ** sign * int(mantissa)) * Fraction(2) ** int(exponent)
