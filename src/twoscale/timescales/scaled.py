"""The file of a model with eps put in, which at eps = 1 is the model itself."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

import sympy as sp

from twoscale.model.constants import replaced
from twoscale.model.domain import Quantity
from twoscale.model.model import Model
from twoscale.model.point import to_float
from twoscale.model.printer import text
from twoscale.model.symbols import EPS, exact, symbol
from twoscale.model.writer import Draft, Inline, entry, listed, ranged
from twoscale.timescales.terms import Scaling


def scaled_file(model: Model, scaling: Scaling) -> str:
    """Return the text. It has no claims, so `verify` gives it the standard battery."""
    swap = {p: p / EPS for p in scaling.large} | {p: EPS * p for p in scaling.small}
    starts = model.initial_symbols
    factors = {p: e for p, e in swap.items() if p not in starts}

    def scaled(names: Iterable[object], formulas: Iterable[sp.Expr]) -> dict[str, str]:
        return {str(x): text(replaced(e, factors)) for x, e in zip(names, formulas, strict=True)}

    known = {q.symbol: q for q in model.domain.quantities}
    parameters = {q.name: _value(q) for s, q in known.items() if s not in starts}
    initial = {known[s].name: _value(known[s]) for s in starts}
    taken = {*parameters, *initial, *model.definitions}
    for q in (known[s] for s in scaling.small if s in starts):
        # A range cannot hold eps, so it goes to a parameter.
        name = next(n for k in count(1) if (n := f"{q.name}_{'0' * k}") not in taken)
        parameters[name], initial[q.name] = initial[q.name], text(EPS * symbol(name))
    changes = ", ".join(f"{p} as {text(e)}" for p, e in swap.items())
    return Draft(
        about=_about(model),
        tables={
            "equations": scaled(model.variables, model.rhs),
            "parameters": parameters,
            "initial": initial,
            "definitions": scaled(model.definitions, model.definitions.values())
            | scaled(model.slow_names, model.slow_names.values()),
            "model.new_infections": scaled(model.new_infections, model.new_infections.values()),
        },
        notes=[f"{model.name}, with {changes}. At eps = 1 this is the original model."],
        assume=[text(condition) for condition in model.domain.assume],
    ).text()


def _about(model: Model) -> dict[str, str]:
    about = {
        "name": model.name,
        "title": model.title,
        "source": model.source,
        "nonnegative": Inline("true") if model.nonnegative else "",
        "infected": listed([x.name for x in model.infected]) if model.infected else "",
        "period": "" if model.period is None else entry(_formula(model.period)),
        "horizon": entry(_formula(model.final_time)),
    }
    return {key: value for key, value in about.items() if value}


def _value(q: Quantity) -> str:
    if q.range is None:
        return _formula(q.value)
    return ranged(*map(_formula, (q.value, *q.range)), integer=q.integer)


def _formula(e: sp.Expr) -> str:
    """Write 3/10 as 0.3."""
    near = to_float(e)
    is_decimal = (
        e.is_Rational and not e.is_Integer and abs(near) < float("inf") and exact(near) == e
    )
    return repr(near) if is_decimal else text(e)
