"""Build formulas without letting SymPy decide the sign of an irrational constant.

It does so in floating point, with no bound on the error: floor(tanh(1000)) becomes 1, and
sign(log(tanh(20)) + 1e-18) becomes 1 as well. Left as they are, intervals decide them.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from twoscale.model.functions import JUMPS, KINKS
from twoscale.model.smoothness import nodes_of


def build(function: type[sp.Basic], *arguments: sp.Expr) -> sp.Expr:
    """Return function(*arguments), evaluated only if that takes no numerical decision."""
    if function in (*JUMPS, *KINKS):
        doubtful = any(e.is_number and not e.is_Rational for e in nodes_of(arguments))
    else:
        # These take a modulus or turn complex, by the sign of what they are given.
        signed = function is sp.log or (function is sp.Pow and not arguments[1].is_Integer)
        doubtful = signed and any(e.is_Function and e.is_number for e in nodes_of(arguments[:1]))
    return function(*arguments, evaluate=False) if doubtful else function(*arguments)


def replaced(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return `e.xreplace(values)`, with each new node made by `build`."""
    new = dict(values)
    for node in nodes_of([e]):
        if any(new.get(part, part) is not part for part in node.args):
            new[node] = build(node.func, *(new.get(part, part) for part in node.args))
    return new.get(e, e)
