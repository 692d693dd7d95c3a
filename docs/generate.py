"""Write the pages and pictures that come from the catalogue: `python docs/generate.py`."""

import html
import re
from pathlib import Path

import twoscale
from twoscale import catalogue
from twoscale.report.drawing import svg
from twoscale.report.findings import NAMES, WEIGHTS, groups
from twoscale.runner.options import Options
from twoscale.runner.targets import select
from twoscale.runner.verify import results

HERE = Path(__file__).parent
INTRODUCTION = """\
# Findings in the five papers

<!-- Written by docs/generate.py from the catalogue. -->

Each statement was checked as transcribed, so a slip may be the transcription's and not the
authors'. Compare it with the published text before you cite it. The kind, the impact and the cause
of each finding are model-labelled. `twoscale verify ID` prints the counterexample of a finding, or
the verdict on its correction. Negative controls are our own and are not listed.
"""


def escaped(words):
    return re.sub(r"([\\*_<\[|`$~])", r"\\\1", " ".join(words.split()))


def folded(summary, found):
    lines = [f"<details><summary>{html.escape(summary, quote=False)}</summary>", ""]
    lines += ["| claim | statement | finding |", "|---|---|---|"]
    for group in found:
        for c in group.members:
            first = c is group.members[0] and group.cause not in ("", summary)
            lead = f"**{escaped(group.cause)}.** " * first
            lines.append(
                f"| `{c.id}`<br>{escaped(c.source)}; {NAMES[c.finding]} | {escaped(c.statement)} "
                f"| {lead}{escaped(c.note)} See `{c.corrected_by}`. |"
            )
    return [*lines, "", "</details>", ""]


def findings():
    lines = [INTRODUCTION]
    for heading in WEIGHTS.values():
        body = []
        for folder in catalogue.FOLDERS:
            paper = catalogue.about(folder)
            found = groups([c for c in catalogue.claims(folder).values() if c.finding], heading)
            if found and heading.folded:
                body += folded(f"{paper.title}: {len(found)} in all", found)
            elif found:
                body += [f"### {escaped(paper.title)}", ""]
                for group in found:
                    body += folded(group.cause, [group])
        lines += [f"## {heading.title}", "", heading.meaning, "", *body] if body else []
    lines += ["## What survives", "", "| paper | outcome |", "|---|---|"]
    for paper in map(catalogue.about, catalogue.FOLDERS):
        lines.append(f"| {paper.authors}, *{escaped(paper.title)}* | {escaped(paper.summary)} |")
    return "\n".join([*lines, ""])


def picture(claim):
    [(_, result)] = results(select([claim]), Options(plots=True))
    assert result.verdict is twoscale.Verdict.SUPPORTED
    return svg(result.plots[0])


if __name__ == "__main__":
    (HERE / "findings.md").write_text(findings(), encoding="utf-8")
    (HERE / "order.svg").write_text(picture("sis-age/part1-layer"), encoding="utf-8")
