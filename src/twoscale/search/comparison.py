"""Decide a condition at a point: in doubles where rounding allows, and else with certainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from math import inf, isnan, nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.functions import JUMPS
from twoscale.model.point import Point
from twoscale.ode.program import Program
from twoscale.policy import LEMMA_SECONDS
from twoscale.proof.interval import Real, signs
from twoscale.proof.logic import SIGNS, Literal, brief, comparisons, guards
from twoscale.proof.pointwise import Decision, Truth, by_algebra, compare, is_integrated
from twoscale.search.singular import no_value, place
from twoscale.search.trial import Effort, Status, Trial, rank

# Error bounds are of first order, so a difference must clear them by this factor.
_CLEAR = 16
# A mean that Arb cannot enclose is integrated again to this many digits.
_MEAN_DIGITS = 20
_ROUNDING = float(np.finfo(float).eps)
# Algebra is slow where it fails, so where it may be asked at many draws it gets less time.
_BRIEF_SECONDS = LEMMA_SECONDS / 5
# An error bound above this may span a jump, and not only rounding.
_JUMP = 1e-9
# The sides are printed to this relative accuracy.
_PRINTED = 1e-8

_DOUBTS = {
    Truth.NO_VALUE: "has no value",
    Truth.UNSURE: "could not be evaluated, and may have no value",
    Truth.CLOSE: "has sides that could not be told apart",
    Truth.FAINT: "has sides that could not be told apart, with a term too small to be seen",
    Truth.WIDE: "could not be decided: its enclosure stays wide, as it does at a jump",
}


@dataclass(frozen=True)
class _Result:
    """The status of a condition at a point, and the comparison that decides it."""

    status: Status
    margin: float
    comparison: sp.Basic
    # How it was decided, or why it was not.
    route: str = ""
    gap: Real = Fraction(0)
    # Whether the comparison had to hold by itself, and not as one side of an `or`.
    alone: bool = True


class Decider:
    """Judges a condition. `a or b` holds if one side does, even where the other has no value.

    Doubles cannot tell a tie from a slip of 1e-20. What is done about one depends on the effort:
    - LOW takes it on trust, and also that the formulas have values. It is for steering.
    - NORMAL trusts it in an equation, or between means, unless a jump is near.
    - HIGH decides each with certainty.
    """

    def __init__(self, condition: sp.Basic, domain: Domain) -> None:
        self.condition, self.domain, self.symbols = condition, domain, domain.symbols
        self.literals = {c: Literal.of(c) for c in comparisons(condition)}
        self.index = {c: i for i, c in enumerate(self.literals)}
        sides = [side for c in self.literals for side in c.args]
        needs = [g for g in guards(sides) if g.e.free_symbols <= set(self.symbols)]
        self._guards = [(i, g.op == "!=") for i, g in enumerate(needs, len(self.literals))]
        stated = [*(h.e for h in (*self.literals.values(), *needs)), *sides]
        formulas = list(map(domain.written_out, stated))
        self._program = Program(formulas, self.symbols)
        self._integrated = {c: is_integrated(c, domain) for c in self.literals}
        self._jumps = {
            c: formulas[i].has(*JUMPS) and not self._integrated[c] for c, i in self.index.items()
        }
        self._holds_nominally = cache(self._holds_at_the_nominal_case)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self.judge(point, Effort.HIGHEST, doubles=False)

    def judge(self, point: Point, effort: Effort = Effort.LOW, *, doubles: bool = True) -> Trial:
        values, errors = (x.tolist() for x in self._program.bounded(point.take(self.symbols)))
        defined = effort is Effort.LOW or (
            not any(map(isnan, values))
            and all(
                (abs(values[i]) if divisor else values[i]) > _CLEAR * errors[i]
                for i, divisor in self._guards
            )
        )
        results = {}
        for c, i in self.index.items():
            op, gap, error = self.literals[c].op, values[i], errors[i]
            clear = abs(gap) > _CLEAR * error
            margin = _margin(op, gap, error) if clear else nan
            if doubles and defined and clear:
                met = (1 if gap > 0 else -1) in SIGNS[op]
                results[c] = _Result(Status.HOLDS if met else Status.FAILS, margin, c)
            elif doubles and defined and self._trusted(c, error, effort):
                results[c] = _Result(Status.HOLDS, nan, c)
            else:
                results[c] = self._certain(c, point, margin, error, effort)
        return self._reported(_joined(self.condition, results), point, values)

    def _trusted(self, c: sp.Basic, error: float, effort: Effort) -> bool:
        if effort is not Effort.NORMAL:
            return effort is Effort.LOW and error < inf
        op = self.literals[c].op
        common = op == "==" or (op == ">=" and self._integrated[c])
        return common and error < (_JUMP if self._jumps[c] else inf)

    def _certain(
        self, c: sp.Basic, point: Point, margin: float, error: float, effort: Effort
    ) -> _Result:
        """Decide with certainty, except that sides which agree support a weak comparison."""
        found, weak = compare(c, point, algebra=False), 0 in SIGNS[self.literals[c].op]
        if found.truth is Truth.UNSURE and self._integrated[c] and not isnan(margin):
            found = self._integrated_again(c, point, error)
        if found.truth is Truth.CLOSE and weak:
            return _Result(Status.HOLDS, nan, c)
        # Such a tie says nothing, so it is borne only if the nominal case supports the comparison.
        borne = found.truth is Truth.FAINT and weak and self._holds_nominally(c)
        if effort >= Effort.HIGH or not borne:
            briefly = borne or effort < Effort.HIGH
            found = by_algebra(c, point, found, _BRIEF_SECONDS if briefly else LEMMA_SECONDS)
        if found.truth is Truth.FALSE:
            return _Result(Status.FAILS, margin, c, found.route, found.gap)
        if found.truth is Truth.TRUE or borne:
            return _Result(Status.HOLDS, margin, c)
        return _Result(Status.SUSPECT, nan, c, _DOUBTS[found.truth])

    def _holds_at_the_nominal_case(self, c: sp.Basic) -> bool:
        return compare(c, Point(self.domain)).truth in (Truth.TRUE, Truth.CLOSE)

    def _integrated_again(self, c: sp.Basic, point: Point, error: float) -> Decision:
        """Confirm a sign that is clear in doubles by a second quadrature, which is not rigorous."""
        precise = self._program.precise(point.precise(self.symbols, _MEAN_DIGITS), _MEAN_DIGITS)
        gap, i = precise[self.index[c]], len(precise) - 2 * (len(self.index) - self.index[c])
        if not all(map(mpmath.isfinite, (gap, *precise[i : i + 2]))) or abs(gap) <= error:
            return Decision(Truth.UNSURE)
        truth = Truth.TRUE if mpmath.sign(gap) in SIGNS[self.literals[c].op] else Truth.FALSE
        return Decision(truth, f"quadrature at {_MEAN_DIGITS} digits", Fraction(str(abs(gap))))

    def _reported(self, result: _Result, point: Point, values: Sequence[float]) -> Trial:
        c = result.comparison
        if result.status is Status.HOLDS:
            return Trial(Status.HOLDS, result.margin)
        if result.status is Status.SUSPECT:
            return no_value(f"{brief(c)} {result.route}", place(point, c.free_symbols))
        if not result.route:
            return Trial(Status.FAILS, result.margin, "a comparison fails in doubles")
        sized = 0 not in signs(result.gap) or signs(result.gap) == {0}
        size = shown(result.gap, 3) if sized else "0"
        sides = f"the sides differ by {size}" if sized else "exact algebra shows the opposite"
        sides = "the sides are equal" if signs(result.gap) == {0} else sides
        evidence = {"confirmed_by": result.route, "violation": min(float(size), 1e300)}
        i = len(values) - 2 * (len(self.index) - self.index[c])
        # The sides are known only in doubles, which may be far off.
        left, right = values[i : i + 2]
        slack = _PRINTED * abs(left) + float(size) / 100
        gap = values[self.index[c]]
        faithful = abs((abs(gap) if c.rel_op == "==" else -gap) - float(size)) <= slack
        if sized and np.isfinite([left, right]).all() and faithful:
            evidence |= {"left": left, "right": right}
            sides = f"it reads {left:.8g} {c.rel_op} {right:.8g}, and {sides}"
        opening = "" if result.alone else "no alternative holds; "
        reason = f"{opening}{brief(c, 60)} is false: {sides}"
        return Trial(Status.FAILS, result.margin, reason, evidence)


def shown(x: Real, digits: int) -> str:
    """Return a fraction, or the middle of an interval, to so many digits."""
    with mpmath.workdps(digits + 10):
        if isinstance(x, Fraction):
            near = mpmath.mpf(x.numerator) / x.denominator
        else:
            near = sum(mpmath.mpf(tuple(map(int, end.man_exp()))) for end in (x.low, x.high)) / 2
        return str(mpmath.nstr(near, digits))


def _margin(op: str, gap: float, error: float) -> float:
    """Return the gap relative to the terms that it is made of, which the error bound measures."""
    relative = gap / (abs(gap) + error / _ROUNDING)
    return {"==": -abs(relative), "!=": abs(relative)}.get(op, relative)


def _joined(condition: sp.Basic, results: dict[sp.Basic, _Result]) -> _Result:
    if condition in results:
        return results[condition]
    parts = [_joined(part, results) for part in condition.args]

    if isinstance(condition, sp.And):
        return min(parts, key=lambda r: rank(r.status, r.margin))
    return replace(max(parts, key=lambda r: rank(r.status, r.margin)), alone=False)
