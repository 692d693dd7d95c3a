"""Sections of sentences and formulas, as plain text and as LaTeX."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import isfinite, nan

import sympy as sp

from twoscale.model import printer
from twoscale.model.symbols import EPS, T
from twoscale.model.tokens import spelled

WIDTH = 100
_TEXT_INDENT = "  "


@dataclass(frozen=True)
class Line:
    """left = terms[0] + eps terms[1] + ..., or its derivative by `time`, with a nominal value."""

    left: sp.Expr
    terms: tuple[sp.Expr | sp.ImmutableMatrix, ...] = ()
    time: sp.Symbol | None = None
    number: float = nan
    # Whether terms of the next power of eps are left out.
    cut: bool = False

    def text(self) -> str:
        left = printer.text(self.left)
        if self.time is not None:
            left = f"{left}'" if self.time == T else f"d{left}/d{self.time}"
        right = self._right(_as_text, "{}*{}", "({})", "O({})")
        return f"{left} = {self._with_number(right, '{}   (nominally {})')}"

    def latex(self) -> str:
        left = printer.latex(self.left)
        if self.time is not None:
            left = rf"\frac{{d {left}}}{{d {printer.latex(self.time)}}}"
        right = self._right(printer.latex, r"{} \, {}", r"\left({}\right)", r"O\left({}\right)")
        nominal = r"{} \qquad \text{{(nominally {})}}"
        return f"{left} &= {self._with_number(right, nominal)}"

    def _right(self, show: Callable[[sp.Expr], str], times: str, brackets: str, rest: str) -> str:
        shown = ""
        for n, e in enumerate(self.terms):
            if n and e != 0:
                minus = not e.is_Add and e.could_extract_minus_sign()
                factor = -e if minus else e
                body = brackets.format(show(factor)) if factor.is_Add else show(factor)
                shown += f" {'-' if minus else '+'} {times.format(show(EPS**n), body)}"
            elif e != 0:
                shown = show(e)
        if self.cut:
            shown += f" + {rest.format(show(EPS ** len(self.terms)))}"
        return shown.removeprefix(" + ").strip() or ("0" if self.terms else "")

    def _with_number(self, right: str, pattern: str) -> str:
        plain = len(self.terms) == 1 and self.terms[0].is_Integer
        if not isfinite(self.number) or plain:
            return right
        return pattern.format(right, f"{self.number + 0.0:.8g}")


def _as_text(e: sp.Expr | sp.ImmutableMatrix) -> str:
    if not isinstance(e, sp.MatrixBase):
        return printer.text(e)
    rows = (f"[{', '.join(map(printer.text, row))}]" for row in e.tolist())
    return "[" + f",\n{_TEXT_INDENT}     ".join(rows) + "]"


Items = Iterator[str | Line]


def names(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(x.name for x in symbols) or "none"


@dataclass(frozen=True)
class Section:
    """A heading over sentences and formulas."""

    title: str
    items: tuple[str | Line, ...]


def as_text(title: str, sections: Iterable[Section]) -> str:
    def shown(item: str | Line) -> str:
        if isinstance(item, Line):
            return _TEXT_INDENT + item.text()
        return textwrap.fill(item, WIDTH, break_long_words=False, break_on_hyphens=False)

    blocks = [[s.title, "-" * len(s.title), *map(shown, s.items)] for s in sections]
    return "\n\n".join([title, *map("\n".join, blocks)])


def as_latex(title: str, sections: Sequence[Section]) -> str:
    lines = [r"% Needs \usepackage{amsmath}.", rf"\section*{{{_words(title)}}}"]
    for section in sections:
        lines += ["", rf"\subsection*{{{_words(section.title)}}}"]
        for _, group in groupby(section.items, key=type):
            items = list(group)
            if formulas := [item.latex() for item in items if isinstance(item, Line)]:
                lines += [r"\begin{align*}", " \\\\\n".join(formulas), r"\end{align*}"]
            lines += [_words(item) for item in items if isinstance(item, str)]
    return "\n".join(lines)


def _words(sentence: str) -> str:
    return printer.latex_text(spelled(sentence))
