"""Values that are certain: exact fractions where they exist, and else intervals rounded outward."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cache, reduce
from math import ceil, floor
from operator import add, mul
from typing import Any

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import mpi_atan, to_rational

from twoscale.model.symbols import PHASE, Mean
from twoscale.proof.means import exact_mean
from twoscale.proof.quadrature import average
from twoscale.proof.work import spend

# A Fraction or an mpmath interval.
Real = Any

# Longer fractions become intervals, which keeps x^1000 cheap.
_EXACT_BITS = 20_000
# mpmath's directed rounding of exp, log and the like may be off in the last place; this covers it.
_SLACK_BITS = 4
# exp and sin of more than 2^200 would take all the time or memory there is.
_LARGEST_ARGUMENT = 2**200
_NODE = 60


class UnsureError(ArithmeticError):
    """The expression may have no value, as when a divisor's interval holds 0."""


class UndefinedError(UnsureError):
    """The expression certainly has no real value."""


@cache
def intervals(bits: int) -> Any:
    """Return mpmath's interval arithmetic with a precision of its own."""
    context = MPIntervalContext()
    context.prec = bits
    return context


def signs(x: Real) -> set[int]:
    """Return the signs that the number may have."""
    low, high = (x, x) if isinstance(x, Fraction) else (x.a, x.b)
    return {s for s, may in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if may}


def ends(x: Real) -> tuple[Fraction, Fraction]:
    """Return the ends of an interval as fractions, if they are not absurdly long."""
    if isinstance(x, Fraction):
        return x, x
    if any(abs(exponent) > _EXACT_BITS or bits < 0 for _, _, exponent, bits in x._mpi_):
        raise UnsureError
    low, high = (Fraction(*map(int, to_rational(end))) for end in x._mpi_)
    return low, high


class Enclosure:
    """Evaluates expressions, given for each symbol an exact expression or a `Real`."""

    def __init__(self, values: Mapping[sp.Symbol, Any], bits: int) -> None:
        self.values, self.bits, self.iv = values, bits, intervals(bits)
        self._known: dict[sp.Basic, Real] = {}

    def __call__(self, e: sp.Expr) -> Real:
        """Raises UnsureError or UndefinedError."""
        if e not in self._known:
            spend(_NODE)
            self._known[e] = self._value(e)
        return self._known[e]

    def interval(self, x: Real) -> Any:
        return self.iv.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x

    def hull(self, low: Real, high: Real) -> Real:
        if isinstance(low, Fraction) and isinstance(high, Fraction) and low == high:
            return low
        return self.iv.mpf([self.interval(low).a, self.interval(high).b])

    def during(self, time: Real) -> Enclosure:
        """Return the evaluator for a time inside a mean."""
        return Enclosure({**self.values, PHASE: time}, self.bits)

    def _value(self, e: sp.Expr) -> Real:
        if e.is_Rational:
            return Fraction(int(e.p), int(e.q))
        if e.is_Symbol:
            value = self.values[e]
            return self(value) if isinstance(value, sp.Basic) else value
        if e in (sp.pi, sp.E):
            return self._padded(+self.iv.pi if e == sp.pi else +self.iv.e)
        if isinstance(e, Mean):
            closed = exact_mean(e)
            return self._mean(*e.args) if closed is None else self(closed)
        if not e.args:
            raise UndefinedError
        if e.is_Mul and any(f.func is sp.Heaviside and signs(self(f)) == {0} for f in e.args):
            # A comparison that fails switches the other factors off.
            return Fraction(0)
        x = [self(part) for part in e.args]
        if e.is_Add or e.is_Mul:
            return self._combined(add if e.is_Add else mul, x)
        if e.is_Pow:
            return self._power(*x)
        if isinstance(e, sp.Min | sp.Max):
            return self._extreme(min if isinstance(e, sp.Min) else max, x)
        return self._function(type(e).__name__, *x)

    def _mean(self, f: sp.Expr, period: sp.Expr) -> Real:
        mean = average(f, self.interval(self(period)), self)
        if mean is None:
            raise UnsureError
        return mean

    def _combined(self, operation: Any, x: list[Real]) -> Real:
        exact = reduce(
            operation, (v for v in x if isinstance(v, Fraction)), Fraction(operation is mul)
        )
        rest = [v for v in x if not isinstance(v, Fraction)]
        if (operation is mul and not exact) or (not rest and _size(exact) < _EXACT_BITS):
            return exact
        return reduce(operation, rest, self.interval(exact))

    def _extreme(self, pick: Any, x: list[Real]) -> Real:
        if all(isinstance(v, Fraction) for v in x):
            return pick(x)
        wide = list(map(self.interval, x))
        for v, w in zip(x, wide, strict=True):
            if all(u is w or (w.b <= u.a if pick is min else w.a >= u.b) for u in wide):
                return v
        return self.iv.mpf([pick(w.a for w in wide), pick(w.b for w in wide)])

    def _power(self, base: Real, n: Real) -> Real:
        if isinstance(n, Fraction) and n.denominator == 1:
            _require(signs(base), {-1, 1} if n < 0 else {-1, 0, 1})
            if isinstance(base, Fraction) and _size(base) * abs(n) < _EXACT_BITS:
                return base ** int(n)
            power = self.interval(base) ** abs(int(n))
            return 1 / power if n < 0 else power
        if not isinstance(n, Fraction) and signs(base) == {-1}:
            # The exponent may be a whole number.
            raise UnsureError
        _require(signs(base), {0, 1} if signs(n) == {1} else {1})
        if isinstance(base, Fraction) and isinstance(n, Fraction) and n.denominator <= 64:
            roots = [sp.integer_nthroot(k, n.denominator) for k in base.as_integer_ratio()]
            if all(whole for _, whole in roots):
                return self._power(Fraction(*(int(r) for r, _ in roots)), Fraction(n.numerator))
        if signs(base) == {0}:
            return Fraction(0)
        if 0 in signs(base):
            return self.hull(Fraction(0), self._power(base.b, n))
        if isinstance(n, Fraction) and n == Fraction(1, 2):
            return self.iv.sqrt(self.interval(base))
        return self._function("exp", self._combined(mul, [n, self._function("log", base)]))

    def _function(self, name: str, x: Real, at_zero: Real = None) -> Real:
        if name == "Abs":
            return abs(x)
        if name in ("sign", "Heaviside"):
            steps = (-1, 0, 1) if name == "sign" else (0, at_zero, 1)
            values = [Fraction(steps[s + 1]) for s in signs(x)]
            return self.hull(min(values), max(values))
        if name in ("floor", "ceiling"):
            return self.hull(*(Fraction((floor if name == "floor" else ceil)(v)) for v in ends(x)))
        if name == "log":
            _require(signs(x), {1})
            return (
                Fraction(0) if signs(x - 1) == {0} else self._padded(self.iv.ln(self.interval(x)))
            )
        if name in ("asin", "acos"):
            cosine = self._power(1 - x**2, Fraction(1, 2))
            angle = 2 * self._function("atan", self._over(x, 1 + cosine))
            return angle if name == "asin" else self(sp.pi) / 2 - self.interval(angle)
        if name not in ("exp", "cos", "cosh", "sin", "tan", "atan", "sinh", "tanh"):
            raise UnsureError
        if signs(x) == {0}:
            return Fraction(name in ("exp", "cos", "cosh"))
        return self._elementary(name, self.interval(x))

    def _elementary(self, name: str, x: Any) -> Real:
        if name == "atan":
            return self._padded(self.iv.make_mpf(mpi_atan(x._mpi_, self.bits)))
        if abs(x).b > _LARGEST_ARGUMENT:
            raise UnsureError
        if name == "tan":
            return self._over(self._elementary("sin", x), self._elementary("cos", x))
        if name in ("exp", "sin", "cos"):
            y = self._padded(getattr(self.iv, name)(x))
            # What is known exactly must survive the padding, or no weak inequality could be met.
            low, high = (-1, 1) if name != "exp" else (int(x.a >= 0), 1 if x.b <= 0 else y.b)
            return self.iv.mpf([max(y.a, self.iv.mpf(low)), min(y.b, self.iv.mpf(high))])
        up, down = self._elementary("exp", x), self._elementary("exp", -x)
        return {"sinh": (up - down) / 2, "cosh": (up + down) / 2, "tanh": 1 - 2 / (up**2 + 1)}[name]

    def _over(self, x: Real, y: Real) -> Real:
        return self._combined(mul, [x, self._power(y, Fraction(-1))])

    def _padded(self, x: Any) -> Any:
        return x * _slack(self.bits)


@cache
def _slack(bits: int) -> Any:
    iv = intervals(bits)
    return 1 + iv.mpf([-1, 1]) / 2 ** (bits - _SLACK_BITS)


def _size(x: Fraction) -> int:
    return max(x.numerator.bit_length(), x.denominator.bit_length())


def _require(possible: set[int], allowed: set[int]) -> None:
    if not possible <= allowed:
        raise UnsureError if possible & allowed else UndefinedError
