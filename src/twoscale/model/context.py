"""What the keys of a claim are read against."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from twoscale import limits
from twoscale.errors import ReductionError
from twoscale.model.domain import Domain
from twoscale.model.entry import Entry
from twoscale.model.model import Model
from twoscale.model.quantities import named
from twoscale.model.scope import Scope
from twoscale.model.small_eps import slow_time

Formulas = dict[sp.Symbol, sp.Expr]
System = Literal["full", "reduced"]


@dataclass(frozen=True)
class Context:
    """The model, domain and names of one claim, with readers for keys that several kinds have."""

    model: Model
    domain: Domain
    scope: Scope

    @property
    def about(self) -> dict[str, Any]:
        return {"model": self.model, "domain": self.domain, "typed": self.scope.typed}

    def unknown(self, entry: Entry, key: str, others: Iterable[sp.Symbol] = ()) -> sp.Symbol:
        """Return the variable or slow variable that a key names."""
        self.scope.knows(key)
        return named(entry, key, (*self.model.variables, *self.scope.slow, *others), "a variable")

    def unknowns(self, entry: Entry, others: Iterable[sp.Symbol] = ()) -> tuple[sp.Symbol, ...]:
        if entry and not entry.elements():
            raise entry.error("the list is empty")
        return tuple(dict.fromkeys(self.unknown(e, e.text(), others) for e in entry.elements()))

    def formulas(self, table: Entry, others: Iterable[sp.Symbol] = ()) -> Formulas:
        if table and not table.items():
            raise table.error("the table is empty")
        return {self.unknown(e, key, others): e.formula(self.scope) for key, e in table.items()}

    def state(self, table: Entry, system: System) -> Formulas:
        """Read a value for every variable of the system."""
        point = self.formulas(table)
        needed = self.model.variables
        if system == "reduced":
            try:
                slow = slow_time(self.model).form.slow
            except ReductionError:
                return point
            needed = needed if set(needed) <= point.keys() else slow
        missing = [x.name for x in needed if x not in point]
        if missing:
            raise table.error(f"no value for {', '.join(missing)}")
        return point

    def system(self, entry: Entry) -> System:
        return "reduced" if entry["system"].choice(("full", "reduced")) == "reduced" else "full"

    def expansion(self, entry: Entry) -> int:
        terms = entry.formula(self.scope)
        if not (terms.is_Integer and 0 <= terms <= limits.EXPANSION):
            raise entry.error(f"expected a whole number from 0 to the limit of {limits.EXPANSION}")
        return int(terms)

    def exponent(self, entry: Entry) -> sp.Rational:
        order = entry.formula(self.scope)
        if not (order.is_Rational and 0 <= order <= limits.ORDER):
            raise entry.error(f'expected a number from 0 to {limits.ORDER}, such as 2 or "1/2"')
        return order
