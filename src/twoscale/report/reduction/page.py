"""Sections of sentences and formulas, as plain text, LaTeX and HTML."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import isfinite, nan

import sympy as sp

from twoscale.model import printer
from twoscale.model.symbols import EPS, T
from twoscale.model.tokens import spelled
from twoscale.report.templates import template

WIDTH = 100
_TEXT_INDENT = "  "
_NUMBER = re.compile(r"([-+]?[\d.]+)(?:e([-+]\d+))?")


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

    def equation(self) -> str:
        """Return it in the grammar of a model file, without the number."""
        left = printer.text(self.left)
        if self.time is not None:
            left = f"ddt({left})" if self.time == T else f"ddt({left}, {self.time})"
        return f"{left} == {self._right(_as_text, '{}*{}', '({})', 'O({})')}"

    @property
    def nominal(self) -> str:
        """The number, where it adds to the formula."""
        plain = len(self.terms) == 1 and self.terms[0].is_Integer
        return f"{self.number + 0.0:.8g}" if isfinite(self.number) and not plain else ""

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
        return pattern.format(right, self.nominal) if self.nominal else right


def _as_text(e: sp.Expr | sp.ImmutableMatrix) -> str:
    if not isinstance(e, sp.MatrixBase):
        return printer.text(e)
    rows = (f"[{', '.join(map(printer.text, row))}]" for row in e.tolist())
    return "[" + f",\n{_TEXT_INDENT}     ".join(rows) + "]"


@dataclass(frozen=True)
class Table:
    """Rows of words and formulas, each with its name first. `head` may be empty."""

    head: tuple[str, ...]
    rows: tuple[tuple[sp.Expr | str, ...], ...]

    def text(self) -> str:
        rows = [[c if isinstance(c, str) else printer.text(c) for c in row] for row in self._all]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "   ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows
        )
        return f"\n{_TEXT_INDENT}".join(lines)

    def latex(self) -> str:
        def cell(c: sp.Expr | str) -> str:
            if not isinstance(c, str):
                return f"${printer.latex(c)}$"
            number = _NUMBER.fullmatch(c)
            if number is None:
                return _words(c)
            return rf"${number[1]} \cdot 10^{{{int(number[2])}}}$" if number[2] else f"${c}$"

        rows = [" & ".join(map(cell, row)) + r" \\" for row in self._all]
        rows[1:1] = [r"\hline"] * bool(self.head)
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.rows[0]) - 1)}}}"
        return "\n".join([r"\begin{center}", begin, *rows, r"\end{tabular}", r"\end{center}"])

    @property
    def _all(self) -> tuple[tuple[sp.Expr | str, ...], ...]:
        return (self.head, *self.rows) if self.head else self.rows


Item = str | Line | Table
Items = Iterator[str | Line]


def names(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(x.name for x in symbols) or "none"


@dataclass(frozen=True)
class Section:
    """A heading over sentences and formulas."""

    title: str
    items: tuple[Item, ...]


def as_text(title: str, sections: Iterable[Section]) -> str:
    def shown(item: Item) -> str:
        if not isinstance(item, str):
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
            lines += [item.latex() for item in items if isinstance(item, Table)]
            lines += [_words(item) for item in items if isinstance(item, str)]
    return "\n".join(lines)


def as_html(title: str, sections: Sequence[Section], **page: object) -> str:
    """Return a cell of a notebook, or with `css`, `pictures` and `undrawn` a whole page."""
    return template("reduction/page.html").render(
        {"css": "", "pictures": {}, "undrawn": ""} | page,
        title=title,
        sections=sections,
        text=printer.text,
    )


def _words(sentence: str) -> str:
    return printer.latex_text(spelled(sentence))
