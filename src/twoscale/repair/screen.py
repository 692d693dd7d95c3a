"""Whether a changed part still fails at a counterexample. That only discards a guess."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from twoscale.checks.equilibrium import Equilibrium
from twoscale.checks.r0 import Threshold
from twoscale.checks.relation import Relation
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.model.claims import ModelPart
from twoscale.model.conditions import join, on_sides
from twoscale.model.constants import replaced
from twoscale.model.domain import Quantity
from twoscale.model.point import Point
from twoscale.model.solution_value import SolutionValue
from twoscale.model.symbols import RESERVED, exact, initial, symbol
from twoscale.proof.pointwise import Truth, compare
from twoscale.repair.residuals import rest_defects
from twoscale.search.phases import Phase
from twoscale.verdict import Settings, Verdict

Counterexample = Mapping[str, float | str]


class Screen:
    """One counterexample of `part`."""

    def __init__(self, part: ModelPart, counterexample: Counterexample, settings: Settings) -> None:
        values = {**settings.values, **{n: Fraction(str(x)) for n, x in counterexample.items()}}
        others = frozenset(Phase) - {Phase.NOMINAL}
        self.part, self.settings = part, settings
        self._once = replace(
            settings, values=values, examples=1, without=others, prove=False, screening=True
        )
        domain = part.domain.fix(values)
        further = (name for name in values if name not in domain.position)
        self._point = Point(
            domain.extend(
                *(Quantity(n, RESERVED.get(n, symbol(n)), exact(values[n])) for n in further)
            )
        )
        self._state = {
            x: symbol(f"{x}(t)") if f"{x}(t)" in values else initial(x)
            for x in part.model.variables
        }
        # A value that an assumed equation determines is left out of a counterexample.
        self._whole = not any(c.has(sp.Eq) for c in part.domain.assume)

    def fails(self, changed: ModelPart) -> bool:
        """Setting a check up takes a tenth of a second, so a plain condition is tried without."""
        try:
            if self._whole and changed.domain.assume == self.part.domain.assume:
                condition = self._necessary(changed)
                if condition is not None and self._false(condition):
                    return True
            return check(changed, self._once).verdict is Verdict.REFUTED
        except InputError:
            return True

    def _necessary(self, part: ModelPart) -> sp.Basic | None:
        if isinstance(part, Relation):
            return on_sides(part.holds, lambda e: replaced(e, self._state))
        if isinstance(part, Equilibrium | Threshold) and (
            rest := rest_defects(part, self.settings)
        ):
            return join(sp.And, [sp.Eq(e, 0, evaluate=False) for e in rest])
        return None

    def _false(self, condition: sp.Basic) -> bool:
        if not isinstance(condition, sp.Rel):
            return (any if isinstance(condition, sp.And) else all)(map(self._false, condition.args))
        if condition.free_symbols - set(self._point.domain.symbols) or condition.has(SolutionValue):
            return False
        return compare(condition, self._point, algebra=False).truth in (Truth.FALSE, Truth.NO_VALUE)
