"""Build formulas without letting SymPy decide the sign of an irrational constant.

It does so in floating point, with no bound on the error: floor(tanh(1000)) becomes 1, and
sign(log(tanh(20)) + 1e-18) becomes 1 as well. Left as they are, intervals decide them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import sympy as sp

from twoscale.model.functions import JUMPS, KINKS
from twoscale.model.mean import PHASE, Mean
from twoscale.model.smoothness import nodes_of

# These take a modulus, choose a branch or turn complex, by the sign of what they are given.
_BRANCHED = (sp.log, sp.asin, sp.acos, sp.atan)


def has_function_value(expressions: Iterable[sp.Basic]) -> bool:
    """Whether a constant such as tanh(20) occurs, on whose sign SymPy cannot be trusted."""
    return any(e.is_Function and e.is_number for e in nodes_of(expressions))


def build(function: type[sp.Basic], *arguments: sp.Expr) -> sp.Expr:
    """Return function(*arguments), evaluated only if that takes no numerical decision."""
    if function in (*JUMPS, *KINKS):
        doubtful = any(e.is_number and not e.is_Rational for e in nodes_of(arguments))
    else:
        signed = function in _BRANCHED or (function is sp.Pow and not arguments[1].is_Integer)
        doubtful = signed and has_function_value(arguments[:1])
    if not doubtful:
        # On FLINT's integers, SymPy overflows when it simplifies the root of a long number.
        with suppress(OverflowError):
            return function(*arguments)
    return unevaluated(function, *arguments)


def unevaluated(function: type[sp.Basic], *arguments: sp.Expr) -> sp.Expr:
    return function(*arguments, evaluate=False)


def replaced(
    e: sp.Expr, values: Mapping[sp.Expr, sp.Expr], make: Callable[..., sp.Expr] = build
) -> sp.Expr:
    """Return `e.xreplace(values)`, with each new node made by `make`. A mean binds its PHASE."""
    if isinstance(e, sp.MatrixBase):
        return e.applyfunc(lambda entry: replaced(entry, values, make))
    known: dict[sp.Expr, sp.Expr] = {}

    def new(node: sp.Expr) -> sp.Expr:
        if node in values or not node.args:
            return values.get(node, node)
        if isinstance(node, Mean) and PHASE in values:
            return replaced(node, {x: v for x, v in values.items() if x != PHASE}, make)
        if node not in known:
            parts = tuple(map(new, node.args))
            known[node] = node if parts == node.args else make(node.func, *parts)
        return known[node]

    return new(e)
