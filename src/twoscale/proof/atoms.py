"""Generators for roots, exponentials, logarithms, sines and means, with what is true of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from fractions import Fraction

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from twoscale.model.constants import build
from twoscale.model.functions import Lambert
from twoscale.model.symbols import Mean
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import UnsureError, ends
from twoscale.proof.logic import Literal
from twoscale.proof.polynomial import ONE, Polynomial
from twoscale.proof.ratio import Ratio, number
from twoscale.proof.signs import ASIDE, Signs
from twoscale.proof.work import GaveUpError, attempt, spend

# exp(c u) is a power of exp(u) if c's numerator and denominator are at most this.
_POWER = 24
# Bounds on a constant such as pi; longer ones slow down every step that uses them.
_CONSTANT_BITS = 48
_ONE, _HALF = number(1), number(Fraction(1, 2))


class CasesError(Exception):
    """The proof must go on in cases. The arguments are literals, one of which always holds."""


class Atoms:
    """Makes a generator for each function value, and records the inequalities that it obeys."""

    def __init__(self, signs: Signs, *, related: bool) -> None:
        self.signs, self.facts, self.related = signs, signs.facts, related
        self._made: dict[Hashable, Ratio] = {}
        # Pairs (u, exp(u)), from exponentials and from logarithms.
        self._pairs: list[tuple[Ratio, Ratio]] = []

    def opaque(self, key: Hashable, meaning: Callable[[], sp.Expr]) -> Ratio:
        """Return the generator for a key. Of a new one nothing is known, unless it is a number."""
        if key not in self._made:
            spend(500)
            e = meaning()
            x = self._made[key] = Ratio.of(self.facts.new(e))
            if not e.free_symbols and not e.has(Mean):
                with suppress(UnsureError):
                    low, high = ends(Enclosure({}, _CONSTANT_BITS)(e))
                    self._at_least(x, number(low))
                    self._at_least(number(high), x)
        return self._made[key]

    def pi(self) -> Ratio:
        return self.opaque(sp.pi, lambda: sp.pi)

    def power(self, base: Ratio, n: Fraction) -> Ratio:
        """Return base^n for a base that is at least 0."""
        if not base.constant:
            return base
        parts = self._nonnegative_factors(base)
        return Ratio.product(self._root(p, k * n) for p, k in parts)

    def exp(self, u: Ratio) -> Ratio:
        weights = self._combination(u)
        if weights is not None:
            pairs = zip(list(self._pairs), weights, strict=True)
            return Ratio.product(self._raised(value, w) for (_, value), w in pairs if w)
        x = self.opaque((sp.exp, u), lambda: sp.exp(self._expression(u)))
        self._at_least(x, strict=True)
        self._paired(u, x)
        return x

    def log(self, u: Ratio) -> Ratio:
        """Return log(u) for u > 0."""
        parts = [(Ratio.of(p), k) for p, k in self._nonnegative_factors(u)]
        terms = []
        for value, k in parts if self.related else [(u, 1)]:
            x = next((v for v, known in self._pairs if known == value), None)
            if x is None:
                x = self.opaque((sp.log, value), lambda v=value: build(sp.log, self._expression(v)))  # type: ignore[misc]
                self._at_least(value, strict=True)
                self._paired(x, value)
            terms.append(number(k) * x)
        return self.facts.total(*terms)

    def lambert(self, u: Ratio) -> Ratio:
        """Return w = lambertw(u) for u >= -1/e: w >= -1, and w exp(w) = u."""
        new = (Lambert, u) not in self._made
        w = self.opaque((Lambert, u), lambda: Lambert(self._expression(u)))
        if new:
            self._at_least(w, -_ONE)
            self._at_least(u, w)
            self.same_sign(u, w)
            if self.signs.side(u, strict=True):
                self._paired(w, u * w**-1)
        return w

    def turn(self, u: Ratio) -> tuple[Ratio, Ratio]:
        """Return cos(u) and sin(u)."""
        if u.constant <= 0:
            cos, sin = self.turn(-u) if u.constant else (_ONE, number(0))
            return cos, -sin
        new = (sp.cos, u) not in self._made
        cos = self.opaque((sp.cos, u), lambda: sp.cos(self._expression(u)))
        sin = self.opaque((sp.sin, u), lambda: sp.sin(self._expression(u)))
        if new:
            self.facts.powers[_index(sin)] = 2, ONE - cos.numerator() ** 2
            for x in (cos, sin, -cos, -sin):
                self._at_least(_ONE, x)
            if not self.related:
                self._small_angle(u, cos, sin)
        return cos, sin

    def mean(self, f: Ratio, period: sp.Expr) -> Ratio:
        new = (Mean, f) not in self._made
        x = self.opaque((Mean, f), lambda: Mean(self._expression(f), period))
        if new:
            self.facts.means[_index(x)] = f
            self.same_sign(f, x)
        return x

    def same_sign(self, source: Ratio, x: Ratio) -> bool:
        """Record that x has the sign of the source. Return whether that is known."""
        for strict in (True, False):
            if side := self.signs.side(source, strict=strict):
                self._at_least(number(side) * x, strict=strict)
                return True
        return False

    def other(self, function: sp.FunctionClass, u: Ratio) -> Ratio:
        x = self.opaque((function, u), lambda: build(function, self._expression(u)))
        if function in (sp.floor, sp.ceiling):
            above, below = (u, x) if function is sp.floor else (x, u)
            self._at_least(above, below)
            self._at_least(self.facts.total(below, _ONE), above, strict=True)
        return x

    def _expression(self, u: Ratio) -> sp.Expr:
        spend(200 * sum(map(len, u.factors)))
        return u.expression(self.facts.generators)

    def _at_least(self, x: Ratio, *terms: Ratio, strict: bool = False) -> None:
        difference = self.facts.total(x, *(-term for term in terms))
        self.signs.assume(difference, strict, defining=True)

    def _paired(self, u: Ratio, x: Ratio) -> None:
        """Record that x = exp(u): it lies above its tangent at 0, and it grows with u."""
        total, side = self.facts.total, self.signs.side
        for v, y in [(number(0), _ONE), *self._pairs]:
            gaps = total(u, -v), total(x, -y)
            if not (self.same_sign(*gaps) or self.same_sign(*gaps[::-1]) or v.constant):
                self.signs.undecided.append(u)
        self._pairs.append((u, x))
        if not self.related:
            away = bool(side(u, strict=True))
            self._at_least(x, _ONE, u, strict=away)
            self._at_least(_ONE, x, -x * u, strict=away)
            s = number(side(u, strict=False))
            self._at_least(s * x, s, s * u, s * u * u * _HALF)

    def _small_angle(self, u: Ratio, cos: Ratio, sin: Ratio) -> None:
        s = number(self.signs.side(u, strict=False))
        if s.constant and self.signs.side(self.facts.total(number(4), -s * u), strict=False) > 0:
            size, sine = s * u, s * sin
            self._at_least(cos, _ONE, -u * u * _HALF)
            self._at_least(sine, size, -(size**3) * number(Fraction(1, 6)))
            if self.signs.side(self.facts.total(self.pi(), -size), strict=False) > 0:
                self._at_least(sine)
        self._at_least(s * u, s * sin)

    def _combination(self, u: Ratio) -> list[Fraction] | None:
        """Return small weights that make u a sum of the known exponents."""
        known = [v for v, _ in self._pairs]
        if not u.constant or u in known or -u in known:
            first = next((i for i, v in enumerate(known) if v in (u, -u)), None)
            return [u.constant / v.constant * (i == first) for i, v in enumerate(known)]
        if not known or not self.related:
            return None
        columns = Ratio.over_common_factor([*known, u])[1]
        rows = [[p.terms.get(m, 0) for p in columns] for m in {m for p in columns for m in p.terms}]
        spend(1_000 + 20 * len(rows) * len(columns))
        matrix, pivots = DomainMatrix.from_list(rows, sp.QQ).rref()
        if len(known) in pivots:
            return None
        weights = [Fraction(0)] * len(known)
        for row, i in zip(matrix.to_list(), pivots, strict=False):
            weights[i] = Fraction(int(row[-1].numerator), int(row[-1].denominator))
        return (
            weights
            if all(max(abs(w.numerator), w.denominator) <= _POWER for w in weights)
            else None
        )

    def _raised(self, x: Ratio, n: Fraction) -> Ratio:
        return x ** int(n) if n.denominator == 1 else self.power(x, n)

    def _root(self, p: Polynomial, n: Fraction) -> Ratio:
        whole, part = divmod(n, 1)
        if not part:
            return Ratio.of(p) ** whole
        key, base = (p, n.denominator), Ratio.of(p)
        new = key not in self._made
        x = self.opaque(
            key, lambda: build(sp.Pow, self._expression(base), sp.Rational(1, n.denominator))
        )
        if new:
            self._at_least(base)
            self._at_least(x, strict=self.signs.side(base, strict=True) > 0)
            self.facts.powers[_index(x)] = n.denominator, p
            relation = x.numerator() ** n.denominator - p
            for side in (relation, -relation):
                self.facts.add(side, False, defining=True)
        return base**whole * x**part.numerator

    def _nonnegative_factors(self, u: Ratio) -> list[tuple[Polynomial, int]]:
        """Write u >= 0 as a product of powers of polynomials that are each at least 0."""
        u = Ratio.product([number(u.constant), *self._factored(u)])
        sides = {p: self.signs.side(Ratio.of(p), strict=False) for p in u.factors}
        if not all(sides.values()):
            # In x y >= 0, y may have any sign where x = 0, so only strict signs can be taken out.
            sides = {p: self.signs.side(Ratio.of(p), strict=True) for p in u.factors}
        parts = [(p * sides[p], k) for p, k in u.factors.items() if sides[p]]
        rest = {p: k for p, k in u.factors.items() if not sides[p]}
        flips = sum(k for p, k in u.factors.items() if sides[p] < 0) + (u.constant < 0)
        for p, k in rest.items():
            if k != 1:
                e = p.expression(self.facts.generators)
                raise CasesError(Literal(e, ">"), Literal(-e, ">"), Literal(e, "=="))
        if rest:
            parts.append((Ratio(Fraction((-1) ** (flips % 2)), rest).numerator(), 1))
        elif flips % 2:
            raise GaveUpError
        primes = sp.factorrat(abs(sp.Rational(u.constant)), limit=1_000)
        return parts + [(ONE * int(prime), int(k)) for prime, k in primes.items()]

    def _factored(self, u: Ratio) -> Iterator[Ratio]:
        for p, k in u.factors.items():
            factors = attempt(3 * ASIDE, p.factors) if len(p) > 1 and self.related else None
            yield from (Ratio.of(f) ** (k * n) for f, n in factors or [(p, 1)])


def _index(generator: Ratio) -> int:
    return next(iter(generator.factors)).generators[0]
