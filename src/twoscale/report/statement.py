"""A claim in words and formulas, as its author typed them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from twoscale.model import claims
from twoscale.model.tokens import normalise, tokenise

_LONGEST = 200


def describe(claim: claims.Claim) -> str:
    """Return a statement for a claim that has none of its own."""
    firsts = (part.lines()[0] for part in claim.parts)
    words = "; ".join(f"{line.words} {', '.join(line.formulas)}".strip() for line in firsts)
    words = words.replace(" == ", " = ")
    return words if len(words) <= _LONGEST else words[: _LONGEST - 3] + "..."


def definitions(known: Mapping[str, str], formulas: Iterable[str]) -> tuple[str, ...]:
    """Return the definitions that the formulas use, and those that these use."""
    texts, used = list(formulas), {}
    for formula in texts:
        for token in tokenise(normalise(formula)):
            if token.text in known and token.text not in used:
                used[token.text] = f"{token.text} == {known[token.text]}"
                texts.append(known[token.text])
    return tuple(used.values())
