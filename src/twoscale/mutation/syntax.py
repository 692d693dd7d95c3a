"""Where the terms, factors and comparisons of a formula stand in its text.

SymPy reorders and merges terms, so a change that is to read like the original is made in the text.
The grammar is that of `model.parser`, which must already have accepted the formula.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from twoscale.model.parser import FUNCTIONS, OPERATORS
from twoscale.model.tokens import KEYWORDS, Token, normalise, tokenise

_COMPARISONS = ("<", "<=", ">", ">=", "==", "=", "!=")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")


@dataclass(frozen=True, eq=False)
class Span:
    """A piece of a formula."""

    start: int
    text: str

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@dataclass(frozen=True, eq=False)
class Factor(Span):
    """A base with its exponent. `operator` is the * or / before it."""

    operator: Span | None
    base: Span
    # A name includes its time, as in x(0).
    kind: Literal["name", "number", "bracket", "call"]
    exponent: Factor | None
    # What a bracket holds, unless that is a condition.
    inside: Sum | None

    @property
    def divides(self) -> bool:
        return self.operator is not None and self.operator.text == "/"


@dataclass(frozen=True, eq=False)
class Term(Span):
    """A product. Its text leaves out its `sign`."""

    sign: Span | None
    factors: tuple[Factor, ...]

    @property
    def negative(self) -> bool:
        return self.sign is not None and self.sign.text == "-"


@dataclass(frozen=True, eq=False)
class Sum(Span):
    """One or more terms."""

    terms: tuple[Term, ...]


class Syntax:
    """The pieces of a formula or a condition. Outer sums come before those inside them.

    >>> [term.text for _, term in Syntax("a*(b - c) <= 2").terms()]
    ['2', 'a*(b - c)', 'b', 'c']
    """

    def __init__(self, text: str) -> None:
        self.text = normalise(text)
        self.sums: list[Sum] = []
        self.comparisons: list[Span] = []
        self.functions: list[Span] = []
        self._tokens, self._index = tokenise(self.text), 0
        self._condition()
        self.sums.reverse()

    def terms(self) -> Iterator[tuple[Sum, Term]]:
        return ((total, term) for total in self.sums for term in total.terms)

    def names(self) -> list[Span]:
        found = (f.base for _, term in self.terms() for f in term.factors if f.kind == "name")
        return sorted(found, key=lambda name: name.start)

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _accept(self, *texts: str) -> Span | None:
        return self._take() if self._next.text in texts else None

    def _take(self) -> Span:
        token = self._next
        self._index += 1
        return Span(token.start, token.text)

    def _since(self, start: int) -> tuple[int, str]:
        last = self._tokens[self._index - 1]
        return start, self.text[start : last.start + len(last.text)]

    def _condition(self) -> Sum | None:
        """Read a condition, or else return the sum that stands in its place."""
        alone: Sum | None = self._sum()
        while link := self._accept(*_COMPARISONS, *KEYWORDS):
            self.comparisons += [link] * (link.text in _COMPARISONS)
            self._sum()
            alone = None
        return alone

    def _sum(self) -> Sum:
        start = self._next.start
        terms = [self._term()]
        while self._next.text in ("+", "-"):
            terms.append(self._term())
        self.sums.append(Sum(*self._since(start), tuple(terms)))
        return self.sums[-1]

    def _term(self) -> Term:
        sign = self._accept("+", "-")
        factors = [self._factor(None)]
        while operator := self._accept("*", "/"):
            factors.append(self._factor(operator))
        return Term(*self._since(factors[0].start), sign, tuple(factors))

    def _factor(self, operator: Span | None) -> Factor:
        start = self._next.start
        while self._accept("+", "-", "√"):
            pass
        kind: Literal["name", "number", "bracket", "call"]
        token, first, inside = self._next, self._take(), None
        if token.text in _OPENING:
            kind, inside = "bracket", self._condition()
            self._take()
        elif token.kind == "number":
            kind = "number"
        elif self._next.text not in _OPENING:
            kind = "name"
        elif token.text in FUNCTIONS or token.text in OPERATORS:
            kind = "call"
            self._arguments(first)
        else:
            kind = "name"
            self._take()
            self._skip_to_closing()
        base = Span(*self._since(first.start))
        exponent = self._factor(None) if self._accept("^", "**") else None
        return Factor(*self._since(start), operator, base, kind, exponent, inside)

    def _arguments(self, function: Span) -> None:
        self.functions.append(function)
        self._take()
        self._condition()
        # The rest of diff(f, x) and the keys of at(f, x = 1) are not formulas.
        while function.text != "diff" and self._accept(","):
            while function.text == "at" and self._take().text != "=":
                pass
            self._condition()
        self._skip_to_closing()

    def _skip_to_closing(self) -> None:
        depth = 1
        while depth:
            text = self._take().text
            depth += (text in _OPENING) - (text in _CLOSING)
