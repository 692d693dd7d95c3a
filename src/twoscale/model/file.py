"""Read the tables of a model file that state the model."""

from __future__ import annotations

import re
from functools import cache

import sympy as sp

from twoscale import limits
from twoscale.errors import InputError, ReductionError
from twoscale.model import quantities
from twoscale.model.definedness import continued
from twoscale.model.domain import Domain
from twoscale.model.entry import Entry, identifier
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.parser import Parser
from twoscale.model.point import to_float
from twoscale.model.scope import Scope
from twoscale.model.small_eps import (
    as_definitions,
    given_by_eps,
    in_fast_time,
    slow_time,
    slowed_time,
)
from twoscale.model.symbols import EPS, RESERVED, TAU, initial, symbol, symbols_of

_EQUATIONS = ("equations", "slow", "fast")
_TABLES = ("model", *_EQUATIONS, "parameters", "initial", "definitions", "claim")
_MODEL_KEYS = (
    *("name", "title", "source", "assume", "period", "horizon", "nonnegative"),
    *("infected", "new_infections", "slow"),
)
_OPERATOR = re.compile(r"\b(diff|at|mean|ddt)\b")


def read_model(file: Entry, text: str, origin: str) -> Model:
    """Return the model that a file's tables state, without its claims."""
    file.allow(_TABLES)
    head = file.required("model")
    head.allow(_MODEL_KEYS)
    scope = Scope(())
    equations = _declare_variables(file, scope)
    parameters = quantities.declare(file["parameters"], scope)
    slow = quantities.declare(head["slow"], scope)
    definitions = quantities.define(file["definitions"], scope)
    reading: list[Entry] = []

    def once(entry: Entry) -> sp.Expr:
        """Read a formula that mean() or ddt() may ask for while it is being read."""
        if entry in reading:
            raise entry.error("circular definitions: this needs itself through mean() or ddt()")
        reading.append(entry)
        with scope.reading():
            value = continued(scope.expand(entry.formula(scope)))
        reading.pop()
        return value

    keys = {match(k.removesuffix("(0)"), scope.table): e for k, e in file["initial"].items()}
    starts = {initial(x): keys[x.name] for x in scope.variables if x.name in keys}
    scope.given = quantities.readers(parameters | starts, scope)
    scope.period = cache(lambda: once(head["period"]) if head["period"] else None)
    scope.rhs = cache(lambda: tuple(once(entry) / scale for entry, scale in equations.values()))
    scope.slow |= {s: _combination(entry, scope, list(slow)) for s, entry in slow.items()}
    with file["definitions"].blamed():
        scope.work_out(definitions)
    rhs = scope.rhs()
    placed = [quantities.quantity(entry, s.name, s, scope) for s, entry in parameters.items()]
    placed += _initial_values(file["initial"], scope)
    domain = quantities.extend(Domain(), placed, head["assume"], scope)
    for (entry, scale), rate in zip(equations.values(), rhs, strict=True):
        scope.typed.formulas[rate] = str(entry.data) if scale == 1 else f"({entry.data})/eps"
        quantities.refuse_towers(entry, [rate], domain)
    listed = (
        quantities.named(e, e.text(), equations, "a variable") for e in head["infected"].elements()
    )
    infected = tuple(dict.fromkeys(listed))
    new_infections = {}
    for key, entry in head["new_infections"].items():
        x = quantities.named(entry, key, infected, "listed in 'infected'")
        new_infections[x] = once(entry) / equations[x][1]
    model = Model(
        name=identifier(head.required("name")),
        variables=scope.variables,
        rhs=rhs,
        domain=domain,
        definitions={name: scope.table[name] for name in definitions},
        written=_written(list(equations.values()), definitions, scope),
        typed=scope.typed,
        slow_names=dict(scope.slow),
        title=head["title"].text(),
        source=head["source"].text(),
        period=_duration(head["period"], scope, domain),
        horizon=_duration(head["horizon"], scope, domain),
        nonnegative=head["nonnegative"].flag(),
        infected=infected,
        new_infections=new_infections,
        scaled=tuple(x for x, (_, scale) in equations.items() if scale != 1),
        origin=origin,
        text=text,
    )
    small = {s: e for s, e in given_by_eps(domain).items() if s in parameters}
    model = as_definitions(model, small)
    if EPS in symbols_of(model.domain.assume):
        raise head["assume"].error(f"this may not depend on eps, as {next(iter(small))} does")
    for key, time in (("period", model.period), ("horizon", model.horizon)):
        if time is not None and time.has(EPS):
            _require_slow(head[key], time, model)
    if slow:
        try:
            slow_time(model).form  # noqa: B018
        except ReductionError as error:
            raise head["slow"].error(str(error)) from None
    return model


def _declare_variables(file: Entry, scope: Scope) -> dict[sp.Symbol, tuple[Entry, sp.Expr]]:
    """Return each variable's equation, and what multiplies its derivative."""
    if file["equations"] and (file["slow"] or file["fast"]):
        raise file["equations"].error("use either [equations], or [slow] and [fast], not both")
    tables = [(name, table) for name, table in file.items() if name in _EQUATIONS]
    count = sum(len(table.items()) for _, table in tables)
    if not count:
        raise file.error("there are no equations: give [equations], or [slow] and [fast]")
    if count > limits.VARIABLES:
        raise tables[0][1].error(f"{count} variables are more than the limit of {limits.VARIABLES}")
    equations = {
        x: (entry, EPS if name == "fast" else sp.S.One)
        for name, table in tables
        for x, entry in quantities.declare(table, scope).items()
    }
    scope.variables = tuple(equations)
    return equations


def _written(
    equations: list[tuple[Entry, sp.Expr]], texts: dict[str, str], scope: Scope
) -> tuple[sp.Expr, ...]:
    """Read the equations again, with the definitions that hold no variable left as names."""
    state = (*scope.variables, *scope.slow, EPS, TAU)
    kept = {name for name in texts if not scope.table[name].has(*state)}
    opened = {name: text for name, text in texts.items() if name not in kept}
    # An operator would have to look inside a name.
    formulas = (*opened.values(), *(str(entry.data) for entry, _ in equations))
    if not kept or any(_OPERATOR.search(text) for text in formulas):
        return ()
    short = scope.child()
    short.table |= {name: symbol(name) for name in kept}
    short.pending = {name: Parser(text, short).expression for name, text in opened.items()}
    try:
        short.work_out(opened)
        return tuple(short.expand(entry.formula(short)) / scale for entry, scale in equations)
    except InputError:
        return ()


def _combination(entry: Entry, scope: Scope, names: list[sp.Symbol]) -> sp.Expr:
    e = entry.formula(scope)
    row = [e.diff(x) for x in scope.variables]
    changing = (*scope.variables, *names, *RESERVED.values())
    rest = e.xreplace(dict.fromkeys(scope.variables, sp.S.Zero))
    if rest != 0 or e == 0 or any(c.has(*changing) for c in row):
        raise entry.error(
            'a slow variable is a sum of variables with constant factors, as in "S1 + S2"'
        )
    return e


def _initial_values(table: Entry, scope: Scope) -> list[quantities.Placed]:
    found = {}
    for key, entry in table.items():
        x = quantities.named(entry, key.removesuffix("(0)"), scope.variables, "a variable")
        if x in found:
            raise entry.error(f"the initial value of {x} is given twice")
        found[x] = quantities.quantity(entry, x.name, initial(x), scope)
    missing = [x.name for x in scope.variables if x not in found]
    if missing:
        raise table.error(f"no initial value for {', '.join(missing)}")
    return [found[x] for x in scope.variables]


def _duration(entry: Entry, scope: Scope, domain: Domain) -> sp.Expr | None:
    if not entry:
        return None
    value = quantities.constant(entry, scope, allowed=[EPS])
    quantities.refuse_towers(entry, [value], domain)
    if not 0 < to_float(value.xreplace(domain.values({EPS: sp.S.One}))) < float("inf"):
        raise entry.error("this must be a positive time")
    return value


def _require_slow(entry: Entry, time: sp.Expr, model: Model) -> None:
    if not in_fast_time(model) or slowed_time(time).has(EPS):
        raise entry.error(
            'this may not depend on eps, except as a multiple of 1/eps, such as "3/eps", in a '
            "model in fast time"
        )
