"""The `limit` claim: how every solution from the declared ranges ends."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import sympy as sp

from twoscale.model.claims import Formulas, Line, SystemPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.symbols import symbol

_ENDINGS = ("tends_to", "persists", "cycle")
_INFINITE = {"inf": sp.oo, "infinity": sp.oo, "∞": sp.oo, "-inf": -sp.oo, "-infinity": -sp.oo}


@dataclass(frozen=True, eq=False, kw_only=True)
class Limit(SystemPart):
    """`observed` has the formula of each name that tends to something, or else that persists.

    With nothing observed, the claim is that solutions end on a cycle.
    """

    kind = "limit"
    keys = (*_ENDINGS, "system")
    stated = ("tends_to",)
    observed: Formulas = field(default_factory=dict)
    tends_to: Formulas = field(default_factory=dict)

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        given = [key for key in _ENDINGS if entry[key]]
        if not given:
            raise entry.error("give one of 'tends_to', 'persists' and 'cycle'")
        if given[1:]:
            raise entry.error(f"'{given[0]}' and '{given[1]}' each need a [[claim.part]]")
        if not entry["cycle"].flag(True):
            raise entry["cycle"].error("only true is a claim; 'tends_to' says where solutions rest")
        targets = entry["tends_to"].items()
        named = targets or [(e.text(), e) for e in entry["persists"].elements()]
        if not (named or entry["cycle"]):
            raise entry[given[0]].error("this is empty")
        return cls(
            **c.about,
            observed={symbol(name): _observed(e, name, c) for name, e in named},
            tends_to={symbol(name): _target(e, c) for name, e in targets},
            system=c.system(entry),
        )

    @property
    def follows_solutions(self) -> bool:
        return True

    def lines(self) -> list[Line]:
        every = f"every solution{self.of_system}"
        if self.tends_to:
            shown = {x: str(e).replace("oo", "inf") for x, e in self.tends_to.items()}
            finite = {x: e for x, e in self.tends_to.items() if not e.is_infinite}
            growing = [f"{x} tends to {shown[x]}" for x in shown if x not in finite]
            words = " and ".join([*growing, *["in the limit"] * bool(finite)])
            return [Line(f"on {every}, {words}", self.equations(finite))]
        if self.observed:
            names = ", ".join(x.name for x in self.observed)
            verb = "stay" if len(self.observed) > 1 else "stays"
            return [Line(f"on {every}, {names} {verb} away from 0")]
        return [Line(f"{every} tends to a periodic solution that is not constant")]


def _observed(entry: Entry, name: str, c: Context) -> sp.Expr:
    with entry.blamed():
        e = c.scope.value(name)
    if not (c.scope.varies(e) or e in c.scope.slow):
        raise entry.error(f"'{name}' is a constant; name a variable, or a definition that moves")
    return e


def _target(entry: Entry, c: Context) -> sp.Expr:
    word = str(entry.data).strip().lower()
    return _INFINITE[word] if word in _INFINITE else entry.formula(c.scope)
