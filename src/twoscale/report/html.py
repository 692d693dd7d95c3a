"""The reviewer's report: one page that needs nothing from outside."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

import sympy as sp
from jinja2 import Environment, StrictUndefined

from twoscale.checks.bifurcation import Bifurcation
from twoscale.model.claims import Claim, Line, ModelPart, Part
from twoscale.model.model import Model
from twoscale.model.point import to_float
from twoscale.model.printer import text
from twoscale.report import statement
from twoscale.report.results import Report, Result
from twoscale.report.terminal import summary
from twoscale.report.typeset import typeset
from twoscale.verdict import Verdict

# In a short report every claim starts open.
_FEW = 12
_LONGEST_VALUE = 400
_SHOWN_APART = ("certificate", "parts", "counterexample", "ladder", "not_applied")
_OF_REPAIRS = ("repairs", "repair_search", "derived_formulas")
# How the search went is for the JSON: it says nothing about the claim.
_OF_THE_SEARCH = ("phases", "found_by")
_FINDINGS = {
    "false": ("False statement", "It fails under its own hypotheses."),
    "gap": ("Gap in the hypotheses", "It needs a hypothesis that is not stated."),
    "misprint": ("Misprint", "A formula or a number differs from what the argument gives."),
    "remark": ("Our remark", "The paper does not state it."),
    None: ("Refuted", "The file does not say why."),
}


@dataclass(frozen=True)
class Picture:
    """One plot, drawn."""

    title: str
    svg: str


@dataclass(frozen=True)
class Illustration:
    """A figure of a paper, drawn again."""

    label: str
    caption: str
    panels: Sequence[Picture]


@dataclass(frozen=True)
class Row:
    """A claim with its result."""

    result: Result
    claim: Claim
    pictures: Sequence[Picture] = ()

    @property
    def is_control(self) -> bool:
        return self.result.finding == "control"

    @property
    def is_finding(self) -> bool:
        return self.result.verdict is Verdict.REFUTED and not self.is_control


@dataclass(frozen=True)
class Section:
    """A paper, or a user's file."""

    title: str
    authors: str
    summary: str
    rows: Sequence[Row]
    figures: Sequence[Illustration] = field(default=())

    @property
    def counts(self) -> Counter[str]:
        return Counter(
            "control"
            if row.is_control and row.result.verdict is Verdict.REFUTED
            else row.result.verdict.value
            for row in self.rows
        )

    @property
    def findings(self) -> list[Row]:
        """The gravest first."""
        found = [row for row in self.rows if row.is_finding]
        return sorted(found, key=lambda row: list(_FINDINGS).index(row.result.finding))

    @property
    def models(self) -> list[Model]:
        parts = (part for row in self.rows for part in row.claim.parts)
        return list({p.model.origin: p.model for p in parts if isinstance(p, ModelPart)}.values())

    def find(self, claim_id: str) -> Row | None:
        return next((row for row in self.rows if row.result.id == claim_id), None)


def page(report: Report, sections: Sequence[Section]) -> str:
    anchors: dict[int, str] = {}
    for row in (row for section in sections for row in section.rows):
        name = re.sub(r"[^\w/.-]", "-", row.result.id)
        anchors[id(row)] = f"{name}-{len(anchors)}" if name in anchors.values() else name
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "anchor": lambda row: anchors[id(row)],
        "typeset": typeset,
        "says": _says,
        "hypotheses": _hypotheses,
        "equations": _equations,
        "facts": _facts,
        "value": _value,
        "uri": uri,
    }
    folder = resources.files("twoscale.report")
    read = {
        name: folder.joinpath(f"page.{name}").read_text("utf-8") for name in ("html", "css", "js")
    }
    return environment.from_string(read["html"]).render(
        report=report,
        sections=sections,
        summary=summary(report),
        findings=_FINDINGS,
        few=len(report) <= _FEW,
        css=read["css"],
        js=read["js"],
    )


def uri(svg: str) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg.encode()).decode()}"


def _with_definitions(lines: list[Line], known: Mapping[str, str]) -> list[Line]:
    used = statement.definitions(known, (f for line in lines for f in line.formulas))
    return [*lines, Line("where", used)] if used else lines


def _says(part: Part) -> list[Line]:
    known = part.typed.definitions if isinstance(part, ModelPart) else {}
    return _with_definitions(part.lines(), known)


def _equations(model: Model) -> list[Line]:
    typed = model.typed.formulas
    rates = (
        f"ddt({x}) == {typed.get(f) or text(f)}"
        for x, f in zip(model.variables, model.rhs, strict=True)
    )
    totals = tuple(f"{s} == {text(e)}" for s, e in model.slow_names.items())
    lines = [Line("", tuple(rates)), *([Line("slow variables", totals)] if totals else [])]
    return _with_definitions(lines, model.typed.definitions)


def _hypotheses(part: Part) -> list[Line]:
    def shown(e: sp.Expr) -> str:
        decimal = e.is_Rational and 10**20 % e.q == 0
        return f"{to_float(e):.15g}" if decimal else part.shown(e)

    varied = part.parameter if isinstance(part, Bifurcation) else None
    quantities = [q for q in part.domain.quantities if q.symbol != varied]
    lines = [
        Line(
            "drawn",
            tuple(
                f"{shown(q.range[0])} <= {q.symbol} <= {shown(q.range[1])}"
                for q in quantities
                if q.range
            ),
        ),
        Line("fixed", tuple(f"{q.symbol} == {shown(q.value)}" for q in quantities if not q.range)),
        Line("assumed", tuple(part.shown(c) for c in part.domain.assume)),
    ]
    if part.kind == "value":
        lines = [Line("nominal", tuple(f"{q.symbol} == {shown(q.value)}" for q in quantities))]
    known = part.typed.definitions if isinstance(part, ModelPart) else {}
    return _with_definitions([line for line in lines if line.formulas], known)


def _facts(evidence: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    for key, value in evidence.items():
        if key not in _SHOWN_APART + _OF_REPAIRS + _OF_THE_SEARCH and value not in (
            None,
            "",
            [],
            {},
        ):
            words = _value(value)
            yield (
                key.replace("_", " "),
                words[:_LONGEST_VALUE] + "…" * (len(words) > _LONGEST_VALUE),
            )


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_value(x)}" for key, x in value.items())
    if isinstance(value, list):
        return f"[{'; '.join(map(_value, value))}]"
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)
