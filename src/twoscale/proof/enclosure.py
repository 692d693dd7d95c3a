"""Values that are certain: exact fractions where they exist, and else intervals rounded outward."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from math import ceil, floor, prod
from operator import add, mul

import sympy as sp
from flint import arb, ctx

from twoscale.model.functions import Defined, Lambert
from twoscale.model.symbols import PHASE, Mean
from twoscale.proof.interval import (
    EXACT_BITS,
    Interval,
    Real,
    UndefinedError,
    UnsureError,
    ends,
    hull,
    modulus,
    signs,
)
from twoscale.proof.means import exact_mean
from twoscale.proof.quadrature import average
from twoscale.proof.work import spend

_NODE = 60
# Roots up to this degree are tested for being rational.
_ROOT_DEGREE = 64
_ZERO, _ONE = Fraction(0), Fraction(1)

# Each smooth function's range on an interval, and the one rational point of its graph.
_SMOOTH: dict[type, tuple[Callable[[Interval], Interval], int, int]] = {
    sp.exp: (Interval.exp, 0, 1),
    sp.log: (partial(Interval.image, monotone=arb.log), 1, 0),
    sp.sin: (Interval.sin, 0, 0),
    sp.cos: (Interval.cos, 0, 1),
    sp.tan: (Interval.tan, 0, 0),
    sp.sinh: (partial(Interval.image, monotone=arb.sinh), 0, 0),
    sp.cosh: (Interval.cosh, 0, 1),
    sp.tanh: (Interval.tanh, 0, 0),
    sp.asin: (partial(Interval.image, monotone=arb.asin), 0, 0),
    sp.acos: (partial(Interval.image, monotone=arb.acos), 1, 0),
    sp.atan: (partial(Interval.image, monotone=arb.atan), 0, 0),
    Lambert: (partial(Interval.image, monotone=arb.lambertw), 0, 0),
}


class Enclosure:
    """Evaluates expressions, given for each symbol a `Real` or a formula in the others."""

    def __init__(self, values: Mapping[sp.Symbol, Real | sp.Expr], bits: int) -> None:
        self.values, self.bits = values, bits
        self.known: dict[sp.Expr, Real] = {}

    def __call__(self, e: sp.Expr) -> Real:
        """Raises UnsureError or UndefinedError."""
        with ctx.workprec(self.bits):
            return self._cached(e)

    def during(self, time: Real) -> Enclosure:
        """Return the evaluator for a time inside a mean."""
        inside = Enclosure({**self.values, PHASE: time}, self.bits)
        kept = (e for e in self.known if e.is_Atom or isinstance(e, Mean))
        inside.known = {e: self.known[e] for e in kept if PHASE not in e.free_symbols}
        return inside

    def _cached(self, e: sp.Expr) -> Real:
        if e not in self.known:
            spend(_NODE)
            self.known[e] = self._value(e)
        return self.known[e]

    def _value(self, e: sp.Expr) -> Real:
        if e.is_Rational:
            return Fraction(int(e.p), int(e.q))
        if e.is_Symbol:
            value = self.values[e]
            return value if isinstance(value, Real) else self._cached(value)
        if e in (sp.pi, sp.E):
            return Interval.around(arb.pi() if e == sp.pi else arb.const_e())
        if isinstance(e, Mean):
            return self._mean(e)
        if not e.args:
            raise UnsureError if e.is_Float else UndefinedError
        if e.is_Mul and e.has(sp.Heaviside):
            return self._switched(e)
        x = [self._cached(part) for part in e.args]
        if isinstance(e, Defined):
            return _ZERO
        if e.is_Add or e.is_Mul:
            return _total(x) if e.is_Add else _product(x)
        if e.is_Pow:
            return _power(*x)
        if isinstance(e, sp.Min | sp.Max):
            return _largest(x) if isinstance(e, sp.Max) else -_largest([-v for v in x])
        return _function(e.func, *x)

    def _mean(self, e: Mean) -> Real:
        f, period = e.args
        _require(signs(self._cached(period)), {1})
        closed = exact_mean(e)
        if closed is None:
            return average(f, period, self)
        # A coefficient without a value may have dropped out of the closed form.
        self.during(_ZERO)(f)
        return self._cached(closed)

    def _switched(self, e: sp.Expr) -> Real:
        """Return a product. A comparison in it that fails lets the others go without a value."""
        x, errors, off = [], [], {1}
        for f in sorted(e.args, key=lambda f: f.func is not sp.Heaviside):
            try:
                x.append(self._cached(f))
            except UnsureError as error:
                errors.append(error)
                off |= {0} if f.func is sp.Heaviside and type(error) is UnsureError else set()
                continue
            if f.func is sp.Heaviside:
                if signs(x[-1]) == {0}:
                    return _ZERO
                off |= signs(x[-1])
        if errors:
            raise UnsureError if 0 in off else errors[0]
        return _product(x)


def _total(x: Sequence[Real]) -> Real:
    return _combined(add, sum((v for v in x if isinstance(v, Fraction)), _ZERO), x)


def _product(x: Sequence[Real]) -> Real:
    exact = prod((v for v in x if isinstance(v, Fraction)), start=_ONE)
    return _combined(mul, exact, x) if exact else _ZERO


def _combined(
    operation: Callable[[Interval, Interval], Interval], exact: Fraction, x: Sequence[Real]
) -> Real:
    """Join the result for the fractions among x with the intervals among them."""
    rest = [v for v in x if isinstance(v, Interval)]
    if not rest and length(exact) < EXACT_BITS:
        return exact
    return reduce(operation, rest, Interval.of(exact))


def _largest(x: Sequence[Real]) -> Real:
    exact = [v for v in x if isinstance(v, Fraction)]
    x = [*sorted(exact)[-1:], *(v for v in x if isinstance(v, Interval))]
    wide = list(map(Interval.of, x))
    for v, w in zip(x, wide, strict=True):
        if all(u is w or w.low >= u.high for u in wide):
            return v
    return Interval(max(w.low for w in wide), max(w.high for w in wide))


def _power(base: Real, n: Real) -> Real:
    if isinstance(n, Fraction) and n.denominator == 1:
        _require(signs(base), {-1, 1} if n < 0 else {-1, 0, 1})
        if isinstance(base, Fraction) and length(base) * abs(n) < EXACT_BITS:
            return base ** int(n)
        return Interval.of(base) ** int(n)
    allowed = {0, 1} if signs(n) == {1} else {1}
    if isinstance(n, Interval) and n.ball().contains_integer() and signs(base) - allowed:
        # There is a value if the exponent is that whole number.
        raise UnsureError
    _require(signs(base), allowed)
    if isinstance(base, Fraction) and isinstance(n, Fraction) and n.denominator <= _ROOT_DEGREE:
        roots = [sp.integer_nthroot(k, n.denominator) for k in base.as_integer_ratio()]
        if all(whole for _, whole in roots):
            return _power(Fraction(*(int(r) for r, _ in roots)), Fraction(n.numerator))
    if signs(base) == {0}:
        return _ZERO
    wide = Interval.of(base)
    if n == Fraction(1, 2):
        return wide.image(arb.sqrt)
    if 0 in signs(base):
        return hull(_ZERO, _power(Interval(wide.high, wide.high), n))
    return _function(sp.exp, _product([n, _function(sp.log, base)]))


def _function(function: type, x: Real, at_zero: Real = _ZERO) -> Real:
    if function is sp.Abs:
        return modulus(x)
    if function in (sp.sign, sp.Heaviside):
        steps = (-_ONE, _ZERO, _ONE) if function is sp.sign else (_ZERO, at_zero, _ONE)
        return hull(steps[min(signs(x)) + 1], steps[max(signs(x)) + 1])
    if function in (sp.floor, sp.ceiling):
        whole = floor if function is sp.floor else ceil
        return hull(*(Fraction(whole(end)) for end in ends(x)))
    if function not in _SMOOTH:
        raise UnsureError
    if function is sp.log:
        _require(signs(x), {1})
    if function in (sp.asin, sp.acos):
        _require(signs(_total([_ONE, -modulus(x)])), {0, 1})
    if function is Lambert:
        _require(signs(_total([x, _function(sp.exp, -_ONE)])), {0, 1})
    image, a, b = _SMOOTH[function]
    return Fraction(b) if signs(_total([x, Fraction(-a)])) == {0} else image(Interval.of(x))


def length(x: Fraction) -> int:
    """Return the bits that it takes to write a fraction."""
    return max(x.numerator.bit_length(), x.denominator.bit_length())


def _require(possible: set[int], allowed: set[int]) -> None:
    if not possible <= allowed:
        raise UnsureError if possible & allowed else UndefinedError
