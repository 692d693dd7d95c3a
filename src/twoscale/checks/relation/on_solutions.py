"""A relation that holds values on a solution, such as I(T) <= I(0)*exp(r*T) or I(inf) == 0."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from math import isnan, nan

import sympy as sp

from twoscale.budget import within
from twoscale.checks.relation import Relation
from twoscale.dynamics.solution_values import (
    SECOND_DIGITS,
    SECOND_ROUTE,
    THIRD_DIGITS,
    NoValueError,
    SolutionValues,
    Solved,
)
from twoscale.errors import SolveError
from twoscale.model.definedness import needs_of
from twoscale.model.point import Point
from twoscale.model.smoothness import bare, nodes_of
from twoscale.model.solution_value import solution_values
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import Real, UndefinedError, UnsureError, ends, modulus, signs
from twoscale.proof.logic import SIGNS, Literal, brief, comparisons
from twoscale.search.check import Check, run_check
from twoscale.search.comparison import Decider, shown
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import no_value, place, singular_points
from twoscale.search.trial import Effort, Status, Trial, rank
from twoscale.verdict import Outcome, Settings, Verdict

# CPU seconds for the second route where doubles show only a tie.
_TIE_SECONDS = 5
# Sides that cannot be told apart count as equal only if they agree to this fraction of their terms.
_TIE = Fraction(1, 10**6)
# The evidence is JSON, which has no infinity.
_LARGEST = 1e300


def check(part: Relation, holds: sp.Basic, settings: Settings) -> Outcome:
    """Judge `holds`, in which each variable outside x(T) has become its initial value."""
    outcome = run_check(_Search(part, holds, settings), settings)
    for premises in _premises(holds) if outcome.verdict.holds else ():
        # As assumptions they get all the draws, and a search along their boundaries.
        narrow = replace(part, domain=part.domain.extend(assume=premises))
        found = run_check(_Search(narrow, holds, settings), settings)
        if found.verdict is Verdict.REFUTED:
            return replace(found, examples=outcome.examples + found.examples)
    return outcome


def _premises(holds: sp.Basic) -> Iterator[list[sp.Basic]]:
    """Yield for each `R0 > 1 or I(inf) == 0` the conditions under which the solution decides."""
    for either in (e for e in nodes_of([holds]) if isinstance(e, sp.Or)):
        plain = [c for c in either.args if c.is_Relational and not solution_values([c])]
        if plain:
            yield [Literal.of(c).negated().condition() for c in plain]


class _Search(Check):
    """Doubles judge, and a solve at high precision confirms. A limit gets a finer tolerance."""

    def __init__(self, part: Relation, holds: sp.Basic, settings: Settings) -> None:
        self.holds, self.settings = holds, settings
        self.values = SolutionValues(part, [holds], settings)
        self.domain = self.values.domain
        self.wanted = {c: tuple(solution_values([c])) for c in comparisons(holds)}
        fixed = self.domain.fix(settings.values)
        self.deciders = {c: Decider(c, fixed) for c, used in self.wanted.items() if not used}

    def judge(self, point: Point, effort: Effort) -> Trial:
        trial = self._at(point, None)
        if effort is Effort.HIGHEST and trial.status is Status.UNDECIDED:
            return self.confirm(point, trial)
        if effort is Effort.HIGHEST and trial.status is Status.HOLDS and isnan(trial.margin):
            finer = within(_TIE_SECONDS, partial(self.confirm, point, trial), symbolic=False)
            return finer if finer and finer.status is Status.FAILS else trial
        return trial

    def confirm(self, point: Point, trial: Trial) -> Trial:
        second = self._at(point, SECOND_DIGITS)
        limits = any(s.time == sp.oo for s in solution_values([self.holds]))
        if second.status is Status.FAILS or not (limits and isnan(second.margin)):
            return second
        third = within(_TIE_SECONDS / 2, partial(self._at, point, THIRD_DIGITS), symbolic=False)
        return third if third and third.status in (Status.HOLDS, Status.FAILS) else second

    def candidates(self) -> Candidates:
        """Seek the poles and the switches that the parameters alone decide."""
        needs = (n.witness() for c in self.wanted for side in c.args for n in needs_of(side))
        formulas = [e for e in needs if not solution_values([e])]
        gaps = [Literal(Literal.of(c).e, ">=") for c in self.deciders if c.rel_op != "=="]
        fixed, seed = self.domain.fix(self.settings.values), self.settings.seed
        return {Phase.SINGULAR: partial(singular_points, fixed, formulas, seed, gaps=gaps)}

    def _at(self, point: Point, digits: int | None) -> Trial:
        solved = cache(lambda wanted: self.values.at(point, wanted, digits))

        def decided(c: sp.Basic) -> Trial:
            if c in self.deciders:
                return self.deciders[c].judge(point, Effort.HIGH, doubles=digits is None)
            try:
                return _compared(c, solved(self.wanted[c]), digits)
            except NoValueError as error:
                return no_value(str(error), place(point))
            except UndefinedError:
                return no_value(f"{brief(c)} has no value", place(point))
            except UnsureError:
                return Trial(Status.UNDECIDED, reason=f"{brief(c)} may have no value{place(point)}")
            except SolveError as error:
                return Trial(Status.UNDECIDED, reason=f"{error}{place(point)}")

        return _joined(self.holds, decided)


def _joined(condition: sp.Basic, decided: Callable[[sp.Basic], Trial]) -> Trial:
    """Stop at a part that settles the whole. Those that need no solve come first."""
    if condition.is_Relational:
        return decided(condition)
    both, trials = isinstance(condition, sp.And), []
    for part in sorted(condition.args, key=lambda part: bool(solution_values([part]))):
        trials.append(_joined(part, decided))
        if trials[-1].status is (Status.FAILS if both else Status.HOLDS):
            return trials[-1]
    if both:
        return min(trials, key=lambda trial: rank(trial.status, trial.margin))
    # Of equals the last, which speaks of the solution.
    best = max(reversed(trials), key=lambda trial: rank(trial.status, 0))
    opening = "no alternative holds; " * (best.status is Status.FAILS)
    return replace(best, reason=opening + best.reason)


def _compared(c: sp.Basic, solved: Solved, digits: int | None) -> Trial:
    """Raises UnsureError or UndefinedError."""
    over, goal = solved.enclosure(), Literal.of(c)
    left, right, gap = over(c.lhs), over(c.rhs), over(goal.e)
    possible, allowed = signs(gap), SIGNS[goal.op]
    relative = float(sum(ends(gap)) / 2 / (_size(c, over) or 1))
    margin = {"==": -abs(relative), "!=": abs(relative)}.get(goal.op, relative)
    if possible <= allowed:
        return Trial(Status.HOLDS, nan if 0 in possible else margin)
    if possible & allowed:
        if 0 in allowed and (_is_tie(c, over) or _is_tie(c, solved.enclosure(zeros=True))):
            return Trial(Status.HOLDS, nan, "the sides agree to the digits that could be confirmed")
        reason = f"{brief(c)} has sides that could not be told apart{place(solved.point)}"
        return Trial(Status.UNDECIDED, reason=reason)
    size = shown(modulus(gap), 3)
    sides = "are equal" if possible == {0} else f"differ by {size}"
    reads = f"{shown(left, 8)} {c.rel_op} {shown(right, 8)}"
    evidence = {"violation": _float(modulus(gap)), "left": _float(left), "right": _float(right)}
    route = {"confirmed_by": SECOND_ROUTE} if digits else {}
    reason = f"{brief(c, 60)} is false: it reads {reads}, and the sides {sides}"
    return Trial(Status.FAILS, margin, reason, evidence | route)


def _is_tie(c: sp.Basic, over: Enclosure) -> bool:
    """Whether the comparison holds, or fails by little beside its terms."""
    goal = Literal.of(c)
    low, high = ends(over(goal.e))
    return (max(-low, high) if goal.op == "==" else -low) <= _TIE * _size(c, over)


def _size(c: sp.Basic, over: Enclosure) -> Fraction:
    terms = (term for side in c.args for term in sp.Add.make_args(bare(side)))
    return max(ends(modulus(over(term)))[1] for term in terms)


def _float(x: Real) -> float:
    return max(-_LARGEST, min(float(shown(x, 17)), _LARGEST))
