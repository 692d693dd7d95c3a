"""The system that a claim speaks of, and formulas along it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from twoscale.expr.rational import hide
from twoscale.model.domain import Domain, Number
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import is_smooth
from twoscale.model.symbols import EPS, TAU, Mean, T, symbols_of
from twoscale.ode.program import Program

Floats = NDArray[np.float64]

# "Small eps" at high precision. Constants of 1e9 and 1e-9 in one model stay far from it.
SMALL_EPS = 1e-24
# Enough to see a term of order eps^4 beside one of order 1/eps, with digits to spare.
DIGITS = 200
# A mean costs a quadrature, so formulas with one get fewer digits.
MEAN_DIGITS = 64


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
        return tuple(self.own(f) for f in self.model.rhs)

    @cached_property
    def has_eps(self) -> bool:
        return EPS in symbols_of(self.rhs)

    def own(self, expression: sp.Expr) -> sp.Expr:
        """Write a claim's formula in this system's variables and t."""
        return expression.xreplace(self.aliases).xreplace({TAU: T / EPS})

    def at(self, expression: Any, state: Sequence[sp.Expr]) -> Any:
        return expression.xreplace(dict(zip(self.variables, state, strict=True)))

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

    def fixed_at(self, point: Point) -> VectorField:
        return replace(
            self, values={q.name: point.exact[q.symbol] for q in self.declared.quantities}
        )

    @cached_property
    def _spans(self) -> Formulas:
        period = self.model.final_time if self.model.period is None else self.model.period
        return Formulas(self, [self.model.final_time, period])

    def horizon(self, point: Point, eps: float) -> float:
        return float(self._spans(point, eps)[0])

    def period(self, point: Point, eps: float) -> float:
        return float(self._spans(point, eps)[1])


class Formulas:
    """Expressions as functions of a draw, eps, t and, if they hold it, the state."""

    def __init__(self, flow: VectorField, expressions: Iterable[sp.Expr]) -> None:
        self.expressions = [sp.S(e) for e in expressions]
        held = symbols_of(self.expressions)
        self.parameters = [s for s in flow.domain.symbols if s in held]
        self.stateful = not held.isdisjoint(flow.variables)
        state = flow.variables if self.stateful else ()
        self.program = Program(self.expressions, [*self.parameters, EPS, T, *state])
        self.digits = MEAN_DIGITS if any(e.has(Mean) for e in self.expressions) else DIGITS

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
        self, point: Point, eps: ArrayLike, t: ArrayLike = 0.0, state: ArrayLike | None = None
    ) -> Floats:
        """Return the values in doubles. Any of eps, t and the state may be a batch."""
        return self.program(self._rows(point, eps, t, state))

    def bounded(
        self, point: Point, eps: ArrayLike, t: ArrayLike = 0.0, state: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        return self.program.bounded(self._rows(point, eps, t, state))

    def precise(
        self,
        point: Point,
        eps: float,
        t: Any = 0.0,
        state: Iterable[Any] = (),
        *,
        digits: int | None = None,
    ) -> list[Any]:
        digits = digits or self.digits
        with mpmath.workdps(digits + 10):
            own = [precise(x) for x in (eps, t, *(state if self.stateful else ()))]
        return self.program.precise([*point.precise(self.parameters, digits), *own], digits)


def precise(number: Any) -> Any:
    """Return an mpmath number; a float means the decimal that it prints as."""
    return mpmath.mpf(repr(float(number))) if isinstance(number, float) else mpmath.mpf(number)


def agree(coarse: Any, fine: Any) -> bool:
    """Whether two precisions give the same nonzero number, so that it is not rounding."""
    return bool(fine != 0 and abs(coarse - fine) < abs(fine) / 1000)


def landmarks(
    flow: VectorField, expressions: Iterable[sp.Expr], near: Iterable[sp.Symbol]
) -> Formulas:
    """Return the constants that the expressions add to or multiply with the symbols `near`.

    Narrow features sit at these values, as a pulse (t > 5)*(t < 5.001) does.
    """
    moving = (*flow.variables, T)
    found: dict[sp.Expr, None] = {sp.S.One: None}
    watched = set(near)
    for total in sp.ordered(set().union(*(e.atoms(sp.Add) for e in expressions))):
        fixed, rest = total.as_independent(*moving, as_Add=True)
        if fixed != 0 and not rest.free_symbols.isdisjoint(watched):
            slopes = (
                term.as_independent(*moving, as_Add=False)[0] for term in sp.Add.make_args(rest)
            )
            found |= dict.fromkeys(-fixed / slope for slope in slopes)
    return Formulas(flow, found)


def is_rough(expressions: Iterable[sp.Expr], variables: Iterable[sp.Symbol]) -> bool:
    """Whether a kink, a jump or a root may spoil the derivatives by the variables."""
    return not is_smooth(expressions, variables)


def on_atoms(step: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """Factor or cancel with each function as one atom. SymPy reads exp(1e8 x) as a huge power."""
    plain, back = hide(expression, ())
    return step(plain).xreplace(back)


def factored(expression: sp.Expr) -> sp.Expr:
    return on_atoms(sp.factor, expression)
