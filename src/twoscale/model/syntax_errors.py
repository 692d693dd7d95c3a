"""Say why a formula cannot be read. A remedy is spelled out only if it is the one reading."""

from __future__ import annotations

import math
import re
from itertools import pairwise

import mpmath

from twoscale.errors import InputError, suggestion
from twoscale.model.tokens import BRACKETS, NAME, Token, closes_atom, normalise, opens_atom, spelled

_NO_PRODUCT = "a bracket after a name is never read as a product"
_NO_SEPARATOR = "decimals take a point and thousands no separator, as in 1000.5"
STARRED = "a starred quantity needs a name of its own, such as {0}_star"
_REMEDIES = {
    "|": "write abs(x) for |x|",
    "'": "write ddt(x) for a derivative; quotes have no meaning in a formula",
    "\\": "LaTeX commands are not read; write (a)/(b) for \\frac{a}{b} and beta for \\beta",
    ",": _NO_SEPARATOR,
    "%": "write 0.05 for 5%",
    "&": "write 'and'",
}
_HINTS = {
    "e": "; write exp(x) for e^x",
    "epsilon": "; the small parameter is called 'eps'",
    "inf": "; only the end of an interval, or the time in x(inf), may be infinite",
}
_SPELLINGS = {
    "arcsin": "asin(x)",
    "arccos": "acos(x)",
    "arctan": "atan(x)",
    "ceil": "ceiling(x)",
    "sgn": "sign(x)",
    "log10": "(log(x)/log(10))",
    "log2": "(log(x)/log(2))",
    "sqr": "(x)^2 for a square, and sqrt(x) for a root",
    "pow": "(x)^(y)",
}
# What follows the digits of 1 e-3, 1d-3 or 5 x 10^3.
_POWER_OF_TEN = re.compile(r"[eEdD]\s*[-+]?[0-9]|[xX]\s*10")
_AROUND, _TOKENS_AROUND = 25, 8


def near(text: str, at: int) -> str:
    """Return the text around a position, in quotes."""
    shown = " ".join(text[max(0, at - _AROUND) : at + _AROUND].split())
    return f"'{'...' * (at > _AROUND)}{shown}{'...' * (len(text) > at + _AROUND)}'"


def unexpected(text: str, tokens: list[Token], index: int) -> InputError:
    """Return the error for a token that the grammar does not allow here."""
    token, where = tokens[index], near(text, tokens[index].start)
    if index and opens_atom(token) and closes_atom(tokens[index - 1]):
        return InputError(_missing_product(text, tokens, index))
    before = text[: token.start + len(token.text)]
    starred = re.search(r"([^\W\d]\w*)(?:\^[({]?\*|\*\s*[^\w\s]?\s*)$", before)
    remedy = _REMEDIES.get(token.text) or (starred and STARRED.format(starred[1]))
    shown = token.text if token.text.isprintable() else f"U+{ord(token.text):04X}"
    cause = "the formula ends too early:" if token.kind == "end" else f"unexpected '{shown}' in"
    return InputError(f"{cause} {where}" + (f"; {remedy}" if remedy else ""))


def _missing_product(text: str, tokens: list[Token], index: int) -> str:
    """Show the text around here with every missing * put in, unless that is a guess."""
    where, first = near(text, tokens[index].start), max(0, index - _TOKENS_AROUND)
    window = tokens[first : index + _TOKENS_AROUND]
    shown = window[0].text
    for i, (last, token) in enumerate(pairwise(window), first):
        called = last.kind == "name" and token.text == "(" and i + 1 != index
        missing = closes_atom(last) and opens_atom(token) and not called
        if missing and last.kind == token.kind == "number":
            return f"two numbers follow each other in {where}; {_NO_SEPARATOR}"
        if missing and last.kind == "number" and _POWER_OF_TEN.match(text, token.start):
            return f"a sign is missing in {where}; a power of ten is written as in 2e-3 or 2*10^-3"
        if missing and _is_bound(tokens, i):
            return (
                f"a '*' is missing in {where}, and brackets must show how far the divisor or the "
                "exponent reaches: a/(b*c) is not a/b*c"
            )
        shown += ("*" if missing else " " * (token.start > last.end)) + token.text
    shown = "..." * (first > 0) + shown + "..." * (window[-1].kind != "end")
    return f"a '*' is missing in {where}: write '{shown}'"


def _is_bound(tokens: list[Token], last: int) -> bool:
    """Whether the atom that ends here is a divisor, a radicand, or an exponent such as -2."""
    depth, i = 0, last
    while i > 0 and (depth := depth - _nesting(tokens[i])):
        i -= 1
    i -= tokens[i].text == "(" and i > 0 and tokens[i - 1].kind == "name"
    before = "".join(token.text for token in tokens[max(0, i - 2) : i])
    # x^2 y has one reading, and x^2y has two.
    tight = tokens[last + 1].start == tokens[last].end and i == last
    return bool(re.search(r"/[-+]?$|√$|(\^|\*\*)[-+]" + "?" * tight + "$", before))


def _nesting(token: Token) -> int:
    return (token.text in BRACKETS) - (token.text in BRACKETS.values())


def bracketed(text: str, tokens: list[Token], opening: int) -> tuple[list[str], str]:
    """Return the words inside the bracket that opens at a token, and their text."""
    depth, end = 1, opening
    while depth and tokens[end].kind != "end":
        end += 1
        depth += _nesting(tokens[end])
    typed = " ".join(text[tokens[opening].end : tokens[end].start].split())
    return [token.text for token in tokens[opening + 1 : end]], typed


def after_name(text: str, tokens: list[Token], opening: int, *, varies: bool) -> InputError:
    """Return the error for a bracket after a name, as in S(t - 1), f(S, I) or beta(1 - u)."""
    name, (words, typed) = tokens[opening - 1].text, bracketed(text, tokens, opening)
    shown = f"'{name}({typed[: 2 * _AROUND]})'"
    if varies and "t" in words:
        return InputError(f"{shown}: delays are not supported; {_NO_PRODUCT}")
    if varies and len(words) == 1:
        return InputError(
            f"{shown}: only 'holds' of a relation and 'expression' of a value can use a value on "
            f"the solution, and functions with arguments are not supported; {_NO_PRODUCT}"
        )
    if len(words) == 1 or {"t", ","} & set(words):
        return InputError(
            f"{shown}: functions with arguments are not supported; write the formula of {name} "
            f"under [definitions], and use its name alone; {_NO_PRODUCT}"
        )
    return unexpected(text, tokens, opening)


def unknown_name(name: str, known: list[str]) -> InputError:
    return InputError(f"unknown name '{name}'{_advice(name, known)}")


def _advice(name: str, known: list[str]) -> str:
    if name in _HINTS:
        return _HINTS[name]
    if name.endswith("_") or re.search("_(minus|plus)", name):
        return "; a sign in a subscript is part of the name: k_{-1} and k₋₁ are both k_minus1"
    near = suggestion(name, known)
    factors = _factors(name, {*known, "ε"}) if len(name) < 30 else None
    if factors is None:
        return near
    # In brackets, since it may be a divisor.
    joined = f"({'*'.join(factors)})"
    return f"{near or ';'} {'Or is' if near else 'is'} a '*' missing, as in '{joined}'?"


def _factors(name: str, known: set[str]) -> list[str] | None:
    """Split betaSI into known names."""
    known = known | {spelled(k) for k in known}
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in [s for s in splits if spelled(name[s:end]) in known][:1]:
            splits[end] = [*splits[start], name[start:end]]
    return splits.get(len(name))


def unknown_function(name: str, known: list[str]) -> InputError:
    """A name that is another function's, as atanh is, is no misspelling."""
    advice = suggestion(name, known)
    if name in _SPELLINGS:
        advice = f"; write {_SPELLINGS[name]}"
    elif name.lower() not in known and any(hasattr(m, name.lower()) for m in (math, mpmath)):
        advice = ""
    return InputError(
        f"unknown function '{name}'{advice or '; the functions are ' + ' '.join(known)}"
    )


def not_a_name(key: str) -> str:
    """Say why a key declares nothing, and what to type."""
    text, name = "".join(normalise(key).split()), f"({NAME.pattern})"
    remedies = {
        rf"d{name}(?:\(t\))?/dt|{name}['′](?:\(t\))?": 'write {0} = "..." for d{0}/dt',
        rf"(?:eps|ε)\*?(?:d{name}/dt|{name}['′])": 'write {0} = "..." under [fast]',
        rf"{name}\(0\)": "write {0} = ... under [initial] for an initial value",
        rf"{name}\(t\)": 'write {0} = "...", without (t)',
        rf"{name}\(.*\)": "functions with arguments are not supported",
        rf"{name}\^?\{{?\*\}}?": STARRED,
        name: "write {0}",
    }
    for pattern, remedy in remedies.items():
        if found := re.fullmatch(pattern, text):
            return f"'{key}' is not a name here; " + remedy.format(found[found.lastindex or 0])
    return f"'{key}' is not a name: use letters, digits and _, and start with a letter"
