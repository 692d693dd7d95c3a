"""Means with a rigorous error bound, by Clenshaw-Curtis quadrature in interval arithmetic.

If f is analytic and |f| <= M inside the ellipse with foci -1, 1 and semi-axes that sum to rho,
its Chebyshev coefficients are at most 2 M rho^-k. The rule on n + 1 nodes is exact to degree n,
and its weights are positive, so its error on [-1, 1] is at most 8 M rho^-n / (rho - 1).
"""

from __future__ import annotations

from functools import cache, reduce
from math import ceil, log2
from operator import add, mul
from typing import TYPE_CHECKING, Any

import sympy as sp

from twoscale.model.symbols import PHASE
from twoscale.proof.work import spend

if TYPE_CHECKING:
    from twoscale.proof.enclosure import Enclosure

# The ellipse has semi-axes 5/3 and 4/3.
_RHO = 3
# The mean is this many bits less accurate than the arithmetic.
LOST_BITS = 24
# Spare accuracy of the rule, so that a bound M far above |f| will do.
_SPARE_BITS = 8
_PANELS = 1_000


def average(f: sp.Expr, length: Any, known: Enclosure) -> Any:
    """Return an interval that holds the mean of f for PHASE from 0 to `length`, or None."""
    iv, bits = known.iv, known.bits - LOST_BITS
    try:
        sizes = [known.during(length * k / 7)(f) for k in range(8)]
    except ArithmeticError:
        return None
    tolerance = max(abs(known.interval(size)).b for size in sizes) / 2**bits
    n = 2 * ceil((bits + _SPARE_BITS) / log2(_RHO) / 2)
    spend(50 * n * n)
    total, panels = iv.mpf(0), [(iv.mpf(1) / 2, iv.mpf(1) / 2)]
    for _ in range(_PANELS):
        middle, half = panels.pop()
        try:
            mean = _panel(f, middle * length, half * length, known, n, tolerance, half)
        except ArithmeticError:
            mean = None
        if mean is None:
            panels += [(middle - half / 2, half / 2), (middle + half / 2, half / 2)]
        else:
            total += 2 * half * mean
        if not panels:
            return total
        if half < 2.0 ** -(bits + _SPARE_BITS):
            break
    return None


def _panel(
    f: sp.Expr, middle: Any, half: Any, known: Enclosure, n: int, tolerance: Any, share: Any
) -> Any:
    """Return the mean over one panel, or None if the panel must be halved."""
    iv = known.iv
    unit = iv.mpf([-1, 1])
    real = known.during(middle + half * unit)
    spread = known.interval(real(f))
    # This ends the halving at a kink.
    if (spread.delta * share).b <= tolerance.b:
        return spread
    region = iv.mpc(middle + half * unit * 5 / 3, half * unit * 4 / 3)
    error = (4 * abs(_continued(f, real, {PHASE: region})) / _RHO**n / (_RHO - 1)).b
    if not error <= tolerance.b:
        return None
    values = (w * known.interval(known.during(middle + half * x)(f)) for x, w in _rule(iv, n))
    return sum(values) / 2 + error * unit


def _continued(e: sp.Expr, real: Enclosure, known: dict[sp.Basic, Any]) -> Any:
    """Enclose the analytic continuation of e from a panel, or raise ArithmeticError."""
    if e not in known:
        spend(300)
        known[e] = _continuation(e, real, known)
    return known[e]


def _continuation(e: sp.Expr, real: Enclosure, known: dict[sp.Basic, Any]) -> Any:
    iv = real.iv
    if PHASE not in e.free_symbols:
        return iv.mpc(real.interval(real(e)), 0)
    if isinstance(e, sp.Abs | sp.Min | sp.Max | sp.sign | sp.Heaviside | sp.floor | sp.ceiling):
        return _continued(_piece(e, real), real, known)
    if isinstance(e, sp.tan):
        return _continued(sp.sin(*e.args) / sp.cos(*e.args), real, known)
    if isinstance(e, sp.sinh | sp.cosh | sp.tanh):
        return _continued(e.rewrite(sp.exp, deep=False), real, known)
    z = [_continued(part, real, known) for part in e.args]
    if e.is_Add or e.is_Mul:
        return reduce(add if e.is_Add else mul, z)
    if e.is_Pow and e.exp.is_Integer and (e.exp > 0 or abs(z[0]).a > 0):
        return (z[0] if e.exp > 0 else 1 / z[0]) ** abs(int(e.exp))
    if (e.is_Pow or isinstance(e, sp.log)) and z[0].real.a > 0:
        return iv.exp(z[1] * iv.ln(z[0])) if e.is_Pow else iv.ln(z[0])
    if isinstance(e, sp.exp | sp.sin | sp.cos) and abs(z[0]).b < 2**30:
        return getattr(iv, type(e).__name__)(z[0])
    raise ArithmeticError


def _piece(e: sp.Expr, real: Enclosure) -> sp.Expr:
    """Return the smooth formula that a kink or a step follows on the whole panel."""
    value = real(e)
    if not isinstance(e, sp.Abs | sp.Min | sp.Max):
        if hasattr(value, "denominator"):
            return sp.Rational(value)
        raise ArithmeticError
    pieces = (e.args[0], -e.args[0]) if isinstance(e, sp.Abs) else e.args
    side = -1 if isinstance(e, sp.Min) else 1
    for piece in pieces:
        if all(real.interval(real(side * (piece - other))).a >= 0 for other in pieces):
            return piece
    raise ArithmeticError


@cache
def _rule(iv: Any, n: int) -> list[tuple[Any, Any]]:
    """Return the nodes and weights for an even n."""
    cosines = [iv.cos(iv.pi * k / n) + iv.eps * iv.mpf([-2, 2]) for k in range(2 * n)]

    def weight(k: int) -> Any:
        terms = (
            (1 if 2 * j == n else 2) * cosines[2 * j * k % (2 * n)] / (4 * j * j - 1)
            for j in range(1, n // 2 + 1)
        )
        return (1 if k in (0, n) else 2) * (1 - sum(terms)) / n

    return [(cosines[k], weight(k)) for k in range(n + 1)]
