"""The parameters and initial values that a claim ranges over."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import TypeAlias

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.symbols import RESERVED, exact, symbol, symbols_of

Number: TypeAlias = float | Fraction | str | sp.Expr


@dataclass(frozen=True)
class Quantity:
    """A parameter, an initial value, or a further coordinate of a search.

    `name` is what --set calls it: `mu`, or `I` for the symbol I(0). With a `range` it is drawn,
    and `value` is its nominal case. The value and both ends may depend on other quantities.
    """

    name: str
    symbol: sp.Symbol
    value: sp.Expr
    range: tuple[sp.Expr, sp.Expr] | None = None
    integer: bool = False

    @property
    def needs(self) -> set[sp.Symbol]:
        return symbols_of((self.value, *(self.range or ())))


def drawn(
    name: str, value: Number, low: Number, high: Number, *, integer: bool = False
) -> Quantity:
    """Return a quantity drawn from [low, high], for a claim written in Python."""
    own = RESERVED.get(name, symbol(name))
    return Quantity(name, own, exact(value), (exact(low), exact(high)), integer)


@dataclass(frozen=True)
class Domain:
    """Quantities, each after those it depends on, and the conditions that they must meet."""

    quantities: tuple[Quantity, ...] = ()
    assume: tuple[sp.Basic, ...] = ()

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(q.symbol for q in self.quantities)

    @cached_property
    def position(self) -> dict[str | sp.Symbol, int]:
        """Each quantity's index, under its name and under its symbol."""
        return {key: i for i, q in enumerate(self.quantities) for key in (q.name, q.symbol)}

    @cached_property
    def ranged(self) -> tuple[Quantity, ...]:
        """The quantities that a search draws."""
        return tuple(q for q in self.quantities if q.range is not None)

    def extend(self, *quantities: Quantity, assume: Iterable[sp.Basic] = ()) -> Domain:
        """Add quantities and conditions; a quantity replaces the one with the same symbol.

        Raises graphlib.CycleError if values depend on each other in a circle.
        """
        table = {q.symbol: q for q in (*self.quantities, *quantities)}
        position = {s: i for i, s in enumerate(table)}
        needs = {
            s: sorted(q.needs & table.keys(), key=position.__getitem__) for s, q in table.items()
        }
        sorter: TopologicalSorter[sp.Symbol] = TopologicalSorter(dict.fromkeys(table, ()))
        for s, earlier in needs.items():
            sorter.add(s, *earlier)
        return Domain(tuple(table[s] for s in sorter.static_order()), (*self.assume, *assume))

    def fix(self, values: Mapping[str, Number]) -> Domain:
        """Give the named quantities one value each. Names that are not here are passed over."""
        if not any(q.name in values for q in self.quantities):
            return self
        for q in self.quantities:
            if q.integer and q.name in values and not exact(values[q.name]).is_Integer:
                raise InputError(f"--set {q.name}: expected a whole number, not {values[q.name]}")
        quantities = (
            replace(q, value=exact(values[q.name]), range=None) if q.name in values else q
            for q in self.quantities
        )
        return Domain(tuple(quantities), self.assume)

    def restrict(self, expressions: Iterable[sp.Basic]) -> Domain:
        """Keep only the quantities that the expressions or the conditions depend on."""
        needed = symbols_of((*expressions, *self.assume))
        for q in reversed(self.quantities):
            if q.symbol in needed:
                needed |= q.needs
        return Domain(tuple(q for q in self.quantities if q.symbol in needed), self.assume)

    def values(self, chosen: Mapping[sp.Symbol, sp.Expr] | None = None) -> dict[sp.Symbol, sp.Expr]:
        """Return every quantity exactly: as chosen, or else at its nominal value."""
        known = dict(chosen or {})
        for q in self.quantities:
            if q.symbol not in known:
                known[q.symbol] = q.value.xreplace(known)
        return known

    def eliminate(self, expression: sp.Basic) -> sp.Basic:
        """Write an expression in the drawn quantities alone."""
        return expression.xreplace(self._in_drawn)

    @cached_property
    def _in_drawn(self) -> dict[sp.Symbol, sp.Expr]:
        return self.values({q.symbol: q.symbol for q in self.ranged})
