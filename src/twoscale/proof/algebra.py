"""Expressions as ratios of polynomials in symbols and atoms. Only for expressions with a value."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from fractions import Fraction
from functools import reduce

import sympy as sp

from twoscale.model.constants import replaced
from twoscale.model.functions import Lambert
from twoscale.model.smoothness import is_continuous
from twoscale.model.symbols import PHASE, Mean, symbols_of
from twoscale.proof.atoms import Atoms, CasesError
from twoscale.proof.logic import Literal, guards, nodes_of
from twoscale.proof.means import exact_mean
from twoscale.proof.ratio import Ratio, number
from twoscale.proof.signs import Signs
from twoscale.proof.work import GaveUpError, spend

# sin(n x) is written in sin(x) and cos(x) up to this n.
_MULTIPLE = 16


class View(Enum):
    """How far functions are taken apart. The coarser the view, the shorter the polynomials."""

    # A sum such as 1 + a sin(t), whose sign is known, is one atom.
    COARSE = auto()
    # Each exponential, sine and mean is one atom, which keeps its sign in view.
    WHOLE = auto()
    # Atoms are written in as few others as can be, as identities need: exp(a + b) is
    # exp(a) exp(b), angles are added out and means are integrated.
    RELATED = auto()


def is_wave(e: sp.Basic) -> bool:
    """Return whether e is a sum in which a term has a sine or a cosine as a factor."""
    factors = (f for term in e.args for f in sp.Mul.make_args(term))
    return (
        bool(e.is_Add) and len(e.args) <= 3 and any(isinstance(f, sp.sin | sp.cos) for f in factors)
    )


class Algebra:
    """Writes formulas as rational functions of the generators of one case."""

    def __init__(self, signs: Signs, symbols: Iterable[sp.Symbol], view: View) -> None:
        self.signs, self.facts, self.view = signs, signs.facts, view
        self.related = view is View.RELATED
        self.atoms = Atoms(signs, related=self.related)
        # Each integrand with its mean.
        self._means: list[tuple[Ratio, Ratio]] = []
        self._known: dict[sp.Basic, Ratio] = {x: Ratio.of(self.facts.new(x)) for x in symbols}
        self._units: dict[sp.Expr, sp.Rational] = {}
        self._periods: set[sp.Expr] = set()

    def __call__(self, e: sp.Expr) -> Ratio:
        """Raises CasesError if the result depends on a sign that the facts leave open."""
        if e not in self._known:
            spend(40)
            self._known[e] = self._converted(e)
        return self._known[e]

    def anticipate(self, expressions: Iterable[sp.Expr]) -> None:
        """Choose for each term of an angle a unit of which its other coefficients are multiples."""
        for e in nodes_of(expressions) if self.related else ():
            if isinstance(e, sp.sin | sp.cos | sp.tan):
                for term, c in _terms(e.args[0]):
                    self._units[term] = abs(sp.gcd(c, self._units.get(term, c)))

    def _converted(self, e: sp.Expr) -> Ratio:
        total, atoms = self.facts.total, self.atoms
        if e.is_Rational:
            return number(_fraction(e))
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul:
            return number(0) if self._is_off(e) else Ratio.product(map(self, e.args))
        if e.is_Pow:
            return self._power(e.base, e.exp)
        if e in (sp.pi, sp.E):
            return atoms.pi() if e == sp.pi else atoms.exp(number(1))
        if isinstance(e, Mean):
            return self._mean(e)
        if isinstance(e, sp.Min | sp.Max):
            return self(reduce(lambda a, b: self._extreme(a, b, isinstance(e, sp.Max)), e.args))
        if not e.args:
            raise GaveUpError
        u = e.args[0]
        if isinstance(e, sp.Abs):
            return self(self._extreme(u, -u, True))
        if isinstance(e, sp.sign | sp.Heaviside):
            return self._step(u, (0, _fraction(e.args[1]), 1) if e.args[1:] else (-1, 0, 1))
        if isinstance(e, sp.exp | sp.log):
            return (atoms.exp if isinstance(e, sp.exp) else atoms.log)(self(u))
        if isinstance(e, sp.sin | sp.cos | sp.tan):
            cos, sin = self._turn(u)
            return sin * cos**-1 if isinstance(e, sp.tan) else sin if isinstance(e, sp.sin) else cos
        if isinstance(e, sp.sinh | sp.cosh | sp.tanh):
            up = atoms.exp(self(u))
            sinh, cosh = (total(up, number(s) * up**-1) * number(Fraction(1, 2)) for s in (-1, 1))
            return {sp.sinh: sinh, sp.cosh: cosh, sp.tanh: sinh * cosh**-1}[e.func]
        if isinstance(e, Lambert):
            return atoms.lambert(self(u))
        if isinstance(e, sp.floor | sp.ceiling | sp.atan | sp.asin | sp.acos):
            return atoms.other(e.func, self(u))
        raise GaveUpError

    def _is_off(self, product: sp.Expr) -> bool:
        """Return whether a factor is a condition that fails. The others then need no value."""
        conditions = [f for f in product.args if f.has(sp.Heaviside) and _is_condition(f)]
        partial = [f for f in conditions if guards([f])]
        if any(not self(f).constant for f in conditions if f not in partial):
            return True
        if partial[1:]:
            # Either may be the one without a value.
            raise GaveUpError
        return any(not self(f).constant for f in partial)

    def _sum(self, e: sp.Expr) -> Ratio:
        r = self.facts.total(*map(self, e.args))
        if self.view is View.COARSE and is_wave(e) and (side := self.signs.side(r, strict=True)):
            x = self.atoms.opaque(e * side, lambda: e * side)
            self.signs.assume(x, True)
            return number(side) * x
        return r

    def _power(self, base: sp.Expr, n: sp.Expr) -> Ratio:
        if n.is_Integer:
            return self(base) ** int(n)
        if n.is_Rational:
            power = self.atoms.power(self(base), _fraction(n))
            if n == sp.S.Half:
                self._beside_a_square(base, power)
            return power
        side = self.signs.side
        if side(self(base), strict=True) == 1:
            return self.atoms.exp(self(n) * self.atoms.log(self(base)))
        if side(self(base), strict=False) != 1 or side(self(n), strict=True) != 1:
            raise GaveUpError
        if self(base).constant:
            raise CasesError(Literal(base, ">"), Literal(base, "=="))
        return number(0)

    def _beside_a_square(self, base: sp.Expr, root: Ratio) -> None:
        """Compare sqrt(b^2 + r) with b by the sign of r, as the quadratic formula calls for."""
        total, signs = self.facts.total, self.signs
        for square in (t for t in base.args if base.is_Add and t.is_Pow and t.exp == 2):
            b, rest = self(square.base), self(base - square)
            strict = bool(side := signs.side(rest, strict=True))
            if (side := side or signs.side(rest, strict=False)) > 0:
                for gap in (total(root, b), total(root, -b)):
                    signs.assume(gap, strict, defining=True)
            elif side and (sign := signs.side(b, strict=False)):
                signs.assume(total(number(sign) * b, -root), strict, defining=True)

    def _extreme(self, a: sp.Expr, b: sp.Expr, largest: bool) -> sp.Expr:
        difference = a if b == -a else a - b
        side = self.signs.side(self(difference), strict=False)
        if not side:
            raise CasesError(Literal(difference, ">="), Literal(-difference, ">"))
        return a if (side > 0) == largest else b

    def _step(self, u: sp.Expr, values: tuple[int, int | Fraction, int]) -> Ratio:
        below, at_zero, above = values
        if side := self.signs.side(self(u), strict=True):
            return number(values[side + 1])
        up, down = (self.signs.side(r, strict=False) == 1 for r in (self(u), -self(u)))
        if (up and down) or (up and at_zero == above) or (down and at_zero == below):
            return number(at_zero)
        if at_zero in (below, above):
            first = Literal(u, ">=" if at_zero == above else ">")
            raise CasesError(first, first.negated())
        raise CasesError(Literal(u, ">"), Literal(-u, ">"), Literal(u, "=="))

    def _turn(self, angle: sp.Expr) -> tuple[Ratio, Ratio]:
        """Return the cosine and the sine of an angle."""
        if not self.related:
            return self.atoms.turn(self(angle))
        cos, sin = number(1), number(0)
        for term, c in _terms(angle):
            n = c / self._units.get(term, c)
            n = int(n) if n.is_Integer and abs(n) <= _MULTIPLE else 1
            if term == sp.pi and not sp.cos(c * term).has(sp.cos, sp.sin):
                n, (a, b) = 1, (self(sp.cos(c * term)), self(sp.sin(c * term)))
            else:
                a, b = self.atoms.turn(self(c / abs(n) * term))
            for _ in range(abs(n)):
                cos, sin = self.facts.total(cos * a, -sin * b), self.facts.total(sin * a, cos * b)
        return cos, sin

    def _mean(self, e: Mean) -> Ratio:
        f, period = e.args
        closed = exact_mean(e) if self.related else None
        if closed is not None:
            return self(closed)
        # Facts about the integrand's atoms hold on its own window only.
        self._periods.add(period)
        if len(self._periods) > 1 or f.has(Mean):
            return self.atoms.opaque(e, lambda: e)
        try:
            integrand = self(f)
        except CasesError:
            return self.atoms.opaque(e, lambda: e)
        generators = self.facts.generators
        moving = {
            p: k
            for p, k in integrand.factors.items()
            if PHASE in symbols_of(generators[i] for i in p.generators)
        }
        if not moving:
            return integrand
        varying = Ratio(Fraction(1), moving)
        if self.related and min(moving.values()) > 0:
            # Its denominator has cancelled.
            closed = exact_mean(Mean(varying.expression(generators), period))
        average = self.atoms.mean(varying, period) if closed is None else self(closed)
        mean = integrand * varying**-1 * average
        if side := self._sign_somewhere(e, integrand):
            self.signs.assume(number(side) * mean, True, defining=True)
        if (bound := self._jensen(e)) is not None:
            self.signs.assume(self.facts.total(mean, -self(bound)), False, defining=True)
        for other, value in self._means:
            self.atoms.same_sign(
                self.facts.total(integrand, -other), self.facts.total(mean, -value)
            )
        self._means.append((integrand, mean))
        return mean

    def _jensen(self, e: Mean) -> sp.Expr | None:
        """Return f(mean(u)), which is at most mean(f(u)) for f = exp, and for 1/u where u > 0."""
        f, period = e.args
        reciprocal = f.is_Pow and f.exp == -1 and self.signs.side(self(f.base), strict=True) > 0
        if not (reciprocal or isinstance(f, sp.exp)):
            return None
        inner = exact_mean(Mean(f.args[0], period))
        return None if inner is None else 1 / inner if reciprocal else sp.exp(inner)

    def _sign_somewhere(self, e: Mean, integrand: Ratio) -> int:
        """A continuous function >= 0 has a positive mean if it is positive at one time."""
        f, period = e.args
        side = self.signs.side(integrand, strict=False)
        if not side or self.signs.side(integrand, strict=True) or not is_continuous([f], [PHASE]):
            return 0
        values = (replaced(f, {PHASE: period * sp.Rational(k, 4)}) for k in range(3))
        with suppress(CasesError):
            return side * any(self.signs.side(self(x), strict=True) == side for x in values)
        return 0


def _is_condition(e: sp.Expr) -> bool:
    """Return whether e is made of comparisons and numbers, as the value of `a or b` is."""
    if e.is_Add or e.is_Mul or e.is_Pow:
        return all(map(_is_condition, e.args))
    return e.is_Rational or isinstance(e, sp.Heaviside)


def _fraction(e: sp.Expr) -> Fraction:
    return Fraction(int(e.p), int(e.q))


def _terms(angle: sp.Expr) -> list[tuple[sp.Expr, sp.Rational]]:
    spend(200)
    return [term.as_coeff_Mul()[::-1] for term in sp.Add.make_args(sp.expand_mul(angle))]
