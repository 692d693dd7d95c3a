"""Factor differences of formulas, and solve them for one unknown. A result is only a guess.

SymPy's own factoring takes minutes in twenty names, where FLINT's takes milliseconds.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from twoscale.budget import checkpoint
from twoscale.model.smoothness import bare

# FLINT cannot be interrupted, so no product may take more multiplications of terms than this,
# and no polynomial with more terms than the second is factored.
_PRODUCT, _FACTORED = 2_000_000, 5_000

Fraction = tuple[fmpq_mpoly, fmpq_mpoly]


class TooLargeError(ArithmeticError):
    """A formula has too many terms once it is multiplied out."""


def factored(e: sp.Expr) -> sp.Expr:
    """Return a product of irreducible factors, in which roots and function values are names.

    Raises ArithmeticError if the formula is too large, or divides by 0.

    >>> a, b = sp.symbols("a b")
    >>> factored(a / b - b / a)
    (a - b)*(a + b)/(a*b)
    """
    ring = _Ring(e)
    return ring.factored(*ring.fraction(ring.formula))


def solutions(e: sp.Expr, unknown: sp.Symbol) -> Iterator[sp.Expr]:
    """Yield the values of the unknown at which a factor of e that is linear in it vanishes."""
    ring = _Ring(e)
    if [g for g in ring.generators if g.has(unknown)] != [unknown]:
        return
    i = ring.generators.index(unknown)
    for factor, _ in _factors(ring.fraction(ring.formula)[0])[1]:
        if factor.degrees()[i] == 1:
            slope = factor.derivative(i)
            yield ring.factored(slope * ring.context.gen(i) - factor, slope)


def _factors(p: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    if len(p) > _FACTORED:
        raise TooLargeError
    return p.factor()


def _times(p: fmpq_mpoly, q: fmpq_mpoly) -> fmpq_mpoly:
    if len(p) * len(q) > _PRODUCT:
        raise TooLargeError
    return p * q


def _split(e: sp.Expr) -> tuple[sp.Expr, int]:
    """Return (g, n) with e = g^n, so that exp(-2x) and x^(3/2) are powers of exp(x) and sqrt(x)."""
    if isinstance(e, sp.exp):
        scale, rest = factored(e.exp).as_coeff_Mul(rational=True)
        return sp.exp(rest / scale.q, evaluate=False), scale.p
    if e.is_Pow and e.exp.is_Rational:
        return sp.Pow(factored(e.base), sp.Rational(1, e.exp.q), evaluate=False), e.exp.p
    return e, 1


class _Ring:
    """Rational functions of the names, roots and function values of one formula."""

    def __init__(self, e: sp.Expr) -> None:
        self.formula = bare(e)
        self._powers: dict[sp.Expr, tuple[sp.Expr, int]] = {}
        self._collect(self.formula)
        self.generators = sorted({g for g, _ in self._powers.values()}, key=sp.default_sort_key)
        self.context = fmpq_mpoly_ctx.get((("x", len(self.generators) + 1),), "lex")
        self.fraction = cache(self._fraction)

    def _collect(self, e: sp.Expr) -> None:
        if e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer):
            for argument in e.args:
                self._collect(argument)
        elif not e.is_Rational and e not in self._powers:
            self._powers[e] = _split(e)

    def _fraction(self, e: sp.Expr) -> Fraction:
        checkpoint()
        one = self.context.constant(1)
        if e.is_Rational:
            return one * fmpq(e.p, e.q), one
        if e in self._powers:
            generator, n = self._powers[e]
            return self._power((self.context.gen(self.generators.index(generator)), one), n)
        if e.is_Pow:
            return self._power(self.fraction(e.base), int(e.exp))
        above, below = self.fraction(e.args[0])
        for p, q in map(self.fraction, e.args[1:]):
            above = _times(above, p) if e.is_Mul else _times(above, q) + _times(p, below)
            below = _times(below, q)
            common = above.gcd(below)
            above, below = above / common, below / common
        return above, below

    def _power(self, base: Fraction, n: int) -> Fraction:
        p, q = base if n > 0 else base[::-1]
        if q.is_zero():
            raise ZeroDivisionError
        above = below = self.context.constant(1)
        for _ in range(abs(n)):
            above, below = _times(above, p), _times(below, q)
        return above, below

    def factored(self, above: fmpq_mpoly, below: fmpq_mpoly) -> sp.Expr:
        constant, powers = sp.S.One, []
        for p, side in ((above, 1), (below, -1)):
            scale, factors = _factors(p)
            constant *= sp.Rational(int(scale.p), int(scale.q)) ** side
            powers += [self._expression(factor) ** (side * int(n)) for factor, n in factors]
        product = sp.Mul(*powers)
        # A plain product would multiply the number into a lone sum.
        lone = product.is_Add and constant not in (0, 1)
        return sp.Mul(constant, product, evaluate=False) if lone else constant * product

    def _expression(self, p: fmpq_mpoly) -> sp.Expr:
        terms = []
        for powers, c in p.terms():
            factors = (g ** int(n) for g, n in zip(self.generators, powers, strict=False) if n)
            terms.append(sp.Mul(sp.Rational(int(c.p), int(c.q)), *factors))
        return sp.Add(*terms)
