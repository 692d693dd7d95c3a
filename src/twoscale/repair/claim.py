"""The repairs of a refuted claim, as evidence for its report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import partial
from math import inf
from typing import Any

import sympy as sp

from twoscale.budget import within
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.expr.rational import size
from twoscale.model.claims import Claim, ModelPart
from twoscale.model.printer import text
from twoscale.mutation.edits import swap
from twoscale.mutation.syntax import Span
from twoscale.repair.algebra import factored
from twoscale.repair.guesses import SMALL, Guess, guesses, lower_order
from twoscale.repair.residuals import Derived, derived, in_free_names
from twoscale.repair.screen import Screen
from twoscale.repair.search import Clock, Repair, Search, weakest
from twoscale.repair.solved import Solver
from twoscale.repair.written import Written
from twoscale.verdict import Settings, Verdict

# Processor seconds for one claim.
SECONDS = 40.0
# Of the time that is left: for deriving our formulas, for solving for a term, and for the list of
# guesses if our own formula is still to be checked after it.
_DERIVING, _SOLVING, _BEFORE_OURS = 0.25, 0.3, 0.4
_FACTORING_SECONDS = 0.5
# The guesses at the formula of a printed number, which is itself the likelier slip.
_OF_A_VALUE = 500

Evidence = Mapping[str, Any]


def repairs(claim: Claim, evidence: Evidence, settings: Settings, wall: float = inf) -> Evidence:
    """Return `repairs`, `repair_search` and perhaps `derived_formulas`, given a refutation."""
    clock, settings = Clock(SECONDS, wall), replace(settings, plots=False)
    # The check of a claim ends at the first part that fails.
    known = evidence.get("parts") or [{"verdict": Verdict.REFUTED, "evidence": evidence}]
    outcomes = [(Verdict(record["verdict"]), record["evidence"]) for record in known]
    for part in claim.parts[len(outcomes) :]:
        outcome = clock.share(0.5).run(partial(check, part, settings))
        outcomes.append(
            (outcome.verdict, outcome.evidence) if outcome else (Verdict.INCONCLUSIVE, {})
        )
    verdicts = [verdict for verdict, _ in outcomes]
    refuted = [i for i, verdict in enumerate(verdicts) if verdict is Verdict.REFUTED]
    found, ours, notes = [], [], []
    for k, i in enumerate(refuted):
        label = {"part": i + 1} if claim.parts[1:] else {}
        prefix = f"part {i + 1}: " * bool(label)
        if (written := Written.of(claim.parts[i])) is None:
            notes.append(f"{prefix}no model file states it, so there is no formula to change")
            continue
        search, own = mend(written, outcomes[i][1], settings, clock.share(1 / (len(refuted) - k)))
        for repair in search.repairs:
            verdict = weakest([repair.verdict, *verdicts]).value
            found.append(_record(written, repair, prefix) | {"verdict": verdict} | label)
        ours += [_difference(written.part, formula) | label for formula in own]
        notes.append(prefix + _note(search))
    if refuted[1:]:
        notes.append("each of these parts needs a repair of its own")
    notes += [
        f"part {i} is not decided" for i, v in enumerate(verdicts, 1) if v is Verdict.INCONCLUSIVE
    ]
    more = {"derived_formulas": ours} if ours else {}
    return {"repairs": found, "repair_search": "; ".join(notes), **more}


def mend(
    written: Written, evidence: Evidence, settings: Settings, clock: Clock
) -> tuple[Search, list[Derived]]:
    """Search for the repairs of one part. Also return those of its formulas that we derive."""
    screen = Screen(written.part, evidence.get("counterexample", {}), settings)
    search = Search(written, settings, clock, [screen])
    ours = clock.share(_DERIVING).run(lambda: derived(written.part)) or []
    solver, solved = Solver(written, ours, settings), list(_printed(written, evidence))
    # What was solved before the time ran out is kept.
    clock.share(_SOLVING).run(lambda: solved.extend(solver.guesses()))
    # An error that is slow to show its order in eps fails a screen, though a full check clears it.
    search.try_all(sorted(solved, key=lambda guess: guess.cost), screen=not written.part.asymptotic)
    search.try_all(lower_order(written), screen=False)
    whole = list(solver.replacement())
    search.clock = clock.share(_BEFORE_OURS) if whole and not search.mended else clock
    # If no single term could be solved for, two slips are likelier than one far-fetched one.
    listed = partial(guesses, written, pairs_first=solver.has_faults and not search.mended)
    found = search.clock.run(listed)
    search.cut_short |= found is None
    if printed := evidence.get("printed"):
        # Among more guesses than this, one would give the printed digits by chance.
        found = (found or [])[: min(10 ** (_digits(printed) - 1), _OF_A_VALUE)]
    search.try_all(found or ())
    search.clock = clock
    if whole and not search.mended:
        search.try_all(whole, screen=False)
    return search, ours


def _digits(printed: str) -> int:
    return len(Decimal(printed).as_tuple().digits)


def _printed(written: Written, evidence: Evidence) -> Iterator[Guess]:
    """Yield the computed value in the place of a printed one, to as many digits as that has."""
    path = (*written.home, "printed")
    with suppress(KeyError, InvalidOperation):
        digits = _digits(evidence["printed"])
        value = Decimal(evidence["value"])
        rounded = value.quantize(Decimal(1).scaleb(value.adjusted() - digits + 1), "ROUND_HALF_UP")
        edit = swap(Span(0, written.own[path]), f"{rounded:g}", "number")
        yield Guess(SMALL, ((path, edit),), weakens=True)


def _record(written: Written, repair: Repair, prefix: str) -> dict[str, Any]:
    entries = {written.place(path): new for path, new in repair.guess.changes(written).items()}
    change = prefix + repair.guess.words(written)
    return {"change": change, "formula": next(iter(entries.values())), "entries": entries}


def _difference(part: ModelPart, ours: Derived) -> dict[str, str]:
    """Return our formula, and the stated one less it, each factored if that is shorter."""

    def shortest(e: sp.Expr) -> str:
        with suppress(InputError, ArithmeticError):
            product = within(_FACTORING_SECONDS, lambda: factored(in_free_names(e, part)))
            e = e if product is None else min(e, product, key=size)
        return text(e)

    return {
        "entry": f"{ours.field} {ours.key or ''}".strip(),
        "formula": shortest(ours.formula),
        "difference": shortest(ours.stated(part) - ours.formula),
    }


def _note(search: Search) -> str:
    tried = f"{search.tried} change{'s' * (search.tried != 1)} tried"
    words = [tried if search.repairs else f"no repair among {tried}"]
    if search.undecided:
        words.append(f"{search.undecided} of them not decided")
    if search.cut_short:
        words.append("then the time ran out" if search.mended else "cut short by the time limit")
    return ", ".join(words)
