"""What became of the mutants of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from twoscale.report.terminal import printable

REFUTED, SURVIVED, INCONCLUSIVE = "refuted", "survived", "inconclusive"
EQUIVALENT, STILL_TRUE = "equivalent", "still true"
_HEADINGS = {
    EQUIVALENT: "Equivalent mutants",
    STILL_TRUE: "Mutants that are still true",
    INCONCLUSIVE: "Mutants left inconclusive",
    SURVIVED: "Mutants that survive",
}


@dataclass(frozen=True)
class MutantResult:
    """One change to a claim, and what its check made of it."""

    claim: str
    operator: str
    change: str
    status: str
    reason: str


@dataclass(frozen=True)
class Mutations:
    """The results of mutation testing (DeMillo, Lipton and Sayward 1978), applied to claims."""

    results: Sequence[MutantResult]
    # The places where the claims could have been changed.
    sites: int
    # Claims that hold and have no formula to change.
    without_formulas: Sequence[str]

    @property
    def counts(self) -> Counter[str]:
        return Counter(result.status for result in self.results)

    @property
    def score(self) -> float | None:
        """The fraction refuted, of the mutants that are neither equivalent nor still true."""
        rest = sum(self.counts[status] for status in (REFUTED, SURVIVED, INCONCLUSIVE))
        return self.counts[REFUTED] / rest if rest else None

    def data(self) -> dict[str, object]:
        return {
            "score": self.score,
            "counts": dict(self.counts),
            "fates": [asdict(result) for result in self.results],
            "sites": self.sites,
            "without_formulas": self.without_formulas,
        }

    def summary(self) -> str:
        counts = ", ".join(f"{self.counts[status]} {status}" for status in (REFUTED, *_HEADINGS))
        score = "" if self.score is None else f"; {self.score:.1%} of those that count are refuted"
        return f"{len(self.results)} mutants of {self.sites} possible: {counts}{score}"

    def text(self) -> str:
        lines = []
        if self.without_formulas:
            lines += [
                "",
                "Claims with no formula to perturb:",
                *(f"  {i}" for i in self.without_formulas),
            ]
        for status, heading in _HEADINGS.items():
            rows = [
                f"  {printable(f'{r.claim}: {r.change}: {r.reason}')}"
                for r in self.results
                if r.status == status
            ]
            lines += ["", f"{heading}:", *rows] if rows else []
        return "\n".join([*lines, "", self.summary()])
