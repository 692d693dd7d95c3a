"""The SymPy vocabulary of a model."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import sympy as sp

from twoscale.model.derivative import differentiate as differentiate
from twoscale.model.mean import PHASE as PHASE
from twoscale.model.mean import Mean as Mean


def symbol(name: str) -> sp.Symbol:
    """Return the symbol of a variable or parameter. It is real, and nothing else is assumed."""
    return sp.Symbol(name, real=True)


T = symbol("t")
TAU = symbol("tau")
EPS = sp.Symbol("eps", positive=True)
RESERVED = {"t": T, "tau": TAU, "eps": EPS}


def initial(variable: sp.Symbol) -> sp.Symbol:
    """Return the symbol x(0)."""
    return symbol(f"{variable.name}(0)")


def symbols_of(expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
    """Return the free symbols of all the expressions."""
    return set().union(*(e.free_symbols for e in expressions))


def exact(number: float | Fraction | str | sp.Expr) -> sp.Expr:
    """Return a number exactly; a float means the decimal that it prints as, so 0.1 is 1/10."""
    if isinstance(number, sp.Expr):
        return number
    ratio = Fraction(str(number))
    return sp.Rational(ratio.numerator, ratio.denominator)
