"""Build expressions within the limits. SymPy would work out 9^9^9^9 as soon as it saw it."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from math import log10

import sympy as sp

from twoscale import limits
from twoscale.errors import InputError
from twoscale.model.balls import approximate
from twoscale.model.constants import build

Function = type[sp.Expr]
_FOREIGN = (sp.cot, sp.re, sp.im, sp.arg, sp.conjugate, sp.atan2)


class UndefinedError(InputError):
    """A constant with no real value, such as 1/0."""


def number(text: str | int | Decimal) -> sp.Rational:
    """Return a decimal number exactly."""
    try:
        decimal = Decimal(text)
    except InvalidOperation:
        raise _too_large() from None
    _, digits, exponent = decimal.as_tuple()
    if not isinstance(exponent, int):
        raise InputError(f"{str(text).lower()} is not a finite number")
    if max(len(digits) + max(exponent, 0), -exponent) > limits.NUMBER_DIGITS:
        raise _too_large()
    return sp.Rational(*decimal.as_integer_ratio())


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base == sp.E:
        return call(sp.exp, exponent)
    if exponent.is_number:
        size = abs(_roughly(checked(exponent)))
        if size > limits.EXPONENT:
            raise InputError(f"an exponent is larger than the limit of {limits.EXPONENT:,}")
        if size * _digits(base) > limits.NUMBER_DIGITS:
            raise _too_large()
        if base == 0 and exponent.is_negative:
            raise UndefinedError("division by zero")
    return checked(_plain_gates(build(sp.Pow, base, exponent)))


def product(factors: list[sp.Expr]) -> sp.Expr:
    if sum(map(_digits, factors)) > limits.NUMBER_DIGITS:
        raise _too_large()
    try:
        return _plain_gates(sp.Mul(*factors))
    except OverflowError:
        raise InputError("the root of so long a number cannot be simplified") from None


def _plain_gates(e: sp.Expr) -> sp.Expr:
    """Write (x > 0)^2 as (x > 0), which still switches the other factors off."""

    def plain(f: sp.Expr) -> sp.Expr:
        raised = f.is_Pow and f.base.func is sp.Heaviside and f.exp.is_Rational and f.exp > 0
        return f.base if raised and f.base.args[1].is_Integer else f

    factors = tuple(map(plain, sp.Mul.make_args(e)))
    return e if factors == sp.Mul.make_args(e) else sp.Mul(*factors)


def total(terms: list[sp.Expr]) -> sp.Expr:
    # Denominators multiply when fractions are added.
    if sum(log10(q) for q in {t.as_coeff_Mul()[0].q for t in terms}) > 10 * limits.NUMBER_DIGITS:
        raise _too_large()
    return sp.Add(*terms)


def call(function: Function, *arguments: sp.Expr) -> sp.Expr:
    if function is sp.exp:
        # SymPy turns exp(c*log(x)) into x^c.
        for term in sp.Add.make_args(arguments[0]):
            c, rest = term.as_coeff_Mul()
            if isinstance(rest, sp.log) and rest.args[0].is_number:
                power(rest.args[0], c)
    e = build(function, *arguments)
    # SymPy would write tan(x + pi/2) as -cot(x), and abs(exp(1/x)) with a real part.
    return checked(function(*arguments, evaluate=False) if e.has(*_FOREIGN) else e)


def checked(e: sp.Expr) -> sp.Expr:
    """Refuse a constant that is not real, or too large to work with."""
    if e.is_Rational:
        return e
    if e.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I) or (e.is_number and not _roughly(e).is_real):
        raise UndefinedError("a constant in it has no real value, as with log(0) or sqrt(-1)")
    if e.is_number and abs(_roughly(e)) > sp.Float(10) ** limits.NUMBER_DIGITS:
        raise _too_large()
    if any(
        f.is_Pow and f.exp.is_Number and abs(f.exp) > limits.EXPONENT for f in sp.Mul.make_args(e)
    ):
        raise InputError(f"an exponent is larger than the limit of {limits.EXPONENT:,}")
    return e


def substitute(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return e with values in place of symbols, within the limits."""
    if e.is_Atom:
        return values.get(e, e)
    if e.is_Mul and any(f.func is sp.Heaviside and substitute(f, values) == 0 for f in e.args):
        # A comparison that fails switches the other factors off.
        return sp.S.Zero
    arguments = [substitute(a, values) for a in e.args]
    if all(new is old for new, old in zip(arguments, e.args, strict=True)):
        return e
    if e.is_Add:
        return total(arguments)
    if e.is_Mul:
        return product(arguments)
    return power(*arguments) if e.is_Pow else call(e.func, *arguments)


def measure(e: sp.Basic, known: dict[sp.Basic, tuple[int, int]]) -> tuple[int, int]:
    """Return the number of operations and the depth of e, and refuse either past its limit."""
    if e not in known:
        below = [measure(a, known) for a in e.args]
        size, depth = 1 + sum(s for s, _ in below), 1 + max((d for _, d in below), default=0)
        if size > limits.FORMULA_SIZE:
            raise InputError(
                "with its definitions written out, the formula is longer than the limit of "
                f"{limits.FORMULA_SIZE:,} operations"
            )
        if depth > limits.DEPTH:
            raise InputError(
                "with its definitions written out, the formula is nested deeper than the limit "
                f"of {limits.DEPTH} operations"
            )
        known[e] = size, depth
    return known[e]


def _roughly(number: sp.Expr) -> sp.Expr:
    """Return a constant in floats. A comparison that balls leave undecided is guessed."""
    if (value := approximate(number, 15)) is not None:
        return value
    return (number.doit() if number.has(sp.Heaviside) else number).evalf(15)


def _digits(e: sp.Expr) -> float:
    """Return the digits in the numeric factors of e."""
    if e.is_Rational:
        return log10(max(abs(e.p), e.q))
    if e.is_Pow and e.exp.is_Rational:
        return _digits(e.base) * float(abs(e.exp))
    return sum(map(_digits, e.args)) if e.is_Mul else 0


def _too_large() -> InputError:
    return InputError(f"a number has more digits than the limit of {limits.NUMBER_DIGITS:,}")
