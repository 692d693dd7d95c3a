"""A fingerprint of a model's mathematics.

The equations are evaluated modulo a prime, at a point fixed by the variables' names. So comments,
layout, definitions, parameters' names and any rearrangement of sums, products and quotients leave
it alone, and a change in the last digit of a number does not. Other functions stand for
themselves: their value is a hash of their name and arguments.
"""

from __future__ import annotations

import hashlib
from functools import cache
from math import prod

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.model import Model

_PRIME = 2**127 - 1


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def fingerprint(model: Model, domain: Domain) -> str:
    """Cover the equations, and the nominal parameters and initial values in `domain`."""
    known = {q.symbol: q.value for q in domain.quantities}

    def opaque(*parts: object) -> int:
        return int(digest(repr(parts)), 16) % _PRIME

    def raised(x: int, n: int) -> int:
        return pow(x, n, _PRIME) if x or n >= 0 else opaque("undefined")

    @cache
    def value(e: sp.Expr) -> int:
        if e.is_Rational:
            return int(e.p) * raised(int(e.q), -1) % _PRIME
        if e.is_Atom:
            return value(known[e]) if e in known else opaque(str(e))
        arguments = [value(a) for a in e.args]
        if e.is_Add or e.is_Mul:
            return (sum(arguments) if e.is_Add else prod(arguments)) % _PRIME
        if e.is_Pow and e.exp.is_Rational:
            root = arguments[0] if e.exp.q == 1 else opaque("root", int(e.exp.q), arguments[0])
            return raised(root, int(e.exp.p))
        return opaque(
            type(e).__name__, *(sorted(arguments) if isinstance(e, sp.Min | sp.Max) else arguments)
        )

    rows = zip(model.variables, model.rhs, model.initial_symbols, strict=True)
    return digest(repr(sorted((x.name, value(rate), value(start)) for x, rate, start in rows)))
