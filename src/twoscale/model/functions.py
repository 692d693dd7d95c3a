"""The functions of the grammar: each one's value, derivative, domain, switches and smoothness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations
from typing import Any

import sympy as sp


class Kind(StrEnum):
    """What happens to a formula where some quantity is 0."""

    # It has no value, and may be unbounded nearby: 1/x, log(x), tan(x), x^(-1/2).
    POLE = "pole"
    # Its domain ends, and its slope may be unbounded: sqrt(x), x^a, asin(x).
    ROOT = "root"
    # Its domain ends, with a continuous slope: x^(3/2).
    POWER = "power"
    # The base of a power whose exponent moves. 0^x jumps at x = 0.
    EXPONENT = "exponent"
    # It is Lipschitz, but its slope jumps: abs, min, max.
    KINK = "kink"
    JUMP = "jump"


class Defined(sp.Function):  # type: ignore[misc]
    """Defined(w) is 0 where w has a value, and has none elsewhere.

    As a term of a formula it keeps the domain that simplifying would widen: x/x is
    1 + Defined(1/x).
    """

    is_real = True
    is_number = False

    @classmethod
    def eval(cls, w: sp.Expr) -> sp.Expr | None:
        if w.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
            return sp.nan
        if w.is_number:
            return {True: sp.S.Zero, False: sp.nan}.get(w.is_real)
        return sp.S.Zero if w.is_Symbol else None

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Lambert(sp.Function):  # type: ignore[misc]
    """The solution w >= -1 of w exp(w) = x, for x >= -1/e: the principal branch of Lambert's W.

    SymPy's own class also stands for the other branches, and its solvers return those.
    """

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        w = x.as_coeff_Mul()[0]
        return w if w.is_Rational and w >= -1 and x == w * sp.exp(w) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-self) / (1 + self)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        value = sp.LambertW(self.args[0], evaluate=False)._eval_evalf(prec)
        return None if value is None or value.has(sp.LambertW) else value

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return self.args[0].is_extended_nonnegative or None

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_positive or None


# Applies a function by its name, to SymPy expressions or to the nodes of a graph.
Apply = Callable[..., Any]


@dataclass(frozen=True)
class Function:
    """One row of the table. `name` is also the name in mpmath, gmpy2 and `math`, if it is there."""

    name: str
    symbolic: type[sp.Expr]
    # The derivative of v = f(x), as slope(apply, x, v). A jump has 0, off its switches. min and
    # max take the derivative of the argument that they pick.
    slope: Callable[[Apply, Any, Any], Any] = lambda f, x, v: 0 * x
    # Pairs (e, op): there is a real value exactly where `e op 0` for all of them.
    domain: Callable[..., Sequence[tuple[sp.Expr, str]]] = lambda *_: ()
    # The quantities at whose zeros it changes from one analytic formula to another.
    switches: Callable[..., Sequence[sp.Expr]] = lambda *_: ()
    # What happens at its switches or at the edge of its domain. None if analytic on the real line.
    kind: Kind | None = None
    # Whether it is nearly flat, or huge, except where its argument is near 0.
    steep: bool = False


def _unit_interval(x: sp.Expr) -> list[tuple[sp.Expr, str]]:
    return [(1 - x, ">="), (1 + x, ">=")]


def _arc_slope(f: Apply, x: Any, v: Any) -> Any:
    return 1 / f("sqrt", 1 - x * x)


def _lambert_slope(f: Apply, x: Any, v: Any) -> Any:
    return f("exp", -v) / (1 + v)


def _argument(x: sp.Expr, *_: sp.Expr) -> list[sp.Expr]:
    return [x]


def _ties(*arguments: sp.Expr) -> list[sp.Expr]:
    return [b - a for a, b in combinations(arguments, 2)]


def _whole_numbers(x: sp.Expr) -> list[sp.Expr]:
    return [sp.sin(sp.pi * x)]


TABLE = (
    Function("exp", sp.exp, lambda f, x, v: v, steep=True),
    Function("log", sp.log, lambda f, x, v: 1 / x, lambda x: [(x, ">")], kind=Kind.POLE),
    Function("sin", sp.sin, lambda f, x, v: f("cos", x)),
    Function("cos", sp.cos, lambda f, x, v: -f("sin", x)),
    Function(
        "tan", sp.tan, lambda f, x, v: 1 + v * v, lambda x: [(sp.cos(x), "!=")], kind=Kind.POLE
    ),
    Function("sinh", sp.sinh, lambda f, x, v: f("cosh", x), steep=True),
    Function("cosh", sp.cosh, lambda f, x, v: f("sinh", x), steep=True),
    Function("tanh", sp.tanh, lambda f, x, v: 1 - v * v, steep=True),
    Function("asin", sp.asin, _arc_slope, _unit_interval, kind=Kind.ROOT),
    Function("acos", sp.acos, lambda f, x, v: -_arc_slope(f, x, v), _unit_interval, kind=Kind.ROOT),
    Function("atan", sp.atan, lambda f, x, v: 1 / (1 + x * x), steep=True),
    Function("lambertw", Lambert, _lambert_slope, lambda x: [(x + 1 / sp.E, ">=")], kind=Kind.ROOT),
    Function("abs", sp.Abs, lambda f, x, v: f("sign", x), switches=_argument, kind=Kind.KINK),
    Function("min", sp.Min, switches=_ties, kind=Kind.KINK),
    Function("max", sp.Max, switches=_ties, kind=Kind.KINK),
    Function("sign", sp.sign, switches=_argument, kind=Kind.JUMP),
    Function("floor", sp.floor, switches=_whole_numbers, kind=Kind.JUMP),
    Function("ceiling", sp.ceiling, switches=_whole_numbers, kind=Kind.JUMP),
    # A comparison in brackets: step(x, h) is Heaviside's function with the value h at 0.
    Function("step", sp.Heaviside, switches=_argument, kind=Kind.JUMP),
)
BY_NAME = {f.name: f for f in TABLE}
BY_CLASS = {f.symbolic: f for f in TABLE}
WAVES = (sp.sin, sp.cos, sp.tan, sp.floor, sp.ceiling)
JUMPS = tuple(f.symbolic for f in TABLE if f.kind is Kind.JUMP)
KINKS = tuple(f.symbolic for f in TABLE if f.kind is Kind.KINK)


def power_domain(base: sp.Expr, exponent: sp.Expr) -> list[tuple[sp.Expr, str]]:
    """Return the domain of a power. A negative base needs an exponent written as a whole number."""
    if exponent.is_Integer:
        return [(base, "!=")] if exponent < 0 else []
    if exponent.is_negative:
        return [(base, ">")]
    trusted = _has_trusted_sign(exponent)
    if trusted and exponent.is_positive:
        return [(base, ">=")]
    # The base may be 0 only under a positive exponent.
    return [(base, ">="), (base + sp.Heaviside(exponent, 0, evaluate=trusted), ">")]


def power_kind(exponent: sp.Expr) -> Kind | None:
    """Return what happens to a power where its base is 0."""
    if exponent.is_negative:
        return Kind.POLE
    if exponent.is_Integer:
        return None
    above_1 = exponent.is_number and _has_trusted_sign(exponent) and exponent > 1
    return Kind.POWER if above_1 else Kind.ROOT


def _has_trusted_sign(exponent: sp.Expr) -> bool:
    """SymPy reads a constant such as log(tanh(20)) in floats, with no bound on the error."""
    return not any(f.is_number for f in exponent.atoms(sp.Function))
