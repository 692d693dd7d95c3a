"""The reviewer's report: one page that needs nothing from outside."""

from __future__ import annotations

import re
from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp

from twoscale.model.claims import Claim, Line, ModelPart, Part
from twoscale.model.model import Model, Typed
from twoscale.model.notebook import decimal, rates
from twoscale.model.printer import text
from twoscale.report.findings import WEIGHTS, Group, Weight, groups
from twoscale.report.results import Report, Result
from twoscale.report.statement import says
from twoscale.report.templates import source, template
from twoscale.verdict import Verdict

# In a short report every claim starts open.
_FEW = 12


@dataclass(frozen=True)
class Picture:
    """One plot, drawn."""

    title: str
    svg: str

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{b64encode(self.svg.encode()).decode()}"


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

    def findings(self, heading: Weight) -> list[Group[Result]]:
        refuted = (row.result for row in self.rows if row.result.verdict is Verdict.REFUTED)
        return groups(refuted, heading)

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
    controls = [row for section in sections for row in section.rows if row.is_control]
    weighed = {
        heading: found
        for heading in WEIGHTS.values()
        if (found := [(s, s.findings(heading)) for s in sections if s.findings(heading)])
    }
    return template("page.html").render(
        report=report,
        sections=sections,
        summary=report.summary,
        says=says,
        hypotheses=_hypotheses,
        equations=_equations,
        anchor=lambda row: anchors[id(row)],
        weighed=weighed,
        controls=controls,
        few=len(report) <= _FEW,
        css=source("page.css"),
        js=source("page.js"),
    )


def _with_definitions(lines: list[Line], typed: Typed) -> list[Line]:
    used = typed.used(formula for line in lines for formula in line.formulas)
    return [*lines, Line("where", used)] if used else lines


def _equations(model: Model) -> list[Line]:
    totals = tuple(f"{s} == {text(e)}" for s, e in model.slow_names.items())
    lines = [Line("", rates(model)), *([Line("slow variables", totals)] if totals else [])]
    return _with_definitions(lines, model.typed)


def _hypotheses(part: Part) -> list[Line]:
    def shown(e: sp.Expr) -> str:
        return decimal(e) or part.shown(e)

    varied = part.varied if isinstance(part, ModelPart) else None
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
    if isinstance(part, ModelPart) and part.nominal:
        lines = [Line("nominal", tuple(f"{q.symbol} == {shown(q.value)}" for q in quantities))]
    typed = part.typed if isinstance(part, ModelPart) else Typed()
    return _with_definitions([line for line in lines if line.formulas], typed)
