"""A claim in words, from its formulas."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from twoscale.model import claims
from twoscale.model.printer import text

_LONGEST = 200


def describe(claim: claims.Claim) -> str:
    """Return a statement for a claim that has none of its own."""
    words = "; ".join(map(sentence, claim.parts))
    return words if len(words) <= _LONGEST else words[: _LONGEST - 3] + "..."


def sentence(part: claims.Part) -> str:
    system = " of the reduced system" if getattr(part, "system", "") == "reduced" else ""
    match part:
        case claims.Order():
            what = (
                "the stated approximation"
                if part.expansion is None
                else f"expansion {part.expansion}"
            )
            what += "" if part.layer else " without layer terms"
            size = "o(1)" if part.order is None else _big_o(part.order)
            end = "inf)" if part.interval[1] == sp.oo else f"{text(part.interval[1])}]"
            return f"{what} has error {size} on [{text(part.interval[0])}, {end}"
        case claims.Manifold():
            return f"to {_big_o(part.order)}, the slow manifold is {_listed(part.formulas)}"
        case claims.Layer():
            return f"the layer equation is solved by {_listed(part.formulas)}"
        case claims.Invariant():
            return f"no solution{system} leaves {', '.join(map(text, part.constraints))}"
        case claims.Threshold():
            return f"infection{system} grows exactly when {text(part.formula)} > 1"
        case claims.Equilibrium():
            names = {
                None: "an",
                "stable": "a stable",
                "unstable": "an unstable",
                "global": "a globally attracting",
            }
            return f"{names[part.stability]} equilibrium{system} is {_listed(part.point)}"
        case claims.Relation():
            return text(part.holds)
        case claims.Value():
            return f"{part.printed} is the rounded value of {text(part.expression)}"
        case claims.Tikhonov():
            return f"Tikhonov's hypotheses hold up to t = {text(part.end)}"
    return f"a check of the kind '{part.kind}', written in Python"


def _big_o(order: sp.Rational) -> str:
    return (
        "O(eps)" if order == 1 else f"O(eps^{order})" if order.is_Integer else f"O(eps^({order}))"
    )


def _listed(formulas: Mapping[sp.Symbol, sp.Expr]) -> str:
    return ", ".join(f"{x} = {text(e)}" for x, e in formulas.items())
