"""A claim about given values of eps, restated as a claim about a model without a small parameter.

eps becomes an ordinary parameter and tau becomes t/eps, so no check can take the limit by mistake.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import TypeVar

import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.errors import ReductionError
from twoscale.model.claims import ModelPart
from twoscale.model.constants import replaced
from twoscale.model.definedness import substituted
from twoscale.model.domain import Domain, Quantity
from twoscale.model.model import Model
from twoscale.model.parser import on_sides
from twoscale.model.symbols import EPS, TAU, T, symbol

P = TypeVar("P", bound=ModelPart)
V = TypeVar("V")

# It has the name of EPS, which is all that --set and a counterexample go by.
PARAMETER = symbol("eps")


def at_fixed_eps(part: P, eps: Quantity) -> P:
    """Return the part with `eps` as one more parameter of its model and of its domain."""
    swap = {EPS: PARAMETER, TAU: T / PARAMETER}
    model = _model(part.model, eps, swap)
    if isinstance(part, Relation) and not part.holds.has(T):
        # Without t, a relation speaks of every tau >= 0 and not only of those within the horizon.
        swap = {EPS: PARAMETER}
    elif isinstance(part, Relation):
        # tau/t has no value at t = 0, although t cancels.
        holds = on_sides(part.holds, lambda side: substituted(side, {TAU: T / EPS}))
        part = replace(part, holds=holds)
    stated = {f.name: _swapped(getattr(part, f.name), swap) for f in fields(part)}
    return replace(replace(part, **stated), model=model, domain=_domain(part.domain, eps, swap))


def _model(model: Model, eps: Quantity, swap: dict[sp.Symbol, sp.Expr]) -> Model:
    slow = dict(model.slow_names)
    with suppress(ReductionError):
        slow |= {s: e for s, e in model.form.combinations.items() if s not in model.variables}
    formulas = {f.name: _swapped(getattr(model, f.name), swap) for f in fields(model)}
    domain = _domain(model.domain, Quantity(eps.name, EPS, eps.value), swap)
    return replace(replace(model, **formulas), domain=domain, slow_names=slow, claims=[])


def _domain(domain: Domain, eps: Quantity, swap: dict[sp.Symbol, sp.Expr]) -> Domain:
    quantities = (
        Quantity(q.name, *_swapped((q.symbol, q.value, q.range), swap), q.integer)
        for q in domain.extend(eps).quantities
    )
    # Formulas were read with eps > 0, which bounds given by formulas need not ensure.
    positive = [sp.Gt(PARAMETER, 0, evaluate=False)] if eps.needs else []
    return Domain(tuple(quantities), (*_swapped(domain.assume, swap), *positive))


def _swapped(value: V, swap: dict[sp.Symbol, sp.Expr]) -> V:
    """Substitute in a formula, a condition, or a table or tuple of them. Leave anything else."""
    swapped: object = value
    if isinstance(value, sp.Expr):
        swapped = replaced(value, swap)
    elif isinstance(value, sp.Basic):
        swapped = on_sides(value, lambda e: replaced(e, swap))
    elif isinstance(value, Mapping):
        swapped = {key: _swapped(item, swap) for key, item in value.items()}
    elif isinstance(value, tuple):
        swapped = tuple(_swapped(item, swap) for item in value)
    return swapped  # type: ignore[return-value]
