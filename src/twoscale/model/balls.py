"""The digits of a constant, by ball arithmetic (Arb; Johansson 2017, IEEE Trans. Comput. 66).

SymPy's evalf has no bound on its error, and reads floor(tanh(1000)) as 1. Here the precision rises
until the radius is small. Verdicts rest on `proof.enclosure`; this only supplies numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce
from math import ceil, log2
from operator import add, mul

import mpmath
import sympy as sp
from flint import arb, ctx, fmpq

from twoscale.model.functions import BY_CLASS, Defined

_GUARD_BITS, _GROWTH = 32, 4
# An exact tie, as in floor(log(8)/log(2)), stays open at any precision, so the rise must end.
_MOST_BITS = 1 << 14
_JOINS: dict[type, Callable[[arb, arb], arb]] = {
    sp.Add: add,
    sp.Mul: mul,
    sp.Pow: pow,
    sp.Min: arb.min,
    sp.Max: arb.max,
}
_IN_ARB = {"ceiling": "ceil", "sign": "sgn", "abs": "__abs__"}


class _ForeignError(Exception):
    """The formula holds a symbol or a mean."""


def approximate(number: sp.Expr, digits: int) -> sp.Expr | None:
    """Return a constant to so many digits, or None if no ball around it is that narrow."""
    needed = ceil(digits * log2(10))
    bits = needed + _GUARD_BITS
    while True:
        try:
            with ctx.workprec(bits):
                ball = _ball(number)
        except _ForeignError:
            return None
        if ball.is_finite() and ball.rel_accuracy_bits() >= needed:
            mantissa, exponent = map(int, ball.mid().man_exp())
            return sp.Float(mpmath.ldexp(mantissa, exponent), digits)
        if bits > _MOST_BITS:
            return None
        bits *= _GROWTH


def _ball(number: sp.Expr) -> arb:
    @cache
    def ball(e: sp.Expr) -> arb:
        if e.is_Rational:
            return arb(fmpq(int(e.p), int(e.q)))
        if e in (sp.pi, sp.E):
            return arb.pi() if e == sp.pi else arb.const_e()
        if e.is_Mul and any(f.func is sp.Heaviside and ball(f).is_zero() for f in e.args):
            # A comparison that fails switches the other factors off.
            return arb(0)
        if e.func in _JOINS:
            return reduce(_JOINS[e.func], map(ball, e.args))
        if e.func is not Defined and e.func not in BY_CLASS:
            raise _ForeignError
        x = ball(e.args[0])
        if not x.is_finite():
            return arb.nan()
        if e.func is Defined:
            return arb(0)
        if e.func is sp.Heaviside:
            return ball(e.args[1]) if x.is_zero() else (1 + x.sgn()) / 2
        name = BY_CLASS[e.func].name
        value: arb = getattr(x, _IN_ARB.get(name, name))()
        return value

    return ball(number)
