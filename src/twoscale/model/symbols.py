"""The SymPy vocabulary of a model."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp

_GUARD_BITS = 20


def symbol(name: str) -> sp.Symbol:
    """Return the symbol of a variable or parameter. It is real, and nothing else is assumed."""
    return sp.Symbol(name, real=True)


T = symbol("t")
TAU = symbol("tau")
EPS = sp.Symbol("eps", positive=True)
RESERVED = {"t": T, "tau": TAU, "eps": EPS}

# Time inside mean(...). No file can spell its name, and substituting for t leaves it alone.
PHASE = symbol("t'")


def initial(variable: sp.Symbol) -> sp.Symbol:
    """Return the symbol x(0)."""
    return symbol(f"{variable.name}(0)")


class Mean(sp.Function):  # type: ignore[misc]
    """Mean(f, period): the average of f over PHASE in [0, period]. A constant in time."""

    is_real = True

    @classmethod
    def eval(cls, f: sp.Expr, period: sp.Expr) -> sp.Expr | None:
        return None if PHASE in f.free_symbols else f

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return symbols_of(self.args) - {PHASE}

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        f, period = self.args
        if x == PHASE:
            return sp.S.Zero
        stretch = (f.xreplace({PHASE: period}) - self) * period.diff(x) / period
        return Mean(f.diff(x), period) + stretch

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        f, period = self.args
        with mpmath.workprec(prec + _GUARD_BITS):
            digits = mpmath.mp.dps

            def value(time: Any) -> Any:
                y = f.xreplace({PHASE: sp.Float(time, digits)}).evalf(digits)
                return mpmath.mpf(y) if y.is_Number else mpmath.nan

            length = mpmath.mpf(period.evalf(digits))
            total, error = mpmath.quad(value, mpmath.linspace(0, length, 5), error=True)
            settled = error <= mpmath.ldexp(max(abs(total), length), -prec)
            return sp.Float(total / length, digits) if settled else None

    @property
    def is_number(self) -> bool:
        # SymPy would integrate numerically whenever it wants a sign.
        return False

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        shown = rf"\left\langle {printer._print(self.args[0].xreplace({PHASE: T}))} \right\rangle"
        return f"{shown}^{{{exp}}}" if exp else shown


class _Kink(sp.Function):  # type: ignore[misc]
    """abs(x) for an x that SymPy cannot tell is real, such as a quotient."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sign(self.args[0])


def differentiate(e: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return de/dx away from kinks and jumps."""
    steps = e.atoms(sp.sign, sp.Heaviside, sp.floor, sp.ceiling)
    if not steps and not e.has(sp.Abs):
        return e.diff(x)
    # Each keeps PHASE, so that a mean around it stays a mean.
    held = {s: sp.Function(f"step{i}", real=True)(PHASE) for i, s in enumerate(steps)}
    slope = e.xreplace(held).replace(sp.Abs, _Kink).diff(x).replace(_Kink, sp.Abs)
    return slope.xreplace({d: s for s, d in held.items()})


def symbols_of(expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
    """Return the free symbols of all the expressions."""
    return set().union(*(e.free_symbols for e in expressions))


def exact(number: float | Fraction | str | sp.Expr) -> sp.Expr:
    """Return a number exactly; a float means the decimal that it prints as, so 0.1 is 1/10."""
    if isinstance(number, sp.Expr):
        return number
    ratio = Fraction(str(number))
    return sp.Rational(ratio.numerator, ratio.denominator)
