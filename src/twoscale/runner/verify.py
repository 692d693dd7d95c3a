"""Check claims and collect their results."""

from __future__ import annotations

import shlex
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

from twoscale import catalogue
from twoscale.claims.run import check_all, checker
from twoscale.errors import ContradictionError, InputError
from twoscale.model.claims import Claim, ModelPart, Part
from twoscale.ode.request import Number, fraction
from twoscale.report.results import Report, Result, plain
from twoscale.report.statement import describe, says
from twoscale.runner.options import Options, settable
from twoscale.runner.pool import Lost
from twoscale.runner.repair import with_repairs
from twoscale.runner.targets import Selection, Target, select
from twoscale.verdict import DEFAULT_EXAMPLES, Outcome, Settings, Verdict

FAULT = "FAULT IN TWOSCALE"


def verify(
    *targets: Target | Sequence[Target],
    examples: int = DEFAULT_EXAMPLES,
    seed: int = 0,
    values: Mapping[str, Number] | None = None,
    digits: int | None = None,
    jobs: int = 1,
    timeout: float | None = None,
    scheduler: str | None = None,
    repair: bool = False,
) -> Report:
    """Check claims, as `twoscale verify` does. Raises InputError on bad input.

    A target is a Model, a file, `file::claim`, a catalogue prefix or a claim id; with none, the
    whole catalogue is checked. `values` fixes parameters and initial values, like --set.
    Where one of them, or `digits`, has no effect on a claim, its reason says so.
    With `repair`, the evidence of a refuted claim lists the small changes that make it hold.

    >>> report = verify("sis-age/nu", "sis-age/nu-given", examples=5)
    >>> [result.verdict.value for result in report]
    ['proved', 'refuted']
    """
    options = Options(
        examples=examples,
        seed=seed,
        digits=digits,
        values={name: fraction(name, x) for name, x in (values or {}).items()},
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
    )
    flat = [
        t
        for group in targets
        for t in ([group] if isinstance(group, str) or not isinstance(group, Sequence) else group)
    ]
    chosen = select(flat)
    done = dict(results(chosen, options))
    if repair:
        done.update(with_repairs(chosen, done, options))
    return report_of(chosen, done, options)


def report_of(chosen: Sequence[Selection], done: Mapping[int, Result], options: Options) -> Report:
    return Report(
        claims=tuple(done[i] for i in sorted(done)),
        seed=options.seed,
        examples=options.examples,
        unfinished=tuple(one.id for i, one in enumerate(chosen) if i not in done),
    )


def results(
    chosen: Sequence[Selection],
    options: Options,
    *,
    say: Callable[[str], None] = lambda message: None,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as claims are decided."""
    options.check_values([one.claim for one in chosen])
    if options.scheduler is None:
        prepare(chosen, say)
    order = sorted(range(len(chosen)), key=lambda i: _lateness(chosen[i].claim))
    tasks = [partial(_timed, chosen[i], options.settings(chosen[i].claim)) for i in order]
    for k, value in options.execute(tasks, tick):
        outcome, seconds = (
            (Outcome(Verdict.INCONCLUSIVE, value.reason), 0.0) if isinstance(value, Lost) else value
        )
        yield order[k], _result(chosen[order[k]], outcome, options, seconds)


def prepare(chosen: Sequence[Selection], say: Callable[[str], None]) -> None:
    """Import and compile before workers start, so that it is done once and off their clocks."""
    from twoscale.runner.warm import warm_up

    folders = {one.source.origin for one in chosen if one.catalogued}
    warm_up(say, structured=any(catalogue.about(folder).structured for folder in folders))
    for kind in {type(p) for one in chosen for p in one.claim.parts if isinstance(p, ModelPart)}:
        checker(kind)


def decide(parts: Sequence[Part], settings: Settings) -> Outcome:
    """Check parts. A fault of our own costs this claim its verdict, and the rest go on."""
    try:
        outcome = check_all(parts, settings)
    except InputError:
        raise
    except ContradictionError as error:
        return Outcome(Verdict.INCONCLUSIVE, f"{FAULT}: {error}")
    except Exception as error:
        evidence = {"traceback": traceback.format_exc().splitlines()}
        return Outcome(
            Verdict.INCONCLUSIVE, f"{FAULT}: {type(error).__name__}: {error}", 0, evidence
        )
    return replace(outcome, evidence=plain(outcome.evidence))


def _lateness(claim: Claim) -> int:
    """Quick claims go last, so that no worker is left alone with a long one."""
    return -sum(2 if not isinstance(p, ModelPart) else not p.quick for p in claim.parts)


def _timed(selection: Selection, settings: Settings) -> tuple[Outcome, float]:
    start = time.process_time()
    try:
        return decide(selection.claim.parts, settings), time.process_time() - start
    except InputError as error:
        raise InputError(f"{selection.target}: {error}") from None


def _result(selection: Selection, outcome: Outcome, options: Options, seconds: float) -> Result:
    claim = selection.claim
    return Result(
        id=claim.id,
        kind=claim.kind,
        verdict=outcome.verdict,
        expected=claim.expect,
        examples=outcome.examples,
        reason=outcome.reason,
        evidence=outcome.evidence,
        statement=claim.statement or describe(claim),
        source=claim.source,
        finding=claim.finding,
        corrected_by=claim.corrected_by,
        note=claim.note,
        target=selection.target,
        replay=_replay(selection, outcome, options),
        impact=claim.impact,
        cause=claim.cause,
        seconds=seconds,
        plots=outcome.plots,
        lines=tuple(line for part in claim.parts for line in says(part)),
    )


def _replay(selection: Selection, outcome: Outcome, options: Options) -> str:
    point = outcome.evidence.get("counterexample") or outcome.evidence.get("undecided_at") or {}
    words = ["twoscale", "verify", selection.target]
    given = options.settings(selection.claim).values
    # A name that only other claims of the run have would be refused.
    own = {name: x for name, x in given.items() if name in settable(selection.claim)}
    for name, value in {**own, **point}.items():
        words += ["--set", f"{name}={_typed(value)}"]
    for name in ("seed", "examples", "digits"):
        if (value := getattr(options, name)) != getattr(Options(), name):
            words += [f"--{name}", str(value)]
    return shlex.join(words)


def _typed(value: Fraction | float | str) -> str:
    """Return a decimal where that is exact, and else a fraction."""
    if isinstance(value, Fraction) and abs(value) < 1e300 and Fraction(str(float(value))) == value:
        value = float(value)
    return str(value).removesuffix(".0")
