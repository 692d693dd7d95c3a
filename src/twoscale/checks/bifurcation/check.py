"""The check of a `bifurcation` claim: the point, its spectrum, and the branch that meets it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.bifurcation import Bifurcation
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.dynamics import spectrum
from twoscale.dynamics.bifurcation import NEWTON_STEPS, Crossing, Direction, Family, Path
from twoscale.dynamics.regularity import Regularity
from twoscale.dynamics.residual import Defect, Residual, put, state_of
from twoscale.dynamics.roots import Precise, lu_step, newton
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.ode.formulas import Formulas
from twoscale.policy import STEERING_EPS
from twoscale.reduction.systems import field_of, full_field
from twoscale.search.check import Check, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.sampler import Sampler
from twoscale.search.singular import switch_points
from twoscale.search.surrogate import minima
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

# The point must be an equilibrium this far from the critical value too, relative to its size.
_BESIDE = sp.Rational(1, 10**30)
_BRANCHES = {
    Direction.FORWARD: "the bifurcation is forward: its branch lies where the point is unstable",
    Direction.BACKWARD: "the bifurcation is backward: its branch lies where the point is stable",
    Direction.BOTH: "the branch that meets the point has states >= 0 on both sides of that value",
    Direction.NONE: "the branch that meets the point has no other states >= 0",
}


def check(part: Bifurcation, settings: Settings) -> Outcome:
    name = part.parameter.name
    if name in part.inlined:
        raise ReductionError(f"{name} cannot be varied: diff() or at() has read its formula")
    if name in settings.values:
        others = {key: x for key, x in settings.values.items() if key != name}
        outcome = check(part, replace(settings, values=others))
        reason = f"{outcome.reason} (--set {name} was not applied: it takes the critical value)"
        evidence = {**outcome.evidence, "not_applied": [f"--set {name}"]}
        return replace(outcome, reason=reason, evidence=evidence)
    test = BifurcationCheck(part.at_critical(settings.values, always=False), settings)
    outcome = run_check(test, settings)
    if part.system == "full":
        return outcome
    part = part.at_critical(settings.values)
    field = field_of(part, settings).over([*test.state, part.critical])
    return on_attracting_branch(outcome, part, field, settings, state=part.point)


@dataclass(frozen=True)
class _Stated:
    """The claim's critical value and point, at one draw."""

    value: Formulas
    place: Formulas
    point: Point
    eps: float

    def critical(self) -> Any:
        return self.value.precise(self.point, self.eps, digits=mpmath.mp.dps)[0]

    def state(self, value: Any) -> Precise:
        inputs = [0] * len(self.place.expressions) + [value]
        return np.array(self.place.precise(self.point, self.eps, 0, inputs, digits=mpmath.mp.dps))


@dataclass(frozen=True)
class _Continued:
    """The equilibrium through a point that is stated for the critical value alone.

    At a Hopf point the Jacobian is regular, so there is just one, by the implicit function theorem.
    """

    stated: Crossing

    def critical(self) -> Any:
        return self.stated.path.critical()

    def state(self, value: Any) -> Precise:
        start = self.stated.path.state(self.critical())
        if mpmath.almosteq(value, self.critical()):
            return start

        def correction(x: Precise) -> Precise | None:
            rates, matrix, basis = self.stated.at(x, value)
            step = lu_step(matrix, rates)
            return None if step is None else basis @ step

        # A step this small leaves about its square.
        least = mpmath.eps**0.75 * (np.abs(start).max() or 1)
        found = newton(
            correction, start, converged=lambda _, s: np.abs(s).max() < least, steps=NEWTON_STEPS
        )
        if found is None:
            raise SolveError("the equilibrium could not be followed beside the critical value")
        return found


def _not_at_rest(defect: Defect, opening: str) -> Trial:
    trial, route = defect.trial(opening), "the equations evaluated at two higher precisions"
    return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


class BifurcationCheck(Check):
    """The judge reads Routh's table and the coefficient a; eigenvalues and the branch confirm."""

    def __init__(self, part: Bifurcation, settings: Settings) -> None:
        self.part, self.settings, field = part, settings, field_of(part, settings)
        given = state_of(field.variables, part.point, full_field(part, settings))
        self.field = field = field.over([*given, part.critical, part.parameter])
        self.domain, self.family = field.declared, Family(field, part.parameter)
        self.state = [self.family.written(e) for e in given]
        if field.varies(self.state):
            raise ReductionError("the point changes in time")
        self.value, self.place = field.formulas([part.critical]), self.family.formulas(self.state)
        there = {part.parameter: part.critical}
        self.rates, state = ([put(e, there) for e in es] for es in (self.family.rhs, self.state))
        self.kinks = [*self.rates, *state, part.critical]
        self.magnitudes = self.family.magnitudes(part.critical, state)
        self.regularity = Regularity(field, [self.rates[i] for i in self.family.free], state)
        near = (part.critical * (1 + s) + s**2 * sp.sign(s) for s in (_BESIDE, -_BESIDE))
        self.residual, *self.beside = map(self._residual, (part.critical, *near))

    def _residual(self, value: sp.Expr) -> Residual:
        terms = {
            f"the equation of {x}": put(self.field.at(f, self.state), {self.part.parameter: value})
            for x, f in zip(self.field.variables, self.family.rhs, strict=True)
        }
        return Residual(self.field, terms)

    def candidates(self) -> Candidates:
        sampler = Sampler(self.field.domain, self.settings.seed)
        return {
            Phase.SINGULAR: partial(switch_points, self.domain, self.kinks, self.settings),
            Phase.MULTISTART: partial(minima, sampler, self.margin, self.settings.examples),
        }

    def margin(self, point: Point) -> float:
        """How far the other eigenvalues and a are from the wrong sign. It only steers."""
        family, eps, hopf = self.family, STEERING_EPS, self.part.type == "hopf"
        value = self.value(point, eps)[0]
        x = self.place(point, eps, 0, [*np.zeros(len(self.state)), value])
        terms, errors = map(family.split, family.terms.bounded(point, eps, 0, [*x, value]))
        if not (np.isfinite(terms.matrix).all() and np.isfinite(errors.matrix).all()):
            return inf
        parts, fractions = spectrum.eigenvalues(terms.matrix, errors.matrix)
        order = np.abs(parts).argsort()
        others = float(-fractions[order[1 + hopf :]].max(initial=-1))
        if hopf:
            roots = np.linalg.eigvals(terms.matrix)
            z = roots[np.abs(roots.real).argmin()]
            return min(others, abs(z.imag) / (np.abs(roots).max() + abs(z) or 1))
        left, _, right = np.linalg.svd(terms.matrix)
        w = terms.basis @ right[-1]
        unit = max(w[x == 0], key=abs, default=0) or 1
        second, noise = family.curvature.bounded(point, eps, 0, [*x, value, *(w / unit)])
        v = left[:, -1] * np.sign(left[:, -1] @ right[-1] * unit)
        with np.errstate(all="ignore"):
            a = v @ second / (np.abs(v) @ (np.abs(second) + noise / spectrum.UNIT_ROUNDING))
        return min(others, float(np.nan_to_num(a if self.part.type == "backward" else -a)))

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self._decide(point, again=False)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self._decide(point, again=True)

    def _decide(self, point: Point, *, again: bool) -> Trial:
        eps = self.magnitudes.small_eps(point)
        span = self.magnitudes.span(point, eps)
        path: Path = _Stated(self.value, self.place, point, eps)
        crossing = Crossing(self.family, path, point, eps, span)
        with mpmath.workdps(crossing.digits):
            if not all(map(mpmath.isfinite, [value := path.critical(), *path.state(value)])):
                raise SolveError("the critical value or the point has no real value")
        where = f"at {self.part.parameter} = {float(value):.6g}"
        if defect := self.residual.defect(point, again=again):
            return _not_at_rest(defect, f"{where}, the point is no equilibrium")
        note = ""
        if defect := next(filter(None, (r.defect(point, again=again) for r in self.beside)), None):
            opening = f"the point is an equilibrium {where}, but not beside that value"
            if self.part.type != "hopf":
                return _not_at_rest(defect, opening)
            if self.family.laws.has(self.part.parameter):
                raise SolveError(f"{opening}; give it as a formula in {self.part.parameter}")
            path = _Continued(crossing)
            crossing = Crossing(self.family, path, point, eps, span)
            note = "the point is an equilibrium only at the critical value, and was continued"
        if self.regularity.rough and not self.regularity.is_differentiable(point):
            raise SolveError("the rates have no derivative at this state")
        neutral = crossing.neutral()
        if not neutral and (family := self._with_more_laws(point)):
            crossing = Crossing(family, path, point, eps, span)
            neutral = crossing.neutral()
        found = self._objection(crossing, neutral, again)
        if found is None:
            return Trial(Status.HOLDS, max(self.margin(point), 0), note)
        reason, route = found
        return Trial(Status.FAILS, -1.0, f"{where}, {reason}", {"confirmed_by": route})

    def _with_more_laws(self, point: Point) -> Family | None:
        """Special values, such as a death rate of 0, may add conservation laws."""
        drawn = {q.name: point.exact[q.symbol] for q in self.field.domain.ranged}
        field = VectorField(self.field.model, self.field.domain, drawn)
        special = Family(field, self.part.parameter)
        return special if len(special.free) < len(self.family.free) else None

    def _objection(self, crossing: Crossing, neutral: int, again: bool) -> tuple[str, str] | None:
        """Return why the claim fails at an equilibrium, and the second route; or None."""
        hopf, by_spectrum = self.part.type == "hopf", f"eigenvalues at {crossing.digits} digits"
        if again and (reason := self._wrong_spectrum(crossing)):
            return reason, by_spectrum
        if not again and neutral != 1 + hopf:
            return "Routh's table does not show this bifurcation", by_spectrum
        sides = crossing.sides(again=again)
        if sides[0] == sides[1]:
            word = "stable" if sides[0] < 0 else "unstable"
            return f"the point is neutral, but it is {word} on both sides", by_spectrum
        if hopf:
            return None
        analytic = not self.regularity.rough or self.regularity.is_analytic(crossing.point)
        first = crossing.coefficients() if analytic else None
        found = (not again and first and first.direction) or crossing.direction(sides)
        if first and first.direction not in (None, found):
            raise SolveError("the coefficient a and the branch disagree")
        if found == self.part.type:
            return None
        numbers = f" (a = {first.a:.3g}, b = {first.b:.3g})" if first and first.direction else ""
        return _BRANCHES[found] + numbers, "following the branch at high precision"

    def _wrong_spectrum(self, crossing: Crossing) -> str:
        roots, hopf = crossing.eigenvalues(), self.part.type == "hopf"
        if rate := roots[0].real:
            size = mpmath.nstr(rate, 3)
            reason = (
                f"the stability does not change: the largest real part of an eigenvalue is {size}"
            )
            if self.field.has_eps and abs(rate) < crossing.eps**0.5:
                reason += (
                    f" at eps = {crossing.eps:g}; the value may be critical only in the limit, "
                    'as system = "reduced" can say'
                )
            return reason
        turning = [z.imag for z in roots if not z.real and z.imag]
        zeros = sum(not z for z in roots)
        if hopf and not turning and zeros == 1:
            return "the neutral eigenvalue is 0, and not an imaginary pair"
        if not hopf and not zeros:
            return f"the neutral eigenvalues are the pair +-{mpmath.nstr(max(turning), 3)}i, not 0"
        if not hopf and zeros > 1:
            return f"the eigenvalue 0 is not simple: it has multiplicity {zeros}"
        if (zeros, len(turning)) != ((0, 2) if hopf else (1, 0)):
            count = zeros + len(turning)
            raise SolveError(f"{count} eigenvalues are neutral, and no test here decides that")
        return ""
