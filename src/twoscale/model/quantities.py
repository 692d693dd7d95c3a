"""Read parameters, initial values, definitions and assumptions."""

from __future__ import annotations

import logging
from collections.abc import Callable, Container, Iterable, Mapping
from functools import cache, partial
from graphlib import CycleError

import sympy as sp

from twoscale.errors import InputError, suggestion
from twoscale.model.arithmetic import UndefinedError, substitute
from twoscale.model.conditions import join, on_sides
from twoscale.model.definedness import cancelled
from twoscale.model.domain import Domain, Quantity
from twoscale.model.entry import Entry
from twoscale.model.names import match
from twoscale.model.point import to_float
from twoscale.model.scope import Scope
from twoscale.model.small_eps import given_by_eps, is_finite_at_zero
from twoscale.model.smoothness import bare
from twoscale.model.symbols import EPS, RESERVED, symbol

Placed = tuple[Entry, Quantity]

_LOG = logging.getLogger("twoscale")
_AS_DEFINITION = "a quantity that does belongs under [definitions]"
_AS_MULTIPLE = 'give the range to a new parameter a, and write this one as "eps*a"'


def declare(table: Entry, scope: Scope) -> dict[sp.Symbol, Entry]:
    """Add a symbol to the scope for each key."""
    found = {}
    for key, entry in table.items():
        with entry.blamed():
            name = scope.declare(key)
        scope.table[name] = symbol(name)
        found[symbol(name)] = entry
    return found


def define(table: Entry, scope: Scope) -> dict[str, str]:
    """Add pending definitions to the scope, and return their texts."""
    texts = {}
    for key, entry in table.items():
        with entry.blamed():
            name = scope.declare(key)
        scope.pending[name] = partial(entry.formula, scope)
        texts[name] = entry.data if isinstance(entry.data, str) else ""
    return texts


def named(entry: Entry, key: str, symbols: Iterable[sp.Symbol], what: str) -> sp.Symbol:
    """Return the one of `symbols` that the key names."""
    table = {s.name: s for s in symbols}
    name = match(key, table)
    if name is None:
        raise entry.error(f"'{key}' is not {what}{suggestion(key, table)}")
    return table[name]


def constant(entry: Entry, scope: Scope, allowed: Container[sp.Symbol] = ()) -> sp.Expr:
    """Read a formula of parameters and initial values, and of t, tau and eps only if allowed."""
    with entry.blamed():
        value = scope.initial_values(entry.formula(scope))
    _refuse_reserved(entry, value, _AS_DEFINITION, allowed)
    return value


def quantity(entry: Entry, name: str, own: sp.Symbol, scope: Scope) -> Placed:
    """Read a quantity. `extend` refuses eps in one with a range, unless the claim fixes eps."""
    read = partial(constant, scope=scope, allowed=[EPS])
    if not isinstance(entry.data, dict):
        return entry, Quantity(name, own, read(entry))
    entry.allow(("value", "range", "integer"))
    value, integer = read(entry.required("value")), entry["integer"].flag()
    if not entry["range"]:
        if integer:
            _LOG.warning("%s", entry["integer"].error("this has no effect without a range"))
        return entry, Quantity(name, own, value)
    low, high = map(read, entry["range"].pair())
    if integer and not all(x.is_Integer for x in (value, low, high)):
        raise entry.error("with integer = true, the value and the range must be whole numbers")
    return entry, Quantity(name, own, value, None if low == high == value else (low, high), integer)


def readers(
    entries: Mapping[sp.Symbol, Entry], scope: Scope
) -> dict[sp.Symbol, Callable[[], sp.Expr]]:
    """Return for each quantity without a range what reads its formula, for `diff` and `at`."""
    reading: set[sp.Symbol] = set()

    @cache
    def read(s: sp.Symbol) -> sp.Expr:
        if s in reading:
            raise entries[s].error(f"circular values: {s} needs itself")
        reading.add(s)
        return quantity(entries[s], s.name, s, scope)[1].value

    return {
        s: partial(read, s)
        for s, entry in entries.items()
        if not (isinstance(entry.data, dict) and entry["range"])
    }


def _spelled_out(condition: sp.Basic) -> sp.Basic:
    """An assumption fails where it has no value: say so in comparisons, for what has cancelled."""
    if not isinstance(condition, sp.Rel):
        return join(condition.func, list(map(_spelled_out, condition.args)))
    needs = [need.condition() for side in condition.args for need in cancelled(side)]
    return join(sp.And, [*needs, on_sides(condition, bare)]) if needs else condition


def extend(domain: Domain, placed: list[Placed], assume: Entry, scope: Scope) -> Domain:
    """Return the domain with more quantities and conditions, once its nominal case makes sense."""
    symbols = {*domain.symbols, *(q.symbol for _, q in placed)}
    for entry, q in placed:
        if q.range is not None:
            _refuse_reserved(entry, sp.Tuple(*q.needs), _AS_MULTIPLE, symbols)
    if placed:
        with placed[0][0].blamed():
            scope.give([q for _, q in placed])
    conditions: list[sp.Basic] = []
    for entry in assume.elements():
        with entry.blamed():
            stated = on_sides(entry.condition(scope), scope.initial_values)
        spelled = _spelled_out(stated)
        conditions += spelled.args if spelled.func is not stated.func else [spelled]
        remedy = "an assumption speaks of parameters and initial values"
        _refuse_reserved(entry, spelled, remedy, symbols)
    if not placed and not conditions:
        return domain
    entries = {q.symbol: entry for entry, q in placed}
    try:
        domain = domain.extend(*(q for _, q in placed), assume=conditions)
    except CycleError as error:
        circle = error.args[1][::-1]
        entry = next(entries[s] for s in circle if s in entries)
        raise entry.error(f"circular values: {' -> '.join(s.name for s in circle)}") from None
    values: dict[sp.Symbol, sp.Expr] = {}
    for s, formula in given_by_eps(domain).items() if placed else ():
        entry = entries.get(s, placed[0][0])
        if domain.quantities[domain.position[s]].range is not None:
            raise entry.error(f"the range of {s} may not depend on eps; {_AS_MULTIPLE}")
        if s.name.endswith("(0)") and not is_finite_at_zero(formula):
            raise entry.error(f"{s} has no finite value at eps = 0; scale the variable by eps")
    for q in domain.quantities if placed else ():
        with entries.get(q.symbol, placed[0][0]).blamed():
            values[q.symbol] = substitute(q.value, values)
            if q.range is not None and q.symbol in entries:
                _check_range(values[q.symbol], *(substitute(end, values) for end in q.range))
    return domain


def refuse_towers(entry: Entry, formulas: Iterable[sp.Basic], domain: Domain) -> None:
    """Apply the limits to powers such as a^a^a^a, whose size shows only with the values."""
    for formula in formulas:
        for e in formula.atoms(sp.Pow, sp.exp):
            base, exponent = e.as_base_exp()
            if exponent.has(sp.exp) if base == sp.E else not exponent.is_number:
                with entry.blamed():
                    try:
                        substitute(e, domain.values())
                    except UndefinedError:
                        continue


def _check_range(value: sp.Expr, low: sp.Expr, high: sp.Expr) -> None:
    shown = f"[{to_float(low):.10g}, {to_float(high):.10g}]"
    if to_float(high - low) < 0:
        raise InputError(f"the range {shown} is reversed: the lower end comes first")
    if to_float(value - low) < 0 or to_float(high - value) < 0:
        raise InputError(f"the value {to_float(value):.10g} is outside its range {shown}")


def _refuse_reserved(entry: Entry, e: sp.Basic, remedy: str, allowed: Container[sp.Symbol]) -> None:
    for name, reserved in RESERVED.items():
        if reserved in e.free_symbols and reserved not in allowed:
            raise entry.error(f"this may not depend on {name}; {remedy}")
