"""Comparisons joined by And and Or, kept as they were typed: SymPy would sort and decide them."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from twoscale.model.constants import build


def is_condition(e: sp.Basic) -> bool:
    return isinstance(e, sp.Rel | BooleanFunction)


def join(kind: type[BooleanFunction], conditions: list[sp.Basic]) -> sp.Basic:
    """Join conditions by And or Or, in order and with nothing simplified."""
    flat = [c for e in conditions for c in (e.args if isinstance(e, kind) else [e])]
    if len(flat) == 1:
        return flat[0]
    # The constructor would sort the conditions and decide some of them.
    joined = sp.Basic.__new__(kind, *flat)
    joined._argset = frozenset(flat)
    joined.__dict__["args"] = tuple(flat)
    return joined


def on_sides(condition: sp.Basic, change: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    """Apply `change` to both sides of each comparison, and leave the comparisons undecided."""
    if isinstance(condition, sp.Rel):
        return condition.func(change(condition.lhs), change(condition.rhs), evaluate=False)
    return join(condition.func, [on_sides(c, change) for c in condition.args])


def indicator(condition: sp.Basic) -> sp.Expr:
    """Return 1 where the condition holds and 0 elsewhere."""
    if isinstance(condition, sp.And):
        return sp.Mul(*map(indicator, condition.args))
    if isinstance(condition, sp.Or):
        return 1 - sp.Mul(*(1 - indicator(c) for c in condition.args))
    if isinstance(condition, sp.Eq | sp.Ne):
        d = condition.lhs - condition.rhs
        differ = build(sp.Heaviside, d, sp.S.Zero) + build(sp.Heaviside, -d, sp.S.Zero)
        return differ if isinstance(condition, sp.Ne) else 1 - differ
    return build(sp.Heaviside, condition.gts - condition.lts, sp.S(int("=" in condition.rel_op)))
