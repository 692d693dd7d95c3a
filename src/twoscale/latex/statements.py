"""Cut a stretch of mathematics into its statements, however the rows break them."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from twoscale.latex.tokens import GAP, NEWLINE, ROW, LatexError, Token, argument, joined

OPENING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}"}
WORDS = ("\\text", "\\textrm", "\\textit", "\\mbox", "\\mathrm", "\\mathit", "\\operatorname")
_RELATION = re.compile(r"[=<>≤≥]|=:|\\([lg]eq?(slant)?|neq?|in|approx|ll|gg)")
_OPERATORS = ("+", "-", "*", "/")
_STOP = ","
_PROSE = re.compile(r"(,|;|and|where|with|for|all|here|subjectto|suchthat|if|when|otherwise)+")
_EQUATION_NUMBER = re.compile(r"\([A-Z]?\.?[0-9]+(\.[0-9]+)*[a-z]?\)")


class Statement(NamedTuple):
    """`sides` are the formulas that '=' joins, up to any other relation."""

    sides: list[list[Token]]
    tokens: list[Token]


def statements(tokens: Sequence[Token]) -> list[Statement]:
    """A row goes on with the one before if an operator or a relation stands between them."""
    found: list[list[Token]] = []
    for breaks, piece in _pieces(_marked(tokens)):
        first, last = piece[0].text, found[-1][-1].text if found else _STOP
        linked = any(x in _OPERATORS or _RELATION.fullmatch(x) for x in (first, last))
        # A comma closes a statement, but is also left at the end of a row that goes on.
        if found and linked and (_STOP not in breaks or first in _OPERATORS):
            found[-1] += piece
        elif not _EQUATION_NUMBER.fullmatch(joined(piece)):
            found.append(piece)
    return [Statement(_sides(tokens), tokens) for tokens in found]


def has_relation(statement: Statement) -> bool:
    return any(_RELATION.fullmatch(token.text) for token in statement.tokens)


def depths(tokens: Sequence[Token]) -> Iterator[tuple[int, Token]]:
    """Yield each token with the number of brackets around it."""
    depth = 0
    for token in tokens:
        depth -= token.text in OPENING.values()
        yield depth, token
        depth += token.text in OPENING


def _marked(tokens: Sequence[Token]) -> list[Token]:
    """Turn punctuation and prose into stops, and line ends that part two equations into rows."""
    for before, (depth, sign), after in zip(tokens, depths(tokens[1:]), tokens[2:], strict=False):
        tight = before.end == sign.start and sign.end == after.start
        # The middle dot is one character, where \cdot is several.
        is_point = sign.text == "," or (sign.text == "*" and sign.end == sign.start + 1)
        if tight and is_point and (before.text + after.text).isdigit() and not depth:
            typed = f"{before.text}{sign.text}{after.text}"
            raise LatexError(sign, f"'{typed}' may be one number or two; use a decimal point")
    marked, queue = [], deque(tokens)
    while queue:
        token = queue.popleft()
        if token.text in WORDS and _PROSE.fullmatch(joined(argument(queue.copy(), token)) or ","):
            argument(queue, token)
            token = token._replace(text=_STOP)
        marked.append(token._replace(text=_STOP) if token.text in ";." else token)
    lines: list[list[Token]] = [[]]
    for token in marked:
        lines.append([]) if token.text == NEWLINE else lines[-1].append(token)
    lines = [line for line in lines if line]
    if any(token.text == ROW for token in marked[1:-1]):
        return [token for line in lines for token in line]
    for line, following in pairwise(lines):
        if any(token.text == "=" for token in following):
            line.append(line[-1]._replace(text=ROW))
    return [token for line in lines for token in line]


def _pieces(tokens: Sequence[Token]) -> Iterator[tuple[set[str], list[Token]]]:
    """Yield what lies between the breaks outside brackets, each with the breaks before it."""
    breaks: set[str] = set()
    piece: list[Token] = []
    for depth, token in depths(tokens):
        if token.text not in (ROW, GAP, _STOP) or (depth > 0 and token.text == _STOP):
            piece.append(token)
        elif depth <= 0:
            if piece:
                yield breaks, piece
                breaks, piece = set(), []
            breaks.add(token.text)
    if piece:
        yield breaks, piece


def _sides(tokens: Sequence[Token]) -> list[list[Token]]:
    sides: list[list[Token]] = [[]]
    for depth, token in depths(tokens):
        if depth > 0 or not _RELATION.fullmatch(token.text):
            sides[-1].append(token)
        elif token.text == "=":
            sides.append([])
        else:
            break
    return sides
