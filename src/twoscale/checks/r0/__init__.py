"""The kind `r0`: a formula exceeds 1 exactly when infection grows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

import sympy as sp

from twoscale.model.claims import Formulas, GivenState, Line, ModelPart, SystemPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.symbols import EPS


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(SystemPart):
    kind = "r0"
    keys = ("formula", "disease_free", "infected", "system", "exact", "new_infections")
    stated = ("formula", "disease_free")
    rate_fields = ("new_infections",)
    formula: sp.Expr
    disease_free: Formulas
    infected: tuple[sp.Symbol, ...]
    # Whether the formula is the next-generation number itself.
    exact: bool = False
    # The claim's own split, in place of the model's or the derived one.
    new_infections: Formulas = field(default_factory=dict)

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        infected = c.unknowns(entry["infected"]) or c.model.infected
        if not infected:
            raise entry.error("'infected' is missing, here and in [model]")
        new, scaled = {}, c.model.scaled if c.system(entry) == "full" else ()
        for (x, e), (_, place) in zip(
            c.formulas(entry["new_infections"]).items(),
            entry["new_infections"].items(),
            strict=False,
        ):
            if (
                x not in infected
                and c.system(entry) == "full"
                and {*infected} <= {*c.model.variables}
            ):
                raise place.error(f"'{x}' is not listed in 'infected'")
            new[x] = e / EPS if x in scaled else e
        return cls(
            **c.about,
            formula=entry.required("formula").formula(c.scope),
            disease_free=c.state(entry.required("disease_free"), c.system(entry)),
            infected=infected,
            exact=entry["exact"].flag(),
            new_infections=new,
            system=c.system(entry),
        )

    def given_state(self, values: Mapping[str, Fraction]) -> GivenState:
        return GivenState(self, self.disease_free, at_limit=True)

    def lines(self) -> list[Line]:
        formula = self.shown(self.formula)
        lines = [
            Line(f"the next-generation number{self.of_system} is", (formula,))
            if self.exact
            else Line(f"infection{self.of_system} grows exactly when", (f"{formula} > 1",)),
            Line("from the state", self.equations(self.disease_free)),
        ]
        if self.new_infections:
            lines.append(Line("with new infections", self.equations(self.new_infections, "F_{}")))
        return lines


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedThreshold(ModelPart):
    """The R0 that twoscale derives is the threshold of the model's infection."""

    kind = "r0"
    checker = "derived"

    def lines(self) -> list[Line]:
        return [Line("infection grows exactly when the derived R0 exceeds 1")]
