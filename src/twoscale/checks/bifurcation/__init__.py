"""The kind `bifurcation`: an equilibrium changes its stability at a value of one parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from graphlib import CycleError
from math import isclose, isnan
from typing import Literal, Self

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.model import quantities
from twoscale.model.claims import Formulas, GivenState, Line, SystemPart
from twoscale.model.constants import replaced
from twoscale.model.context import Context
from twoscale.model.domain import Domain, Quantity
from twoscale.model.entry import Entry
from twoscale.model.point import to_float
from twoscale.model.symbols import EPS, exact
from twoscale.policy import SMALL_EPS

# An eps, and values of the parameter, at which a formula is asked whether it depends on that.
_SOME_EPS, _SOME_VALUES = sp.Rational(3, 7), (sp.Rational(5, 11), sp.Rational(9, 13))


@dataclass(frozen=True, eq=False, kw_only=True)
class Bifurcation(SystemPart):
    kind = "bifurcation"
    keys = ("parameter", "critical", "point", "type", "system")
    stated = ("critical", "point")
    parameter: sp.Symbol
    critical: sp.Expr
    point: Formulas
    type: Literal["forward", "backward", "hopf"]

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        name, value = entry.required("parameter"), entry.required("critical")
        others = {EPS, *c.model.initial_symbols}
        known = [q.symbol for q in c.domain.quantities if q.symbol not in others]
        parameter = quantities.named(name, name.text(), known, "a parameter")
        if c.domain.quantities[c.domain.position[parameter]].integer:
            raise name.error(f"{parameter} is a whole number, so it cannot cross a value")
        critical = quantities.constant(value, c.scope, allowed=[EPS])
        if _depends(critical, parameter, c.domain):
            raise value.error(f"this depends on {parameter}; give it in the other parameters")
        return cls(
            **c.about,
            parameter=parameter,
            critical=critical,
            point=c.state(entry.required("point"), c.system(entry)),
            type=entry.required("type").choice(("forward", "backward", "hopf")),
            system=c.system(entry),
        )

    def at_critical(self, values: Mapping[str, Fraction], *, always: bool = True) -> Self:
        """Give the parameter its critical value; unless `always`, only if a hypothesis reads it.

        Draws at which a quantity has no value are passed over, which for this one hides a fault.
        """
        p, domain = self.parameter, self.domain.fix(values)
        nominal = domain.values()[p]
        critical = replaced(replaced(self.critical, domain.following(p)), {p: nominal})
        ends = [end for q in domain.ranged if q.symbol != p for end in q.range or ()]
        read = always or p in domain.dependencies([*domain.assume, *ends])
        own = Quantity(p.name, p, replaced(critical, {EPS: exact(SMALL_EPS)}) if read else nominal)
        try:
            return replace(self, critical=critical, domain=self.domain.extend(own))
        except CycleError:
            raise ReductionError(
                f"the critical value holds a quantity whose value or range depends on {p}; "
                "give that one numbers, and state the bound in 'assume'"
            ) from None

    @property
    def varied(self) -> sp.Symbol:
        return self.parameter

    def given_state(self, values: Mapping[str, Fraction]) -> GivenState:
        part = self.at_critical(values, always=False)
        return GivenState(part, part.point, at_limit=self.system == "reduced")

    def lines(self) -> list[Line]:
        name = "Hopf" if self.type == "hopf" else self.type
        where = self.equations({self.parameter: self.critical})
        return [
            Line(f"a {name} bifurcation{self.of_system} occurs at", where),
            Line("from the equilibrium", self.equations(self.point)),
        ]


def _depends(formula: sp.Expr, parameter: sp.Symbol, domain: Domain) -> bool:
    """The parameter may stand in a formula if it cancels, as in beta/R0."""
    if parameter not in domain.dependencies([formula]):
        return False
    nominal = domain.values()
    held = {EPS: _SOME_EPS} | {q.symbol: nominal[q.symbol] for q in domain.ranged}
    first, second = (
        to_float(replaced(formula, domain.values(held | {parameter: x}))) for x in _SOME_VALUES
    )
    return not (isclose(first, second, rel_tol=1e-14) or (isnan(first) and isnan(second)))
