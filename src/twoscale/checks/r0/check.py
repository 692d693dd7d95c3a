"""The check of an `r0` claim: a formula exceeds 1 exactly when infection grows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, product
from math import inf, isnan, nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.checks.r0 import Threshold
from twoscale.checks.r0.generation import LIMIT_EPS, GenerationCheck
from twoscale.checks.r0.minors import prove_threshold
from twoscale.checks.r0.perron_root import prove_next_generation
from twoscale.dynamics.invasion import Invasion
from twoscale.dynamics.magnitude import GUARD_DIGITS, WIDEST, Magnitudes
from twoscale.dynamics.residual import Residual, limit_terms, put, state_of
from twoscale.dynamics.vector_field import VectorField, agree
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, symbols_of
from twoscale.plots import Plot, Series
from twoscale.policy import SMALL_EPS
from twoscale.reduction.critical_manifold import reducible_form
from twoscale.reduction.r0.terms import with_continued_rates
from twoscale.reduction.systems import field_of, full_field
from twoscale.search.check import Certificate, Check, prove_and_search, run_check
from twoscale.search.crossing import Line, walk
from twoscale.search.phases import Candidates, Phase
from twoscale.search.sampler import Sampler
from twoscale.search.singular import singular_points, switch_points
from twoscale.search.surrogate import minima
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# Each side of the threshold is tested where the formula is this far from 1: well above its
# rounding, and for periodic rates well above the error of a Floquet exponent.
OFFSET, PERIODIC_OFFSET = 1e-9, 1e-6
# Nearer to 1 than this, doubles do not tell on which side the formula lies.
AT_ONE = 1e-11
# A formula that stays 1 when each quantity moves by this fraction is 1 on a region.
NUDGE = sp.Rational(1, 1000)
# Growth that vanishes on a surface as eps does changes by more than half over this fraction.
SHORT_NUDGE = sp.Rational(1, 10**5)
# Nearer than this, the margin is the ratio of two small numbers and says nothing.
NEAR_ONE = 1e-3


def check(part: Threshold, settings: Settings, *, remark: bool = True) -> Outcome:
    """With `remark`, a pass says how the formula is related to the next-generation number."""
    test = ThresholdCheck(part, settings)
    outcome = test.with_coverage(run_check(test, settings))
    if part.exact and outcome.verdict is not Verdict.REFUTED:
        outcome = _exactly(outcome, test)
    elif outcome.verdict.holds and remark:
        key, words = test.generation.remark()
        evidence = {**outcome.evidence, "next_generation": key}
        outcome = replace(outcome, reason=f"{outcome.reason}; {words}", evidence=evidence)
    return on_attracting_branch(outcome, part, test.field, settings, state=part.disease_free)


def _exactly(threshold: Outcome, test: ThresholdCheck) -> Outcome:
    """Return the verdict on the number itself. A pass needs the threshold to hold as well."""
    generation, settings = test.generation, test.settings
    searched = partial(run_check, generation, settings)
    outcome = prove_and_search(lambda: test.proof_of_number, searched, settings)
    if outcome.verdict.holds and not threshold.verdict.holds:
        return threshold
    if outcome.verdict is Verdict.INCONCLUSIVE:
        return outcome
    new = generation.new_infections
    words = ", ".join(f"{e} in {x}" for x, e in new.items())
    if outcome.verdict.holds:
        limit = " as eps tends to 0" * (test.linear.stiff or test.formula.has(EPS))
        words = f"the formula is the next-generation number{limit}, with new infections {words}"
    else:
        shares = f"; {generation.remark()[1]}" if threshold.verdict.holds else ""
        words = f"the new infections are {words}{shares}"
    evidence = {**outcome.evidence, "new_infections": new}
    return replace(outcome, reason=f"{outcome.reason}; {words}", evidence=evidence)


def _system(part: Threshold, settings: Settings) -> VectorField:
    try:
        return field_of(part, settings)
    except ReductionError:
        if not set(part.model.variables) <= part.disease_free.keys():
            raise
        # The full system is judged as eps tends to 0, which needs no closed form.
        return full_field(part, settings)


def _infected(part: Threshold, field: VectorField, full: VectorField) -> list[sp.Symbol]:
    members = symbols_of(map(full.own, part.infected))
    if field.model is full.model:
        return [x for x in field.variables if x in members]
    totals = reducible_form(part.model).combinations
    slow = [x for x in field.variables if totals[x].free_symbols & set(full.variables) <= members]
    if not slow:
        raise ReductionError("no variable of the reduced system is made of infected ones alone")
    return slow


class ThresholdCheck(Check):
    """Compares the sign of formula - 1 with that of the growth rate at the disease-free state.

    From each draw it also moves to where the formula is 1, and tests both sides there.
    """

    def __init__(self, part: Threshold, settings: Settings) -> None:
        part = replace(part, model=with_continued_rates(part.model, part.infected))
        field, full = _system(part, settings), full_field(part, settings)
        state = state_of(field.variables, part.disease_free, full)
        at_state = dict(zip(field.variables, state, strict=True))
        stated = put(put(full.own(part.formula), part.disease_free), at_state)
        self.formula = put(field.own(stated), at_state)
        if field.varies([self.formula]) or symbols_of([self.formula]) & set(full.variables):
            raise InputError(f"{part.model.origin}: an r0 formula must not change in time")
        new = map(field.own, (*part.new_infections.values(), *field.model.new_infections.values()))
        self.field = field = field.over([self.formula, *state, *new])
        self.domain, self.settings, self.proved = field.declared, settings, False
        infected = _infected(part, field, full)
        self.linear = Invasion(field, state, infected)
        self.generation, self.exact = (
            GenerationCheck(part, self.linear, self.formula, settings),
            part.exact,
        )
        terms = {f"the infected variable {x}": field.at(x, state) for x in infected}
        self.residual = Residual(field, terms | limit_terms(field, state, infected), limit=True)
        rates = zip(field.variables, field.rhs, strict=True)
        inflows = {f"the rate of {x}": field.at(f, state) for x, f in rates if x in infected}
        self.imported = Residual(field, inflows)
        self.value = field.formulas([self.formula])
        self.magnitudes = Magnitudes(field, [[self.formula]])
        self.sampler = Sampler(field.domain, settings.seed)
        self.offset = PERIODIC_OFFSET if self.linear.periodic else OFFSET
        self.in_formula, self.in_growth = (
            self._drawn([self.formula]),
            self._drawn(self.linear.matrix),
        )
        # For the report alone: formula and growth rate at each point, and thresholds tested.
        self.seen: list[tuple[float, float]] = []
        self.crossings = 0

    def _drawn(self, expressions: Sequence[sp.Expr]) -> list[sp.Symbol]:
        held = symbols_of(map(self.field.domain.eliminate, expressions))
        drawn = [q.symbol for q in self.sampler.drawn]
        # An equation among the assumptions ties the quantities together.
        return [s for s in drawn if s in held or len(drawn) < len(self.field.domain.ranged)]

    def prove(self) -> Certificate | None:
        routes: list[Callable[[], Certificate | None]] = [
            partial(prove_threshold, self.linear, self.formula)
        ]
        # Minors seldom decide a formula with a root inside a sum, or with several branches.
        sums = self.formula.atoms(sp.Add)
        has_root = any(not p.exp.is_Integer for e in sums for p in e.atoms(sp.Pow))
        if self.exact or has_root or isinstance(self.formula, sp.Max):
            routes.insert(0, lambda: self.proof_of_number)
        certificate = next(filter(None, (route() for route in routes)), None)
        self.proved = certificate is not None
        return certificate

    @cached_property
    def proof_of_number(self) -> Certificate | None:
        try:
            return prove_next_generation(self.linear, self.generation.f, self.formula)
        except (ReductionError, SolveError):
            return None

    def candidates(self) -> Candidates:
        if self.proved:
            return {}
        switches = switch_points(self.domain, [*self.field.rhs, self.formula], self.settings)
        # Beside the pole of a term in eps the limit shows nothing, and at it there is no limit.
        small = [self.formula] if self.formula.has(EPS) else []
        poles = singular_points(self.field.domain, small, self.settings.seed)
        found: Candidates = {Phase.SINGULAR: partial(chain, switches, poles)}
        lowest = partial(minima, self.sampler, self.steer, self.settings.examples)
        return found if self.linear.periodic else {**found, Phase.MULTISTART: lowest}

    def with_coverage(self, outcome: Outcome) -> Outcome:
        """Say of a pass whether the threshold itself was tested."""
        if not outcome.verdict.holds:
            return outcome
        sides = {rate > 0 for _, rate in self.seen}
        if self.crossings:
            words = f"tested on both sides of the threshold at {self.crossings} crossings"
        elif len(sides) == 2:
            words = "tested on both sides of the threshold"
        else:
            words = (
                f"the formula stayed {'above' if True in sides else 'below'} 1 on this domain, "
                "so the threshold itself was not tested"
            )
        evidence = {**outcome.evidence, "crossings": self.crossings, "coverage": words}
        reason = (
            outcome.reason if outcome.verdict is Verdict.PROVED else f"{outcome.reason}; {words}"
        )
        return replace(outcome, reason=reason, evidence=evidence)

    def gap(self, point: Point) -> float:
        """Return the formula less 1."""
        (value,), (error,) = self.value.bounded(point, SMALL_EPS)
        if not error < AT_ONE * max(1.0, abs(value)) + NEAR_ONE * abs(value - 1):
            (value,) = self.value.precise(point, SMALL_EPS)
        return float(value - 1)

    def _side(self, point: Point) -> int:
        """Return the sign of the formula less 1, for small eps."""
        eps = self.magnitudes.small_eps(point)
        span = self.magnitudes.span(point, eps)
        digits = self.value.digits + (round(span) if span < WIDEST else 0)
        coarse, fine = (
            self.value.precise(point, eps, digits=digits + more)[0] - 1
            for more in (0, GUARD_DIGITS)
        )
        if agree(coarse, fine):
            return int(mpmath.sign(fine))
        if span >= WIDEST:
            raise SolveError("the formula is too near 1 for its side to be resolved")
        return 0

    def _on_threshold(self, point: Point) -> bool:
        """Whether the draw lies on a surface where the formula tends to 1.

        A formula for the limit says nothing there, since terms of order eps decide. A region where
        it is 1 is no such surface.
        """
        has_eps = self.linear.stiff or self.formula.has(EPS)
        return has_eps and self._tends_to_one(point) and any(self._off_surface(point, NUDGE))

    def _tends_to_one(self, point: Point) -> bool:
        return bool(abs(self.value.precise(point, LIMIT_EPS)[0] - 1) < LIMIT_EPS**0.5)

    def _off_surface(self, point: Point, fraction: sp.Rational) -> Iterator[Point]:
        """Yield the draw with one quantity moved, if the formula then does not tend to 1."""
        drawn = {q.symbol: point.exact[q.symbol] for q in self.field.domain.ranged}
        for (s, x), sign in product(drawn.items(), (1, -1)):
            moved = Point(point.domain, {**drawn, s: x + sign * fraction * (abs(x) or 1)})
            if not self._tends_to_one(moved):
                yield moved

    def _at_threshold(self, point: Point) -> Trial:
        """Leave out a draw on that surface, unless growth contradicts it as it does beside it."""

        def rate(at: Point) -> float:
            # The second route reads constant rates at a far smaller eps.
            growth = self.linear.growth(at, again=not self.linear.periodic)
            return abs(growth.rate) * growth.side

        side = self.linear.growth(point).side
        if side and (side > 0) != (self._side(point) > 0):
            here = rate(point)
            for near in self._off_surface(point, SHORT_NUDGE):
                # The rates need have no value beyond the domain.
                with suppress(SolveError):
                    if abs(rate(near) - here) < abs(here) / 2:
                        reason = f"the formula tends to 1, but the growth rate is {here:.3g}"
                        return Trial(Status.SUSPECT, reason=reason)
        return Trial(Status.OUTSIDE, reason="the formula is 1")

    def steer(self, point: Point) -> float:
        growth, gap = self.linear.estimate(point), self.gap(point)
        return self._margin(growth.distance, gap) * (1 if growth.side * gap > 0 else -1)

    @staticmethod
    def _margin(distance: float, gap: float) -> float:
        """Return a number that falls to 0 where a mode turns neutral and the formula is not 1."""
        return distance * (1 + 1 / abs(gap)) if abs(gap) > NEAR_ONE else inf

    def compare(self, point: Point, *, again: bool = False) -> Trial:
        if defect := self.residual.defect(point, again=again):
            trial = defect.trial("the disease-free state is not one, even as eps tends to 0")
            return replace(trial, at=point)
        if defect := self.imported.defect(point):
            reason = f"infection is imported: {defect.name} is not 0 at the disease-free state"
            return Trial(Status.SUSPECT, reason=reason)
        gap = self.gap(point)
        if isnan(gap):
            return Trial(Status.SUSPECT, reason="the formula has no value")
        at_one = abs(gap) < AT_ONE
        try:
            if at_one and self._on_threshold(point):
                return self._at_threshold(point)
            side = self._side(point) if at_one or again else int(np.sign(gap))
            growth = self.linear.growth(point, again=again)
        except SolveError as error:
            return Trial(Status.UNDECIDED if error.time else Status.SUSPECT, reason=str(error))
        unclear = at_one and self.linear.periodic and growth.distance < PERIODIC_OFFSET
        if unclear or not (side or growth.side):
            return Trial(Status.OUTSIDE, reason="the formula is 1")
        if not growth.side:
            status = Status.SUSPECT if gap > NEAR_ONE else Status.UNDECIDED
            reason = f"the formula is {1 + gap:.12g}, and the linear growth rate is 0"
            return Trial(status, reason=reason)
        self.seen.append((1 + gap, growth.rate))
        margin = self._margin(growth.distance, gap)
        if (growth.side > 0) == (side > 0):
            return Trial(Status.HOLDS, margin, plots=self.plots)
        moves = "grows" if growth.side > 0 else "dies out"
        value = (
            f"just {'above' if side > 0 else 'below'} 1" if side and at_one else f"{1 + gap:.10g}"
        )
        reason = f"the formula is {value}, but infection {moves} at rate {abs(growth.rate):.3g}"
        size = abs(gap or growth.rate)
        evidence = {"formula": 1 + gap, "growth_rate": growth.rate, "violation": size}
        plots = lambda: self.plots((1 + gap, growth.rate))  # noqa: E731
        return Trial(Status.FAILS, -min(margin, 1.0), reason, evidence, point, plots)

    def judge(self, point: Point, effort: Effort) -> Trial:
        trial = self.compare(point)
        # A step of a descent needs only its margin.
        if trial.status is not Status.HOLDS or effort is Effort.LOW:
            return trial
        found = walk(self.sampler, point, self.gap, self.in_formula)
        if isinstance(found, Line):
            others = self._beside(found)
        else:
            others = self._toward_neutral(found) if effort >= Effort.HIGH else []
        bad = (t for status in (Status.FAILS, Status.SUSPECT) for t in others if t.status is status)
        return next(bad, trial)

    def _beside(self, line: Line) -> list[Trial]:
        """Test each side of the point where the formula is 1."""
        trials = []
        for root, end in zip(line.root(self.gap), line.ends, strict=True):
            points = (p for p in line.away(root, end, self.offset) if abs(self.gap(p)) > AT_ONE)
            trial = Trial(Status.UNDECIDED)
            for point in points:
                farther = self.compare(point)
                if trial.status is Status.FAILS and farther.status is not Status.FAILS:
                    break
                # A failure is followed outward, for a counterexample with short numbers.
                trial = farther
                if trial.status is Status.HOLDS:
                    break
            trials.append(trial)
        self.crossings += all(t.status is Status.HOLDS for t in trials)
        return trials

    def _toward_neutral(self, nearest: Point) -> list[Trial]:
        """The formula stays on one side of 1, so the growth rate must keep its sign too."""

        def rate(point: Point) -> float:
            try:
                return self.linear.estimate(point).rate
            except SolveError:
                return nan

        found = walk(self.sampler, nearest, rate, self.in_growth)
        return [self.compare(p) for p in (nearest, found.end if isinstance(found, Line) else found)]

    def confirm(self, point: Point, trial: Trial) -> Trial:
        trial = self.compare(point, again=True)
        grown = "growth_rate" in trial.evidence
        route = self.linear.second_route if grown else "the equations at two higher precisions"
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})

    def plots(self, failure: tuple[float, float] | None = None) -> list[Plot]:
        for point in self.sampler.points() if failure else ():
            if len(self.seen) > self.settings.examples or self.compare(point).margin is nan:
                break
        values, rates = np.array(self.seen).T
        series = [
            Series("draws", values, rates, "points"),
            Series("formula = 1", [1, 1], [min(*rates, 0), max(*rates, 0)], "dashed"),
            Series("no growth", [min(*values, 1), max(*values, 1)], [0, 0], "dotted"),
        ]
        if failure:
            series.append(Series("counterexample", failure[:1], failure[1:], "marked"))
        wide = bool(0 < 20 * values.min() < values.max())
        title = "Growth of infection against the formula"
        return [Plot(title, "formula", "growth rate", tuple(series), xlog=wide)]
