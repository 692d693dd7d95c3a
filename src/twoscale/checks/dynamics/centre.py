"""Stability where the linear terms leave it open: one zero eigenvalue, or one imaginary pair."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import mpmath
import sympy as sp

from twoscale.checks.dynamics.flow import SMALL_EPS, Formulas
from twoscale.checks.dynamics.linear import AXIS_WIDTH, Linearisation
from twoscale.errors import SolveError
from twoscale.model.point import Point

# The flow is read this far from the point: far less than eps, so that the lowest power rules.
STEP = mpmath.mpf(10) ** -50
# These digits show a ninth power of the step.
HIGHEST_POWER, DIGITS = 9, 560
NOISE = mpmath.mpf(10) ** -480
# Each pass gains the factor STEP/eps.
PASSES = 20
# Differences with this step have errors near its square; a Lyapunov coefficient must exceed that.
COEFFICIENT_NOISE = 1e-40

Field = Callable[[Any], Any]


@dataclass(frozen=True)
class Centre:
    """`side` is -1 for asymptotically stable, 1 for unstable, and 0 for neither."""

    side: int
    why: str


class CentreManifold:
    def __init__(self, linear: Linearisation) -> None:
        flow = linear.flow
        self.linear = linear
        self.rates = Formulas(flow, (flow.rhs[i] for i in linear.free))
        self.basis = Formulas(flow, linear.basis)
        self.rational = all(f.is_rational_function(*flow.variables) for f in flow.rhs)
        self.degree = max(_degree(f, flow.variables) for f in flow.rhs)
        self.is_linear = not self.linear.anywhere.stateful

    def classify(self, point: Point, extra_digits: int = 0) -> Centre:
        """Raises SolveError if the terms that this reads do not decide."""
        linear, digits = self.linear, DIGITS + extra_digits
        if linear.flow.varies([*self.rates.expressions, *linear.state]):
            raise SolveError("the linear terms are neutral, and the rates change in time")
        with mpmath.workdps(digits):
            centre = mpmath.matrix(linear.place.precise(point, SMALL_EPS, digits=digits))
            basis = mpmath.matrix(
                linear.square(self.basis.precise(point, SMALL_EPS, digits=digits))
            )

            def rates(z: Any) -> Any:
                state = centre + basis * z
                return mpmath.matrix(self.rates.precise(point, SMALL_EPS, 0, state, digits=digits))

            def allowed(z: Any) -> bool:
                # A step below 0 counts only at first order: the rest is the manifold's curvature.
                below = any(x < -(STEP**1.5) for x in centre + basis * z)
                return not (below and linear.flow.model.nonnegative)

            if linear.size == 1:
                one = mpmath.matrix([1])
                return self._along(lambda s: rates(s * one)[0], lambda s: allowed(s * one))
            if linear.rough and not linear.is_smooth(point):
                raise SolveError("the rates have no derivative at this state")
            return self._neutral_modes(mpmath.matrix(linear.limit(point, digits)), rates, allowed)

    def _neutral_modes(self, matrix: Any, rates: Field, allowed: Callable[[Any], bool]) -> Centre:
        roots, left, right = mpmath.eig(matrix, left=True)
        neutral = [k for k, z in enumerate(roots) if abs(mpmath.re(z)) <= AXIS_WIDTH]
        k = max(neutral, key=lambda k: mpmath.im(roots[k]))
        q = right[:, k] / max(right[:, k], key=abs)
        overlap = (left[k, :] * q)[0]
        if len(neutral) == 1:
            q, p = q.apply(mpmath.re), (left[k, :] / overlap).apply(mpmath.re)
            return self._along(_reduced_rate(matrix, rates, p, q), lambda s: allowed(s * q))
        if len(neutral) == 2 and mpmath.im(roots[k]) > AXIS_WIDTH:
            c = _lyapunov(matrix, rates, left[k, :] / overlap, q, mpmath.im(roots[k]))
            if abs(c) > COEFFICIENT_NOISE:
                why = (
                    f"a pair of eigenvalues is imaginary, with Lyapunov coefficient {float(c):.3g}"
                )
                return Centre(int(mpmath.sign(c)), why)
            if self.is_linear:
                return Centre(0, "the system is linear, with a pair of imaginary eigenvalues")
        raise SolveError(f"{len(neutral)} eigenvalues are neutral, and no test here decides that")

    def _along(self, rate: Field, allowed: Callable[[Any], bool]) -> Centre:
        """Read the flow on a one-dimensional centre manifold, on each side that is allowed."""
        steps = [s for s in (STEP, -STEP) if allowed(s)] or [STEP, -STEP]
        outward = [v * mpmath.sign(s) for s in steps if mpmath.isfinite(v := rate(s))]
        opening = "the linear terms do not decide, and"
        if any(v > NOISE for v in outward):
            return Centre(1, f"{opening} the flow leads away along the neutral direction")
        if outward and all(v < -NOISE for v in outward):
            return Centre(-1, f"{opening} the flow returns along the neutral direction")
        if outward and self.rational and self.degree <= HIGHEST_POWER:
            return Centre(0, "the point lies on a curve of equilibria")
        raise SolveError(f"{opening} the flow along the neutral direction is too weak to read")


def _degree(e: sp.Expr, variables: tuple[sp.Symbol, ...]) -> int:
    """Return the highest power of the variables in a rational formula, poles included."""
    if e.is_Pow and e.exp.is_Integer:
        return int(abs(e.exp)) * _degree(e.base, variables)
    degrees = [_degree(a, variables) for a in e.args]
    return sum(degrees) if e.is_Mul else max(degrees, default=int(e in variables))


def _reduced_rate(matrix: Any, rates: Field, p: Any, q: Any) -> Field:
    """Return c(s), where f(s q + w) = c q and p w = 0 (Lyapunov and Schmidt)."""
    correction = (matrix - q * p) ** -1 * (mpmath.eye(len(q)) - q * p)

    def rate(s: Any) -> Any:
        z = s * q
        for _ in range(PASSES):
            z -= correction * rates(z)
        return (p * rates(z))[0]

    return rate


def _lyapunov(matrix: Any, rates: Field, p: Any, q: Any, omega: Any) -> Any:
    """Return the first Lyapunov coefficient of a Hopf point with J q = i omega q and p q = 1."""

    def real_form(*vectors: Any) -> Any:
        total = mpmath.zeros(len(q), 1)
        for signs in product((1, -1), repeat=len(vectors)):
            step = sum((s * v for s, v in zip(signs, vectors, strict=True)), 0 * total)
            total += prod(signs) * rates(STEP * step)
        return total / (2 * STEP) ** len(vectors)

    def form(*vectors: Any) -> Any:
        """The derivative of the rates along complex vectors."""
        parts = [((1, v.apply(mpmath.re)), (1j, v.apply(mpmath.im))) for v in vectors]
        terms = (prod(c for c, _ in x) * real_form(*(v for _, v in x)) for x in product(*parts))
        return sum(terms, mpmath.zeros(len(q), 1))

    bar = q.conjugate()
    steady = matrix**-1 * form(q, bar)
    doubled = (2j * omega * mpmath.eye(len(q)) - matrix) ** -1 * form(q, q)
    total = form(q, q, bar) - 2 * form(q, steady) + form(bar, doubled)
    return mpmath.re((p * total)[0]) / (2 * omega)
