"""The commands `verify` and `list`."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from twoscale import catalogue, files, limits
from twoscale.cli import say
from twoscale.cli.arguments import DEFAULT_MUTANTS, SECONDS_A_DRAW
from twoscale.cli.values import assignments, check_outputs
from twoscale.ode.request import whole
from twoscale.report import terminal
from twoscale.report.results import Result
from twoscale.runner.options import Options
from twoscale.runner.pool import cores
from twoscale.runner.repair import with_repairs
from twoscale.runner.targets import Selection, select
from twoscale.runner.verify import FAULT, report_of, results
from twoscale.status import INTERRUPTED, OK
from twoscale.verdict import DEFAULT_EXAMPLES, Verdict


def listing(arguments: Namespace) -> int:
    chosen = select(arguments.targets)
    prefixes = {one.id.partition("/")[0]: one.source.origin for one in chosen if one.catalogued}
    models = []
    for prefix, folder in prefixes.items():
        if prefix in catalogue.about(folder).structured:
            models.append((prefix, catalogue.about(folder).title))
        models += [
            (m.origin, m.title or m.source) for m in catalogue.models(folder) if m.name == prefix
        ]
    entire = not any("/" in target for target in arguments.targets)
    terminal.show_claims([one.claim for one in chosen], models if entire else [])
    return OK


def verify(arguments: Namespace) -> int:
    start = time.monotonic()
    patience = SECONDS_A_DRAW * max(arguments.examples, DEFAULT_EXAMPLES)
    jobs = cores() if arguments.scheduler is None else 1
    options = Options(
        examples=arguments.examples,
        seed=arguments.seed,
        digits=arguments.digits,
        values=assignments(arguments.set),
        plots=arguments.html is not None,
        jobs=jobs if arguments.jobs is None else arguments.jobs,
        timeout=patience if arguments.timeout is None else arguments.timeout,
        scheduler=arguments.scheduler,
    )
    if arguments.mutants is not None:
        whole("mutants", arguments.mutants, limits.EXAMPLES)
        if not arguments.mutate:
            say("--mutants was not applied: it goes with --mutate")
    chosen = select(arguments.targets)
    check_outputs(arguments, [one.source.origin for one in chosen if not one.catalogued])
    done: dict[int, Result] = {}
    with suppress(KeyboardInterrupt), terminal.progress("claims", len(chosen)) as advance:
        for index, result in results(chosen, options, say=say, tick=lambda: advance(0)):
            done[index] = result
            advance(1)
    finished = len(done) == len(chosen)
    if arguments.repair and finished:
        finished = _repair(chosen, done, options)
    report = report_of(chosen, done, options)
    if arguments.json != "-":
        terminal.show_report(report, time.monotonic() - start, partial(_asked, arguments))
    else:
        if arguments.verbose:
            say("--verbose was not applied: the JSON takes the place of the details")
        say(report.summary)
    for result in report:
        if FAULT in result.reason:
            say(f"{result.id}: {result.reason}")
    more = {}
    if arguments.mutate and finished:
        holding = [one for one, r in zip(chosen, report, strict=True) if r.verdict.holds]
        more["mutation"], finished = _mutate(holding, options, arguments)
    if arguments.json == "-":
        sys.stdout.write(report.json(**more))
    # A part of a run must not replace the whole of an earlier one.
    if not finished:
        return INTERRUPTED
    if arguments.json not in (None, "-"):
        files.write(arguments.json, report.json(**more))
    if arguments.html is not None:
        from twoscale.runner.illustrate import html_report

        files.write(arguments.html, html_report(report, chosen, options))
    return report.exit_status


def _asked(arguments: Namespace, result: Result) -> bool:
    """Whether the command asks for a result's details: by --verbose, or by the claim's name."""
    name = result.id.partition("/")[2]
    named = any(target.endswith((f"::{name}", f"/{name}")) for target in arguments.targets)
    return named or arguments.verbose


def _repair(chosen: Sequence[Selection], done: dict[int, Result], options: Options) -> bool:
    """Add the repairs to the results in `done`. Return whether all were sought."""
    refuted = sum(result.verdict is Verdict.REFUTED for result in done.values())
    with suppress(KeyboardInterrupt), terminal.progress("repairs", refuted) as advance:
        for index, result in with_repairs(chosen, done, options, lambda: advance(0)):
            done[index] = result
            advance(1)
        return True
    say("the search for repairs was interrupted")
    return False


def _mutate(
    holding: Sequence[Selection], options: Options, arguments: Namespace
) -> tuple[dict[str, object], bool]:
    """Return the mutants' results as data, and whether all were tried."""
    from twoscale.runner.mutate import Mutator

    mutator = Mutator(holding, options, arguments.mutants or DEFAULT_MUTANTS)
    with suppress(KeyboardInterrupt), terminal.progress("mutants", len(mutator)) as advance:
        for _ in mutator.run():
            advance(1)
    found = mutator.result()
    if arguments.json == "-":
        say(found.summary())
    else:
        print(found.text())
    return found.data(), len(found.results) == len(mutator)
