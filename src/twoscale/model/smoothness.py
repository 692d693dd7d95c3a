"""Where formulas have values, and where they are not smooth. All is read from `functions.TABLE`.

`moving` names the symbols in which smoothness is asked for; None means all. A part of a formula
that holds none of them is a constant, whatever functions it has. Inside a mean, time is PHASE.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from twoscale.model.functions import BY_CLASS, Defined, Kind, power_domain, power_kind
from twoscale.model.mean import Mean

Moving = Iterable[sp.Symbol] | None


class Singularity(NamedTuple):
    """A formula may fail to be analytic where `where` is 0, in the way that `kind` says."""

    kind: Kind
    where: sp.Expr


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


def own_domain(e: sp.Basic) -> list[tuple[sp.Expr, str]]:
    """Return pairs (g, op): if its arguments have values, e has one where each `g op 0`."""
    if e.is_Pow:
        return power_domain(*e.args)
    if isinstance(e, Mean):
        return [(e.args[1], ">")]
    return list(BY_CLASS[e.func].domain(*e.args)) if e.func in BY_CLASS else []


def domain_conditions(expressions: Iterable[sp.Basic]) -> list[tuple[sp.Expr, str]]:
    """Return pairs (g, op), innermost first: the formulas have values where each `g op 0`.

    They suffice. They are not needed where a comparison switches a product off: (x > 0)*log(x).
    """
    return list(dict.fromkeys(g for e in nodes_of(expressions) for g in own_domain(e)))


def singularities(expressions: Iterable[sp.Basic], moving: Moving = None) -> list[Singularity]:
    """Return the loci off which the formulas are analytic in `moving`, wherever they have values.

    Innermost first. `where` may hold no moving symbol, as the a of a^x.
    """
    nodes = nodes_of(expressions)
    symbols = {e for e in nodes if e.is_Symbol} if moving is None else set(moving)
    moves: set[sp.Basic] = set()
    found: dict[Singularity, None] = {}
    for e in nodes:
        if e in symbols or not moves.isdisjoint(e.args):
            moves.add(e)
            found |= dict.fromkeys(_own_singularities(e, moves))
    return [s for s in found if not (s.where.is_number and s.where.is_zero is False)]


def _own_singularities(e: sp.Basic, moves: set[sp.Basic]) -> Iterator[Singularity]:
    if e.is_Pow:
        if e.exp in moves:
            yield Singularity(Kind.EXPONENT, e.base)
        if e.base in moves and (kind := power_kind(e.exp)):
            yield Singularity(kind, e.base)
    elif isinstance(e, Mean):
        if e.args[1] in moves:
            yield Singularity(Kind.POLE, e.args[1])
    elif e.func in BY_CLASS:
        if kind := (f := BY_CLASS[e.func]).kind:
            for where in (*f.switches(*e.args), *(g for g, _ in f.domain(*e.args))):
                yield Singularity(kind, where)
    elif e.is_Function and not (e.is_Boolean or isinstance(e, Defined)):
        # Nothing is known of a function from outside the grammar: it may jump anywhere.
        yield Singularity(Kind.JUMP, sp.S.Zero)


def loci(expressions: Iterable[sp.Basic], moving: Moving, *kinds: Kind) -> list[sp.Expr]:
    """Return the quantities at whose zeros there is a singularity of one of these kinds."""
    found = singularities(expressions, moving)
    return list(dict.fromkeys(s.where for s in found if s.kind in kinds))


def switches(expressions: Iterable[sp.Basic], moving: Moving = None) -> list[sp.Expr]:
    """Return the switching functions: at their zeros the formulas have kinks or jumps."""
    return loci(expressions, moving, Kind.KINK, Kind.JUMP)


def poles(expressions: Iterable[sp.Basic], moving: Moving = None) -> list[sp.Expr]:
    """Return the quantities near whose zeros the formulas may be unbounded."""
    expressions = list(expressions)
    unsigned = {e.base for e in nodes_of(expressions) if e.is_Pow and not e.exp.is_nonnegative}
    found = singularities(expressions, moving)
    return list(dict.fromkeys(w for kind, w in found if kind is Kind.POLE or w in unsigned))


def is_smooth(expressions: Iterable[sp.Basic], moving: Moving = None) -> bool:
    """Whether the formulas are analytic in `moving` at each point where they have values."""
    return all(s.kind is Kind.POLE for s in singularities(expressions, moving))


def is_lipschitz(expressions: Iterable[sp.Basic], moving: Moving = None) -> bool:
    """Whether the formulas are locally Lipschitz in `moving` where they have values."""
    return not loci(expressions, moving, Kind.ROOT, Kind.EXPONENT, Kind.JUMP)


def is_continuous(expressions: Iterable[sp.Basic], moving: Moving = None) -> bool:
    """Whether the formulas are continuous in `moving` where they have values."""
    return not loci(expressions, moving, Kind.EXPONENT, Kind.JUMP)


@lru_cache(maxsize=1 << 16)
def bare(e: sp.Basic) -> sp.Basic:
    """Return e without its Defined terms: the same values, on a domain that may be wider."""
    marks = e.atoms(Defined)
    return e.xreplace(dict.fromkeys(marks, sp.S.Zero)) if marks else e
