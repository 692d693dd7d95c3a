"""Write the pages and pictures that come from the catalogue: `python docs/generate.py`."""

import re
from pathlib import Path

import twoscale
from twoscale import catalogue
from twoscale.report.drawing import svg
from twoscale.runner.options import Options
from twoscale.runner.targets import select
from twoscale.runner.verify import results

HERE = Path(__file__).parent
KINDS = {"false": "False statements", "gap": "Gaps in the hypotheses", "misprint": "Misprints"}
INTRODUCTION = """\
# Findings in the five papers

<!-- Written by docs/generate.py from the catalogue. -->

Each statement was checked as transcribed, so a slip may be the transcription's and not the
authors'. Compare it with the published text before you cite it. The sorting into false
statements, gaps and misprints is model-labelled. `twoscale verify ID` prints the counterexample of
a finding, or the verdict on its correction. Negative controls are our own and are not listed.
"""


def escaped(words):
    return re.sub(r"([\\*_<\[|`$~])", r"\\\1", " ".join(words.split()))


def findings():
    lines = [INTRODUCTION]
    for folder in catalogue.FOLDERS:
        paper, claims = catalogue.about(folder), catalogue.claims(folder)
        lines += [
            f"## {escaped(paper.title)}",
            "",
            f"{paper.authors}. {escaped(paper.summary)}",
            "",
        ]
        for kind, heading in KINDS.items():
            rows = [
                f"| `{c.id}`<br>{escaped(c.source)} | {escaped(c.statement)} | {escaped(c.note)} "
                f"See `{c.corrected_by}`. |"
                for c in claims.values()
                if c.finding == kind
            ]
            head = [f"### {heading}", "", "| claim | as transcribed | finding |", "|---|---|---|"]
            lines += [*head, *rows, ""] if rows else []
    return "\n".join(lines)


def picture(claim):
    [(_, result)] = results(select([claim]), Options(plots=True))
    assert result.verdict is twoscale.Verdict.SUPPORTED
    return svg(result.plots[0])


if __name__ == "__main__":
    (HERE / "findings.md").write_text(findings(), encoding="utf-8")
    (HERE / "order.svg").write_text(picture("sis-age/part1-layer"), encoding="utf-8")
