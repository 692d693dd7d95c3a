"""Closed intervals whose ends are rounded outward by Arb (Johansson 2017, IEEE Trans. Comput. 66).

Arb's own balls have radii of 30 bits, so a ball around [0, 1] reaches below 0. Here Arb bounds
the value at each end, and monotonicity gives the rest. Every result is rigorous at any value of
flint's global precision, which only decides how narrow it is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flint import arb, fmpq

# Longer fractions become intervals, which keeps x^1000 cheap.
EXACT_BITS = 20_000
_ZERO, _ONE = arb(0), arb(1)


class UnsureError(ArithmeticError):
    """The expression may have no value, as when a divisor's interval holds 0."""


class UndefinedError(UnsureError):
    """The expression certainly has no real value."""


@dataclass(frozen=True, slots=True, eq=False)
class Interval:
    """The numbers from `low` to `high`, which are finite balls of radius 0."""

    low: arb
    high: arb

    @classmethod
    def around(cls, *balls: arb) -> Interval:
        if not all(ball.is_finite() for ball in balls):
            raise UnsureError
        return cls(min(ball.lower() for ball in balls), max(ball.upper() for ball in balls))

    @classmethod
    def of(cls, x: Real) -> Interval:
        return x if isinstance(x, Interval) else cls.around(arb(fmpq(*x.as_integer_ratio())))

    def ball(self) -> arb:
        return self.low.union(self.high)

    def __add__(self, other: Interval) -> Interval:
        return Interval((self.low + other.low).lower(), (self.high + other.high).upper())

    def __neg__(self) -> Interval:
        return Interval(self.high.neg(exact=True), self.low.neg(exact=True))

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        a, b, c, d = self.low, self.high, other.low, other.high
        return Interval.around(a * c, a * d, b * c, b * d)

    def __abs__(self) -> Interval:
        if self.low < 0 < self.high:
            return Interval(_ZERO, max((-self).high, self.high))
        return self if self.low >= 0 else -self

    def __pow__(self, n: int) -> Interval:
        """Return a whole power. If it is negative, the interval must not hold 0."""
        return (self if n % 2 else abs(self)).image(lambda x: x**n)

    def image(self, monotone: Callable[[arb], arb]) -> Interval:
        return Interval.around(monotone(self.low), monotone(self.high))

    def clipped(self, low: int | None, high: int | None) -> Interval:
        """Return the part between two bounds that are known to hold."""
        return Interval(
            self.low if low is None else max(self.low, arb(low)),
            self.high if high is None else min(self.high, arb(high)),
        )

    def exp(self) -> Interval:
        return self.image(arb.exp).clipped(int(self.low >= 0), 1 if self.high <= 0 else None)

    def cosh(self) -> Interval:
        return abs(self).image(arb.cosh).clipped(1, None)

    def tanh(self) -> Interval:
        return self.image(arb.tanh).clipped(-1, 1)

    def sin(self) -> Interval:
        return self._wave(arb.sin, _ONE / 2)

    def cos(self) -> Interval:
        return self._wave(arb.cos, _ZERO)

    def tan(self) -> Interval:
        if 0 in signs(self.cos()):
            raise UnsureError
        return self.image(arb.tan)

    def _wave(self, f: Callable[[arb], arb], crest: arb) -> Interval:
        """Return the range of f, which is (-1)^k at (crest + k) pi and monotone in between."""

        def reached(k: int) -> bool:
            return self.image(lambda x: (x / arb.pi() - crest - k) / 2).ball().contains_integer()

        ends = self.image(f).clipped(-1, 1)
        return Interval(-_ONE if reached(1) else ends.low, _ONE if reached(0) else ends.high)


Real: TypeAlias = Fraction | Interval


def hull(low: Real, high: Real) -> Real:
    if isinstance(low, Fraction) and low == high:
        return low
    return Interval(Interval.of(low).low, Interval.of(high).high)


def modulus(x: Real) -> Real:
    return x if min(signs(x)) >= 0 else -x if isinstance(x, Fraction) else abs(x)


def signs(x: Real) -> set[int]:
    """Return the signs that the number may have."""
    low, high = (x, x) if isinstance(x, Fraction) else (x.low, x.high)
    return {s for s, may in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if may}


def ends(x: Real) -> tuple[Fraction, Fraction]:
    """Return the ends of an interval as fractions, if they are not absurdly long."""
    return (x, x) if isinstance(x, Fraction) else (_fraction(x.low), _fraction(x.high))


def magnitude(x: Real) -> int:
    """Return about log2 of the largest absolute value, or 0 if that is 0."""
    mantissa, exponent = map(int, abs(Interval.of(x)).high.man_exp())
    return mantissa.bit_length() + exponent


def _fraction(x: arb) -> Fraction:
    mantissa, exponent = map(int, x.man_exp())
    if abs(exponent) > EXACT_BITS:
        raise UnsureError
    return mantissa * Fraction(2) ** exponent
