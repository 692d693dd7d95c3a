"""Conditions as comparisons with 0, and what a formula needs in order to have a value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import chain, product
from typing import NamedTuple

import sympy as sp

from twoscale.model.constants import replaced
from twoscale.model.printer import worded
from twoscale.model.smoothness import bare, domain_conditions
from twoscale.model.smoothness import nodes_of as nodes_of
from twoscale.model.smoothness import switches as switches
from twoscale.model.symbols import PHASE, symbol
from twoscale.proof.work import spend

# Time inside a mean, once it stands outside of it. No file can spell the name.
MOMENT = symbol("t″")

SIGNS = {">": {1}, ">=": {0, 1}, "!=": {-1, 1}, "==": {0}}
_OPPOSITE = {"==": "!=", "!=": "==", ">": ">=", ">=": ">"}


class Literal(NamedTuple):
    """`e op 0`, where op is one of ==, !=, > and >=."""

    e: sp.Expr
    op: str

    @classmethod
    def of(cls, comparison: sp.Basic) -> Literal:
        """Return what the comparison says where its sides have values; `guards` says where."""
        left, right, op = bare(comparison.lhs), bare(comparison.rhs), comparison.rel_op
        if op in _OPPOSITE:
            return cls(left - right, op)
        return cls(right - left, op.replace("<", ">"))

    def negated(self) -> Literal:
        return Literal(-self.e if ">" in self.op else self.e, _OPPOSITE[self.op])

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> Literal:
        return Literal(replaced(self.e, values), self.op)

    def condition(self) -> sp.Basic:
        return sp.Rel(self.e, 0, self.op, evaluate=False)

    def __str__(self) -> str:
        return f"{brief(self.e)} {self.op} 0"


# At least one of the literals holds.
Clause = tuple[Literal, ...]


def brief(e: sp.Basic, nodes: int = 120) -> str:
    """Return a formula as text, or only name its symbols if it is too long to read."""
    if all(i < nodes for i, _ in zip(range(nodes + 1), sp.preorder_traversal(e), strict=False)):
        return worded(e)
    names = sorted(s.name for s in nodes_of([e]) if s.is_Symbol and s != PHASE)
    return f"[a long formula in {', '.join(names) or 'numbers'}]"


def comparisons(condition: sp.Basic) -> list[sp.Basic]:
    """Return the comparisons of a condition, in the order written."""
    if condition.is_Relational:
        return [condition]
    return [c for part in condition.args for c in comparisons(part)]


def clauses(condition: sp.Basic) -> list[tuple[sp.Basic, ...]]:
    """Return lists of comparisons; the condition holds if one of each list does."""
    if condition.is_Relational:
        return [(condition,)]
    if condition in (sp.true, sp.false):
        return [] if condition else [()]
    parts = [clauses(part) for part in condition.args]
    if isinstance(condition, sp.And):
        return list(chain(*parts))
    if not isinstance(condition, sp.Or):
        raise TypeError(f"not a condition: {condition}")
    found = []
    for choice in product(*parts):
        spend(1_000)
        found.append(tuple(dict.fromkeys(chain(*choice))))
    return found


def guards(expressions: Iterable[sp.Basic]) -> list[Literal]:
    """Return what must hold for the expressions to have real values, the innermost first.

    Inside a mean, time is MOMENT.
    """
    found = (Literal(bare(g), op).at({PHASE: MOMENT}) for g, op in domain_conditions(expressions))
    return list(dict.fromkeys(found))
