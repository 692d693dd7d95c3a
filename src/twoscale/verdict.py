"""What a check is given, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import Any

from twoscale.plots import Plot

DEFAULT_EXAMPLES = 50


class Verdict(StrEnum):
    """What is known of a claim. `supported` means that a search found no violation.

    >>> Verdict("supported").holds, Verdict("inconclusive").holds
    (True, False)
    """

    PROVED = "proved"
    SUPPORTED = "supported"
    REFUTED = "refuted"
    INCONCLUSIVE = "inconclusive"

    @property
    def holds(self) -> bool:
        return self in (Verdict.PROVED, Verdict.SUPPORTED)


@dataclass(frozen=True)
class Settings:
    """How hard to look. `seed` is already mixed with the claim's id."""

    examples: int = DEFAULT_EXAMPLES
    seed: int = 0
    # Carry eps ladders on at this precision.
    digits: int | None = None
    # Values fixed by --set; the search applies those that its domain has.
    values: Mapping[str, Fraction] = field(default_factory=dict)
    # Whether to make the pictures for a report.
    plots: bool = False
    # Whether to try for a proof as well as search.
    prove: bool = True
    # Phases of the search to leave out, which shows what each of them contributes.
    without: frozenset[str] = frozenset()
    # Take a failure without its second route. That can discard a guess, and is never a verdict.
    screening: bool = False


@dataclass(frozen=True)
class Outcome:
    """A verdict, one sentence on why, and the evidence as JSON data.

    Keys of `evidence` with a fixed meaning: `counterexample` (name -> number, as --set takes
    them), `violation` (its size), `confirmed_by` (the second route, in words), `certificate`
    (the lines of a proof), `observed_order`, `ladder`, `detection_limit`, `phases` (the points
    judged in each phase of the search), `found_by` (the phase of a counterexample) and
    `not_applied` (options that had no effect).

    >>> from twoscale import check_order
    >>> outcome = check_order(lambda eps: 5 * eps, 2)
    >>> outcome.verdict.value, outcome.evidence["observed_order"]
    ('refuted', 1.0)
    """

    verdict: Verdict
    reason: str
    examples: int = 0
    evidence: Mapping[str, Any] = field(default_factory=dict)
    plots: tuple[Plot, ...] = ()


def strength(outcome: Outcome) -> int:
    """Order outcomes from the weakest. Statements that must all hold take the least."""
    order = (Verdict.REFUTED, Verdict.INCONCLUSIVE, Verdict.SUPPORTED, Verdict.PROVED)
    return order.index(outcome.verdict)
