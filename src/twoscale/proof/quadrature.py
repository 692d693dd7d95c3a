"""Means with a rigorous error bound, by Arb's adaptive Gauss-Legendre quadrature.

Arb bounds the error on a panel by the size of the integrand's analytic continuation on an ellipse
around it (Petras 2002; Johansson 2018, "Numerical integration in arbitrary-precision ball
arithmetic"). Around a kink or a jump it halves the panel until the integrand's range will do.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from operator import add, mul
from typing import TYPE_CHECKING

import sympy as sp
from flint import acb, arb

from twoscale.model.functions import Defined, Lambert
from twoscale.model.symbols import PHASE
from twoscale.proof.interval import Interval, UndefinedError, UnsureError
from twoscale.proof.work import attempt, spend

if TYPE_CHECKING:
    from twoscale.proof.enclosure import Enclosure

# The mean is this many bits less accurate than the arithmetic.
LOST_BITS = 16
# Evaluations for each bit: a jump takes about 40, so this allows for a dozen.
_EVALUATIONS = 500
# The work of one node at one time.
_NODE = 8
# The most work for one mean, with the means inside it: a few seconds.
_WORK = 12_000_000

Continuation = Callable[[acb], acb]


def average(f: sp.Expr, period: sp.Expr, known: Enclosure) -> Interval:
    """Enclose the mean of f for PHASE from 0 to the period. Raises UnsureError."""
    length = Interval.of(known(period))
    continued, scale, work = _continuation(f, known), length.ball(), _NODE * f.count_ops()

    narrowest = arb(2) ** -(known.bits // 2)

    def on_the_axis(fraction: Interval) -> Interval:
        return Interval.of(known.during(fraction.clipped(0, 1) * length)(f))

    def integrand(fraction: acb, analytic: bool) -> acb:
        spend(work)
        with suppress(UnsureError):
            if (value := continued(fraction * scale)).is_finite():
                return value
        try:
            if not analytic and fraction.imag.is_zero():
                return acb(on_the_axis(Interval.around(fraction.real)).ball())
        except UnsureError as error:
            # Halving on would only find more panels without a bound.
            if isinstance(error, UndefinedError) or fraction.real.rad() < narrowest:
                raise
        return acb(arb.nan())

    size = max(abs(on_the_axis(Interval.of(Fraction(k, 7)))).high for k in range(8))
    mean = attempt(_WORK, lambda: _integral(integrand, size, known.bits))
    if mean is None:
        raise UnsureError
    return Interval.around(mean.real)


def _integral(f: Callable[[acb, bool], acb], size: arb, bits: int) -> acb:
    """Integrate over [0, 1]. No exception can pass through Arb, so it is carried around it."""
    raised: list[BaseException] = []

    def guarded(x: acb, analytic: bool) -> acb:
        try:
            return acb(0) if raised else f(x, analytic)
        except BaseException as error:
            raised.append(error)
            return acb(0)

    tolerance, limit = arb(2) ** (LOST_BITS - bits), _EVALUATIONS * bits
    total = acb.integral(
        guarded, 0, 1, rel_tol=tolerance, abs_tol=size * tolerance, eval_limit=limit
    )
    if raised:
        raise raised[0]
    return total


def _continuation(f: sp.Expr, known: Enclosure) -> Continuation:
    """Return f on complex times. It is finite only on balls where it is analytic."""

    @cache
    def constant(e: sp.Expr) -> acb | None:
        return None if PHASE in e.free_symbols else acb(Interval.of(known(e)).ball())

    def at(time: acb) -> acb:
        values = {PHASE: time}

        def value(e: sp.Expr) -> acb:
            if e not in values:
                fixed = constant(e)
                values[e] = _continued(e, value) if fixed is None else fixed
            return values[e]

        return value(f)

    return at


def _continued(e: sp.Expr, value: Callable[[sp.Expr], acb]) -> acb:
    if e.is_Mul:
        for gate in (part for part in e.args if part.func is sp.Heaviside):
            with suppress(UnsureError):
                if value(gate).is_zero():
                    return acb(0)
    z = [value(part) for part in e.args]
    if not all(part.is_finite() for part in z):
        # Arb would take 0 times a pole for 0.
        raise UnsureError
    if isinstance(e, Defined):
        return acb(0)
    if e.is_Add or e.is_Mul:
        return reduce(add if e.is_Add else mul, z)
    if e.is_Pow:
        whole = z[1].unique_fmpz() if z[1].is_exact() else None
        if whole is not None:
            return z[0] ** whole
        return z[0] if z[0].is_zero() and z[1].real > 0 else (z[1] * z[0].log(analytic=True)).exp()
    if isinstance(e, sp.log):
        return z[0].log(analytic=True)
    if isinstance(e, sp.exp | sp.sin | sp.cos | sp.tan | sp.sinh | sp.cosh | sp.tanh):
        return getattr(acb, type(e).__name__)(z[0])  # type: ignore[no-any-return]
    if isinstance(e, sp.asin | sp.acos) and abs(z[0].real) < 1:
        return z[0].asin() if isinstance(e, sp.asin) else z[0].acos()
    if isinstance(e, sp.atan) and (abs(z[0].imag) < 1 or not z[0].real.contains(0)):
        return z[0].atan()
    if isinstance(e, Lambert) and z[0].real > -arb(-1).exp():
        return z[0].lambertw()
    return _piece(e.func, z)


def _piece(function: type, z: list[acb]) -> acb:
    """Return the smooth formula that a kink or a step follows on the whole ball."""
    if function in (sp.Min, sp.Max):
        side = -1 if function is sp.Min else 1
        for piece in z:
            if all(piece is other or side * (piece.real - other.real) >= 0 for other in z):
                return piece
    elif function in (sp.Abs, sp.sign, sp.Heaviside):
        if z[0].is_zero():
            return z[-1]
        if side := (z[0].real > 0) - (z[0].real < 0):
            return z[0] * side if function is sp.Abs else acb(side * (side > 0 or not z[1:]))
    elif function in (sp.floor, sp.ceiling):
        whole = z[0].real.floor() if function is sp.floor else z[0].real.ceil()
        if whole.is_exact():
            return acb(whole)
    raise UnsureError
