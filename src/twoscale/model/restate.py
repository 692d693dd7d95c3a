"""Substitute throughout a model or a domain."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import sympy as sp

from twoscale.model.arithmetic import UndefinedError
from twoscale.model.conditions import on_sides
from twoscale.model.constants import replaced
from twoscale.model.definedness import substituted
from twoscale.model.domain import Domain, Quantity

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

V = TypeVar("V")
D = TypeVar("D", bound="DataclassInstance")
Swap = Mapping[sp.Symbol, sp.Expr]


def changed(value: V, change: Callable[[sp.Expr], sp.Expr]) -> V:
    """Change a formula, a condition, or a table or tuple of them. Leave anything else."""
    new: object = value
    if isinstance(value, sp.Expr):
        new = change(value)
    elif isinstance(value, sp.Basic):
        new = on_sides(value, change)
    elif isinstance(value, Mapping):
        new = {key: changed(item, change) for key, item in value.items()}
    elif isinstance(value, tuple):
        new = tuple(changed(item, change) for item in value)
    return new  # type: ignore[return-value]


def with_formulas(holder: D, change: Callable[[sp.Expr], sp.Expr]) -> D:
    """Return a model, or a part of a claim, with each formula changed but those of its domain."""
    new = {f.name: changed(getattr(holder, f.name), change) for f in fields(holder)}
    return replace(holder, **new)


def swapping(swap: Swap) -> Callable[[sp.Expr], sp.Expr]:
    return partial(replaced, values=swap)


def writing_out(swap: Swap) -> Callable[[sp.Expr], sp.Expr]:
    """As `swapping`, but with no value where a divisor or a root that then cancels has none."""

    def change(e: sp.Expr) -> sp.Expr:
        try:
            return substituted(e, swap)
        except UndefinedError:
            return sp.nan

    return change


def swapped_domain(domain: Domain, swap: Swap) -> Domain:
    quantities = (
        Quantity(q.name, *changed((q.symbol, q.value, q.range), swapping(swap)), q.integer)
        for q in domain.quantities
    )
    return Domain(tuple(quantities), changed(domain.assume, swapping(swap)))
