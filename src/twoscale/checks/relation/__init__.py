"""The kind `relation`: equalities and inequalities hold on the whole domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import sympy as sp

from twoscale.model.claims import Line, ModelPart
from twoscale.model.conditions import join
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.restate import swapping, with_formulas
from twoscale.model.solution_value import A_TIME, solution_values
from twoscale.model.symbols import EPS, TAU, T


@dataclass(frozen=True, eq=False, kw_only=True)
class Relation(ModelPart):
    """The condition `holds` has a value and is true at each point of the domain."""

    kind = "relation"
    keys = ("holds",)
    stated = ("holds",)
    quick = True
    pointwise = True
    # Unevaluated comparisons, perhaps joined by And and Or.
    holds: sp.Basic

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        with c.scope.on_solutions():
            conditions = [e.condition(c.scope) for e in entry.required("holds").elements()]
        if not conditions:
            raise entry["holds"].error("the list is empty")
        holds = join(sp.And, list(dict.fromkeys(conditions)))
        if (solved := solution_values([holds])) and holds.free_symbols & {T, TAU}:
            raise entry["holds"].error(
                f"{solved[0]} is on the solution, and t is not tied to it; {A_TIME}"
            )
        texts = [e.text() for e in entry["holds"].elements()]
        c.scope.typed.formulas[holds] = " and ".join(f"({t})" if texts[1:] else t for t in texts)
        return cls(**c.about, holds=holds)

    def in_slow_time(self) -> Self:
        # Without t, a relation would speak of every tau, and not of those within the horizon.
        return with_formulas(super().in_slow_time(), swapping({TAU: T / EPS}))

    def lines(self) -> list[Line]:
        return [Line("", (self.shown(self.holds),))]
