"""The small changes that misprints are made of. Mutants make them, and repairs undo them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from twoscale.mutation.syntax import Factor, Span, Sum, Term

_SHOWN = 60
_PAIRS = (
    *(("min", "max"), ("sin", "cos"), ("sinh", "cosh"), ("floor", "ceiling")),
    *(("stable", "unstable"), ("forward", "backward")),
)
# Functions, and words of a claim, that are easily taken for each other.
OPPOSITE = {a: b for pair in _PAIRS for a, b in (pair, pair[::-1])}


@dataclass(frozen=True)
class Edit:
    """Pieces of a text, each with what replaces it."""

    operator: str
    words: str
    pieces: tuple[tuple[Span, str], ...]

    def overlaps(self, other: Edit) -> bool:
        return any(
            a.start <= b.end and b.start <= a.end for a, _ in self.pieces for b, _ in other.pieces
        )


def edited(text: str, edits: Iterable[Edit]) -> str:
    """Return the text after edits that do not overlap.

    >>> from twoscale.mutation.syntax import Syntax
    >>> total = Syntax("a*b - c").sums[0]
    >>> edited(total.text, [flip_sign(total, term) for term in total.terms])
    '-a*b + c'
    """
    pieces = (piece for edit in edits for piece in edit.pieces)
    for old, new in sorted(pieces, key=lambda piece: (-piece[0].start, -piece[0].end)):
        text = text[: old.start] + new + text[old.end :]
    return text


def brief(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}..."


def _between(within: Span, start: int, end: int) -> Span:
    return Span(start, within.text[start - within.start : end - within.start])


def flip_sign(total: Sum, term: Term) -> Edit:
    if term is total.terms[0]:
        piece = _between(total, total.start, term.start), "" if term.negative else "-"
    else:
        piece = term.sign or term, "+" if term.negative else "-"
    return Edit("sign", f"the sign of {brief(term.text)} is flipped", (piece,))


def drop_term(total: Sum, term: Term) -> Edit:
    """The sum must have another term."""
    i = total.terms.index(term)
    if i:
        piece = _between(total, total.terms[i - 1].end, term.end), ""
    else:
        piece = _between(total, total.start, total.terms[1].start), "-" * total.terms[1].negative
    return Edit("drop", f"the term {brief(term.text)} is dropped", (piece,))


def add_term(total: Sum, text: str) -> Edit:
    """`text` is a product, perhaps after a minus sign."""
    signed = f"- {text[1:]}" if text.startswith("-") else f"+ {text}"
    piece = (total, text) if total.text == "0" else (Span(total.end, ""), f" {signed}")
    return Edit("term", f"{brief(total.text)} gets the term {brief(signed)}", (piece,))


def multiply(term: Term, text: str) -> Edit:
    first = term.factors[0]
    piece = (first, text) if first.text == "1" else (Span(term.start, ""), f"{text}*")
    return Edit("factor", f"{brief(term.text)} is multiplied by {brief(text)}", (piece,))


def divide(term: Term, text: str) -> Edit:
    words = f"{brief(term.text)} is divided by {brief(text)}"
    return Edit("factor", words, ((Span(term.end, ""), f"/{text}"),))


def drop_factor(term: Term, factor: Factor) -> Edit:
    i = term.factors.index(factor)
    if i:
        piece = _between(term, term.factors[i - 1].end, factor.end), ""
    elif term.factors[1:] and not term.factors[1].divides:
        piece = _between(term, term.start, term.factors[1].start), ""
    else:
        piece = factor, "1"
    what = "divisor" if factor.divides else "factor"
    words = f"the {what} {brief(factor.text)} is dropped from {brief(term.text)}"
    return Edit("drop factor", words, (piece,))


def swap(old: Span, new: str, operator: str = "swap") -> Edit:
    """Replace one name, number, sign of comparison or whole term."""
    return Edit(operator, f"{brief(old.text)} is replaced by {brief(new)}", ((old, new),))


def raise_to(factor: Factor, power: int) -> Edit:
    tail = _between(factor, factor.base.end, factor.end)
    words = f"the exponent of {brief(factor.base.text)} becomes {power}"
    return Edit("exponent", words, ((tail, "" if power == 1 else f"^{power}"),))


def close_earlier(bracket: Factor, inside: Sum) -> Edit:
    """a*(b + c + d) becomes a*(b + c) + d."""
    *kept, last = inside.terms
    closing = _between(bracket, inside.end, bracket.end)
    pieces = (Span(kept[-1].end, ""), closing.text.strip()), (closing, "")
    return Edit("bracket", f"the bracket closes before {brief(last.text)}", pieces)


def close_later(factor: Factor, following: Term) -> Edit:
    """a*b + c becomes a*(b + c), and a*(b + c) + d becomes a*(b + c + d)."""
    if factor.inside is None or factor.text != factor.base.text:
        opening, closing = (Span(factor.start, ""), "("), ")"
    else:
        opening, closing = (_between(factor, factor.inside.end, factor.end), ""), factor.text[-1]
    words = f"{brief(following.text)} joins {brief(factor.text)} in a bracket"
    return Edit("bracket", words, (opening, (Span(following.end, ""), closing)))
