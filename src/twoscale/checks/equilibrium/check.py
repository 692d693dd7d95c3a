"""The check of an `equilibrium` claim: the point is one, and of the type claimed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from math import nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.certificates.stability import prove_equilibrium, prove_stability
from twoscale.checks.equilibrium import Counted, Equilibrium
from twoscale.checks.equilibrium.attraction import Attraction
from twoscale.checks.equilibrium.lyapunov import check_lyapunov
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.dynamics.centre_manifold import Centre, CentreManifold
from twoscale.dynamics.regularity import partial_terms
from twoscale.dynamics.residual import Continuity, Residual, exact_terms, limit_terms, state_of
from twoscale.dynamics.stability import Linearisation, SpectralAbscissa
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.symbols import PHASE, T, differentiate
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS
from twoscale.reduction.implicit import ROOT_ERROR, Implicit
from twoscale.reduction.systems import field_of, full_field
from twoscale.search.check import Certificate, Check, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.sampler import Sampler
from twoscale.search.singular import switch_points
from twoscale.search.surrogate import minima
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

# A time with no special value, at which formulas are asked for one.
_SOME_TIME = 0.618
# The eps that doubles allow may turn a Floquet exponent that is this small a fraction of the rates.
_NEAR_NEUTRAL = 1e-4
SIDES = {"stable": -1, "unstable": 1}
TYPES = {-1: "asymptotically stable", 0: "stable, but not asymptotically", 1: "unstable"}


def check(part: Equilibrium, settings: Settings) -> Outcome:
    test = EquilibriumCheck(part, settings)

    def searched(effort: Settings) -> Outcome:
        found = run_check(test, effort)
        return test.attraction.with_eps(found) if part.stability == "global" else found

    if part.lyapunov is None:
        outcome = searched(settings)
    else:
        outcome = check_lyapunov(part, test.state, searched, settings)
    if test.implicit:
        return outcome
    return on_attracting_branch(outcome, part, test.field, settings, state=part.point)


def system_of(
    part: Equilibrium | Counted, settings: Settings
) -> tuple[VectorField, Implicit | None]:
    """Return the claim's system. A reduced one needs a closed form only to follow solutions."""
    try:
        return field_of(part, settings), None
    except ReductionError:
        if part.system == "full" or part.stability == "global":
            raise
        implicit = Implicit(part, settings)
        return implicit.field, implicit


def _motion(field: VectorField, state: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    """Return terms that vanish if the point stands still, or repeats with the model's period."""
    period, pairs = field.model.period, zip(field.variables, state, strict=True)
    if period is None:
        return {f"the constancy of {x}": differentiate(e, T) for x, e in pairs}
    return {f"the period of {x}": replaced(e, {T: T + period}) - e for x, e in pairs}


def _has_values(formulas: Formulas, point: Point) -> bool:
    return (
        not formulas.expressions
        or bool(np.isfinite(formulas(point, SMALL_EPS, _SOME_TIME)).all())
        or all(map(mpmath.isfinite, formulas.precise(point, SMALL_EPS, _SOME_TIME)))
    )


class EquilibriumCheck(Check):
    """Puts the point in the equations, and then reads its stability or follows solutions to it."""

    def __init__(self, part: Equilibrium, settings: Settings) -> None:
        self.stability, self.settings = part.stability, settings
        field, self.implicit = system_of(part, settings)
        self.state = state_of(
            self.implicit.slow if self.implicit else field.variables,
            part.point,
            full_field(part, settings),
        )
        starts = field.model.initial_symbols if self.stability == "global" else ()
        self.field = field.over([*self.state, *(self.implicit.needs if self.implicit else starts)])
        self.domain, given = self.field.declared, len(self.state)
        # The point must have a value even where the equations do not hold it.
        self.place = self.field.formulas(self.state)
        if self.implicit:
            if self.field.varies([*self.field.rhs, *self.state]):
                raise ReductionError("the reduced system changes in time and has no closed form")
            self.field = self.implicit.with_roots(self.field)
            self.state += [q.symbol for q in self.implicit.roots]
        self.terms = dict(list(exact_terms(self.field, self.state).items())[:given])
        self.terms |= _motion(self.field, self.state)
        self.residual = Residual(self.field, self.terms, floor=ROOT_ERROR if self.implicit else 0)
        self.continuity = Continuity(self.field, self.state)
        self.partial = self.field.formulas(
            # A term from inside a mean is read at one time, like the others.
            e.xreplace({PHASE: T}) if PHASE in e.free_symbols else e
            for e in partial_terms(self.field, self.state)
        )
        self.proved = False
        # No more effort is to be had, so a second look at a draw would see the same.
        self._latest = lru_cache(maxsize=1)(self._decide)

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation.on_level_set(self.field, self.state)

    @cached_property
    def centre(self) -> CentreManifold:
        return CentreManifold(self.linear)

    @cached_property
    def attraction(self) -> Attraction:
        return Attraction(self.linear, self.settings.seed)

    def prove(self) -> Certificate | None:
        if self.implicit or self.stability == "global":
            return None
        if self.stability is None:
            return prove_equilibrium(self.field, self.state, self.terms)
        certificate = prove_stability(self.linear, self.terms, self.stability)
        self.proved = certificate is not None
        return certificate

    def candidates(self) -> Candidates:
        if self.proved:
            return {}
        # A kink of the point, as in min(N, nu), is a bifurcation, at which no solution settles.
        formulas = [*self.field.rhs, *(() if self.stability == "global" else self.state)]
        found: Candidates = {
            Phase.SINGULAR: partial(switch_points, self.domain, formulas, self.settings)
        }
        if self.stability == "global":
            others = partial(self.attraction.candidates, self.settings.examples)
            return {**found, Phase.MULTISTART: others}
        steered = self.stability and not (self.implicit or self.linear.periodic)
        return {**found, Phase.MULTISTART: self.least_stable} if steered else found

    def least_stable(self) -> list[Point]:
        """Return draws that are at or near a change of stability."""
        sampler = Sampler(self.field.domain, self.settings.seed)
        return minima(sampler, self.steer, self.settings.examples)

    def steer(self, point: Point) -> float:
        growth = self.linear.estimate(point)
        return growth.distance * growth.side * SIDES[self.stability or "stable"]

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self._latest(point)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self._decide(point, again=True)

    def _decide(self, point: Point, *, again: bool = False) -> Trial:
        if not _has_values(self.place, point):
            return Trial(Status.SUSPECT, reason="the point has no real value")
        if self.implicit:
            point = self.implicit.completed(self.field, point, self.place.precise(point, SMALL_EPS))
        if defect := self.residual.defect(point, again=again):
            trial = defect.trial("the point is no equilibrium")
            return self._explained(point, trial) if again else trial
        if jump := self.continuity.jump(point):
            trial = jump.trial("the point is no solution")
            return replace(trial, evidence={**trial.evidence, "confirmed_by": "its two sides"})
        if not self._rates_have_values(point):
            return Trial(Status.SUSPECT, reason="the rates have no value at the point")
        if self.stability is None:
            return Trial(Status.HOLDS)
        if self.stability == "global":
            return self.attraction.judge(point, again=again)
        try:
            return self._local(point, SIDES[self.stability], again)
        except SolveError as error:
            return Trial(Status.UNDECIDED if error.time else Status.SUSPECT, reason=str(error))

    def _rates_have_values(self, point: Point) -> bool:
        """A root or a logarithm without a value matters unless a comparison switches it off."""
        if _has_values(self.partial, point):
            return True
        state = self.field.formulas(self.state).precise(point, SMALL_EPS, _SOME_TIME)
        rates = self.field.formulas(self.field.rhs).precise(point, SMALL_EPS, _SOME_TIME, state)
        return all(map(mpmath.isfinite, rates))

    def _explained(self, point: Point, trial: Trial) -> Trial:
        reason = trial.reason
        if self.field.has_eps and not self.implicit:
            reason += f" at eps = {self.residual.eps:g}"
        limit = Residual(self.field, limit_terms(self.field, self.state), limit=True)
        if self.field.has_eps and trial.status is Status.FAILS and limit.defect(point) is None:
            reason += '; it is one only in the limit, as system = "reduced" may say'
        route = "the equations evaluated at two higher precisions"
        return replace(trial, reason=reason, evidence={**trial.evidence, "confirmed_by": route})

    def _local(self, point: Point, claimed: int, again: bool) -> Trial:
        linear = self.linear
        smooth = linear.is_smooth(point)
        growth = linear.growth(point, again=again) if smooth else SpectralAbscissa(0, nan, nan)
        if linear.periodic and linear.stiff and growth.distance < _NEAR_NEUTRAL and not again:
            growth = linear.growth(point, again=True)
        if self.implicit and not abs(growth.rate) * abs(growth.side) > ROOT_ERROR**0.5:
            raise SolveError("the linear terms are neutral, and the reduction has no closed form")
        if not growth.side:
            # Special values, such as a death rate of 0, may add conservation laws.
            special = Linearisation.on_level_set(self.field.fixed_at(point), self.state)
            centre = self.centre
            if special.size < linear.size:
                growth, centre = special.growth(point, again=again), CentreManifold(special)
        if growth.side:
            word = "Floquet exponent" if linear.periodic else "real part of an eigenvalue"
            found = Centre(growth.side, f"the largest {word} is {growth.rate:.3g}")
            route = linear.second_route
        else:
            found = centre.classify(point, extra_digits=100 * again)
            route = "the terms beyond the linear ones, at a second precision"
        if found.side == claimed:
            return Trial(Status.HOLDS, growth.distance)
        size = abs(growth.rate) if growth.side else 0.0
        reason = f"the point is {TYPES[found.side]}: {found.why}"
        margin = -growth.distance if growth.distance > 0 else -1.0
        return Trial(Status.FAILS, margin, reason, {"violation": size, "confirmed_by": route})
