"""Formulas as quotients of polynomials with rational coefficients.

A root, abs, min or max becomes one more unknown r >= 0 with an equation, such as r^2 = x.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from math import sin

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from twoscale.dynamics.elimination import DEGREE, TERMS, TooLargeError
from twoscale.model.constants import replaced
from twoscale.model.definedness import gates_of
from twoscale.model.functions import Defined
from twoscale.model.point import to_precise
from twoscale.model.smoothness import nodes_of

# The most roots in one system, and the highest.
RADICALS, INDEX = 8, 4
# A constant that is not algebraic, such as exp(-1), is right to so many digits.
ROUNDED_DIGITS = 40

Quotient = tuple[fmpq_mpoly, fmpq_mpoly]


class NotAlgebraicError(Exception):
    """A formula has no value, or holds a function that no polynomial equation defines."""


class Polynomials:
    """Converts formulas in the `symbols`, which are the first generators. Others have `values`.

    The generator of the first symbol of each group in `totals` stands for the sum of that group,
    and that of the first in `ratio` for its ratio to the generator of the second.
    Constants that must be rounded are also moved in their last digit, the way that `nudge` says.
    """

    def __init__(
        self,
        symbols: Sequence[sp.Symbol],
        values: Mapping[sp.Symbol, sp.Expr],
        totals: Sequence[Sequence[sp.Symbol]] = (),
        nudge: int = 1,
        ratio: tuple[sp.Symbol, sp.Symbol] | None = None,
    ) -> None:
        self.symbols, self.values, self.nudge = symbols, values, nudge
        self.context = fmpq_mpoly_ctx.get(("x", len(symbols) + RADICALS), "lex")
        self.one = self.context.constant(1)
        self._known = {s: (self.context.gen(k), self.one) for k, s in enumerate(symbols)}
        if ratio:
            self._known[ratio[0]] = _product(self(ratio[0]), self(ratio[1]))
        for first, *others in totals:
            self._known[first] = self(first)[0] - sum(self(x)[0] for x in others), self.one
        # The equation of each further unknown, and all that has been divided by.
        self.radicals: list[fmpq_mpoly] = []
        self.divisors: list[fmpq_mpoly] = []
        self.rounded = 0

    def __call__(self, e: sp.Expr) -> Quotient:
        """Return the numerator and the denominator. Raises NotAlgebraicError or TooLargeError."""
        if e not in self._known:
            self._known[e] = self._converted(e)
        return self._known[e]

    def _converted(self, e: sp.Expr) -> Quotient:
        if e.is_Rational:
            return self.one * fmpq(int(e.p), int(e.q)), self.one
        if e in self.values:
            return self(self.values[e])
        if any(self._is_constant(g) and self(g)[0].is_zero() for g in gates_of(e) - {e}):
            # A comparison that fails switches the other factors off, with their divisors.
            return 0 * self.one, self.one
        if e.is_Add or e.is_Mul:
            return reduce(_sum if e.is_Add else _product, map(self, e.args))
        if e.is_Pow:
            n = replaced(e.exp, self.values) if e.exp.free_symbols else e.exp
            if n.is_Rational and not self._is_constant(e.exp):
                # What a value of 0 has cancelled in the exponent still needs a value.
                self(e.exp)
            if n.is_Rational and n.q <= INDEX and abs(n.p) <= DEGREE:
                base = self(e.base) if n.q == 1 else self._root(e.base, int(n.q))
                return self._power(base, int(n.p))
        if self._is_constant(e):
            return self._constant(e)
        if e.func is Defined:
            self(e.args[0])
            return 0 * self.one, self.one
        if e.func is sp.Abs:
            return self._root(sp.Pow(e.args[0], 2, evaluate=False), 2)
        if e.func in (sp.Min, sp.Max):
            a, b = e.args[0], e.func(*e.args[1:], evaluate=False)
            gap = sp.Abs(a - b, evaluate=False)
            return self((a + b + (gap if e.func is sp.Max else -gap)) / 2)
        raise NotAlgebraicError

    def _is_constant(self, e: sp.Expr) -> bool:
        held = e.free_symbols
        return all(s in self.values and self.values[s].is_number for s in held)

    def _constant(self, e: sp.Expr) -> Quotient:
        if e.free_symbols:
            return self(replaced(e, self.values))
        near = sp.Float(to_precise(e, ROUNDED_DIGITS + 2), ROUNDED_DIGITS + 2)
        if not near.is_finite or abs(sp.log(abs(near) or 1)) > TERMS:
            raise NotAlgebraicError
        self.rounded += 1
        # Irregular weights, so that the moves do not cancel where the constants do.
        move = sp.Rational(round(self.nudge * (50 + 49 * sin(self.rounded**2))), 100)
        return self(sp.Rational(near) * (1 + move / 10**ROUNDED_DIGITS))

    def _power(self, base: Quotient, n: int) -> Quotient:
        if n < 0:
            if base[0].is_zero():
                raise NotAlgebraicError
            self.divisors.append(base[0])
            base = base[1], base[0]
        return reduce(_product, [base] * abs(n), (self.one, self.one))

    def _root(self, base: sp.Expr, index: int) -> Quotient:
        key = sp.Tuple(base, index)
        if key not in self._known:
            above, below = self(base)
            if (above * below).is_constant() and (above * below).leading_coefficient() < 0:
                raise NotAlgebraicError
            if len(self.radicals) == RADICALS:
                raise TooLargeError
            r = self.context.gen(len(self.symbols) + len(self.radicals))
            self.radicals.append(r**index * below - above)
            self._known[key] = r, self.one
        return self._known[key]


def populations(rates: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[list[sp.Symbol]]:
    """Return disjoint groups of variables whose sum enters a nonlinear term, as N does in S I/N."""
    sums = []
    for e in nodes_of(rates):
        moving = [a for a in e.args if a.has(*variables)] if e.is_Mul or e.is_Pow else []
        for factor in moving if e.is_Pow or len(moving) > 1 else ():
            for inner in sp.ordered(factor.atoms(sp.Add)):
                terms = [term.as_independent(*variables, as_Add=False) for term in inner.args]
                sums += [[x for x in variables if (c, x) in terms] for c, _ in terms]
    found: list[list[sp.Symbol]] = []
    for group in sorted(sums, key=len, reverse=True):
        if len(group) > 1 and all({*group}.isdisjoint(other) for other in found):
            found.append(group)
    return found


def substituted(q: Quotient, k: int, value: Quotient) -> Quotient:
    """Return q with `value` in the place of generator k."""
    x, degree = q[0].context().gen(k), int(max(p.degrees()[k] for p in q))
    if degree <= 0:
        return q

    def cleared(p: fmpq_mpoly) -> fmpq_mpoly:
        total, below = 0 * x, x**0
        for n in range(degree, -1, -1):
            head, p = divmod(p, x**n)
            total = _times(total, value[0]) + _times(head, below)
            below = _times(below, value[1])
        return total

    above, below = map(cleared, q)
    if below.is_zero():
        raise NotAlgebraicError
    common = above.gcd(below)
    return above / common, below / common


def _times(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if len(product := a * b) > TERMS:
        raise TooLargeError
    return product


def _product(a: Quotient, b: Quotient) -> Quotient:
    return _times(a[0], b[0]), _times(a[1], b[1])


def _sum(a: Quotient, b: Quotient) -> Quotient:
    common = a[1].gcd(b[1])
    left, right = b[1] / common, a[1] / common
    return _times(a[0], left) + _times(b[0], right), _times(a[1], left)
