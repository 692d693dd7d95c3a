"""The kind `manifold`: formulas give the attracting slow manifold with error O(eps^order)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import sympy as sp

from twoscale.model.claims import Formulas, Line, ModelPart, big_o
from twoscale.model.context import Context
from twoscale.model.entry import Entry


@dataclass(frozen=True, eq=False, kw_only=True)
class Manifold(ModelPart):
    """Formulas for some of the variables, and the order of their error."""

    kind = "manifold"
    keys = ("formulas", "order")
    stated = ("formulas",)
    asymptotic = True
    formulas: Formulas
    order: sp.Rational

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        formulas, order = (
            c.formulas(entry.required("formulas")),
            c.exponent(entry.required("order")),
        )
        return cls(**c.about, formulas=formulas, order=order)

    def lines(self) -> list[Line]:
        return [
            Line(f"to {big_o(self.order)}, the slow manifold is", self.equations(self.formulas))
        ]
