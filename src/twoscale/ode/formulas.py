"""Formulas bound to a draw: the point supplies every symbol but eps, time and the state."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.expr.arithmetic import Real, to_mpf
from twoscale.expr.tape import Floats
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.model.symbols import EPS, TAU, Mean, T, symbols_of
from twoscale.ode.precision import Array, Precision
from twoscale.ode.program import Program
from twoscale.policy import FORMULA_DIGITS, MEAN_DIGITS


class Formulas:
    """Expressions, compiled once, as functions of a draw, eps, t and the state. tau is t/eps.

    `program` takes (*parameters, eps, t, *variables), without the variables if none occurs. The
    parameters are in the order of `quantities`, if given, and else of their names.
    """

    def __init__(
        self,
        expressions: Iterable[sp.Expr],
        variables: Sequence[sp.Symbol] = (),
        *,
        quantities: Iterable[sp.Symbol] | None = None,
    ) -> None:
        self.expressions = [sp.S(e).xreplace({TAU: T / EPS}) for e in expressions]
        held = symbols_of(self.expressions)
        if quantities is None:
            quantities = sorted(held - {*variables, EPS, T}, key=str)
        self.parameters = [s for s in quantities if s in held]
        self.stateful = not held.isdisjoint(variables)
        self.inputs = [*self.parameters, EPS, T, *(variables if self.stateful else ())]
        self.program = Program(self.expressions, self.inputs)
        self.digits = MEAN_DIGITS if any(e.has(Mean) for e in self.expressions) else FORMULA_DIGITS

    def _rows(self, point: Point, eps: ArrayLike, t: ArrayLike, state: ArrayLike | None) -> Floats:
        x = np.zeros(0) if state is None else np.asarray(state)
        k = len(self.parameters)
        batch = np.shape(eps) or np.shape(t) or x.shape[:-1]
        rows = np.empty((*batch, k + 2 + x.shape[-1] * self.stateful))
        rows[..., :k] = point.take(self.parameters)
        rows[..., k] = eps
        rows[..., k + 1] = t
        if self.stateful:
            rows[..., k + 2 :] = x
        return rows

    def __call__(
        self,
        point: Point,
        eps: ArrayLike = np.nan,
        t: ArrayLike = 0.0,
        state: ArrayLike | None = None,
    ) -> Floats:
        """Return the values in doubles. Any of eps, t and the state may be a batch."""
        return self.program(self._rows(point, eps, t, state))

    def bounded(
        self, point: Point, eps: ArrayLike, t: ArrayLike = 0.0, state: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return the values in doubles, and running error bounds on them."""
        return self.program.bounded(self._rows(point, eps, t, state))

    def at(self, point: Point, precision: Precision) -> Array:
        """Return the values of formulas in the parameters alone, as numbers of a precision."""
        return precision.run(self.program, precision.take(point, self.parameters), [np.nan, 0.0])

    def precise(
        self,
        point: Point,
        eps: Real,
        t: Real = 0.0,
        state: Iterable[Real] = (),
        *,
        digits: int | None = None,
    ) -> list[mpmath.mpf]:
        """Return mpmath numbers, by default with enough digits to resolve a very small eps."""
        digits = digits or self.digits
        given = (eps, t, *(state if self.stateful else ()))
        own = [x if isinstance(x, mpmath.mpf) else _converted(x, digits) for x in given]
        return self.program.precise([*point.precise(self.parameters, digits), *own], digits)


@lru_cache(maxsize=64, typed=True)
def _converted(x: Real, digits: int) -> mpmath.mpf:
    """The same object for the same number, so that a program need not convert it again."""
    with mpmath.workdps(digits + GUARD_DIGITS):
        return to_mpf(x)
