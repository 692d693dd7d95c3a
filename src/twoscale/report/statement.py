"""A claim in words and formulas, as its author typed them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from twoscale.model import claims
from twoscale.model.printer import text
from twoscale.model.tokens import normalise, tokenise

_LONGEST = 200
_STABILITY = {
    None: "an",
    "stable": "a stable",
    "unstable": "an unstable",
    "global": "a globally attracting",
}


class Line(NamedTuple):
    """Words, and the formulas that follow them, in the syntax of a model file."""

    words: str
    formulas: tuple[str, ...] = ()


def describe(claim: claims.Claim) -> str:
    """Return a statement for a claim that has none of its own."""
    firsts = (lines(part)[0] for part in claim.parts)
    words = "; ".join(f"{line.words} {', '.join(line.formulas)}".strip() for line in firsts)
    words = words.replace(" == ", " = ")
    return words if len(words) <= _LONGEST else words[: _LONGEST - 3] + "..."


def typed(part: claims.Part, e: sp.Basic) -> str:
    known = part.typed.formulas if isinstance(part, claims.ModelPart) else {}
    return " ".join((known.get(e) or text(e)).split())


def lines(part: claims.Part) -> list[Line]:
    """Return what a part says. The first line can stand alone."""

    def given(formulas: Mapping[sp.Symbol, sp.Expr], left: str = "{}") -> tuple[str, ...]:
        return tuple(f"{left.format(x)} == {typed(part, e)}" for x, e in formulas.items())

    system = " of the reduced system" if getattr(part, "system", "") == "reduced" else ""
    match part:
        case claims.Order():
            stated = [
                Line("reduced system", given(part.reduced, "ddt({})")),
                Line("started from", given(part.start)),
                Line("approximation", given(part.approximation)),
            ]
            return [Line(_error(part)), *(line for line in stated if line.formulas)]
        case claims.Manifold():
            return [Line(f"to {_big_o(part.order)}, the slow manifold is", given(part.formulas))]
        case claims.Layer():
            return [Line("the layer equation is solved by", given(part.formulas))]
        case claims.Invariant():
            return [
                Line(f"no solution{system} leaves", tuple(typed(part, c) for c in part.constraints))
            ]
        case claims.Threshold():
            return [
                Line(
                    f"infection{system} grows exactly when", (f"{typed(part, part.formula)} > 1",)
                ),
                Line("from the state", given(part.disease_free)),
            ]
        case claims.Equilibrium():
            return [Line(f"{_STABILITY[part.stability]} equilibrium{system} is", given(part.point))]
        case claims.Relation():
            return [Line("", (typed(part, part.holds),))]
        case claims.Value():
            return [
                Line(f"{part.printed} is the rounded value of", (typed(part, part.expression),))
            ]
        case claims.Tikhonov():
            return [Line(f"Tikhonov's hypotheses hold up to t = {text(part.end)}")]
    return [Line(f"a check of the kind '{part.kind}', written in Python")]


def definitions(known: Mapping[str, str], formulas: Iterable[str]) -> tuple[str, ...]:
    """Return the definitions that the formulas use, and those that these use."""
    texts, used = list(formulas), {}
    for formula in texts:
        for token in tokenise(normalise(formula)):
            if token.text in known and token.text not in used:
                used[token.text] = f"{token.text} == {known[token.text]}"
                texts.append(known[token.text])
    return tuple(used.values())


def _error(part: claims.Order) -> str:
    what = "the stated approximation" if part.expansion is None else f"expansion {part.expansion}"
    what += "" if part.layer else " without layer terms"
    size = "o(1)" if part.order is None else _big_o(part.order)
    size += f" in {', '.join(x.name for x in part.variables)}" if part.variables else ""
    end = "inf)" if part.interval[1] == sp.oo else f"{typed(part, part.interval[1])}]"
    return f"{what} has error {size} on [{typed(part, part.interval[0])}, {end}"


def _big_o(order: sp.Rational) -> str:
    if order == 1:
        return "O(eps)"
    return f"O(eps^{order})" if order.is_Integer else f"O(eps^({order}))"
