"""Search for the repairs of refuted claims. Their verdicts are in by then, and cannot be lost."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from twoscale.report.results import Result, plain
from twoscale.runner.options import Options
from twoscale.runner.pool import Lost
from twoscale.runner.targets import Selection
from twoscale.verdict import Settings, Verdict

# Of --timeout. The search ends by itself before it is stopped, so that what it found is kept.
_OF_TIMEOUT = 0.7


def with_repairs(
    chosen: Sequence[Selection],
    done: Mapping[int, Result],
    options: Options,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) for each refuted claim, with the repairs added to its evidence."""
    refuted = {i: result for i, result in done.items() if result.verdict is Verdict.REFUTED}
    wall = inf if options.timeout is None else _OF_TIMEOUT * options.timeout
    tasks = [
        partial(_search, chosen[i], result.evidence, options.settings(chosen[i].claim), wall)
        for i, result in refuted.items()
    ]
    order = list(refuted.items())
    for k, found in options.execute(tasks, tick):
        i, result = order[k]
        more = _nothing(found.reason) if isinstance(found, Lost) else found
        yield i, replace(result, evidence={**result.evidence, **more})


def _nothing(cause: str) -> Mapping[str, Any]:
    return {"repairs": [], "repair_search": f"cut short: {cause}"}


def _search(
    selection: Selection, evidence: Mapping[str, Any], settings: Settings, wall: float
) -> Mapping[str, Any]:
    from twoscale.repair.claim import repairs

    try:
        return dict(plain(repairs(selection.claim, evidence, settings, wall)))
    except Exception as error:
        # The verdict stands whatever becomes of the search.
        return _nothing(f"a fault in twoscale: {type(error).__name__}: {error}")
