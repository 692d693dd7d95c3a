"""The kind `equilibrium`: a point is one, or so many meet conditions, with some stability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Self

import sympy as sp

from twoscale.checks.invariant import Invariant
from twoscale.model.claims import Formulas, GivenState, Line, SystemPart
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
    keys = ("point", "stability", "system", "lyapunov", "set", "within", "count")
    stated = ("point", "lyapunov")
    point: Formulas
    stability: Literal["stable", "unstable", "global"] | None = None
    lyapunov: sp.Expr | None = None
    # The set on which it is a Lyapunov function; empty for the default.
    constraints: tuple[sp.Basic, ...] = ()

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self | Counted:  # type: ignore[override]
        if entry["within"] or entry["count"]:
            return Counted.read(entry, c)
        if not entry["point"]:
            raise entry.error(
                "'point' is missing; for one that is known only as a root, give 'within'"
            )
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

    @property
    def follows_solutions(self) -> bool:
        return self.stability == "global" or super().follows_solutions

    def given_state(self, values: Mapping[str, Fraction]) -> GivenState:
        return GivenState(self, self.point, at_limit=self.system == "reduced")

    def lines(self) -> list[Line]:
        words = f"{_STABILITY[self.stability]} equilibrium{self.of_system} is"
        lines = [Line(words, self.equations(self.point))]
        if self.lyapunov is not None:
            lines.append(Line("by the Lyapunov function", (self.shown(self.lyapunov),)))
        if self.constraints:
            lines.append(Line("on the invariant set", tuple(map(self.shown, self.constraints))))
        return lines


@dataclass(frozen=True, eq=False, kw_only=True)
class Counted(SystemPart):
    """Exactly `count` equilibria meet the conditions, or else at least one."""

    kind = "equilibrium"
    keys = Equilibrium.keys
    stated = ("within",)
    checker = "counting"
    within: tuple[sp.Basic, ...]
    count: int | None = None
    stability: Literal["stable", "unstable", "global"] | None = None

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        if entry["point"]:
            raise entry["point"].error("give either 'point', or 'within' and 'count'")
        for key in ("lyapunov", "set"):
            if entry[key]:
                raise entry[key].error("a Lyapunov function needs the equilibrium as a 'point'")
        count = entry["count"].data if entry["count"] else None
        if entry["count"] and (type(count) is not int or count < 0):
            raise entry["count"].error("expected a whole number that is not negative, such as 1")
        stability = entry["stability"].choice(("stable", "unstable", "global"))
        if count == 0 and stability:
            raise entry["stability"].error("with count = 0 there is no equilibrium to speak of")
        within: list[sp.Basic] = []
        for e in entry["within"].elements():
            joined = e.condition(c.scope)
            within += joined.args if isinstance(joined, sp.And) else [joined]
        if not within and count is None:
            raise entry["within"].error("the list is empty")
        system = c.system(entry)
        return cls(**c.about, within=tuple(within), count=count, stability=stability, system=system)

    @property
    def follows_solutions(self) -> bool:
        return True

    def lines(self) -> list[Line]:
        many = f"exactly {self.count} equilibria"
        known = {
            None: "at least one equilibrium",
            0: "no equilibrium",
            1: "exactly one equilibrium",
        }
        plural = self.count not in known
        words = f"there {'are' if plural else 'is'} {known.get(self.count, many)}{self.of_system}"
        if self.stability:
            each = "each " * (self.count != 1)
            _, kind = _STABILITY[self.stability].split(maxsplit=1)
            words += f", {each}{kind}{',' * bool(self.within)}"
        return [Line(words + " with" * bool(self.within), tuple(map(self.shown, self.within)))]
