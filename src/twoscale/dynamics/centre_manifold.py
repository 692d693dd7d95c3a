"""Stability where the linear terms leave it open: one zero eigenvalue, or one imaginary pair."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import inf, prod
from typing import Any

import mpmath
import sympy as sp

from twoscale.dynamics.magnitude import Magnitudes
from twoscale.dynamics.roots import newton
from twoscale.dynamics.stability import Linearisation
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.model.smoothness import bare, nodes_of
from twoscale.model.symbols import Mean, T

# The flow is read at a step of this many decades, and twice the span of its coefficients. The
# lowest power of the step then rules, however small its coefficient.
STEP_DECADES = 20
# The powers of the step that are looked for, each with more digits.
POWERS = (3, 14, 40)
MOST_DIGITS, MOST_DIGITS_WITH_MEANS = 40_000, 1000

Field = Callable[[Any], Any]


@dataclass(frozen=True)
class Centre:
    """`side` is -1 for asymptotically stable, 1 for unstable, and 0 for neither."""

    side: int
    why: str


class CentreManifold:
    """The flow along the neutral directions decides (Carr 1981, theorem 2)."""

    def __init__(self, linear: Linearisation) -> None:
        self.linear, field = linear, linear.field
        self.rates = field.formulas(bare(field.rhs[i]) for i in linear.free)
        self.basis = field.formulas(linear.basis)
        self.magnitudes = Magnitudes(
            field,
            (
                [f, *linear.state, *(field.at(e, linear.state) for e in f.atoms(sp.Function))]
                for f in self.rates.expressions
            ),
        )
        powers = (e for e in nodes_of(self.rates.expressions) if e.is_Pow and not e.exp.is_Integer)
        state = set(field.variables)
        self.powers = field.formulas(
            e.exp for e in powers if e.base.has(*state) and not e.exp.has(T, *state)
        )
        has_means = any(e.has(Mean) for e in (*field.rhs, *linear.state))
        self.most_digits = MOST_DIGITS_WITH_MEANS if has_means else MOST_DIGITS

    @cached_property
    def multiplicity(self) -> float:
        """The highest power that the flow can begin with at an isolated equilibrium (Bezout)."""
        variables = self.linear.field.variables
        rates = self.rates.expressions
        if not all(f.is_rational_function(*variables) for f in rates):
            return inf
        return prod(max(1, _degrees(f, variables)[0]) for f in rates)

    def classify(self, point: Point, extra_digits: int = 0) -> Centre:
        """Raises SolveError if the terms that this reads do not decide."""
        linear = self.linear
        varies = linear.field.varies([*self.rates.expressions, *linear.state])
        if (varies or linear.size > 1) and not linear.is_smooth(point):
            raise SolveError("the rates have no derivative at this state")
        if varies:
            raise SolveError("the linear terms are neutral, and the rates change in time")
        eps = self.magnitudes.small_eps(point)
        decades = STEP_DECADES + 2 * self.magnitudes.span(point, eps) / self._least_gap(point, eps)
        for power in (p for p in POWERS if (p + 2) * decades <= self.most_digits):
            with mpmath.workdps(round((power + 2) * decades) + extra_digits):
                if found := self._read(point, eps, mpmath.mpf(10) ** -round(decades), power):
                    return found
        raise SolveError("the linear terms do not decide, and the other terms are too weak to read")

    def _least_gap(self, point: Point, eps: float) -> float:
        """Return the least difference of two powers of the state, the whole ones among them.

        x^a outweighs c x only where x^(1 - a) < 1/c, which for a near 1 is a tiny step.
        """
        if not self.powers.expressions:
            return 1.0
        fractions = sorted({0.0, 1.0, *(self.powers(point, eps) % 1).tolist()})
        return min(high - low for low, high in pairwise(fractions))

    def _read(self, point: Point, eps: float, step: Any, power: int) -> Centre | None:
        """Return what the terms up to this power decide, at the working precision."""
        linear, digits = self.linear, mpmath.mp.dps
        centre = mpmath.matrix(linear.place.precise(point, eps, digits=digits))
        basis = mpmath.matrix(linear.square(self.basis.precise(point, eps, digits=digits)))
        noise = step ** (power + 1)

        def rates(z: Any) -> Any:
            return mpmath.matrix(
                self.rates.precise(point, eps, 0, centre + basis * z, digits=digits)
            )

        def allowed(z: Any) -> bool:
            # A step below 0 counts only at first order: the rest is the manifold's curvature.
            below = any(x < -(step**1.5) for x in centre + basis * z)
            return not (below and linear.field.model.nonnegative)

        rate: Field
        if linear.size == 1:
            q, rate = mpmath.matrix([1]), lambda s: rates(mpmath.matrix([s]))[0]
        else:
            matrix = mpmath.matrix(linear.limit(point, digits, eps))
            roots, p, q = _neutral_mode(matrix, step)
            if len(roots) == 2 and (omega := mpmath.im(roots[-1])) > step:
                return self._hopf(point, _lyapunov(matrix, rates, p, q, omega, step), step)
            if len(roots) != 1:
                raise SolveError(
                    f"{len(roots)} eigenvalues are neutral, and no test here decides that"
                )
            p, q = p.apply(mpmath.re), q.apply(mpmath.re)
            rate = _bifurcation_function(matrix, rates, p, q, noise, 4 * power)
        steps = [s for s in (step, -step) if allowed(s * q)] or [step, -step]
        outward = [v * mpmath.sign(s) for s in steps if mpmath.isfinite(v := rate(s))]
        opening = "the linear terms do not decide, and"
        if any(v > noise for v in outward):
            return Centre(1, f"{opening} the flow leads away along the neutral direction")
        if outward and all(v < -noise for v in outward):
            return Centre(-1, f"{opening} the flow returns along the neutral direction")
        if outward and self.multiplicity <= power:
            return Centre(0, "the point lies on a curve of equilibria")
        return None

    def _hopf(self, point: Point, coefficient: Any, noise: Any) -> Centre:
        if not self.linear.regularity.is_analytic(point):
            raise SolveError("a pair of eigenvalues is imaginary, and the rates are not smooth")
        if abs(coefficient) > noise:
            size = mpmath.nstr(coefficient, 3)
            why = f"a pair of eigenvalues is imaginary, with Lyapunov coefficient {size}"
            return Centre(int(mpmath.sign(coefficient)), why)
        if not self.linear.anywhere.stateful:
            return Centre(0, "the system is linear, with a pair of imaginary eigenvalues")
        raise SolveError("a pair of eigenvalues is imaginary, and the Lyapunov coefficient is 0")


def _neutral_mode(matrix: Any, width: Any) -> tuple[list[Any], Any, Any]:
    """Return the eigenvalues on the axis, from below, and p and q of the last with p q = 1."""
    roots, left, right = mpmath.eig(matrix, left=True)
    neutral = [k for k, z in enumerate(roots) if abs(mpmath.re(z)) <= width]
    if not neutral or any(mpmath.re(z) > width for z in roots):
        raise SolveError("the eigenvalues do not confirm that the linear terms are neutral")
    neutral.sort(key=lambda k: mpmath.im(roots[k]))
    p, q = left[neutral[-1], :], right[:, neutral[-1]]
    q /= max(q, key=abs)
    return [roots[k] for k in neutral], p / ((p * q)[0] or 1), q


def _degrees(e: sp.Expr, variables: tuple[sp.Symbol, ...]) -> tuple[int, int]:
    """Return bounds on the degrees of the numerator and the denominator of a rational formula."""
    if not e.has(*variables) or e.is_Symbol:
        return int(e in variables), 0
    if e.is_Pow:
        above, below = (int(abs(e.exp)) * d for d in _degrees(e.base, variables))
        return (above, below) if e.exp > 0 else (below, above)
    parts = [_degrees(a, variables) for a in e.args]
    below = sum(d for _, d in parts)
    return sum(n for n, _ in parts) if e.is_Mul else below + max(n - d for n, d in parts), below


def _bifurcation_function(
    matrix: Any, rates: Field, p: Any, q: Any, noise: Any, passes: int
) -> Field:
    """Return c(s), where f(s q + w) = c q and p w = 0 (Lyapunov and Schmidt)."""
    inverse = (matrix - q * p) ** -1 * (mpmath.eye(len(q)) - q * p)

    def rate(s: Any) -> Any:
        values = []

        def correction(z: Any) -> Any:
            values.append(rates(z))
            return inverse * values[-1] if all(map(mpmath.isfinite, values[-1])) else None

        small = noise * mpmath.sqrt(abs(s))
        found = newton(
            correction, s * q, converged=lambda _, step: mpmath.norm(step) < small, steps=passes
        )
        if not all(map(mpmath.isfinite, values[-1])):
            return mpmath.nan
        if found is None:
            raise SolveError(
                "the linear terms do not decide, and the centre manifold was not found"
            )
        return (p * values[-1])[0]

    return rate


def _lyapunov(matrix: Any, rates: Field, p: Any, q: Any, omega: Any, step: Any) -> Any:
    """Return the first Lyapunov coefficient, where J q = i omega q (Kuznetsov 2004, section 5.4).

    The derivatives are central differences, with errors near step^2.
    """

    def real_form(*vectors: Any) -> Any:
        total = mpmath.zeros(len(q), 1)
        for signs in product((1, -1), repeat=len(vectors)):
            direction = sum((s * v for s, v in zip(signs, vectors, strict=True)), 0 * total)
            total += prod(signs) * rates(step * direction)
        return total / (2 * step) ** len(vectors)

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
