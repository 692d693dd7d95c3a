"""What stands on the left of an equation: a derivative, a name, an initial value or a function."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from twoscale.latex.formula import arguments, concentration
from twoscale.latex.names import only_symbol, starts_symbol, symbol
from twoscale.latex.statements import depths
from twoscale.latex.tokens import LatexError, Token, argument, joined

_DIFFERENTIALS = ("d", "\\partial", "{d}", "\\mathrm{d}", "\\text{d}", "\\operatorname{d}")
_SECOND_ORDER = "only first derivatives are supported: make the first derivative a variable"


class Head(NamedTuple):
    """A name, and the texts in the bracket after it."""

    name: str
    order: int
    arguments: tuple[str, ...]
    bracketed: bool


class Derivative(NamedTuple):
    """`factor` times the derivative of `variable`. `time` is "" if the notation leaves it out."""

    variable: str
    time: str
    factor: Sequence[Token]
    bracketed: bool


def head(tokens: Sequence[Token]) -> Head | None:
    """Read x, [ES], x(0) or f(S, I); None if the tokens are anything else."""
    queue = deque(tokens)
    if queue and queue[0].text == "{":
        queue.extendleft(reversed(argument(queue, queue[0])))
    texts = [token.text for token in queue]
    if bracketed := texts[:1] == ["["] and "]" in texts:
        inside = [queue.popleft() for _ in range(texts.index("]") + 1)][1:-1]
        name, order = concentration(inside), 0
    elif texts and starts_symbol(texts[0]):
        name, order = symbol(queue)
    else:
        return None
    parts: list[list[Token]] = []
    if queue and queue[0].text == "(":
        closing = next((i for i, (d, _) in enumerate(depths(queue)) if i and not d), 0)
        parts = arguments([queue.popleft() for _ in range(closing + 1)][1:-1])
    while queue and queue[0].text == "'":
        order, _ = order + 1, queue.popleft()
    names = (found.name if (found := only_symbol(part)) else joined(part) for part in parts)
    return None if queue or name is None else Head(name, order, tuple(names), bracketed)


def derivative(tokens: Sequence[Token]) -> Derivative | None:
    """Return the derivative that ends a left side; None if the side holds none."""
    if tokens and tokens[0].text == "{":
        inside = argument(deque(tokens), tokens[0])
        tokens = inside if len(inside) == len(tokens) - 2 else tokens
    for i, (depth, token) in enumerate(depths(tokens)):
        if depth or (i and tokens[i - 1].text in "_^"):
            continue
        time, of = _leibniz(tokens[i:])
        found = head(of)
        if time and found is None:
            cause = f"'{joined(of)}' may be one name or a product: write it as \\mathrm{{...}}"
            raise LatexError(token, cause if joined(of).isalnum() else _alone(tokens))
        if found is None or not (time or found.order):
            continue
        if found.order + bool(time) > 1:
            raise LatexError(token, _SECOND_ORDER)
        if any(not d and t.text in "+-" for d, t in list(depths(tokens[:i]))[1:]):
            raise LatexError(token, _alone(tokens))
        if found.arguments[1:] or (time and found.arguments not in ((), (time,))):
            raise LatexError(token, "partial differential equations are not supported")
        if found.arguments and not found.arguments[0].isalpha():
            return None
        name, time = found.name, time or "".join(found.arguments)
        # As in x'_{h,t}, which says by what x_h is differentiated.
        if found.order and (by := re.search(r",\\?(t|tau)\}", joined(of))):
            name, time = name.removesuffix(f"_{by[1]}"), by[1]
        return Derivative(name, time, tokens[:i], found.bracketed)
    if re.search(r"\\d?dot(?![a-z])|\\partial|[^(]'", " ".join(t.text for t in tokens)):
        raise LatexError(tokens[0], _alone(tokens))
    return None


def _alone(tokens: Sequence[Token]) -> str:
    if "\\partial" in joined(tokens):
        return "partial differential equations are not supported"
    return "the derivative of one variable must stand alone on the left, after any factor"


def _leibniz(tokens: Sequence[Token]) -> tuple[str, Sequence[Token]]:
    r"""Return t and x of \frac{dx}{dt}, \frac{d}{dt} x or dx/dt; else "" and the tokens."""
    queue, texts = deque(tokens), [token.text for token in tokens]
    if texts[0] == "\\frac":
        sign = queue.popleft()
        above, below = argument(queue, sign), argument(queue, sign)
    elif "/" in texts:
        above, below = list(tokens[: texts.index("/")]), list(tokens[texts.index("/") + 1 :])
        queue.clear()
    else:
        return "", tokens
    of, by = _after_d(above), _after_d(below)
    if of is None or by is None:
        return "", tokens
    if of and of[0].text == "^":
        raise LatexError(tokens[0], _SECOND_ORDER)
    time = only_symbol(by)
    return (time.name, [*of, *queue]) if time else ("", tokens)


def _after_d(tokens: Sequence[Token]) -> Sequence[Token] | None:
    if tokens and tokens[0].text == "{" and joined(tokens[1:5]) in _DIFFERENTIALS:
        return tokens[6:]
    count = next((n for n in (1, 3, 4) if joined(tokens[:n]) in _DIFFERENTIALS), None)
    return None if count is None else tokens[count:]
