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
from twoscale.model.constants import build, replaced, unevaluated
from twoscale.model.functions import JUMPS, KINKS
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
        """Project the domain on the quantities that the expressions or the conditions depend on.

        A range that is dropped must still have room for a value, which may bound what is kept:
        0.01 <= I <= 1 - S leaves the condition 0.01 <= 1 - S.
        """
        used = self.dependencies((*expressions, *self.assume))
        needed, room, dropped = set(used), list[sp.Basic](), list(self._room)
        while bounding := [
            s for s in dropped if s not in needed and needed & self.dependencies([self._room[s]])
        ]:
            dropped.remove(bounding[-1])
            room.append(self._room[bounding[-1]])
            needed |= self.dependencies(room[-1:])
        kept: list[Quantity] = []
        for q in (q for q in reversed(self.quantities) if q.symbol in needed):
            free = q.symbol not in used and not any(q.symbol in later.needs for later in kept)
            if free and (end := _best_end(q, room)) is not None:
                sides = ((replaced(side, {q.symbol: end}) for side in c.args) for c in room)
                own = [self._room[q.symbol]] if q.symbol in self._room else []
                room = [*(sp.Le(*pair, evaluate=False) for pair in sides), *own]
            else:
                kept.insert(0, q)
        return Domain(tuple(kept), (*self.assume, *dict.fromkeys(room)))

    def dependencies(self, expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
        """Return the symbols of the expressions, and all that their values and ranges need."""
        needed = symbols_of(expressions)
        for q in reversed(self.quantities):
            if q.symbol in needed:
                needed |= q.needs
        return needed

    def by_signs(self, e: sp.Expr) -> sp.Expr:
        """Return e with the numbers that the signs of the ranges decide, as 0 for min(0, c)."""
        signed = {f: self.eliminate(f).xreplace(self._signed) for f in e.atoms(*JUMPS, *KINKS)}
        return e.xreplace({f: value for f, value in signed.items() if value.is_Integer})

    @cached_property
    def _room(self) -> dict[sp.Symbol, sp.Basic]:
        """For each range that may be empty somewhere, the condition that it is not."""
        found = {}
        for q in self.quantities:
            if q.range is not None and symbols_of(q.range):
                low, high = q.range
                low = build(sp.ceiling, low) if q.integer else low
                if not self._plainly_nonnegative(self.eliminate(high - low)):
                    found[q.symbol] = sp.Le(low, high, evaluate=False)
        return found

    def _plainly_nonnegative(self, e: sp.Expr) -> bool:
        """Whether the signs of the ranges show e >= 0, or its value at their ends where linear."""
        if e.xreplace(self._signed).is_extended_nonnegative:
            return True
        for q in reversed(self.ranged):
            if q.range is not None and q.symbol in e.free_symbols:
                rest, term = sp.expand_mul(e).as_independent(q.symbol, as_Add=True)
                slope = sp.expand_mul(term / q.symbol)
                return not slope.has(q.symbol) and any(
                    self._plainly_nonnegative(sign * slope)
                    and self._plainly_nonnegative(rest + slope * self.eliminate(end))
                    for sign, end in zip((1, -1), q.range, strict=True)
                )
        return False

    @cached_property
    def _signed(self) -> dict[sp.Symbol, sp.Expr]:
        """Stand-ins for the drawn quantities whose lower end is plainly not negative."""
        signed: dict[sp.Symbol, sp.Expr] = {}
        for q in self.quantities:
            low = self.eliminate(q.range[0]).xreplace(signed) if q.range else sp.nan
            if low.is_nonnegative:
                signed[q.symbol] = sp.Dummy(
                    **{"positive" if low.is_positive else "nonnegative": True}
                )
        return signed

    def values(self, chosen: Mapping[sp.Symbol, sp.Expr] | None = None) -> dict[sp.Symbol, sp.Expr]:
        """Return every quantity exactly: as chosen, or else at its nominal value."""
        known = dict(chosen or {})
        for q in self.quantities:
            if q.symbol not in known:
                known[q.symbol] = replaced(q.value, known)
        return known

    def following(self, parameter: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
        """Return the derived quantities that move with the parameter, as formulas in it."""
        found: dict[sp.Symbol, sp.Expr] = {}
        for q in self.quantities:
            if q.range is None and q.needs & {parameter, *found}:
                found[q.symbol] = replaced(q.value, found)
        return found

    def eliminate(self, expression: sp.Basic) -> sp.Basic:
        """Write an expression in the drawn quantities alone."""
        return replaced(expression, self._in_drawn)

    def written_out(self, e: sp.Expr) -> sp.Expr:
        """As `eliminate`, with nothing simplified, so that a bound on rounding covers each step."""
        return replaced(e, self._formulas, unevaluated)

    @cached_property
    def _formulas(self) -> dict[sp.Symbol, sp.Expr]:
        found: dict[sp.Symbol, sp.Expr] = {}
        for q in self.quantities:
            if q.range is None and not q.value.is_Rational:
                found[q.symbol] = replaced(q.value, found, unevaluated)
        return found

    @cached_property
    def _in_drawn(self) -> dict[sp.Symbol, sp.Expr]:
        return self.values({q.symbol: q.symbol for q in self.ranged})


def _best_end(q: Quantity, conditions: Iterable[sp.Basic]) -> sp.Expr | None:
    """Return the end of q's range at which each `low <= high` has the most room, if one does.

    Putting it in for q is a step of Fourier-Motzkin elimination.
    """
    if q.range is None or q.integer:
        return None
    terms = ((c.rhs - c.lhs).as_independent(q.symbol, as_Add=True)[1] for c in conditions)
    slopes = [term / q.symbol for term in terms]
    for end, sign in zip(q.range, (-1, 1), strict=True):
        if not end.is_infinite and all(s.is_Rational and sign * s >= 0 for s in slopes):
            return end
    return None
