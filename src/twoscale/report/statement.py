"""A claim in words and formulas, as its author typed them."""

from __future__ import annotations

from twoscale.model.claims import Claim, Line, ModelPart, Part

_LONGEST = 200


def describe(claim: Claim) -> str:
    """Return a statement for a claim that has none of its own."""
    firsts = (part.lines()[0] for part in claim.parts)
    words = "; ".join(f"{line.words} {', '.join(line.formulas)}".strip() for line in firsts)
    words = words.replace(" == ", " = ")
    return words if len(words) <= _LONGEST else words[: _LONGEST - 3] + "..."


def says(part: Part) -> list[Line]:
    """Return what a part states, with the definitions that it uses."""
    used = part.where() if isinstance(part, ModelPart) else ()
    return [*part.lines(), *([Line("where", used)] if used else [])]
