"""Text that can be read, but perhaps not as its author meant. It gets a warning."""

from __future__ import annotations

import re
from collections.abc import Iterator

from twoscale.model.scope import Scope
from twoscale.model.solution_value import A_TIME
from twoscale.model.syntax_errors import STARRED, bracketed
from twoscale.model.tokens import NAME, NUMBER, normalise, tokenise

_WHOLE = r"(?<![\w.^])[0-9]+"
# Each is sought in the text as typed.
_NUMBERS = {
    rf"{_WHOLE}(?<!(?<![0-9])0)[·⋅∙•](?!10[\^*⁺⁻⁰¹²³⁴-⁹])[0-9]+": (
        "is read as a product; a decimal takes a point, and a product a *"
    ),
    r"[×·⋅*] ?10[-−–][0-9]+(?![\w.])": "is read as a difference; a power of ten is 10^-3",
    rf"^\s*{NUMBER.pattern}\s*[–—]\s*{NUMBER.pattern}\s*$": (
        "is read as a difference; a range is { value = 1, range = [0.5, 2] }"
    ),
    rf"(?!0){_WHOLE},[0-9]{{3}}(?![\w.])|{_WHOLE},0[0-9]+": (
        "is read as two numbers; decimals take a point and thousands no separator"
    ),
}
_ZEROTH_POWER = re.compile(rf"({NAME.pattern})\^(?:0(?![\w.])|\(0\)|\{{0\}})")
_STAR = re.compile(rf"(?<![\w.])({NAME.pattern})\*(\s*)([-+])")
_AT_T = re.compile(rf"({NAME.pattern})\(t\)")
# Each has one meaning in every model, and a model may declare its other spelling.
_BUILT_IN = {
    "tau": ("τ", "t/eps"),
    "pi": ("π", "3.14159..."),
    "ε": ("epsilon", "the small parameter eps"),
}


def doubts(typed: str, scope: Scope) -> Iterator[str]:
    """Yield a warning for each doubtful place in a formula that has been read."""
    for pattern, cause in _NUMBERS.items():
        if found := re.search(pattern, typed):
            yield f"'{found[0].strip()}' {cause}"
    text = normalise(typed)
    # eps^0 is how a series begins.
    for name in (x for x in _ZEROTH_POWER.findall(text) if x not in ("eps", "ε")):
        yield f"'{name}^0' is read as 1; a marked quantity needs a name, such as {name}_0"
    for name, space, sign in _STAR.findall(text):
        if space or sign == "+" or scope.holds_state(name):
            yield f"'{name}*{space}{sign}' is read as a product; {STARRED.format(name)}"
    for name in _AT_T.findall(text) if scope.in_a_solved_claim else ():
        if scope.holds_state(name):
            yield f"'{name}(t)' is read as {name}, which is not taken from a solution; {A_TIME}"
    yield from _of_names(text, scope)


def _of_names(text: str, scope: Scope) -> Iterator[str]:
    tokens, own = tokenise(text), {*scope.table, *scope.pending}
    words = {token.text for token in tokens}
    for name, (other, meaning) in _BUILT_IN.items():
        if name in words and name not in own and other in own:
            yield f"'{name}' is read as {meaning}; for the model's own quantity write {other}"
    for i, token in enumerate(tokens if own & {"pi", "π"} else ()):
        if token.text in ("sin", "cos", "tan") and tokens[i + 1].text == "(":
            inside = set(bracketed(text, tokens, i + 1)[0])
            for name in inside & ({"π"} if "pi" not in own else {"pi", "π"}):
                yield f"'{name}' in {token.text}(...) is the model's own; the number is acos(-1)"
