"""The system that a claim speaks of, and formulas along it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.expr.rational import hide
from twoscale.model.constants import replaced
from twoscale.model.definedness import rewritten
from twoscale.model.domain import Domain, Number
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, PHASE, TAU, T, symbols_of
from twoscale.ode.formulas import Formulas

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class VectorField:
    """x' = rhs(t, x, eps) over a domain. tau is written as t/eps."""

    model: Model
    # The claim's domain, before --set fixes the `values`.
    declared: Domain
    values: Mapping[str, Number] = field(default_factory=dict)
    # Other names that a claim may use, in this system's variables.
    aliases: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return self.model.variables

    @cached_property
    def domain(self) -> Domain:
        return self.declared.fix(self.values)

    @cached_property
    def rhs(self) -> tuple[sp.Expr, ...]:
        return tuple(replaced(replaced(f, self.aliases), {TAU: T / EPS}) for f in self.model.rhs)

    @cached_property
    def has_eps(self) -> bool:
        return EPS in symbols_of(self.rhs)

    def own(self, expression: sp.Expr) -> sp.Expr:
        """Write a claim's formula in this system's variables and t."""
        return rewritten(rewritten(expression, self.aliases), {TAU: T / EPS})

    def at(self, expression: Any, state: Sequence[sp.Expr]) -> Any:
        return replaced(expression, dict(zip(self.variables, map(sp.S, state), strict=True)))

    def varies(self, expressions: Iterable[sp.Expr]) -> bool:
        """Whether any expression still holds t once the fixed quantities have their values."""
        return any(
            T in e.free_symbols and T in self.domain.eliminate(e).free_symbols for e in expressions
        )

    def over(self, expressions: Iterable[sp.Basic]) -> VectorField:
        """Draw only the quantities that the system or the expressions hold."""
        used = (*self.model.rhs, self.model.final_time, *expressions)
        period = () if self.model.period is None else (self.model.period,)
        return replace(self, declared=self.declared.restrict((*used, *period)))

    def formulas(self, expressions: Iterable[sp.Expr]) -> Formulas:
        """Compile expressions as functions of a draw, eps, t and this system's state."""
        return Formulas(expressions, self.variables, quantities=self.domain.symbols)

    def fixed_at(self, point: Point) -> VectorField:
        return replace(
            self, values={q.name: point.exact[q.symbol] for q in self.declared.quantities}
        )

    @cached_property
    def _spans(self) -> Formulas:
        period = self.model.final_time if self.model.period is None else self.model.period
        return self.formulas([self.model.final_time, period])

    def horizon(self, point: Point, eps: float) -> float:
        return float(self._spans(point, eps)[0])

    def period(self, point: Point, eps: float) -> float:
        return float(self._spans(point, eps)[1])


def agree(coarse: mpmath.mpf, fine: mpmath.mpf) -> bool:
    """Whether two precisions give the same nonzero number, so that it is not rounding."""
    return bool(fine != 0 and abs(coarse - fine) < abs(fine) / 1000)


def landmarks(
    field: VectorField, expressions: Iterable[sp.Expr], near: Iterable[sp.Symbol]
) -> Formulas:
    """Return the constants that the expressions add to or multiply with the symbols `near`.

    Narrow features sit at these values, as a pulse (t > 5)*(t < 5.001) does.
    """
    moving = (*field.variables, T, PHASE)
    found: dict[sp.Expr, None] = {sp.S.One: None}
    watched = set(near)
    for total in sp.ordered(set().union(*(e.atoms(sp.Add) for e in expressions))):
        fixed, rest = total.as_independent(*moving, as_Add=True)
        if fixed != 0 and not rest.free_symbols.isdisjoint(watched):
            slopes = (
                term.as_independent(*moving, as_Add=False)[0] for term in sp.Add.make_args(rest)
            )
            found |= dict.fromkeys(-fixed / slope for slope in slopes)
    return field.formulas(found)


def on_atoms(step: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """Factor or cancel with each function as one atom. SymPy reads exp(1e8 x) as a huge power."""
    plain, back = hide(expression, ())
    return step(plain).xreplace(back)


def cancels(expression: sp.Expr) -> bool:
    """Whether it is 0 as a rational function of its atoms.

    One exact value other than 0 shows that it is not, at a small part of the cost of cancelling.
    """
    plain = hide(expression, ())[0]
    if all(power.exp.is_Integer for power in plain.atoms(sp.Pow)):
        names = enumerate(sp.ordered(plain.free_symbols), 2)
        value = plain.xreplace({s: sp.Rational(k, 2 * k + 1) for k, s in names})
        if value.is_Rational and value != 0:
            return False
    return bool(on_atoms(sp.cancel, expression) == 0)


def factored(expression: sp.Expr) -> sp.Expr:
    return on_atoms(sp.factor, expression)
