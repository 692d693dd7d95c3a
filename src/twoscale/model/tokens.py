"""Split a formula into tokens, as people type it or paste it from a PDF."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

from twoscale import limits
from twoscale.errors import InputError

# The marks are accents, as in a barred x.
NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>=!]=|\S)"
)
KEYWORDS = ("and", "or")
BRACKETS = {"(": ")", "[": "]", "{": "}"}
_SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴-⁹ⁿⁱ\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbf]+")
_VULGAR_FRACTION = re.compile("([0-9]*)([¼-¾⅐-⅞])")
# Nobody multiplies by a bare 0, so this raised dot is a decimal point.
_RAISED_POINT = re.compile(r"(?<![\w.^])0[·⋅∙•](?=[0-9])")
_BRACED_SUBSCRIPT = re.compile(r"_\{([\w+-]+)\}")
# A sign in a subscript is part of the name, as in the rate constant k₋₁.
_SUBSCRIPT_SIGNS = str.maketrans({"₋": "_minus", "₊": "_plus"})
_BRACED_SIGNS = str.maketrans({"-": "_minus", "+": "_plus"})
_LOOK_ALIKES = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("×·⋅∙∗•\u2062", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽≦", "<="),
        **dict.fromkeys("≥⩾≧", ">="),
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff", ""),
        "≠": "!=",
        "ˆ": "^",
        "ɛ": "ε",
        "∆": "Δ",
    }
)


class Token(NamedTuple):
    kind: Literal["number", "name", "sign", "end"]
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def opens_atom(token: Token) -> bool:
    return _is_word(token) or token.text in (*BRACKETS, "√")


def closes_atom(token: Token) -> bool:
    return _is_word(token) or token.text in BRACKETS.values()


def _is_word(token: Token) -> bool:
    return token.kind in ("name", "number") and token.text not in KEYWORDS


def normalise(text: str) -> str:
    """Replace typeset signs by typed ones: − by -, × by *, x² by x^(2), S₁ by S1."""
    if not text.isascii():
        text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
        text = _VULGAR_FRACTION.sub(lambda m: f"({m[1]}{'+' * bool(m[1])}{m[2]})", text)
        text = _RAISED_POINT.sub("0.", text).translate(_SUBSCRIPT_SIGNS)
        text = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).translate(_LOOK_ALIKES)
    return _BRACED_SUBSCRIPT.sub(
        lambda m: "_" * (m[1][0] not in "+-") + m[1].translate(_BRACED_SIGNS), text
    )


def spelled(name: str) -> str:
    """Return the name with its Greek letters spelled out: β_h is beta_h."""

    def letter(c: str) -> str:
        words = unicodedata.name(c, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] != ["GREEK"] or len(words) != 4:
            return c
        return words[3].capitalize() if words[1] == "CAPITAL" else words[3].lower()

    return name if name.isascii() else "".join(map(letter, name))


def tokenise(text: str) -> list[Token]:
    """Return the tokens of a normalised formula, with one that marks the end."""
    tokens = []
    for match in _TOKEN.finditer(text):
        tokens.append(Token(match.lastgroup, match.group(), match.start()))  # type: ignore[arg-type]
        if len(tokens) > limits.FORMULA_SIZE:
            raise InputError(
                f"the formula is longer than the limit of {limits.FORMULA_SIZE:,} signs"
            )
    return [*tokens, Token("end", "", len(text))]
