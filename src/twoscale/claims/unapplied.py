"""Find the options of a run that had no effect on a claim, so that its reason can say so.

Whether a check ranges over t, tau or a state depends on its formulas. So no kind declares it: the
values of --set are watched, and one that was never looked up was not applied.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from twoscale.model.claims import Custom, ModelPart, Part
from twoscale.verdict import Outcome, Settings


class WatchedValues(Mapping[str, Fraction]):
    """The values of --set, but those `withheld`. Each name that is looked up joins `read`."""

    def __init__(self, values: Mapping[str, Fraction], read: set[str], withheld: set[str]) -> None:
        self._values, self._read = values, read
        self._names = [name for name in values if name not in withheld]

    def __getitem__(self, name: str) -> Fraction:
        if name not in self._names:
            raise KeyError(name)
        self._read.add(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def obstacle_to_eps(part: Part) -> str:
    """Say why the part cannot take a fixed eps; "" if it can."""
    if isinstance(part, Custom):
        return "" if "eps" in part.domain.position else "this check in Python does not take one"
    return part.limit and f"{part.limit} is about the limit of small eps"


def unapplied(parts: Sequence[Part], settings: Settings, read: set[str]) -> dict[str, str]:
    """Return each option that the check of these parts did not apply, with the cause."""
    found = {}
    if "eps" in settings.values:
        causes = {n: cause for n, part in enumerate(parts, 1) if (cause := obstacle_to_eps(part))}
        if causes:
            some = f" in part {', '.join(map(str, causes))}" * (len(causes) < len(parts))
            found[f"--set eps{some}"] = causes[min(causes)]
    # A quantity of the domain is fixed even where no formula holds it.
    declared = {q.name for part in parts for q in part.domain.quantities}
    for name in sorted(settings.values.keys() - read - declared - {"eps"}):
        found[f"--set {name}"] = "this check does not range over it"
    takes_digits = any(isinstance(part, ModelPart) and part.takes_digits for part in parts)
    if settings.digits is not None and not takes_digits:
        found["--digits"] = "this check chooses its own precision"
    return found


def noted(outcome: Outcome, options: Mapping[str, str]) -> Outcome:
    """Return the outcome with these options named in its reason and its evidence."""
    if not options:
        return outcome
    notes = "; ".join(f"{option} was not applied: {cause}" for option, cause in options.items())
    evidence = {**outcome.evidence, "not_applied": list(options)}
    return replace(outcome, reason=f"{outcome.reason} ({notes})", evidence=evidence)
