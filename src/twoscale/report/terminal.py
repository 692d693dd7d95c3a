"""Results for a terminal. Users' text goes in as Text, so it is never markup."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from twoscale.model.claims import Claim
from twoscale.report.findings import IMPACTS
from twoscale.report.results import Report, Result
from twoscale.report.statement import describe
from twoscale.verdict import Verdict

# Width of output that goes to a file or a pipe.
_UNBOUNDED, _RULE = 10_000, 100


def console(*, stderr: bool = False) -> Console:
    on_screen = (sys.stderr if stderr else sys.stdout).isatty()
    width = shutil.get_terminal_size().columns if on_screen else _UNBOUNDED
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def printable(words: str) -> str:
    """Return one line without control characters, which would drive the terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(words.split()))


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal, and yield the function that advances and redraws it."""
    columns = (TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    # No refresh thread: workers are forked while the bar is up.
    with Progress(
        *columns,
        console=console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.update(task, advance=steps, refresh=True)


def table(*headers: str) -> Table:
    """Return a table whose first column, which holds ids, is never cut."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for i, header in enumerate(headers):
        made.add_column(
            header, no_wrap=not i, overflow="fold", justify="right" if header == "draws" else "left"
        )
    return made


def show(made: Table) -> None:
    out = console()
    with out.capture() as captured:
        out.print(made)
    lines = [line.rstrip() for line in captured.get().splitlines()]
    lines[1] = lines[1] if out.is_terminal else lines[1][:_RULE]
    sys.stdout.write("\n".join(lines) + "\n")


def show_report(report: Report, seconds: float, asked: Callable[[Result], bool]) -> None:
    """Print the table, and details of what is unexpected, has repairs, or was `asked` for."""
    made = table("claim", "kind", "verdict", "draws", "")
    for r in report:
        verdict = Text(r.verdict.value, style=_colour(r))
        made.add_row(
            Text(r.id),
            Text(r.kind),
            verdict,
            str(r.examples),
            Text(_remark(r), style=_colour(r) * r.contradicts),
        )
    show(made)
    out = console()
    for r in report:
        if r.verdict.holds and "checked" in r.evidence:
            out.print(Text(f"\n{r.id}: {printable(r.evidence['checked'])}"), soft_wrap=True)
    # What went wrong comes last, next to the summary.
    unexplained = False
    for r in sorted(report, key=lambda r: not r.as_expected):
        if not r.as_expected or asked(r) or any(_repairs(r)):
            head, *rest = details(r)
            out.print(
                Text(f"\n{head}", style=f"bold {_colour(r)}"), *rest, sep="\n", soft_wrap=True
            )
        elif r.verdict is Verdict.REFUTED:
            unexplained = True
    if unexplained:
        out.print("\nFor a counterexample, name its claim or add --verbose.", soft_wrap=True)
    out.print(f"\n{report.summary} (seed {report.seed}, {seconds:.1f} s)", soft_wrap=True)


def details(r: Result) -> list[str]:
    """Return the lines that explain a result, and the command that replays it."""
    expected = "to hold" if r.expected == "holds" else "to be refuted"
    how = ", as expected" if r.as_expected else f", but was expected {expected}" * r.contradicts
    lines = {"statement": r.statement, "why": r.reason}
    for key, label in (("counterexample", "counterexample"), ("undecided_at", "at")):
        if key in r.evidence:
            values = (
                f"{name} = {str(x).removesuffix('.0')}" for name, x in r.evidence[key].items()
            )
            lines[label] = ", ".join(values) or "the nominal values"
    violation = r.evidence.get("violation")
    if violation is not None and r.verdict is Verdict.REFUTED:
        lines["violation"] = f"{violation:.3g}" if isinstance(violation, float) else str(violation)
    lines |= {"confirmed": r.evidence.get("confirmed_by", ""), "corrected by": r.corrected_by or ""}
    lines["note"] = r.note
    shown = [f"  {label}: {printable(str(words))}" for label, words in lines.items() if words]
    shown += [f"  {indent}{printable(words)}" for indent, words in _repairs(r)]
    return [f"{r.id} is {r.verdict.value}{how}", *shown, f"  replay: {r.replay}"]


def _repairs(r: Result) -> Iterator[tuple[str, str]]:
    """Yield the lines on repairs, each with its indent."""
    for repair in r.evidence.get("repairs", ()):
        yield "", f"repair ({repair['verdict']}): {repair['change']}"
        yield from (("    ", f"{place}: {new}") for place, new in repair["entries"].items())
    for ours in r.evidence.get("derived_formulas", ()):
        if ours["difference"] == "0":
            yield "", f"derived {ours['entry']}: the same as stated"
        else:
            yield "", f"derived {ours['entry']}: {ours['formula']}"
            yield "    ", f"stated minus derived: {ours['difference']}"
    if "repair_search" in r.evidence:
        yield "", f"search for repairs: {r.evidence['repair_search']}"


def show_claims(claims: Sequence[Claim], models: Sequence[tuple[str, str]]) -> None:
    made = table("claim", "expected", "source", "statement")
    for claim in claims:
        cells = (claim.id, claim.expect, claim.source, claim.statement or describe(claim))
        made.add_row(*(Text(printable(cell)) for cell in cells))
    show(made)
    if models:
        made = table("model", "title")
        for row in models:
            made.add_row(*map(Text, row))
        sys.stdout.write("\n")
        show(made)


def _remark(r: Result) -> str:
    order = r.evidence.get("observed_order")
    words = [f"error ~ eps^{order:.2f}"] if isinstance(order, float) else []
    if r.contradicts:
        words.append("NOT AS EXPECTED")
    elif r.as_expected and r.verdict is Verdict.REFUTED:
        words.append(f"as expected ({r.finding})" if r.finding else "as expected")
        words += [IMPACTS[r.impact]] if r.impact in ("result", "proof") else []
    words += [f"{option} not applied" for option in r.evidence.get("not_applied", ())]
    return ", ".join(words)


def _colour(r: Result) -> str:
    if r.as_expected:
        return "green" if r.verdict.holds else "cyan"
    return "red" if r.contradicts else "yellow"
