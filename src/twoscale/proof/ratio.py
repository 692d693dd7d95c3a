"""Rational functions kept as products of polynomials, so that no gcd is ever needed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from math import lcm

import sympy as sp

from twoscale.proof.polynomial import ONE, Polynomial, exponents
from twoscale.proof.work import GaveUpError, spend


@dataclass(frozen=True)
class Ratio:
    """constant * prod(factor^power). Factors are primitive, with a positive leading term."""

    constant: Fraction
    factors: Mapping[Polynomial, int] = field(default_factory=dict)

    @classmethod
    def of(cls, p: Polynomial, likely: Iterable[Polynomial] = ()) -> Ratio:
        """Return a polynomial with its common monomial and any `likely` factors taken out."""
        if not p.support:
            return cls(Fraction(p.terms.get(0, 0)))
        constant, p = p.primitive()
        if p.terms[max(p.terms)] < 0:
            constant, p = -constant, -p
        common = p.common_monomial()
        factors = Counter({Polynomial.generator(i): k for i, k in exponents(common)})
        if common:
            p = Polynomial({m - common: c for m, c in p.terms.items()})
        for factor in likely:
            while len(factor) > 1 and (quotient := p.quotient(factor)) is not None:
                factors[factor] += 1
                p = quotient
        if p.support:
            factors[p] += 1
        return cls(Fraction(constant), dict(factors))

    @classmethod
    def product(cls, parts: Iterable[Ratio]) -> Ratio:
        constant, factors = Fraction(1), Counter[Polynomial]()
        for part in parts:
            spend(10 + 2 * len(part.factors))
            constant *= part.constant
            factors.update(part.factors)
        return cls(constant, {f: k for f, k in factors.items() if k and constant})

    @classmethod
    def total(cls, parts: Sequence[Ratio], reduced: Callable[[Polynomial], Polynomial]) -> Ratio:
        """Return a sum. `reduced` applies the relations among the generators."""
        parts = [part for part in parts if part.constant]
        if len(parts) <= 1:
            return parts[0] if parts else cls(Fraction(0))
        common, tops = cls.over_common_factor(parts)
        seen = dict.fromkeys(f for part in parts for f in part.factors)
        return common * cls.of(reduced(Polynomial.total(tops)), seen)

    @classmethod
    def over_common_factor(cls, parts: Sequence[Ratio]) -> tuple[Ratio, list[Polynomial]]:
        """Write the parts as one ratio times a polynomial for each."""
        seen = dict.fromkeys(f for part in parts for f in part.factors)
        least = {f: min(part.factors.get(f, 0) for part in parts) for f in seen}
        scale = Fraction(1, lcm(*(part.constant.denominator for part in parts)))
        common = cls(scale, {f: k for f, k in least.items() if k})
        inverse = common**-1
        return common, [(part * inverse).numerator() for part in parts]

    def __hash__(self) -> int:
        return hash((self.constant, frozenset(self.factors.items())))

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.product((self, other))

    def __neg__(self) -> Ratio:
        return Ratio(-self.constant, self.factors)

    def __pow__(self, n: int) -> Ratio:
        if n < 0 and not self.constant:
            raise GaveUpError
        spend(abs(n) * (self.constant.numerator * self.constant.denominator).bit_length())
        return Ratio(self.constant**n, {f: k * n for f, k in self.factors.items() if n})

    def unscaled(self) -> Ratio:
        """Return the positive multiple whose constant is 1, 0 or -1."""
        return Ratio(self.constant / (abs(self.constant) or 1), self.factors)

    def numerator(self) -> Polynomial:
        above = sorted((f**k for f, k in self.factors.items() if k > 0), key=len)
        return reduce(Polynomial.__mul__, above, ONE * self.constant.numerator)

    def expression(self, generators: Sequence[sp.Expr]) -> sp.Expr:
        powers = (f.expression(generators) ** k for f, k in self.factors.items())
        return sp.Mul(sp.Rational(self.constant.numerator, self.constant.denominator), *powers)


def number(value: int | Fraction) -> Ratio:
    return Ratio(Fraction(value))
