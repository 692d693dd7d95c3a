"""Formulas as functions of a draw."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from twoscale.model.point import Point
from twoscale.model.symbols import symbols_of
from twoscale.ode.precision import DOUBLES, Array, Precision
from twoscale.ode.program import Program


class Formulas:
    """Expressions in the quantities of a domain, compiled once."""

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        self._symbols = sorted(symbols_of(expressions), key=str)
        self._program = Program(expressions, self._symbols)

    def __call__(self, point: Point, precision: Precision = DOUBLES) -> Array:
        return precision.run(self._program, precision.take(point, self._symbols))
