"""The SymPy vocabulary of a model."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy as sp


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

    def _latex(self, printer: Any) -> str:
        return rf"\left\langle {printer._print(self.args[0].xreplace({PHASE: T}))} \right\rangle"


def symbols_of(expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
    """Return the free symbols of all the expressions."""
    return set().union(*(e.free_symbols for e in expressions))


def exact(number: float | Fraction | str | sp.Expr) -> sp.Expr:
    """Return a number exactly; a float means the decimal that it prints as, so 0.1 is 1/10."""
    if isinstance(number, sp.Expr):
        return number
    ratio = Fraction(str(number))
    return sp.Rational(ratio.numerator, ratio.denominator)
