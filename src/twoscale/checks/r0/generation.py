"""Compare the formula of an `r0` claim with the next-generation number itself."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import islice
from math import isclose, isfinite, log

import numpy as np
import sympy as sp

from twoscale.checks.r0 import Threshold
from twoscale.dynamics.invasion import Invasion
from twoscale.dynamics.stability import from_above, jacobian
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.model.printer import text
from twoscale.reduction.r0.derive import next_generation, with_infected
from twoscale.reduction.r0.disease_free import (
    DOUBLINGS,
    FORCED_DOUBLINGS,
    TINY_EPS,
    DiseaseFree,
    DiseaseFreeState,
)
from twoscale.reduction.r0.number import NextGeneration
from twoscale.reduction.r0.split import Split
from twoscale.reduction.symbolic.sheet import NamedExpressions
from twoscale.search.check import Check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.sampler import Sampler
from twoscale.search.singular import switch_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Settings

# The two agree if they are this near, relatively: well above rounding, and for periodic rates well
# above the error of a Floquet exponent.
SAME, PERIODIC_SAME = sp.Rational(1, 10**9), sp.Rational(1, 10**6)
# A smaller gap may be the number's own error, as it is taken at an eps that is not 0.
DOUBTFUL = 1e-3
# The limit of a formula is read at this eps.
LIMIT_EPS = 1e-100
# Draws for the remark on a claim that is not `exact`. A periodic number costs many solves.
COMPARED, PERIODIC_COMPARED = 12, 3
# For that remark: powers are fractions with no larger denominator, and match to this much.
POWERS, ALIKE = 6, 1e-6


class GenerationCheck(Check):
    """Compares the formula R with the spectral radius of F V^-1 at the claim's state.

    The second route inverts nothing: F/z - V must turn from growth to decay as z passes R.
    """

    def __init__(
        self, part: Threshold, linear: Invasion, formula: sp.Expr, settings: Settings
    ) -> None:
        self.linear, self.formula, self.settings = linear, formula, settings
        self.field = field = linear.field
        self.domain, self.sampler = field.declared, Sampler(field.domain, settings.seed)
        self.same = PERIODIC_SAME if linear.periodic else SAME
        self.value, self.state = field.formulas([formula]), field.formulas(linear.state)
        if strays := [x.name for x in part.new_infections if x not in linear.positive]:
            raise InputError(
                f"{part.model.origin}: new_infections: {strays[0]} is not among the infected "
                f"variables of the {part.system} system, {', '.join(map(str, linear.positive))}"
            )
        model = with_infected(field.model, linear.positive)
        given = part.new_infections or (model.new_infections if part.system == "full" else {})
        new = {x: e.xreplace(field.aliases) for x, e in given.items()}
        self.model = replace(model, domain=field.domain, new_infections=new)

    @cached_property
    def _system(self) -> DiseaseFree:
        if {self.field.variables[i] for i in self.linear.free} != {*self.linear.positive}:
            raise ReductionError("a variable that is not listed as infected feeds the infection")
        return DiseaseFree(self.model)

    @cached_property
    def _split(self) -> tuple[Split, NextGeneration]:
        """Raises ReductionError if no split is valid at the first draw."""
        if (point := next(self.sampler.points(), None)) is None:
            raise ReductionError("no point met the hypotheses")
        model = self._system.model
        rates = dict(zip(model.variables, model.rhs, strict=True))
        sheet = NamedExpressions(model, point)
        return next_generation(self._system, rates, point, self._free(point), sheet)

    @property
    def new_infections(self) -> dict[str, str]:
        return {x.name: text(e) for x, e in self._split[0].items() if e != 0}

    @cached_property
    def f(self) -> sp.Matrix:
        """F, in the coordinates of the linearisation."""
        linear, field = self.linear, self.field
        rhs = tuple(self._split[0].get(x, sp.S.Zero) for x in field.variables)
        slopes = jacobian(replace(field, model=replace(field.model, rhs=rhs)), linear.free)
        return from_above(field, slopes * linear.basis, linear.state, linear.positive)

    def _free(self, point: Point) -> DiseaseFreeState:
        system = self._system
        span = float(system.span(point)[0])
        time = span * 2 ** (FORCED_DOUBLINGS if system.periodic else DOUBLINGS)
        state = self.state(point, TINY_EPS, time)
        return DiseaseFreeState(
            state[~np.isin(self.field.variables, self.model.infected)], time, span
        )

    def _pair(self, point: Point) -> tuple[float, float]:
        """Return the formula and the number. Raises ReductionError if that is not defined."""
        generation, free = self._split[1], self._free(point)
        if objection := generation.objection(point, free):
            raise ReductionError(f"the next-generation number is not defined: {objection}")
        return float(self.value.precise(point, LIMIT_EPS)[0]), generation.number(point, free)

    def candidates(self) -> Candidates:
        formulas = [*self.field.rhs, self.formula]
        return {Phase.SINGULAR: partial(switch_points, self.domain, formulas, self.settings)}

    def judge(self, point: Point, effort: Effort) -> Trial:
        try:
            stated, number = self._pair(point)
            # A file's own new infections need not repeat as the rates do.
            if self.field.varies(self.model.new_infections.values()) and self._scaled[0].periodic:
                self._scaled[0].periodic_from(point)
        except (ReductionError, SolveError) as error:
            return Trial(Status.SUSPECT, reason=str(error))
        if not (isfinite(stated) and isfinite(number)):
            return Trial(Status.SUSPECT, reason="the formula or the number has no value")
        gap = abs(stated - number) / (max(abs(stated), number) or 1)
        if gap <= self.same:
            # Rates of order 1/eps may feel what a state that is only a limit leaves out.
            if self.linear.is_limit and stated and effort >= Effort.HIGH and self._off(point):
                reason = "the number hangs on the terms of order eps that the state leaves out"
                return Trial(Status.SUSPECT, reason=reason)
            return Trial(Status.HOLDS, float(self.same))
        if stated <= 0 and number - stated < DOUBTFUL:
            return Trial(Status.OUTSIDE, reason="the formula and the number are all but 0")
        if gap < DOUBTFUL and self._sides(point) == [1, -1]:
            return Trial(Status.HOLDS, float(self.same))
        reason = f"the formula is {stated:.12g}, but the next-generation number is {number:.12g}"
        evidence = {"formula": stated, "r0": number, "violation": abs(stated - number)}
        return Trial(Status.FAILS, -gap, reason, evidence)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        route = "the growth rate of F/R - V"
        if trial.evidence["formula"] <= 0:
            route = "the signs of the two numbers"
        elif not self._off(point, again=True):
            return Trial(Status.SUSPECT, reason=f"{trial.reason}, which {route} does not confirm")
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})

    @cached_property
    def _scaled(self) -> list[Invasion]:
        """The linearisations with F divided by a little less, and a little more, than R."""
        field, new, found = self.field, self._split[0], []
        for side in (-1, 1):
            change = 1 / (self.formula * (1 + side * self.same)) - 1
            pairs = zip(field.variables, self._system.model.rhs, strict=True)
            rhs = tuple(f + change * new.get(x, 0) for x, f in pairs)
            scaled = replace(field, model=replace(field.model, rhs=rhs))
            found.append(Invasion(scaled, self.linear.state, self.linear.positive))
        return found

    def _sides(self, point: Point, *, again: bool = False) -> list[int]:
        return [linear.growth(point, again=again).side for linear in self._scaled]

    def _off(self, point: Point, *, again: bool = False) -> bool:
        """Whether the growth rates show that the number lies to one side of the formula."""
        less, more = self._sides(point, again=again)
        return less < 0 or more > 0

    def remark(self) -> tuple[str, str]:
        """Return how the formula is related to the number: a key, and words."""
        wanted = PERIODIC_COMPARED if self.linear.periodic else COMPARED
        try:
            pairs = [self._pair(point) for point in islice(self.sampler.points(), wanted)]
        except (ReductionError, SolveError) as error:
            return "unknown", f"it was not compared with the next-generation number ({error})"
        draws = f"at the {len(pairs)} draw{'s' * (len(pairs) != 1)} compared"
        powers = (log(a) / log(b) for a, b in pairs if a > 0 < b and abs(log(b)) > DOUBTFUL)
        power = Fraction(next(filter(isfinite, powers), 1)).limit_denominator(POWERS)
        power = power if 0 < power <= POWERS else Fraction(1)
        for stated, number in pairs:
            if not isclose(stated, number**power, rel_tol=ALIKE):
                return "threshold", (
                    "the formula only shares the threshold of the next-generation number: "
                    f"it is {stated:.7g} where that is {number:.7g}"
                )
        if power == 1:
            return "equal", f"the formula is the next-generation number {draws}"
        name = {Fraction(2): " (its square)", Fraction(1, 2): " (its square root)"}.get(power, "")
        return (
            "power",
            f"the formula is the power {power} of the next-generation number{name} {draws}",
        )
