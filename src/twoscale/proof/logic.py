"""Conditions as comparisons with 0, and what a formula needs in order to have a value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, product
from typing import NamedTuple

import sympy as sp

from twoscale.model.printer import text
from twoscale.model.symbols import PHASE, Mean, symbol
from twoscale.proof.work import spend

# Time inside a mean, once it stands outside of it. No file can spell the name.
MOMENT = symbol("t″")
KINKS = (sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)

SIGNS = {">": {1}, ">=": {0, 1}, "!=": {-1, 1}, "==": {0}}
_OPPOSITE = {"==": "!=", "!=": "==", ">": ">=", ">=": ">"}


class Literal(NamedTuple):
    """`e op 0`, where op is one of ==, !=, > and >=."""

    e: sp.Expr
    op: str

    @classmethod
    def of(cls, comparison: sp.Basic) -> Literal:
        left, right, op = comparison.lhs, comparison.rhs, comparison.rel_op
        if op in _OPPOSITE:
            return cls(left - right, op)
        return cls(right - left, op.replace("<", ">"))

    def negated(self) -> Literal:
        return Literal(-self.e if ">" in self.op else self.e, _OPPOSITE[self.op])

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> Literal:
        return Literal(self.e.xreplace(values), self.op)

    def condition(self) -> sp.Basic:
        return sp.Rel(self.e, 0, self.op, evaluate=False)

    def __str__(self) -> str:
        return f"{brief(self.e)} {self.op} 0"


# At least one of the literals holds.
Clause = tuple[Literal, ...]


def brief(e: sp.Basic, nodes: int = 120) -> str:
    """Return a formula as text, or only name its symbols if it is too long to read."""
    if all(i < nodes for i, _ in zip(range(nodes + 1), sp.preorder_traversal(e), strict=False)):
        return text(e)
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


def nodes_of(expressions: Iterable[sp.Basic]) -> list[sp.Basic]:
    """Return each distinct subexpression once, after its own parts."""
    seen: dict[sp.Basic, None] = {}

    def visit(e: sp.Basic) -> None:
        if e not in seen:
            for part in e.args:
                visit(part)
            seen[e] = None

    for expression in expressions:
        visit(expression)
    return list(seen)


def guards(expressions: Iterable[sp.Basic]) -> list[Literal]:
    """Return what must hold for the expressions to have real values, the innermost first.

    Inside a mean, time is MOMENT.
    """
    nodes = nodes_of(expressions)
    outside = {PHASE: MOMENT} | {e: e for e in nodes if isinstance(e, Mean)}
    return list(dict.fromkeys(g.at(outside) for e in nodes for g in _guards(e)))


def _guards(e: sp.Basic) -> Iterator[Literal]:
    if e.is_Pow and e.exp.is_Integer:
        if e.exp < 0:
            yield Literal(e.base, "!=")
    elif e.is_Pow:
        yield Literal(e.base, ">" if e.exp.is_negative else ">=")
        if not (e.exp.is_negative or e.exp.is_positive):
            # The base may be 0 only under a positive exponent.
            yield Literal(e.base + sp.Heaviside(e.exp, 0), ">")
    elif isinstance(e, sp.log):
        yield Literal(e.args[0], ">")
    elif isinstance(e, sp.tan):
        yield Literal(sp.cos(e.args[0]), "!=")
    elif isinstance(e, sp.asin | sp.acos):
        yield from (Literal(1 - e.args[0], ">="), Literal(1 + e.args[0], ">="))
    elif isinstance(e, Mean):
        yield Literal(e.args[1], ">")


def switches(expressions: Iterable[sp.Basic]) -> list[sp.Expr]:
    """Return the quantities at whose zeros the expressions change from one formula to another."""
    found = []
    for e in nodes_of(expressions):
        if isinstance(e, sp.Min | sp.Max):
            found += [a - b for i, a in enumerate(e.args) for b in e.args[:i]]
        elif isinstance(e, KINKS):
            found.append(e.args[0])
    return list(dict.fromkeys(found))
