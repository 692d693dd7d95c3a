"""The kind `equilibrium`: a point is one, and has the stability that is claimed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

from twoscale.model.claims import Formulas, Line, SystemPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry

_STABILITY = {
    None: "an",
    "stable": "a stable",
    "unstable": "an unstable",
    "global": "a globally attracting",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Equilibrium(SystemPart):
    kind = "equilibrium"
    keys = ("point", "stability", "system")
    stated = ("point",)
    point: Formulas
    stability: Literal["stable", "unstable", "global"] | None = None

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        return cls(
            **c.about,
            point=c.state(entry.required("point"), c.system(entry)),
            stability=entry["stability"].choice(("stable", "unstable", "global")),
            system=c.system(entry),
        )

    def lines(self) -> list[Line]:
        words = f"{_STABILITY[self.stability]} equilibrium{self.of_system} is"
        return [Line(words, self.equations(self.point))]
