"""The claim that an expression, at the nominal values, rounds to the digits that a paper prints."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from math import floor, log2

import mpmath
import sympy as sp

from twoscale.checks.value import Value
from twoscale.dynamics.solution_values import SECOND_DIGITS, SECOND_ROUTE, SolutionValues
from twoscale.model.arithmetic import UndefinedError
from twoscale.model.conditions import join
from twoscale.model.definedness import substituted
from twoscale.model.point import Point
from twoscale.model.solution_value import solution_values
from twoscale.model.symbols import exact, initial
from twoscale.ode.program import Program
from twoscale.proof.interval import Interval, UnsureError, ends
from twoscale.proof.logic import brief
from twoscale.proof.means import has_open_mean
from twoscale.proof.pointwise import Truth, compare, enclosure_at
from twoscale.search.check import Certificate, prove_and_search
from twoscale.search.comparison import Decider, shown
from twoscale.search.conditions import Conditions
from twoscale.search.coordinates import totals
from twoscale.search.trial import Effort, Status
from twoscale.verdict import Outcome, Settings, Verdict

# Digits computed beyond the printed ones, for the report and to clear a rounding boundary.
_MORE_DIGITS = 4
# Bits beyond those shown: for rounding, and on a second try for terms that cancel.
_GUARD_BITS, _MEAN_BITS, _CANCELLED_BITS = 48, 128, 4_096
# The evidence is JSON, which has no infinity.
_LARGEST = 1e300
_UNKNOWN = "not known to any digit"


def rounding_range(printed: str) -> tuple[Fraction, Fraction]:
    """Return the ends of the numbers that print so. Every digit counts, also the zeros of 1200."""
    number = Decimal(printed)
    half = Fraction(10) ** int(number.as_tuple().exponent) / 2
    return Fraction(number) - half, Fraction(number) + half


def check(part: Value, settings: Settings) -> Outcome:
    """Ties round away from zero. A variable means its initial value."""
    start = {x: initial(x) for x in part.model.variables}
    slow = totals(part.model, part.expression.free_symbols, part.domain)
    try:
        e = substituted(substituted(part.expression, slow), start)
    except UndefinedError:
        e = sp.nan
    if e.has(sp.zoo, sp.nan):
        return Outcome(Verdict.INCONCLUSIVE, f"{brief(part.expression)} has no value")
    solved = SolutionValues(part, [e], settings) if solution_values([e]) else None
    domain = (solved.domain if solved else part.domain).fix(settings.values)
    domain = domain if solved else domain.restrict([e])
    point = Point(domain)
    conditions = Conditions(domain)
    if conditions.shortfall(point):
        meets = "could not be shown to meet" if conditions.unsure else "does not meet"
        return Outcome(Verdict.INCONCLUSIVE, f"the nominal case {meets} the assumptions")
    low, high = rounding_range(part.printed)
    digits = len(Decimal(part.printed).as_tuple().digits) + _MORE_DIGITS
    given = [q.symbol for q in domain.quantities if q.range or q.name in settings.values]
    if solved:
        return _on_solution(e, part.printed, solved, point, digits, given)
    above = (sp.Ge if low > 0 else sp.Gt)(e, exact(low), evaluate=False)
    below = (sp.Le if high < 0 else sp.Lt)(e, exact(high), evaluate=False)
    rounds = join(sp.And, [above, below])

    found = [compare(c, point) for c in (above, below)]
    truths = {decision.truth for decision in found}

    def proof() -> Certificate | None:
        if truths != {Truth.TRUE}:
            return None
        with suppress(UnsureError):
            least, most = ends(enclosure_at(point, _GUARD_BITS + 4 * digits)(e))
            if low < least and most < high:
                return _certificate(e, least, most, digits, part.printed)
        lines = zip((above, below), found, strict=True)
        return tuple(f"{brief(c)}: by {decision.route}" for c, decision in lines)

    def computed() -> Outcome:
        if Truth.NO_VALUE in truths:
            return Outcome(
                Verdict.INCONCLUSIVE, f"{brief(part.expression)} has no value at the nominal case"
            )
        if Truth.UNSURE in truths:
            # A mean may still yield to a quadrature without a rigorous bound.
            trial = Decider(rounds, domain).judge(point, Effort.HIGHEST, doubles=False)
            if trial.status is Status.SUSPECT:
                reason = "has no value at the nominal case, or none that could be computed"
                return Outcome(Verdict.INCONCLUSIVE, f"{brief(e)} {reason}")
            route = trial.evidence.get("confirmed_by")
        else:
            route = next((d.route for d in found if d.truth is Truth.FALSE), None)
            if route is None and truths != {Truth.TRUE}:
                reason = "is too close to a rounding boundary or a jump to be decided"
                return Outcome(Verdict.INCONCLUSIVE, f"{brief(e)} {reason}")
        return _outcome(_digits(e, point, digits), part.printed, route, point.settable(given))

    outcome = prove_and_search(proof, computed, settings)
    if outcome.verdict is Verdict.PROVED:
        reason = f"the value is {outcome.evidence['value']}, which prints as {part.printed}"
        return replace(outcome, reason=reason)
    return outcome


def _on_solution(
    e: sp.Expr,
    printed: str,
    solved: SolutionValues,
    point: Point,
    digits: int,
    given: list[sp.Symbol],
) -> Outcome:
    """Doubles can support the digits. All else is left to the second route. Raises SolveError."""
    low, high = rounding_range(printed)
    for precision in (None, second := max(digits, SECOND_DIGITS), 2 * second):
        try:
            found = solved.at(point, solution_values([e]), precision).enclosure()(e)
            least, most = ends(found)
        except UnsureError:
            reason = "has no value at the nominal case, or none that could be computed"
            continue
        known = abs(least + most) // (most - least or Fraction(1, 10**digits))
        value = shown(found, min(digits, max(1, len(str(known)) - 1))).removesuffix(".0")
        if low < least and most < high:
            return _outcome(value, printed, None, {})
        if precision and (most < low or high < least):
            return _outcome(value, printed, SECOND_ROUTE, point.settable(given))
        reason = f"is about {value}, and its confirmed digits do not decide how it rounds"
    return Outcome(Verdict.INCONCLUSIVE, f"{brief(e)} {reason}")


def _outcome(value: str, printed: str, route: str | None, at: dict[str, float | str]) -> Outcome:
    """Return a pass, or a refutation if a `route` has confirmed one."""
    evidence = {"value": value, "printed": printed}
    if route is None:
        reason = f"the value is {value}, which prints as {printed}"
        return Outcome(Verdict.SUPPORTED, reason, 1, evidence)
    low, high = rounding_range(printed)
    with mpmath.workdps(2 * (len(printed) + _MORE_DIGITS)):
        off = (high - low) / 2 if value == _UNKNOWN else mpmath.mpf(value) - mpmath.mpf(printed)
        violation = float(min(abs(off), _LARGEST))
    witness = {"counterexample": at, "violation": violation, "confirmed_by": route}
    reason = f"the value is {value}, which does not print as {printed}"
    return Outcome(Verdict.REFUTED, reason, 1, evidence | witness)


def _digits(e: sp.Expr, point: Point, digits: int) -> str:
    """Return the value to so many digits."""
    for bits in (
        _GUARD_BITS,
        _MEAN_BITS if has_open_mean([point.domain.written_out(e)]) else _CANCELLED_BITS,
    ):
        with suppress(UnsureError):
            value = Interval.of(enclosure_at(point, bits + 4 * digits)(e))
            if value.ball().rel_accuracy_bits() > log2(10) * (digits + 1):
                return shown(value, digits).removesuffix(".0")
    symbols = point.domain.symbols
    program = Program([e], symbols)
    precise = program.precise(point.precise(symbols, 2 * digits), 2 * digits)[0]
    # Only algebra can give a value where rounding leaves the domain, as for the root of a zero.
    return str(mpmath.nstr(precise, digits)) if mpmath.isfinite(precise) else _UNKNOWN


def _certificate(
    e: sp.Expr, least: Fraction, most: Fraction, digits: int, printed: str
) -> Certificate:
    low, high = (shown(end, digits) for end in rounding_range(printed))
    last = f"every number between {low} and {high} prints as {printed}"
    if least == most and least.denominator.bit_length() < 100:
        return f"{brief(e)} = {least}: by exact arithmetic", last
    power = int(Decimal(printed).as_tuple().exponent) - _MORE_DIGITS
    unit = Fraction(10) ** power
    a, b = (Decimal(f"{k}e{power}") for k in (floor(least / unit), -floor(-most / unit)))
    return f"{a} <= {brief(e)} <= {b}: by interval arithmetic", last
