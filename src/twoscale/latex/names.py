r"""Read a symbol with its accent and indices as a name: \hat\beta_{h}^* is beta_hat_h_star."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from twoscale.latex.statements import WORDS
from twoscale.latex.tokens import LatexError, Token, argument, joined

GREEK = re.compile(
    r"(var)?(alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma"
    r"|tau|upsilon|phi|chi|psi|omega|ell)",
    re.IGNORECASE,
)
_FONTS = (*WORDS, "\\mathbf", "\\boldsymbol", "\\bm", "\\mathsf")
_ACCENTS = {
    **{f"\\{x}": x for x in ("hat", "bar", "tilde", "check", "breve")},
    "\\widehat": "hat",
    "\\overline": "bar",
    "\\widetilde": "tilde",
    "\\underline": "under",
    "\\mathring": "ring",
    "\\mathcal": "cal",
    "\\mathscr": "cal",
}
_INDICES = {",": "_", "_": "_", "-": "m", "+": "p", "*": "star", "\\infty": "inf"}
_INDICES |= {"\\max": "max", "\\min": "min", "\\epsilon": "eps", "\\varepsilon": "eps"}


class Symbol(NamedTuple):
    """`order` counts its dots and primes."""

    name: str
    order: int = 0


def starts_symbol(text: str) -> bool:
    is_letter = len(text) == 1 and text.isascii() and text.isalpha()
    commands = (*_FONTS, *_ACCENTS, "\\dot", "\\ddot", "\\overset")
    return is_letter or text in commands or (text[0] == "\\" and bool(GREEK.fullmatch(text[1:])))


def symbol(queue: deque[Token]) -> Symbol:
    """Take one symbol. A superscript that may be a power is left in the queue."""
    name, order = _base(queue)
    lower, upper, power = "", "", []
    while queue and queue[0].text in ("_", "^", "'"):
        sign = queue.popleft()
        if sign.text == "'":
            order += 1
            continue
        script = _script(queue, sign)
        if sign.text == "_":
            lower += f"_{_index(script, sign)}"
        elif {token.text for token in script} == {"\\prime"}:
            order += len(script)
        elif {token.text for token in script} == {"*"} or _is_word(script):
            upper += f"_{_index(script, sign)}"
        else:
            power += [sign, sign._replace(text="{"), *script, sign._replace(text="}")]
    queue.extendleft(reversed(power))
    return Symbol(name + lower + upper, order)


def only_symbol(tokens: Sequence[Token]) -> Symbol | None:
    """Return the symbol, if the tokens are one and no more."""
    queue = deque(tokens)
    if not queue or not starts_symbol(queue[0].text):
        return None
    found = symbol(queue)
    return None if queue else found


def _script(queue: deque[Token], sign: Token) -> list[Token]:
    if queue and queue[0].text in _FONTS:
        font = queue.popleft()
        return [font, sign._replace(text="{"), *argument(queue, font), sign._replace(text="}")]
    return argument(queue, sign)


def _is_word(script: Sequence[Token]) -> bool:
    return bool(re.fullmatch(r"\\(text|mathrm)\{[A-Za-z0-9]+\}|\\max|\\min", joined(script)))


def _base(queue: deque[Token]) -> Symbol:
    token = queue.popleft()
    if token.text in (*_FONTS, *_ACCENTS, "\\dot", "\\ddot", "\\overset"):
        accent = _ACCENTS.get(token.text)
        if token.text == "\\overset" and joined(argument(queue, token)) == "\\circ":
            accent = "ring"
        inside = _script(queue, token)
        if token.text in _FONTS and re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", joined(inside)):
            return Symbol(joined(inside))
        found = only_symbol(inside)
        if found is None or (token.text == "\\overset" and not accent):
            raise LatexError(token, f"{token.text} must stand over a single symbol")
        letter, *indices = found.name.split("_")
        name = "_".join([letter, *filter(None, [accent]), *indices])
        return Symbol(name, found.order + {"\\dot": 1, "\\ddot": 2}.get(token.text, 0))
    return Symbol(token.text.removeprefix("\\"))


def _index(script: Sequence[Token], sign: Token) -> str:
    words = [
        _INDICES.get(token.text) or token.text.removeprefix("\\")
        for token in script
        if token.text not in (*_FONTS, "{", "}")
    ]
    index = "".join(words).strip("_")
    if not re.fullmatch(r"[A-Za-z0-9_]+", index):
        raise LatexError(sign, f"the index '{joined(script)}' cannot be part of a name")
    return index
