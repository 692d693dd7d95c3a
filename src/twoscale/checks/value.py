"""The claim that an expression, at the nominal values, rounds to the digits that a paper prints."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from math import ceil, floor, log2

import mpmath
import sympy as sp

from twoscale.checks.comparison import BITS, Decider, shown
from twoscale.checks.conditions import Conditions
from twoscale.checks.coordinates import totals
from twoscale.checks.proving import Certificate, settle
from twoscale.checks.trial import Status
from twoscale.model.claims import Value
from twoscale.model.domain import Domain
from twoscale.model.parser import join
from twoscale.model.point import Point
from twoscale.model.symbols import exact, initial
from twoscale.proof.enclosure import Enclosure, UnsureError, ends
from twoscale.proof.logic import brief
from twoscale.proof.means import has_open_mean
from twoscale.proof.prove import prove
from twoscale.proof.quadrature import LOST_BITS
from twoscale.proof.work import attempt
from twoscale.solvers.program import Program
from twoscale.verdict import Outcome, Settings, Verdict

# Digits computed beyond the printed ones, for the report and to clear a rounding boundary.
_MORE_DIGITS = 4
# Enough for a few means to twenty digits.
_WORK = 12_000_000


def rounding_range(printed: str) -> tuple[Fraction, Fraction]:
    """Return the ends of the numbers that print so. Every digit counts, also the zeros of 1200."""
    number = Decimal(printed)
    half = Fraction(10) ** int(number.as_tuple().exponent) / 2
    return Fraction(number) - half, Fraction(number) + half


def check(part: Value, settings: Settings) -> Outcome:
    """Ties round away from zero. A variable means its initial value."""
    e = part.expression.xreplace(totals(part.model, part.expression.free_symbols, part.domain))
    e = e.xreplace({x: initial(x) for x in part.model.variables})
    domain = part.domain.fix(settings.values).restrict([e])
    point = Point(domain)
    if Conditions(domain).shortfall(point):
        return Outcome(Verdict.INCONCLUSIVE, "the nominal case does not meet the assumptions")
    low, high = rounding_range(part.printed)
    above = (sp.Ge if low > 0 else sp.Gt)(e, exact(low), evaluate=False)
    below = (sp.Le if high < 0 else sp.Lt)(e, exact(high), evaluate=False)
    rounds = join(sp.And, [above, below])
    digits = len(Decimal(part.printed).as_tuple().digits) + _MORE_DIGITS

    decider = Decider(rounds, domain, 1)
    first = decider.judge(point)

    def proof() -> Certificate | None:
        if first.status is not Status.HOLDS:
            return None
        with suppress(UnsureError):
            for bits in (ceil(log2(10) * (digits - 2)), 4 * digits + 20):
                value = attempt(_WORK, partial(Enclosure(point.exact, bits + LOST_BITS), e))
                if value is not None and low < ends(value)[0] and ends(value)[1] < high:
                    return _certificate(e, *ends(value), digits, part.printed)
        nominal = {q.name: point.exact[q.symbol] for q in domain.quantities}
        return prove(rounds, Domain(domain.quantities).fix(nominal))

    def computed() -> Outcome:
        trial = decider.confirm(point, first) if first.status is Status.FAILS else first
        if trial.status is Status.DOUBTFUL:
            return Outcome(Verdict.INCONCLUSIVE, f"{brief(e)} {_why(trial.reason)}")
        value = _digits(e, point, digits)
        evidence = {"value": value, "printed": part.printed}
        if trial.status is Status.HOLDS:
            reason = f"the value is {value}, which prints as {part.printed}"
            return Outcome(Verdict.SUPPORTED, reason, 1, evidence)
        given = [q.symbol for q in domain.quantities if q.range or q.name in settings.values]
        found = {
            "counterexample": point.settable(given),
            "violation": float(min(abs(Decimal(value) - Decimal(part.printed)), Decimal("1e300"))),
            "confirmed_by": trial.evidence["confirmed_by"],
        }
        reason = f"the value is {value}, which does not print as {part.printed}"
        return Outcome(Verdict.REFUTED, reason, 1, evidence | found)

    outcome = settle(proof, computed, settings)
    if outcome.verdict is Verdict.PROVED:
        reason = f"the value is {outcome.evidence['value']}, which prints as {part.printed}"
        return replace(outcome, reason=reason)
    return outcome


def _why(reason: str) -> str:
    if "told apart" in reason:
        return "is too close to a rounding boundary to be decided"
    return "has no value at the nominal case, or none that could be computed"


def _digits(e: sp.Expr, point: Point, digits: int) -> str:
    """Return the value to so many digits, or to two fewer if doubles are good for no more."""
    symbols = point.domain.symbols
    program = Program([e], symbols)
    value, error = (float(x[0]) for x in program.bounded(point.floats))
    for count in (digits, digits - 2):
        if error < abs(value) / 10 ** (count + 1):
            return f"{value:.{count}g}"
    if not has_open_mean([e]):
        with suppress(UnsureError):
            return shown(Enclosure(point.exact, BITS + 4 * digits)(e), digits)
    precise = program.precise(point.precise(symbols, 2 * digits), 2 * digits)[0]
    return str(mpmath.nstr(precise, digits))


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
