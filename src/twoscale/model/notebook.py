"""A model, and a table of numbers, typeset for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import sympy as sp
from markupsafe import Markup

from twoscale.model.point import to_float
from twoscale.model.printer import text
from twoscale.model.symbols import EPS
from twoscale.model.typeset import typeset

if TYPE_CHECKING:
    from twoscale.model.model import Model

_ROW = Markup('<div style="margin: 0.4em 0 0.4em 1.1em">{}</div>')
_CELL = Markup('<td style="padding: 0.15em 0.7em; text-align: right">{}</td>')


def rates(model: Model) -> tuple[str, ...]:
    """Return the model's equations as they were typed."""
    typed = model.typed.formulas

    def equation(x: sp.Symbol, f: sp.Expr) -> str:
        for g in typed if x in model.scaled else ():
            if isinstance(g, sp.Expr) and g / EPS == f:
                return f"eps*ddt({x}) == {typed[g]}"
        return f"ddt({x}) == {typed.get(f) or text(f)}"

    return tuple(map(equation, model.variables, model.rhs))


def decimal(e: sp.Expr) -> str:
    """Return a number that has a short decimal as that, and "" for any other formula."""
    return f"{to_float(e):.15g}" if e.is_Rational and 10**20 % e.q == 0 else ""


def _table(head: Sequence[Markup | str], rows: Iterable[Sequence[Markup | str]]) -> Markup:
    def line(cells: Sequence[Markup | str]) -> Markup:
        return Markup("<tr>{}</tr>").format(Markup().join(map(_CELL.format, cells)))

    body = Markup().join(map(line, rows))
    return Markup("<table><thead>{}</thead><tbody>{}</tbody></table>").format(line(head), body)


def numbers(names: Sequence[str], rows: Iterable[Sequence[str]], notes: Sequence[str]) -> str:
    """Return a table under typeset names, and its notes."""
    below = Markup().join(map(Markup("<p>{}</p>").format, notes))
    return str(_table([typeset(name) for name in names], rows) + below)


def cell(model: Model) -> str:
    """Return the equations, the definitions that they use, and the values."""

    def block(words: str, formulas: Sequence[str]) -> Markup:
        shown = Markup().join(_ROW.format(typeset(formula)) for formula in formulas)
        return Markup("<div>{}</div>{}").format(words, shown) if formulas else Markup()

    def value(e: sp.Expr) -> Markup:
        return typeset(decimal(e) or model.typed.formulas.get(e) or text(e))

    equations, quantities = rates(model), model.domain.quantities
    head = ("", "value", "from", "to")[: 4 if model.domain.ranged else 2]
    rows = (
        (typeset(q.symbol.name), value(q.value), *(map(value, q.range) if q.range else ("", "")))
        for q in quantities
    )
    parts = (
        Markup("<p><b>{}</b> {}</p>").format(model.title or model.name, model.source),
        block("", equations),
        block("where", model.typed.used(equations)),
        _table(head, (row[: len(head)] for row in rows)),
        block("assuming", [model.typed.formulas.get(c) or text(c) for c in model.domain.assume]),
    )
    # Else a notebook would read a title's $...$ as TeX.
    return str(
        Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(Markup().join(parts))
    )
