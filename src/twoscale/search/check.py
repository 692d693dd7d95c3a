"""What a check is, and its one driver: try for a proof, and test it by a search all the same."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from twoscale.errors import ContradictionError
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.engine import search
from twoscale.search.phases import Candidates
from twoscale.search.trial import Effort, Trial
from twoscale.verdict import Outcome, Settings, Verdict

Certificate = tuple[str, ...]


class Check(Protocol):
    """A statement about every point of a domain. Subclass it to inherit the defaults."""

    # Before --set fixes any quantity.
    domain: Domain
    # Whether the judge takes microseconds, and so can be given many more draws.
    cheap: bool = False

    def judge(self, point: Point, effort: Effort) -> Trial:
        """Decide the statement at a point, with a signed margin."""

    def confirm(self, point: Point, trial: Trial) -> Trial:
        """Decide a failure again, by a route that is independent of the judge's."""

    def candidates(self) -> Candidates:
        """Return points that random draws would miss, by the phase that judges them."""
        return {}

    def prove(self) -> Certificate | None:
        """Return a proof on the whole domain, if one is found."""
        return None


def run_check(check: Check, settings: Settings) -> Outcome:
    """Return the verdict of a check."""

    def searched() -> Outcome:
        return search(
            check.domain,
            check.judge,
            settings,
            confirm=check.confirm,
            cheap=check.cheap,
            candidates=check.candidates(),
        )

    return prove_and_search(check.prove, searched, settings)


def prove_and_search(
    attempt: Callable[[], Certificate | None], searched: Callable[[], Outcome], settings: Settings
) -> Outcome:
    """Return the search's outcome, raised to `proved` if `attempt` gives a certificate.

    A proof alone is no pass, since anything can be proved on an empty domain. Raises
    ContradictionError if the search refutes what was proved.
    """
    certificate = attempt() if settings.prove else None
    outcome = searched()
    if certificate is None:
        return outcome
    if outcome.verdict is Verdict.REFUTED:
        raise ContradictionError(
            f"a proof and a counterexample disagree, which is a fault in twoscale: {outcome.reason}"
            f"; counterexample: {outcome.evidence.get('counterexample')}"
            f"; proof: {' | '.join(certificate)}"
        )
    evidence = {**outcome.evidence, "certificate": list(certificate)}
    if not outcome.verdict.holds:
        return replace(outcome, evidence=evidence)
    draws = f"{outcome.examples} draw{'s' * (outcome.examples != 1)}"
    reason = f"proved on the whole domain, and tested numerically at {draws}"
    return replace(outcome, verdict=Verdict.PROVED, reason=reason, evidence=evidence)
