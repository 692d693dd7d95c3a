"""Gather what the HTML report shows. Figures are computed and drawn in the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from twoscale import catalogue
from twoscale.errors import ReductionError, SolveError
from twoscale.model.claims import ModelPart
from twoscale.plots import Plot
from twoscale.report.drawing import svg
from twoscale.report.html import Illustration, Picture, Row, Section, page
from twoscale.report.results import Report
from twoscale.report.terminal import progress
from twoscale.runner.options import Options
from twoscale.runner.pool import Lost
from twoscale.runner.targets import Selection, Source

# A claim of many parts shows the pictures of the first few, which keeps the page small.
_PICTURES = 4


def html_report(report: Report, chosen: Sequence[Selection], options: Options) -> str:
    sources = list(dict.fromkeys(one.source for one in chosen))
    # A report on a few claims of a paper is not the place for its figures.
    whole = [
        s
        for s in sources
        if s.text is None and sum(one.source == s for one in chosen) > len(s.claims) / 4
    ]
    figures = [(s, i, f) for s in whole for i, f in enumerate(catalogue.about(s.origin).figures())]
    tasks: list[Callable[[], list[Picture] | Lost]] = [
        partial(_draw, r.plots[:_PICTURES]) for r in report
    ]
    tasks += [partial(_figure, source.origin, i) for source, i, _ in figures]
    drawn: dict[int, list[Picture] | Lost] = {}
    with progress("report", len(tasks)) as advance:
        for i, pictures in options.execute(tasks, lambda: advance(0)):
            drawn[i] = pictures
            advance(1)
    rows: dict[Source, list[Row]] = {source: [] for source in sources}
    for i, (one, result) in enumerate(zip(chosen, report, strict=True)):
        pictures = drawn[i]
        rows[one.source].append(
            Row(result, one.claim, () if isinstance(pictures, Lost) else pictures)
        )
    shown: dict[Source, list[Illustration]] = {source: [] for source in sources}
    for i, (source, _, figure) in enumerate(figures, len(report)):
        panels = drawn[i]
        if isinstance(panels, Lost):
            shown[source].append(Illustration(figure.label, f"Not computed: {panels.reason}.", ()))
        else:
            shown[source].append(Illustration(figure.label, figure.caption, panels))
    return page(report, [Section(*_heading(s, rows[s]), rows[s], shown[s]) for s in sources])


def _heading(source: Source, rows: Sequence[Row]) -> tuple[str, str, str]:
    if source.text is None:
        paper = catalogue.about(source.origin)
        return paper.title, paper.authors, paper.summary
    models = (p.model for row in rows for p in row.claim.parts if isinstance(p, ModelPart))
    model = next(models, None)
    return (model.title or model.name, model.source, "") if model else (source.origin, "", "")


def _draw(plots: Sequence[Plot]) -> list[Picture]:
    return [Picture(plot.title, svg(plot)) for plot in plots]


def _figure(folder: str, index: int) -> list[Picture] | Lost:
    try:
        return _draw(catalogue.about(folder).figures()[index].panels())
    except (SolveError, ReductionError) as error:
        return Lost(str(error))
