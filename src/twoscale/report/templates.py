"""The HTML templates of the report and of notebooks. Users' text is escaped in all of them."""

from __future__ import annotations

from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from twoscale.model.typeset import typeset
from twoscale.report.evidence import sentences
from twoscale.report.findings import IMPACTS, NAMES

if TYPE_CHECKING:
    from jinja2 import Template


def source(name: str) -> str:
    """Return a style sheet or a script, to be written into a page."""
    return resources.files("twoscale.report").joinpath(name).read_text("utf-8")


@cache
def template(name: str) -> Template:
    """Return a template by its path in this package."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("twoscale.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"typeset": typeset, "sentences": lambda data: list(sentences(data))}
    environment.globals |= {"names": NAMES, "impacts": IMPACTS}
    return environment.get_template(name)
