"""The check of an `equilibrium` claim: the point is one, and of the type claimed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.certificates.stability import prove_equilibrium, prove_stability
from twoscale.checks.equilibrium import Equilibrium
from twoscale.checks.equilibrium.attraction import Attraction
from twoscale.dynamics.centre_manifold import Centre, CentreManifold
from twoscale.dynamics.regularity import partial_terms
from twoscale.dynamics.residual import Continuity, Residual, exact_terms, limit_terms, state_of
from twoscale.dynamics.stability import Growth, Linearisation
from twoscale.dynamics.vector_field import SMALL_EPS, Formulas, VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.model.symbols import T, differentiate
from twoscale.reduction.implicit import ROOT_ERROR, Implicit
from twoscale.reduction.systems import flow_of, full_flow
from twoscale.search.check import prove_and_search
from twoscale.search.engine import search
from twoscale.search.phases import Phase
from twoscale.search.sampler import Sampler
from twoscale.search.surrogate import minima
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Outcome, Settings

# A time with no special value, at which formulas are asked for one.
_SOME_TIME = 0.618
# The eps that doubles allow may turn a Floquet exponent that is this small a share of the rates.
_NEAR_NEUTRAL = 1e-4
_SIDES = {"stable": -1, "unstable": 1}
_TYPES = {-1: "asymptotically stable", 0: "stable, but not asymptotically", 1: "unstable"}


def check(part: Equilibrium, settings: Settings) -> Outcome:
    test = _Equilibrium(part, settings)
    certificate = test.proof() if settings.prove else None
    return prove_and_search(
        lambda: certificate, lambda: test.search(proved=bool(certificate)), settings
    )


def _motion(flow: VectorField, state: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    """Return terms that vanish if the point stands still, or repeats with the model's period."""
    period, pairs = flow.model.period, zip(flow.variables, state, strict=True)
    if period is None:
        return {f"the constancy of {x}": differentiate(e, T) for x, e in pairs}
    return {f"the period of {x}": e.xreplace({T: T + period}) - e for x, e in pairs}


def _has_values(formulas: Formulas, point: Point) -> bool:
    return (
        not formulas.expressions
        or bool(np.isfinite(formulas(point, SMALL_EPS, _SOME_TIME)).all())
        or all(map(mpmath.isfinite, formulas.precise(point, SMALL_EPS, _SOME_TIME)))
    )


class _Equilibrium:
    def __init__(self, part: Equilibrium, settings: Settings) -> None:
        self.stability, self.settings, self.implicit = part.stability, settings, None
        try:
            flow = flow_of(part, settings)
        except ReductionError:
            if part.system == "full" or part.stability == "global":
                raise
            self.implicit = Implicit(part, settings)
            flow = self.implicit.flow
        self.state = state_of(
            self.implicit.slow if self.implicit else flow.variables,
            part.point,
            full_flow(part, settings),
        )
        starts = flow.model.initial_symbols if self.stability == "global" else ()
        self.flow = flow.over([*self.state, *(self.implicit.needs if self.implicit else starts)])
        self.searched, given = self.flow.declared, len(self.state)
        # The point must have a value even where the equations do not hold it.
        self.place = Formulas(self.flow, self.state)
        if self.implicit:
            if self.flow.varies([*self.flow.rhs, *self.state]):
                raise ReductionError("the reduced system changes in time and has no closed form")
            self.flow = self.implicit.with_roots(self.flow)
            self.state += [q.symbol for q in self.implicit.roots]
        self.terms = dict(list(exact_terms(self.flow, self.state).items())[:given])
        self.terms |= _motion(self.flow, self.state)
        self.residual = Residual(self.flow, self.terms, floor=ROOT_ERROR if self.implicit else 0)
        self.continuity = Continuity(self.flow, self.state)
        self.partial = Formulas(self.flow, partial_terms(self.flow, self.state))

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation.with_totals_fixed(self.flow, self.state)

    @cached_property
    def centre(self) -> CentreManifold:
        return CentreManifold(self.linear)

    @cached_property
    def attraction(self) -> Attraction:
        return Attraction(self.linear, self.settings.seed)

    def proof(self) -> tuple[str, ...] | None:
        if self.implicit:
            return None
        if self.stability is None:
            return prove_equilibrium(self.flow, self.state, self.terms)
        if self.stability == "global":
            return None
        return prove_stability(self.linear, self.terms, self.stability)

    def search(self, *, proved: bool) -> Outcome:
        if self.stability == "global":
            return self.attraction.search(self.searched, self.judge, self.settings)
        steered = self.stability and not (proved or self.implicit or self.linear.periodic)
        return search(
            self.searched,
            lambda point, _: self.judge(point),
            self.settings,
            confirm=self.confirm,
            candidates={Phase.MULTISTART: self.least_stable} if steered else {},
        )

    def least_stable(self) -> list[Point]:
        """Return draws that are at or near a change of stability."""
        sampler = Sampler(self.flow.domain, self.settings.seed)
        return minima(sampler, self.steer, self.settings.examples)

    def steer(self, point: Point) -> float:
        growth = self.linear.estimate(point)
        return growth.distance * growth.side * _SIDES[self.stability or "stable"]

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self.judge(point, again=True)

    def judge(self, point: Point, *, again: bool = False) -> Trial:
        if not _has_values(self.place, point):
            return Trial(Status.SUSPECT, reason="the point has no real value")
        if self.implicit:
            point = self.implicit.completed(self.flow, point, self.place.precise(point, SMALL_EPS))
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
            return self._local(point, _SIDES[self.stability], again)
        except SolveError as error:
            return Trial(Status.UNDECIDED if error.time else Status.SUSPECT, reason=str(error))

    def _rates_have_values(self, point: Point) -> bool:
        """A root or a logarithm without a value matters unless a comparison switches it off."""
        if _has_values(self.partial, point):
            return True
        state = Formulas(self.flow, self.state).precise(point, SMALL_EPS, _SOME_TIME)
        rates = Formulas(self.flow, self.flow.rhs).precise(point, SMALL_EPS, _SOME_TIME, state)
        return all(map(mpmath.isfinite, rates))

    def _explained(self, point: Point, trial: Trial) -> Trial:
        reason = trial.reason
        if self.flow.has_eps and not self.implicit:
            reason += f" at eps = {self.residual.eps:g}"
        limit = Residual(self.flow, limit_terms(self.flow, self.state), limit=True)
        if self.flow.has_eps and trial.status is Status.FAILS and limit.defect(point) is None:
            reason += '; it is one only in the limit, as system = "reduced" may say'
        route = "the equations evaluated at two higher precisions"
        return replace(trial, reason=reason, evidence={**trial.evidence, "confirmed_by": route})

    def _local(self, point: Point, claimed: int, again: bool) -> Trial:
        linear = self.linear
        smooth = linear.is_smooth(point)
        growth = linear.growth(point, again=again) if smooth else Growth(0, nan, nan)
        if linear.periodic and linear.stiff and growth.distance < _NEAR_NEUTRAL and not again:
            growth = linear.growth(point, again=True)
        if self.implicit and not abs(growth.rate) * abs(growth.side) > ROOT_ERROR**0.5:
            raise SolveError("the linear terms are neutral, and the reduction has no closed form")
        if not growth.side:
            # Special values, such as a death rate of 0, may conserve further totals.
            special = Linearisation.with_totals_fixed(self.flow.fixed_at(point), self.state)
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
        reason = f"the point is {_TYPES[found.side]}: {found.why}"
        margin = -growth.distance if growth.distance > 0 else -1.0
        return Trial(Status.FAILS, margin, reason, {"violation": size, "confirmed_by": route})
