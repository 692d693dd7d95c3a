"""The kind `r0`: a formula exceeds 1 exactly when infection grows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import sympy as sp

from twoscale.model.claims import Formulas, Line, ModelPart, SystemPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(SystemPart):
    kind = "r0"
    keys = ("formula", "disease_free", "infected", "system")
    stated = ("formula", "disease_free")
    formula: sp.Expr
    disease_free: Formulas
    infected: tuple[sp.Symbol, ...]

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        infected = c.unknowns(entry["infected"]) or c.model.infected
        if not infected:
            raise entry.error("'infected' is missing, here and in [model]")
        return cls(
            **c.about,
            formula=entry.required("formula").formula(c.scope),
            disease_free=c.state(entry.required("disease_free"), c.system(entry)),
            infected=infected,
            system=c.system(entry),
        )

    def lines(self) -> list[Line]:
        return [
            Line(
                f"infection{self.of_system} grows exactly when",
                (f"{self.shown(self.formula)} > 1",),
            ),
            Line("from the state", self.equations(self.disease_free)),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedThreshold(ModelPart):
    """The R0 that twoscale derives is the threshold of the model's infection."""

    kind = "r0"
    checker = "derived"

    def lines(self) -> list[Line]:
        return [Line("infection grows exactly when the derived R0 exceeds 1")]
