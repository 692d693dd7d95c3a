"""Global attraction by an equilibrium that is known only as a root."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import mpmath
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.checks.equilibrium.attraction import Attraction
from twoscale.dynamics import other_equilibria
from twoscale.dynamics.equilibria import TIE, Equilibria
from twoscale.dynamics.residual import Residual
from twoscale.dynamics.stability import Linearisation, SpectralAbscissa, level_set
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.errors import SolveError
from twoscale.expr.arithmetic import Real
from twoscale.model.domain import Quantity
from twoscale.model.point import Point
from twoscale.model.symbols import exact, symbol, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS

# Returns the draw with the root at that eps among its quantities.
Locate = Callable[[Point, float], Point]


class _AtRoot(Formulas):
    locate: Locate

    def _rows(self, point: Point, eps: ArrayLike, t: ArrayLike, state: ArrayLike | None) -> Floats:
        return super()._rows(self.locate(point, float(eps)), eps, t, state)  # type: ignore[arg-type]

    def precise(
        self,
        point: Point,
        eps: Real,
        t: Real = 0.0,
        state: Iterable[Real] = (),
        *,
        digits: int | None = None,
    ) -> list[mpmath.mpf]:
        return super().precise(self.locate(point, float(eps)), eps, t, state, digits=digits)


@dataclass(frozen=True, eq=False, kw_only=True)
class _RootField(VectorField):
    """Its formulas may hold the symbols `root`, which get their values at each draw and eps."""

    root: tuple[sp.Symbol, ...]
    locate: Locate

    def formulas(self, expressions: Iterable[sp.Expr]) -> Formulas:
        listed = [sp.S(e) for e in expressions]
        if symbols_of(listed).isdisjoint(self.root):
            return super().formulas(listed)
        found = _AtRoot(listed, self.variables, quantities=(*self.domain.symbols, *self.root))
        found.locate = self.locate
        return found


class _AtEquilibrium(Linearisation):
    """The census knows how accurate its root is, and so its growth rate is the one to use."""

    equilibria: Equilibria

    def growth(self, point: Point, *, again: bool = False) -> SpectralAbscissa:
        states = self.equilibria.at(point, SMALL_EPS).states
        if len(states) != 1 or not states[0].side:
            raise SolveError("there is not just one hyperbolic equilibrium to approach")
        return SpectralAbscissa(states[0].side, states[0].rate, states[0].distance)


class RootAttraction(Attraction):
    """Follows solutions to the only equilibrium that meets the conditions."""

    def __init__(self, equilibria: Equilibria, field: VectorField, seed: int) -> None:
        root = tuple(symbol(f"{x.name}*") for x in field.variables)
        domain = field.domain.extend(*(Quantity(x.name, x, sp.nan) for x in root))

        @lru_cache(maxsize=16)
        def locate(point: Point, eps: float) -> Point:
            """The root is NaN where there is not just one."""
            states = equilibria.at(point, eps if equilibria.has_eps else SMALL_EPS).states
            values = [exact(mpmath.nstr(x, s.digits)) for s in states for x in s.state]
            found = dict(zip(root, values, strict=True)) if len(states) == 1 else {}
            return Point(domain, {**point.exact, **found})

        own = _RootField(
            field.model, field.declared, field.values, field.aliases, root=root, locate=locate
        )
        linear = _AtEquilibrium(own, root, *level_set(equilibria.laws))
        linear.equilibria = equilibria
        super().__init__(linear, seed)
        # The root has the totals of the initial values, to its last digits.
        self.totals = Residual(own, {})
        gaps = zip(field.variables, self.starts, root, strict=True)
        self.apart = Residual(own, {x.name: start - at for x, start, at in gaps}, floor=TIE)

    def rivals(self, examples: int) -> Iterator[Point]:
        """Yield draws that start at or near another equilibrium."""
        return other_equilibria.candidates(self.sampler, self.roots, self._places, examples)
