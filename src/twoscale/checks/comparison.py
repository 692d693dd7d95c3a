"""Decide a condition at a point: in doubles where rounding allows, and else with certainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf, isnan, nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.hazards import no_value, place
from twoscale.checks.trial import Status, Trial
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.proof.enclosure import Enclosure, Real, UndefinedError, UnsureError, signs
from twoscale.proof.logic import SIGNS, Literal, brief, comparisons, guards
from twoscale.proof.means import has_open_mean
from twoscale.proof.prove import prove
from twoscale.solvers.program import Program

# About 200 digits: sides that are irrational and agree this far count as equal.
BITS = 680
# Error bounds are of first order, so a difference must clear them by this factor.
_CLEAR = 16
# At a tie, means without a closed form are integrated to this many digits. That is trusted to
# shrink the error of doubles by this factor.
_MEAN_DIGITS, _MEAN_GAIN = 40, 1e-18
_ROUNDING = float(np.finfo(float).eps)
_PROOF_SECONDS = 0.3

# And takes the first of these that one of its parts has, and Or the last.
_WORST_FIRST = (Status.FAILS, Status.DOUBTFUL, Status.HOLDS)


@dataclass(frozen=True)
class _Result:
    status: Status
    margin: float
    comparison: sp.Basic
    # How it was decided, or why it was not.
    route: str = ""
    gap: str = ""
    # Whether the comparison had to hold by itself, and not as one side of an `or`.
    alone: bool = True


class Decider:
    """Judges a condition. `a or b` holds if one side does, even where the other has no value.

    Doubles cannot tell a tie from a slip of 1e-20. The first `ties` of them are looked into, and
    after that only those on which a strict inequality depends; with `ties` at None, none are.
    """

    def __init__(self, condition: sp.Basic, domain: Domain, ties: int | None) -> None:
        self.condition, self.symbols, self.ties = condition, domain.symbols, ties
        self.literals = {c: Literal.of(c) for c in comparisons(condition)}
        self.index = {c: i for i, c in enumerate(self.literals)}
        sides = [side for c in self.literals for side in c.args]
        needs = [g for g in guards(sides) if g.e.free_symbols <= set(self.symbols)]
        self._guards = [(i, g.op == "!=") for i, g in enumerate(needs, len(self.literals))]
        self._formulas = [*(h.e for h in (*self.literals.values(), *needs)), *sides]
        self._program = Program(self._formulas, self.symbols)
        self._integrated = {c: has_open_mean(c.args) for c in self.literals}

    def judge(self, point: Point) -> Trial:
        return self._trial(point, certain=False)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self._trial(point, certain=True)

    def _trial(self, point: Point, *, certain: bool) -> Trial:
        values, errors = (x.tolist() for x in self._program.bounded(point.take(self.symbols)))
        defined = self.ties is None or all(
            (abs(values[i]) if divisor else values[i]) > _CLEAR * errors[i]
            for i, divisor in self._guards
        )
        deep = certain or not defined or bool(self.ties)
        results, looked = {}, False
        for c, i in self.index.items():
            op, gap, error = self.literals[c].op, values[i], errors[i]
            clear = abs(gap) > _CLEAR * error
            margin = _margin(op, gap, error) if clear else nan
            if clear and defined and not certain:
                met = (1 if gap > 0 else -1) in SIGNS[op]
                results[c] = _Result(Status.HOLDS if met else Status.FAILS, margin, c)
            elif not deep and error < inf and (self.ties is None or 0 in SIGNS[op]):
                results[c] = _Result(Status.HOLDS, nan, c)
            else:
                results[c], looked = self._certain(c, point, margin, error), True
        if looked and self.ties:
            self.ties -= 1
        return self._reported(_joined(self.condition, results), point, values)

    def _certain(self, c: sp.Basic, point: Point, margin: float, error: float) -> _Result:
        goal = self.literals[c]
        try:
            possible, route, gap = self._sign(c, point, error, clear=not isnan(margin))
        except UndefinedError:
            return _Result(Status.DOUBTFUL, nan, c, "has no value")
        except UnsureError:
            return _Result(Status.DOUBTFUL, nan, c, "could not be evaluated, and may have no value")
        allowed = SIGNS[goal.op]
        if possible <= allowed or 0 in possible & allowed:
            return _Result(Status.HOLDS, margin, c)
        if not possible & allowed:
            return _Result(Status.FAILS, margin, c, route, gap)
        fixed = Domain(point.domain.quantities).fix(
            {q.name: point.exact[q.symbol] for q in point.domain.quantities}
        )
        for status, claim in ((Status.FAILS, Literal(goal.e, "==")), (Status.HOLDS, goal)):
            if prove(claim.condition(), fixed, seconds=_PROOF_SECONDS):
                return _Result(status, nan, c, "exact algebra", "0")
        return _Result(Status.DOUBTFUL, nan, c, "has sides that could not be told apart")

    def _sign(
        self, c: sp.Basic, point: Point, error: float, *, clear: bool
    ) -> tuple[set[int], str, str]:
        """Return the signs that the difference may have, how they were found, and its size."""
        if self._integrated[c]:
            if not error < inf:
                raise UnsureError
            digits = _MEAN_DIGITS // 2 if clear else _MEAN_DIGITS
            precise = self._program.precise(point.precise(self.symbols, digits), digits)
            gap, i = precise[self.index[c]], len(precise) - 2 * (len(self.index) - self.index[c])
            if not all(map(mpmath.isfinite, (gap, *precise[i : i + 2]))):
                raise UnsureError
            possible = (
                {int(mpmath.sign(gap))} if abs(gap) > error * (clear or _MEAN_GAIN) else {-1, 0, 1}
            )
            return possible, f"quadrature at {digits} digits", mpmath.nstr(abs(gap), 3)
        over = Enclosure(point.exact, BITS)
        for side in c.args:
            over(side)
        gap = over(self.literals[c].e)
        route = "exact arithmetic" if isinstance(gap, Fraction) else "interval arithmetic"
        return signs(gap), route, shown(abs(gap), 3)

    def _reported(self, result: _Result, point: Point, values: Sequence[float]) -> Trial:
        c = result.comparison
        if result.status is Status.HOLDS:
            return Trial(Status.HOLDS, result.margin)
        if result.status is Status.DOUBTFUL:
            return no_value(f"{brief(c)} {result.route}", place(point, c.free_symbols))
        if not result.route:
            return Trial(Status.FAILS, result.margin, "a comparison fails in doubles")
        sides = (
            f"the sides differ by {result.gap}"
            if float(result.gap) or "e" in result.gap
            else "the sides are equal"
        )
        evidence = {"confirmed_by": result.route, "violation": min(float(result.gap), 1e300)}
        i = len(values) - 2 * (len(self.index) - self.index[c])
        if np.isfinite(values[i : i + 2]).all():
            evidence |= {"left": values[i], "right": values[i + 1]}
            sides = f"it reads {values[i]:.8g} {c.rel_op} {values[i + 1]:.8g}, and {sides}"
        lead = "" if result.alone else "no alternative holds; "
        reason = f"{lead}{brief(c, 60)} is false: {sides}"
        return Trial(Status.FAILS, result.margin, reason, evidence)


def shown(x: Real, digits: int) -> str:
    """Return a fraction, or the middle of an interval, to so many digits."""
    with mpmath.workdps(digits + 10):
        near = mpmath.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x.mid
        return str(mpmath.nstr(mpmath.mpf(near), digits))


def _margin(op: str, gap: float, error: float) -> float:
    """Return the gap as a share of the terms that it is made of, which the error bound measures."""
    share = gap / (abs(gap) + error / _ROUNDING)
    return {"==": -abs(share), "!=": abs(share)}.get(op, share)


def _joined(condition: sp.Basic, results: dict[sp.Basic, _Result]) -> _Result:
    if condition in results:
        return results[condition]
    parts = [_joined(part, results) for part in condition.args]

    def rank(result: _Result) -> tuple[int, float]:
        return _WORST_FIRST.index(result.status), inf if isnan(result.margin) else result.margin

    if isinstance(condition, sp.And):
        return min(parts, key=rank)
    return replace(max(parts, key=rank), alone=False)
