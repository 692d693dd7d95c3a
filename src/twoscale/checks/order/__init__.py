"""The kind `order`: the largest error over an interval is O(eps^order)."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, Self

import sympy as sp

from twoscale.model.claims import Formulas, Line, ModelPart, big_o
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.point import to_float
from twoscale.model.quantities import named
from twoscale.model.small_eps import has_slow_variables, slow_horizon
from twoscale.model.symbols import EPS, symbol
from twoscale.model.tokens import normalise, tokenise

_AT_ZERO = re.compile(r"\s*\(\s*0\s*\)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Order(ModelPart):
    """The error over `interval` is O(eps^order); an order of None means that it tends to 0."""

    kind = "order"
    keys = (
        "order",
        "interval",
        "variables",
        "expansion",
        "layer",
        "reduced",
        "start",
        "approximation",
        "relative",
    )
    stated = ("reduced", "start", "approximation")
    asymptotic = True
    takes_digits = True
    time_fields = ("interval",)
    rate_fields = ("reduced",)
    order: sp.Rational | None
    interval: tuple[sp.Expr, sp.Expr]
    # What is compared; empty means all that the approximation gives.
    variables: tuple[sp.Symbol, ...] = ()
    expansion: int | None = None
    layer: bool = True
    # Whether each error is divided by its variable's largest size on the interval, at that eps.
    relative: bool = False
    reduced: Formulas = field(default_factory=dict)
    start: Formulas = field(default_factory=dict)
    approximation: Formulas = field(default_factory=dict)

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        vanishing = str(entry.required("order").data).replace(" ", "") == "o(1)"
        order = None if vanishing else c.exponent(entry["order"])
        interval = _interval(entry["interval"], c, derived=bool(entry["expansion"]))
        common = {**c.about, "order": order, "interval": interval}
        common["relative"] = entry["relative"].flag()
        stated = [key for key in ("reduced", "start", "approximation") if entry[key]]
        if not entry["expansion"]:
            return cls(**common, **_stated(entry, c))
        if stated:
            raise entry.error(f"give either 'expansion' or '{stated[0]}', not both")
        terms = c.expansion(entry["expansion"])
        variables, layer = c.unknowns(entry["variables"]), entry["layer"].flag(True)
        return cls(**common, expansion=terms, layer=layer, variables=variables)

    @property
    def needs_slow_time(self) -> bool:
        if self.expansion is not None:
            return True
        end = self.interval[1]
        return end.has(EPS) or (end == sp.oo and has_slow_variables(self.model))

    def lines(self) -> list[Line]:
        rates = map(self._barred, self.equations(self.reduced, "ddt({})"))
        starts = (f"{self._barred(x.name)}(0) == {self.shown(e)}" for x, e in self.start.items())
        terms = (f"{x} == {self._barred(self.shown(e))}" for x, e in self.approximation.items())
        stated = [
            Line("reduced system", tuple(rates)),
            Line("started from", tuple(starts)),
            Line("approximation", tuple(terms)),
        ]
        what = (
            "the stated approximation" if self.expansion is None else f"expansion {self.expansion}"
        )
        what += "" if self.layer else " without layer terms"
        size = "o(1)" if self.order is None else big_o(self.order)
        size += f" in {', '.join(x.name for x in self.variables)}" if self.variables else ""
        end = "inf)" if self.interval[1] == sp.oo else f"{self.shown(self.interval[1])}]"
        size = f"{'relative ' * self.relative}error {size}"
        error = f"{what} has {size} on [{self.shown(self.interval[0])}, {end}"
        return [Line(error), *(line for line in stated if line.formulas)]

    def where(self) -> tuple[str, ...]:
        return tuple(map(self._barred, super().where()))

    def _barred(self, formula: str) -> str:
        """Write x_bar for the reduced solution's x. x(0) is the full system's, and stays."""
        solved = {x.name for x in (*self.reduced, *(self.model.slow_names if self.reduced else ()))}
        taken = {*solved, *self.typed.definitions, *(q.name for q in self.domain.quantities)}
        bar = "_bar"
        while any(name + bar in taken for name in solved):
            bar += "_bar"
        formula = normalise(formula)
        for token in reversed(tokenise(formula)):
            if token.text in solved and not _AT_ZERO.match(formula, token.end):
                formula = formula[: token.end] + bar + formula[token.end :]
        return formula


def _interval(entry: Entry, c: Context, *, derived: bool) -> tuple[sp.Expr, sp.Expr]:
    if not entry:
        return sp.S.Zero, slow_horizon(c.model) if derived else c.model.final_time
    first, last = entry.pair()
    endless = str(last.data).strip().lower() in ("inf", "infinity", "∞")
    ends = first.formula(c.scope), sp.oo if endless else last.formula(c.scope)
    if any(c.scope.varies(end) for end in ends):
        raise entry.error("the ends may depend on parameters, x(0) and eps only")
    small = c.domain.values({EPS: sp.Rational(1, 10**9)})
    start, end = (to_float(x.xreplace(small)) for x in ends)
    if not 0 <= start < end:
        raise entry.error("the interval is reversed or empty: it needs 0 <= start < end")
    return ends


def _stated(entry: Entry, c: Context) -> dict[str, Any]:
    if not entry["reduced"] and not entry["approximation"]:
        raise entry.error("give an approximation: 'expansion', or 'reduced' and 'approximation'")
    if entry["layer"]:
        raise entry["layer"].error(
            "this goes with 'expansion'; a stated approximation has the terms that it gives"
        )
    auxiliary = []
    for key, e in entry["reduced"].items():
        if entry["start"][key] and not c.scope.knows(normalise(key)):
            with e.blamed():
                auxiliary.append(symbol(c.scope.declare(key)))
    c.scope.table |= {x.name: x for x in auxiliary}
    reduced, approximation = (
        c.formulas(entry["reduced"], auxiliary),
        c.formulas(entry["approximation"]),
    )
    start = {}
    for key, e in entry["start"].items():
        value = c.scope.at_start(e.formula(c.scope))
        if value.has(*auxiliary):
            raise e.error("a start may depend on parameters, x(0) and eps only")
        start[named(e, key, reduced, "a variable of 'reduced'")] = value
    totals = {s: e for s, e in c.scope.slow.items() if s not in reduced}
    for key, formulas in (("reduced", reduced), ("approximation", approximation)):
        for x, formula in formulas.items():
            formulas[x] = formula.xreplace(totals)
            for other in c.model.variables:
                if other not in reduced and other in formulas[x].free_symbols:
                    raise entry[key][x.name].error(
                        f"this uses {other}, which 'reduced' does not solve for; write its "
                        f"formula here, or {other}(0) for its initial value"
                    )
    given = [x for x in (*reduced, *approximation) if x not in auxiliary]
    if not given:
        raise entry.error("'approximation' must give at least one of the model's variables")
    variables = c.unknowns(entry["variables"])
    for x in variables:
        if x not in given:
            raise entry["variables"].error(f"the approximation does not give {x}")
    return {
        "reduced": reduced,
        "start": start,
        "approximation": approximation,
        "variables": variables,
    }
