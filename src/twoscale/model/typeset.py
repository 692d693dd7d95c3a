"""Formulas as MathML, which a browser shows with no script and no font to fetch.

The text is typeset as typed, term by term, so that it can be read against the paper.
"""

from __future__ import annotations

import ast
import unicodedata
from contextlib import suppress

from markupsafe import Markup, escape

from twoscale.model.printer import name_parts
from twoscale.model.tokens import KEYWORDS, normalise, tokenise

# A longer formula helps no reader.
_LONGEST = 1500
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_PYTHON = {"^": "**", "=": "==", "[": "(", "{": "(", "]": ")", "}": ")"}
_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "−",
    ast.UAdd: "+",
    ast.USub: "−",
    ast.Eq: "=",
    ast.NotEq: "≠",
    ast.Lt: "&lt;",
    ast.LtE: "≤",
    ast.Gt: "&gt;",
    ast.GtE: "≥",
}
_ENDLESS = ("inf", "∞")
_THIN = '<mspace width="0.17em"></mspace>'


def typeset(formula: str) -> Markup:
    """Return MathML in pieces between which a line may break, or else the text itself."""
    if len(formula) > _LONGEST:
        return Markup("<code>{}…</code>").format(formula[:_LONGEST])
    tokens = tokenise(normalise(formula))
    # Python's parser sees only the shape: each name and number is replaced by its position.
    shape = (
        f"n{i}"
        if (t.kind in ("name", "number") and t.text not in KEYWORDS) or t.text in _ENDLESS
        else _PYTHON.get(t.text, t.text)
        for i, t in enumerate(tokens)
    )
    try:
        tree = ast.parse(" ".join(shape), mode="eval").body
        pieces = _Setter([t.text for t in tokens]).pieces(tree)
    except (SyntaxError, ValueError, RecursionError):
        return Markup("<code>{}</code>").format(formula)
    return Markup("<wbr>".join(f'<math displaystyle="true">{p}</math>' for p in pieces))


def _word(word: str) -> str:
    if word.isdigit():
        return f"<mn>{escape(word)}</mn>"
    name = {"eps": "epsilon", "lambda": "lamda", "Lambda": "Lamda"}.get(word, word)
    if name.isascii() and name in (name.lower(), name.capitalize()):
        case = "SMALL" if name.islower() else "CAPITAL"
        with suppress(KeyError):
            word = unicodedata.lookup(f"GREEK {case} LETTER {name.upper()}")
    return f"<mi>{escape(word)}</mi>"


def _name(text: str) -> str:
    if not (text[0].isalpha() or text[0] == "_"):
        return f"<mn>{escape(text)}</mn>"
    letter, subscripts, _ = name_parts(text)
    base = _word(letter)
    while subscripts[-1:] == ["bar"]:
        subscripts.pop()
        base = f'<mrow style="border-top: 0.06em solid; padding-top: 0.1em">{base}</mrow>'
    below = "<mo>,</mo>".join(map(_word, subscripts))
    return f"<msub>{base}<mrow>{below}</mrow></msub>" if below else base


def _fenced(inside: str, left: str = "(", right: str = ")") -> str:
    stretch = "" if "<mfrac>" in inside else ' stretchy="false"'
    return f"<mrow><mo{stretch}>{left}</mo>{inside}<mo{stretch}>{right}</mo></mrow>"


def _binding(node: ast.expr) -> int:
    if isinstance(node, ast.BinOp):
        return {ast.Mult: _PRODUCT, ast.Div: _PRODUCT, ast.Pow: _POWER}.get(type(node.op), _SUM)
    if isinstance(node, ast.UnaryOp):
        return _SUM
    return _LOGIC if isinstance(node, ast.Compare | ast.BoolOp) else _ATOM


class _Setter:
    """Sets a syntax tree whose names are positions in `words`."""

    def __init__(self, words: list[str]) -> None:
        self.words = words

    def row(self, node: ast.expr, binding: int = _LOGIC) -> str:
        inside = "".join(self.pieces(node))
        return _fenced(inside) if _binding(node) < binding else f"<mrow>{inside}</mrow>"

    def pieces(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Name(id=name):
                return [_name(self.words[int(name[1:])])]
            case ast.BoolOp(op=op, values=values):
                word = f"<mtext>&emsp;{'and' if isinstance(op, ast.And) else 'or'}&emsp;</mtext>"
                groups = [
                    [self.row(v, _SUM)] if isinstance(v, ast.BoolOp) else self.pieces(v)
                    for v in values
                ]
                return [piece for group in groups for piece in (word, *group)][1:]
            case ast.Compare(left=left, ops=ops, comparators=rights):
                found = self._terms(left)
                for sign, right in zip(ops, rights, strict=True):
                    found += self._after(sign, self._terms(right))
                return found
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as plus, right=right):
                return self._terms(left) + self._after(plus, [self.row(right, _PRODUCT)])
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                second = self.row(right, _PRODUCT)
                dot = (
                    "<mo>⋅</mo>"
                    if second.replace("<mrow>", "").startswith(("<mn>", "<msup><mn>"))
                    else _THIN
                )
                bare = _binding(left) == _PRODUCT or isinstance(left, ast.UnaryOp)
                return [*(self.pieces(left) if bare else [self.row(left, _PRODUCT)]), dot + second]
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return [f"<mfrac>{self.row(left)}{self.row(right)}</mfrac>"]
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return [f"<msup>{self.row(left, _ATOM)}{self.row(right)}</msup>"]
            case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _SIGNS:
                return [
                    f'<mo form="prefix">{_SIGNS[type(unary)]}</mo>{self.row(operand, _PRODUCT)}'
                ]
            case ast.Call(func=ast.Name(id=name), args=[first, *others]):
                return [self._call(self.words[int(name[1:])], first, others)]
        raise ValueError("not a formula")

    def _terms(self, node: ast.expr) -> list[str]:
        return self.pieces(node) if _binding(node) >= _SUM else [self.row(node, _SUM)]

    @staticmethod
    def _after(sign: ast.AST, pieces: list[str]) -> list[str]:
        return [f'<mo form="infix">{_SIGNS[type(sign)]}</mo>{pieces[0]}', *pieces[1:]]

    def _call(self, name: str, first: ast.expr, others: list[ast.expr]) -> str:
        inside, rest = self.row(first), "<mo>,</mo>".join(map(self.row, others))
        if name == "lambertw":
            return _name("W_0") + _fenced(inside)
        if isinstance(first, ast.Name) and self.words[int(first.id[1:])] in _ENDLESS:
            inside = "<mi>∞</mi>"
        if name == "sqrt":
            return f"<msqrt>{inside}</msqrt>"
        if name in ("abs", "mean"):
            return _fenced(inside, *("||" if name == "abs" else "⟨⟩"))
        if name == "at":
            return f"<msub>{_fenced(inside, '[', ']')}<mrow>{rest}</mrow></msub>"
        if name == "ddt" or (name == "diff" and len(others) == 1):
            d, by = "<mi>d</mi>" if name == "ddt" else "<mi>∂</mi>", rest or "<mi>t</mi>"
            return f"<mfrac><mrow>{d}{self.row(first, _ATOM)}</mrow><mrow>{d}{by}</mrow></mfrac>"
        return _name(name) + _fenced(f"{inside}<mo>,</mo>{rest}" if rest else inside)
