"""Sparse polynomials with whole coefficients, in generators that are added as a proof goes.

A monomial is one integer with a field of bits for each exponent, so a product is a sum. SymPy's
rings fix their generators in advance and cannot count work. FLINT does the factoring.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from math import gcd
from operator import or_

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from twoscale.proof.work import GaveUpError, spend

BITS = 12
GENERATORS = 400
FIELD = (1 << BITS) - 1
# The lowest bit of each exponent, and the highest, which shows an overflow or a borrow.
ODD = sum(1 << (BITS * i) for i in range(GENERATORS))
_CARRY = ODD << (BITS - 1)
# The cost of one operation beyond its terms.
_OVERHEAD = 12


def field(i: int) -> int:
    """Return the mask of generator i's exponent."""
    return FIELD << (BITS * i)


def exponents(monomial: int) -> Iterator[tuple[int, int]]:
    """Yield each generator of a monomial with its exponent, the latest first."""
    while monomial:
        i = (monomial.bit_length() - 1) // BITS
        k = monomial >> (BITS * i)
        monomial -= k << (BITS * i)
        yield i, k


def divides(a: int, b: int) -> bool:
    return a <= b and not (b - a) & _CARRY


class Polynomial:
    """An immutable map from monomials to coefficients other than 0."""

    def __init__(self, terms: dict[int, int]) -> None:
        self.terms = terms

    @classmethod
    def generator(cls, i: int) -> Polynomial:
        if i >= GENERATORS:
            raise GaveUpError
        return cls({1 << (BITS * i): 1})

    @classmethod
    def total(cls, parts: Iterable[Polynomial]) -> Polynomial:
        terms: dict[int, int] = defaultdict(int)
        for part in parts:
            spend(len(part) + _OVERHEAD)
            for m, c in part.terms.items():
                terms[m] += c
        return cls({m: c for m, c in terms.items() if c})

    def __len__(self) -> int:
        return len(self.terms)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self.terms.items()))

    @cached_property
    def support(self) -> int:
        """A mask that meets `field(i)` exactly if generator i occurs. 0 for a constant."""
        return reduce(or_, self.terms, 0)

    @cached_property
    def generators(self) -> list[int]:
        return [i for i, _ in exponents(self.support)]

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial.total((self, other))

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial | int) -> Polynomial:
        if isinstance(other, int):
            spend(len(self) + _OVERHEAD)
            return Polynomial({m: c * other for m, c in self.terms.items()} if other else {})
        spend(len(self) * len(other) + _OVERHEAD)
        terms: dict[int, int] = defaultdict(int)
        for a, c in self.terms.items():
            for b, d in other.terms.items():
                terms[a + b] += c * d
        product = Polynomial({m: c for m, c in terms.items() if c})
        if product.support & _CARRY:
            raise GaveUpError
        return product

    def __pow__(self, n: int) -> Polynomial:
        return reduce(Polynomial.__mul__, [self] * n) if n else ONE

    def primitive(self) -> tuple[int, Polynomial]:
        """Return the positive common factor of the coefficients, and what is left."""
        common = gcd(*self.terms.values())
        if common <= 1:
            return 1, self
        return common, Polynomial({m: c // common for m, c in self.terms.items()})

    def common_monomial(self) -> int:
        common = min(self.terms)
        for m in self.terms:
            if not divides(common, m):
                least = ((i, min(k, m >> (BITS * i) & FIELD)) for i, k in exponents(common))
                common = sum(k << (BITS * i) for i, k in least)
        return common

    def coefficients(self, i: int) -> list[Polynomial]:
        """Return the coefficients of the powers 0, 1, ... of generator i."""
        spend(len(self) + _OVERHEAD)
        shift = BITS * i
        parts: dict[int, dict[int, int]] = defaultdict(dict)
        for m, c in self.terms.items():
            k = m >> shift & FIELD
            parts[k][m - (k << shift)] = c
        return [Polynomial(parts[k]) for k in range(max(parts, default=0) + 1)]

    def quotient(self, divisor: Polynomial) -> Polynomial | None:
        """Return self/divisor if that is a polynomial. The divisor is primitive."""
        spend(_OVERHEAD)
        top, lowest = max(divisor.terms), min(self.terms) - min(divisor.terms)
        if not divides(min(divisor.terms), min(self.terms)):
            return None
        rest, found = dict(self.terms), {}
        while rest:
            spend(len(divisor) + len(rest) // 8)
            m = max(rest)
            c, remainder = divmod(rest[m], divisor.terms[top])
            if remainder or m & _CARRY or not divides(top, m) or m - top < lowest:
                return None
            found[m - top] = c
            for b, d in divisor.terms.items():
                key = m - top + b
                rest[key] = rest.get(key, 0) - c * d
                if not rest[key]:
                    del rest[key]
        return Polynomial(found)

    def expression(self, generators: Sequence[sp.Expr]) -> sp.Expr:
        powers = ((c, (generators[i] ** k for i, k in exponents(m))) for m, c in self.terms.items())
        return sp.Add(*(sp.Mul(c, *factors) for c, factors in powers))

    def to_sympy(self) -> sp.Poly:
        """Return the polynomial over its own generators, named by their positions."""
        shifts = [BITS * i for i in self.generators]
        terms = {tuple(m >> s & FIELD for s in shifts): c for m, c in self.terms.items()}
        return sp.Poly.from_dict(terms, *sp.symbols(f"x:{len(shifts)}"), domain=sp.ZZ)

    def factors(self) -> list[tuple[Polynomial, int]]:
        """Return the irreducible factors with their multiplicities; the first is a constant."""
        degree = max(sum(k for _, k in exponents(m)) for m in self.terms)
        spend(2_000 + 2 * degree * len(self) * len(self.generators) ** 2)
        shifts = [BITS * i for i in self.generators]

        def back(f: fmpq_mpoly) -> Polynomial:
            placed = (sum(int(k) << s for k, s in zip(m, shifts, strict=True)) for m in f.monoms())
            return Polynomial(dict(zip(placed, map(int, f.coeffs()), strict=True)))

        # The factors come primitive and whole. The ring over Z overflows on long coefficients.
        ring = fmpq_mpoly_ctx.get(("x", len(shifts)), "lex")
        terms = {tuple(m >> s & FIELD for s in shifts): c for m, c in self.terms.items()}
        constant, found = ring.from_dict(terms).factor()
        return [(ONE * int(constant), 1), *((back(f), int(k)) for f, k in found)]


ZERO = Polynomial({})
ONE = Polynomial({0: 1})
