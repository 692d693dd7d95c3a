"""Try for a proof, and test it by a search all the same."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from twoscale.errors import ContradictionError
from twoscale.verdict import Outcome, Settings, Verdict

Certificate = tuple[str, ...]


def settle(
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
