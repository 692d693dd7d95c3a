"""The kind `invariant`: no solution leaves a set."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import sympy as sp

from twoscale.model.claims import Line, SystemPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry


@dataclass(frozen=True, eq=False, kw_only=True)
class Invariant(SystemPart):
    """A set, as comparisons that must all hold."""

    kind = "invariant"
    keys = ("set", "system")
    stated = ("constraints",)
    # Each is one comparison: <, <=, >, >= or ==.
    constraints: tuple[sp.Basic, ...]

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        constraints: list[sp.Basic] = []
        for e in entry.required("set").elements():
            joined = e.condition(c.scope)
            if joined.has(sp.Or, sp.Ne):
                raise e.error("a set is a list of comparisons by <, <=, >, >= or ==")
            constraints += joined.args if isinstance(joined, sp.And) else [joined]
        if not constraints:
            raise entry["set"].error("the list is empty")
        return cls(**c.about, constraints=tuple(constraints), system=c.system(entry))

    def lines(self) -> list[Line]:
        return [
            Line(f"no solution{self.of_system} leaves", tuple(map(self.shown, self.constraints)))
        ]
