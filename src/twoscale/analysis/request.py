"""The options of an analysis, checked and put into the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from math import isfinite

import sympy as sp

from twoscale.claims.fixed_eps import at_fixed_eps
from twoscale.errors import InputError, suggestion
from twoscale.model.claims import ModelPart
from twoscale.model.domain import Quantity
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.point import Point
from twoscale.model.small_eps import given_by_eps
from twoscale.model.symbols import EPS, exact
from twoscale.ode.request import LARGEST, SMALLEST_EPS, Number, fraction


def named(model: Model, option: str, name: str, known: Iterable[str], what: str) -> str:
    """Return the known name that an option means. Raises InputError."""
    names = list(known)
    if (found := match(str(name).strip(), names)) is None:
        advice = suggestion(str(name), names)
        raise InputError(f"{model.origin}: {option} {name}: no such {what}{advice}")
    return found


def with_values(model: Model, values: Mapping[str, Number]) -> Model:
    """Return the model with these nominal values. A value of eps makes it a parameter."""
    known = [*(q.name for q in model.domain.quantities), "eps"]
    given: dict[str, Fraction] = {}
    for key, value in values.items():
        bare = "eps" if key == "ε" else str(key).removesuffix("(0)")
        name = named(model, "--set", bare, known, "parameter or initial value")
        if given.setdefault(name, number := fraction(f"--set {key}", value)) != number:
            raise InputError(f"--set {name}: two different values are given")
    if stuck := ModelPart(model=model, domain=model.domain, typed=model.typed).inlined & {*given}:
        raise InputError(
            f"--set {min(stuck)} cannot be applied: diff() or at() has read its formula"
        )
    eps = given.pop("eps", None)
    model = replace(model, domain=model.domain.fix(given))
    if eps is not None:
        if not eps > 0:
            raise InputError(f"--set eps: eps must be positive, not {float(eps):g}")
        part = ModelPart(model=model, domain=model.domain)
        model = at_fixed_eps(part, Quantity("eps", EPS, exact(eps))).model
    if tied := given_by_eps(model.domain):
        raise InputError(f"{model.origin}: {next(iter(tied))} depends on eps; give --set eps=0.01")
    point = Point(model.domain)
    for q in model.domain.quantities:
        if not isfinite(point[q.symbol]):
            raise InputError(f"{model.origin}: with these values, {q.symbol} has no value")
    return model


def positive(option: str, value: Number) -> Fraction:
    """Return an eps or a time. Raises InputError."""
    if not SMALLEST_EPS <= (number := fraction(option, value)) <= LARGEST:
        bounds = f"from {SMALLEST_EPS} to {LARGEST}"
        raise InputError(f"{option}: expected a positive number {bounds}, not {str(value)[:50]}")
    return number


def variables(model: Model, names: Iterable[str]) -> tuple[sp.Symbol, ...]:
    """Return the variables of --infected."""
    known = {x.name: x for x in model.variables}
    return tuple({known[named(model, "--infected", n, known, "variable")]: None for n in names})


def parameter(model: Model, name: str) -> sp.Symbol:
    """Return the parameter of --parameter."""
    starts = model.initial_symbols
    known = {q.name: q.symbol for q in model.domain.quantities if q.symbol not in starts}
    return known[named(model, "--parameter", name, known, "parameter")]
