"""The keys of each kind of claim, and how they are read."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import sympy as sp

from twoscale import limits
from twoscale.errors import ReductionError
from twoscale.model import claims
from twoscale.model.arithmetic import number
from twoscale.model.domain import Domain
from twoscale.model.entry import Entry
from twoscale.model.model import Model
from twoscale.model.parser import join
from twoscale.model.point import to_float
from twoscale.model.quantities import constant, named
from twoscale.model.scope import Scope
from twoscale.model.symbols import EPS, TAU, T, symbol
from twoscale.model.tokens import NUMBER, normalise

Formulas = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Context:
    model: Model
    domain: Domain
    scope: Scope

    @property
    def about(self) -> dict[str, Any]:
        return {"model": self.model, "domain": self.domain, "typed": self.scope.typed}

    def unknown(self, entry: Entry, key: str, others: Iterable[sp.Symbol] = ()) -> sp.Symbol:
        """Return the variable or slow variable that a key names."""
        self.scope.knows(key)
        return named(entry, key, (*self.model.variables, *self.scope.slow, *others), "a variable")

    def unknowns(self, entry: Entry, others: Iterable[sp.Symbol] = ()) -> tuple[sp.Symbol, ...]:
        if entry and not entry.elements():
            raise entry.error("the list is empty")
        return tuple(dict.fromkeys(self.unknown(e, e.text(), others) for e in entry.elements()))

    def formulas(self, table: Entry, others: Iterable[sp.Symbol] = ()) -> Formulas:
        if table and not table.items():
            raise table.error("the table is empty")
        return {self.unknown(e, key, others): e.formula(self.scope) for key, e in table.items()}

    def state(self, table: Entry, system: claims.System) -> Formulas:
        """Read a value for every variable of the system."""
        point = self.formulas(table)
        needed = self.model.variables
        if system == "reduced":
            try:
                slow = self.model.form.slow
            except ReductionError:
                return point
            needed = needed if set(needed) <= point.keys() else slow
        missing = [x.name for x in needed if x not in point]
        if missing:
            raise table.error(f"no value for {', '.join(missing)}")
        return point


def _system(entry: Entry) -> claims.System:
    return "reduced" if entry["system"].choice(("full", "reduced")) == "reduced" else "full"


def _exponent(entry: Entry, c: Context) -> sp.Rational:
    order = entry.formula(c.scope)
    if not (order.is_Rational and 0 <= order <= limits.ORDER):
        raise entry.error(f'expected a number from 0 to {limits.ORDER}, such as 2 or "1/2"')
    return order


def _interval(entry: Entry, c: Context) -> tuple[sp.Expr, sp.Expr]:
    if not entry:
        return sp.S.Zero, c.model.final_time
    first, last = entry.pair()
    endless = str(last.data).strip().lower() in ("inf", "infinity", "∞")
    ends = first.formula(c.scope), sp.oo if endless else last.formula(c.scope)
    if any(c.scope.varies(end) for end in ends):
        raise entry.error("the ends may depend on parameters, x(0) and eps only")
    small = {**c.domain.values(), EPS: sp.Rational(1, 10**9)}
    start, end = (to_float(x.xreplace(small)) for x in ends)
    if not 0 <= start < end:
        raise entry.error("the interval is reversed or empty: it needs 0 <= start < end")
    return ends


def _order(entry: Entry, c: Context) -> claims.Order:
    vanishing = str(entry.required("order").data).replace(" ", "") == "o(1)"
    order = None if vanishing else _exponent(entry["order"], c)
    common = {**c.about, "order": order, "interval": _interval(entry["interval"], c)}
    stated = [key for key in ("reduced", "start", "approximation") if entry[key]]
    if not entry["expansion"]:
        return claims.Order(**common, **_stated(entry, c))
    if stated:
        raise entry.error(f"give either 'expansion' or '{stated[0]}', not both")
    terms = entry["expansion"].formula(c.scope)
    if not (terms.is_Integer and 0 <= terms <= limits.EXPANSION):
        raise entry["expansion"].error(
            f"expected a whole number from 0 to the limit of {limits.EXPANSION}"
        )
    variables, layer = c.unknowns(entry["variables"]), entry["layer"].flag(True)
    return claims.Order(**common, expansion=int(terms), layer=layer, variables=variables)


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


def _manifold(entry: Entry, c: Context) -> claims.Manifold:
    formulas, order = c.formulas(entry.required("formulas")), _exponent(entry.required("order"), c)
    return claims.Manifold(**c.about, formulas=formulas, order=order)


def _layer(entry: Entry, c: Context) -> claims.Layer:
    return claims.Layer(**c.about, formulas=c.formulas(entry.required("formulas")))


def _invariant(entry: Entry, c: Context) -> claims.Invariant:
    constraints: list[sp.Basic] = []
    for e in entry.required("set").elements():
        joined = e.condition(c.scope)
        if joined.has(sp.Or, sp.Ne):
            raise e.error("a set is a list of comparisons by <, <=, >, >= or ==")
        constraints += joined.args if isinstance(joined, sp.And) else [joined]
    if not constraints:
        raise entry["set"].error("the list is empty")
    return claims.Invariant(**c.about, constraints=tuple(constraints), system=_system(entry))


def _threshold(entry: Entry, c: Context) -> claims.Threshold:
    infected = c.unknowns(entry["infected"]) or c.model.infected
    if not infected:
        raise entry.error("'infected' is missing, here and in [model]")
    return claims.Threshold(
        **c.about,
        formula=entry.required("formula").formula(c.scope),
        disease_free=c.state(entry.required("disease_free"), _system(entry)),
        infected=infected,
        system=_system(entry),
    )


def _equilibrium(entry: Entry, c: Context) -> claims.Equilibrium:
    return claims.Equilibrium(
        **c.about,
        point=c.state(entry.required("point"), _system(entry)),
        stability=entry["stability"].choice(("stable", "unstable", "global")),
        system=_system(entry),
    )


def _relation(entry: Entry, c: Context) -> claims.Relation:
    conditions = [e.condition(c.scope) for e in entry.required("holds").elements()]
    if not conditions:
        raise entry["holds"].error("the list is empty")
    holds = join(sp.And, list(dict.fromkeys(conditions)))
    texts = [e.text() for e in entry["holds"].elements()]
    c.scope.typed.formulas[holds] = " and ".join(f"({t})" if texts[1:] else t for t in texts)
    return claims.Relation(**c.about, holds=holds)


def _value(entry: Entry, c: Context) -> claims.Value:
    printed = entry.required("printed")
    text = str(printed.data) if type(printed.data) in (int, Decimal) else printed.text()
    text = normalise(text).replace(" ", "").replace("*10^", "e").replace("(", "").replace(")", "")
    if not NUMBER.fullmatch(text[1:] if text[:1] in "+-" else text):
        raise printed.error(
            f'expected a decimal number such as "1.25" or "3.0e-4", not {printed.data!r}'
        )
    with printed.blamed():
        number(text)
    expression = entry.required("expression").formula(c.scope)
    for reserved in (T, TAU, EPS):
        if reserved in expression.free_symbols and reserved not in c.domain.symbols:
            raise entry["expression"].error(
                f"this depends on {reserved}; give it a value by at(..., {reserved} = 1)"
            )
    return claims.Value(**c.about, expression=expression, printed=text)


def _tikhonov(entry: Entry, c: Context) -> claims.Tikhonov:
    end = constant(entry["until"], c.scope) if entry["until"] else c.model.final_time
    if not to_float(end.xreplace(c.domain.values())) > 0:
        raise entry["until"].error("this must be a positive time")
    return claims.Tikhonov(**c.about, end=end)


_ORDER_KEYS = (
    "order",
    "interval",
    "variables",
    "expansion",
    "layer",
    "reduced",
    "start",
    "approximation",
)
KINDS: dict[str, tuple[tuple[str, ...], Callable[[Entry, Context], claims.ModelPart]]] = {
    "order": (_ORDER_KEYS, _order),
    "manifold": (("formulas", "order"), _manifold),
    "layer": (("formulas",), _layer),
    "invariant": (("set", "system"), _invariant),
    "r0": (("formula", "disease_free", "infected", "system"), _threshold),
    "equilibrium": (("point", "stability", "system"), _equilibrium),
    "relation": (("holds",), _relation),
    "value": (("expression", "printed"), _value),
    "tikhonov": (("until",), _tikhonov),
}
