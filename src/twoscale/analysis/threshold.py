"""The bifurcation of the disease-free state at R0 = 1, as one parameter varies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import copysign, exp, log
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics import spectrum
from twoscale.dynamics.bifurcation import Coefficients, Crossing, Direction, Family
from twoscale.dynamics.regularity import Regularity
from twoscale.dynamics.roots import Precise, lu_step, newton
from twoscale.dynamics.stability import jacobian, level_set
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import SolveError
from twoscale.model.constants import replaced
from twoscale.model.symbols import differentiate, exact, symbols_of
from twoscale.model.tokens import spelled
from twoscale.reduction.r0.derive import Reproduction
from twoscale.search.bracket import bracket

# So many parameters are tried, since R0 may stay on one side of 1 however one of them is changed.
TRIED = 3
# The parameter is multiplied so many times by one of these ratios. The second is for one that moves
# the disease-free state, which Newton's method must be able to follow.
STEPS, RATIO, CAREFUL_RATIO = 60, 4.0, 1.5
# A parameter that is 0 is raised from this value.
LEAST = 1e-7
# The relative width of the bracket, from which Newton's method takes over.
WIDTH = 1e-10
NEWTON_STEPS = 20


@dataclass(frozen=True)
class Threshold:
    """R0 is 1 where `parameter` is `critical`. Rates that are not smooth have no `coefficients`."""

    parameter: sp.Symbol
    critical: float
    direction: Direction
    coefficients: Coefficients | None
    crossing: Crossing


def law_residuals(family: Family) -> list[sp.Expr]:
    """Return what is 0 where the conservation laws have their initial values."""
    starts = [family.written(x) for x in family.field.model.initial_symbols]
    return list(family.laws * (sp.Matrix(family.field.variables) - sp.Matrix(starts)))


class DiseaseFreePath:
    """The disease-free state as the parameter varies, by Newton's method from the last one."""

    def __init__(self, family: Family, found: Reproduction, eps: float) -> None:
        self.family, self.point, self.eps = family, found.point, eps
        variables, none = family.field.variables, dict.fromkeys(found.infected, sp.S.Zero)
        self.healthy = [i for i, x in enumerate(variables) if x not in none]
        infected = [i for i, x in enumerate(variables) if x in none]
        free = level_set(family.laws[:, self.healthy])[0]
        rates = [family.rhs[self.healthy[k]] for k in free]
        equations = [replaced(e, none) for e in (*rates, *law_residuals(family))]
        if len(equations) > len(self.healthy):
            raise SolveError("a total of infected variables is conserved")
        self.moves = family.parameter in symbols_of(equations)
        slopes = (differentiate(e, variables[i]) for e in equations for i in self.healthy)
        self._equations = family.formulas([*equations, *slopes])
        self._invasion = family.formulas(list(jacobian(family.varied, infected)[:, infected]))
        self._nominal = np.array([mpmath.mpf(x) for x in found.disease_free.values()])
        self._last, self._digits = self._nominal, 0
        self._critical, self._critical_digits = mpmath.nan, 0

    def state(self, value: Any) -> Precise:
        digits, m = mpmath.mp.dps, len(self.healthy)
        if not m or (digits <= self._digits and not self.moves):
            return +self._last

        def correction(x: Precise) -> Precise | None:
            terms = np.array(
                self._equations.precise(self.point, self.eps, 0, [*x, value], digits=digits)
            )
            if (step := lu_step(terms[m:].reshape(m, m), terms[:m])) is None:
                raise SolveError(
                    "the disease-free state is not isolated, as in a model without births or with "
                    "a running total, so 0 is not a simple eigenvalue"
                )
            whole = np.zeros_like(x)
            whole[self.healthy] = step
            return whole

        # The next step would be about the square of this one.
        small = mpmath.mpf(10) ** -(0.6 * digits) * (1 + np.abs(self._last).max())
        found = newton(
            correction,
            self._last,
            converged=lambda _, step: np.abs(step).max() <= small,
            steps=NEWTON_STEPS,
        )
        if found is None:
            raise SolveError("the disease-free state could not be followed")
        self._last, self._digits = found, digits
        return found

    def _polynomial(self, value: Any) -> list[Any]:
        """Return the characteristic polynomial of F - V."""
        inputs = [*self.state(value), value]
        entries = self._invasion.precise(self.point, self.eps, 0, inputs, digits=mpmath.mp.dps)
        if not all(map(mpmath.isfinite, entries)):
            raise SolveError("the rates have no derivative at the disease-free state")
        n = len(self._nominal) - len(self.healthy)
        return spectrum.characteristic(np.array(entries).reshape(n, n).tolist())

    def _growth(self, value: float) -> float:
        """Return a number that is continuous in the parameter, and has the sign of R0 - 1."""
        polynomial = self._polynomial(mpmath.mpf(value))
        return float((spectrum.side(polynomial, 0) or 1) * abs(polynomial[-1]))

    def locate(self, way: int) -> bool:
        """Look for R0 = 1 as the parameter rises (`way` is 1) or falls, and say if it is met."""
        self._last, self._digits = self._nominal, 0
        start = log(abs(nominal := self.point[self.family.parameter] or LEAST))
        stride, first = way * log(CAREFUL_RATIO if self.moves else RATIO), self._growth(nominal)

        def value(s: float) -> float:
            return copysign(exp(s), nominal)

        with suppress(SolveError):
            for s in start + stride * np.arange(1, STEPS):
                if first * self._growth(value(s)) <= 0:
                    ends = bracket(lambda u: self._growth(value(u)), s - stride, s, WIDTH)
                    self._critical = mpmath.mpf(value(ends[1]) if first else nominal)
                    return True
                if min(self._last) < -WIDTH * max(self._last):
                    break
        return False

    def critical(self) -> Any:
        if (digits := mpmath.mp.dps) > self._critical_digits:
            step = mpmath.mpf(10) ** -(digits // 2) * abs(self._critical)

            def correction(value: Any) -> Any:
                here, beside = (self._polynomial(value + s)[-1] for s in (0, step))
                return here * step / (beside - here) if beside != here else None

            found = newton(
                correction,
                self._critical,
                converged=lambda _, s: abs(s) <= step,
                steps=NEWTON_STEPS,
            )
            if found is None:
                raise SolveError("0 is not a simple eigenvalue where R0 = 1")
            self._critical, self._critical_digits = found, digits
        return self._critical


def ranked(found: Reproduction, elasticities: Mapping[str, float]) -> list[sp.Symbol]:
    """Return the parameters on which R0 depends, with those first that papers vary.

    These are rates of transmission: they act only where there is infection, and are called beta.
    """
    model, none = found.model, dict.fromkeys(found.infected, sp.S.Zero)
    healthy = model.domain.dependencies(
        [*(replaced(f, none) for f in model.rhs), *model.initial_symbols]
    )
    losses = model.domain.dependencies(map(found.sheet.written_out, found.transitions.values()))

    def rank(p: sp.Symbol) -> tuple[bool, bool, bool, bool, float]:
        slope, is_beta = elasticities[p.name], spelled(p.name).lower().startswith("beta")
        return slope < 0, p in healthy, not is_beta, p in losses, -round(abs(slope), 3)

    quantities = model.domain.quantities
    return sorted((q.symbol for q in quantities if elasticities.get(q.name)), key=rank)


def threshold(
    field: VectorField,
    found: Reproduction,
    elasticities: Mapping[str, float],
    parameter: sp.Symbol | None = None,
) -> Threshold:
    """Return the bifurcation at R0 = 1. Raises SolveError or ReductionError with the reason."""
    if field.varies(field.rhs):
        raise SolveError("the rates change in time")
    tried = [parameter] if parameter is not None else ranked(found, elasticities)[:TRIED]
    if not tried:
        raise SolveError("no entry of [parameters] was found on which R0 depends")
    for p in tried:
        family = Family(field, p)
        sizes = family.magnitudes(p, [exact(x) for x in found.disease_free.values()])
        eps = sizes.small_eps(found.point)
        path = DiseaseFreePath(family, found, eps)
        crossing = Crossing(family, path, found.point, eps, sizes.span(found.point, eps))
        # The way in which R0 at first moves toward 1 is tried first.
        way = -1 if (found.number - 1) * elasticities.get(p.name, 0) > 0 else 1
        with mpmath.workdps(crossing.decades):
            reached = path.locate(way) or path.locate(-way)
        if reached:
            return _classified(crossing, found.infected)
    names = " or ".join(p.name for p in tried)
    raise SolveError(f"no value of {names} was found at which R0 = 1")


def _classified(crossing: Crossing, infected: Sequence[sp.Symbol]) -> Threshold:
    family, p = crossing.family, crossing.family.parameter
    if crossing.neutral() != 1:
        raise SolveError("where R0 = 1, 0 is not a simple eigenvalue beside others that decay")
    with mpmath.workdps(crossing.digits):
        critical = crossing.path.critical()
        state = [exact(float(x)) for x in crossing.path.state(critical)]
    rates = [replaced(family.rhs[i], {p: exact(float(critical))}) for i in family.free]
    regularity = Regularity(family.field, rates, state)
    smooth = not regularity.rough or regularity.is_analytic(crossing.point)
    if not (smooth or regularity.is_differentiable(crossing.point)):
        raise SolveError("the rates have no derivative at the disease-free state")
    coefficients = crossing.coefficients(infected) if smooth else None
    direction = coefficients.direction if coefficients and coefficients.b else None
    if direction is None:
        if len(set(sides := crossing.sides())) == 1:
            raise SolveError(f"R0 touches 1 as {p} varies, but does not cross it")
        direction = crossing.direction(sides)
    if direction not in (Direction.FORWARD, Direction.BACKWARD):
        raise SolveError(
            "the branch that meets the disease-free state has no one side that is >= 0"
        )
    return Threshold(p, float(critical), direction, coefficients, crossing)
