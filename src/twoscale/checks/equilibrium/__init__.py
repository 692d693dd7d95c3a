"""The kind `equilibrium`: a point is one, and has the stability that is claimed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import sympy as sp

from twoscale.checks.invariant import Invariant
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
    keys = ("point", "stability", "system", "lyapunov", "set")
    stated = ("point", "lyapunov")
    point: Formulas
    stability: Literal["stable", "unstable", "global"] | None = None
    lyapunov: sp.Expr | None = None
    # The set on which it is a Lyapunov function; empty for the default.
    constraints: tuple[sp.Basic, ...] = ()

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        if entry["lyapunov"] and entry["stability"].text() != "global":
            raise entry["lyapunov"].error('a Lyapunov function needs stability = "global"')
        if entry["set"] and not entry["lyapunov"]:
            raise entry["set"].error("this is the set of a Lyapunov function; give 'lyapunov' too")
        return cls(
            **c.about,
            point=c.state(entry.required("point"), c.system(entry)),
            stability=entry["stability"].choice(("stable", "unstable", "global")),
            system=c.system(entry),
            lyapunov=entry["lyapunov"].formula(c.scope) if entry["lyapunov"] else None,
            constraints=Invariant.read(entry, c).constraints if entry["set"] else (),
        )

    def lines(self) -> list[Line]:
        words = f"{_STABILITY[self.stability]} equilibrium{self.of_system} is"
        lines = [Line(words, self.equations(self.point))]
        if self.lyapunov is not None:
            lines.append(Line("by the Lyapunov function", (self.shown(self.lyapunov),)))
        if self.constraints:
            lines.append(Line("on the invariant set", tuple(map(self.shown, self.constraints))))
        return lines
