"""An analysis as HTML: a page that needs nothing from outside, or a cell of a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import resources
from math import isfinite

import sympy as sp
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from twoscale.analysis.findings import Findings
from twoscale.model.printer import text
from twoscale.report.analysis.pictures import plots
from twoscale.report.drawing import svg
from twoscale.report.html import Picture, uri
from twoscale.report.reduction.page import Line, Section, Table
from twoscale.report.typeset import typeset


def page(title: str, sections: Sequence[Section], found: Findings) -> str:
    pictures = {name: Picture(plot.title, svg(plot)) for name, plot in plots(found).items()}
    css = resources.files("twoscale.report").joinpath("page.css").read_text("utf-8")
    return _render(title, sections, pictures, css, found.reasons.get("diagram", ""))


def fragment(title: str, sections: Sequence[Section]) -> str:
    return _render(title, sections, {}, "", "")


def _render(
    title: str, sections: Sequence[Section], pictures: Mapping[str, Picture], css: str, undrawn: str
) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": _cell, "uri": uri}
    environment.tests |= {
        "table": lambda item: isinstance(item, Table),
        "matrix": lambda item: isinstance(item, Line) and item.terms[0].is_Matrix,
        "nominal": lambda line: isfinite(line.number) and not line.terms[0].is_Integer,
    }
    template = resources.files("twoscale.report.analysis").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title, sections=sections, pictures=pictures, css=css, undrawn=undrawn
    )


def _cell(content: sp.Expr | str) -> Markup:
    return escape(content) if isinstance(content, str) else typeset(text(content))
