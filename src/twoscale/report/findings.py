"""Findings by weight: first those that change a result, and those with one cause together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar


class Labelled(Protocol):
    """A claim, or its result."""

    @property
    def finding(self) -> str | None: ...
    @property
    def impact(self) -> str | None: ...
    @property
    def cause(self) -> str: ...


T = TypeVar("T", bound=Labelled)


class Weight(NamedTuple):
    """A heading under which findings stand. A reader must ask to see those that are `folded`."""

    title: str
    meaning: str
    folded: bool


# The gravest first. What nobody has weighed may be grave, and so stays in sight.
WEIGHTS = {
    "result": Weight(
        "Findings that change a result", "A stated theorem, formula or condition changes.", False
    ),
    "proof": Weight(
        "Steps of a proof that need mending", "The result may stand, but not by this step.", False
    ),
    None: Weight("Refuted statements", "The file does not say what they change.", False),
    "detail": Weight(
        "Details",
        "Slips that a reader mends in passing, and cases that the text plainly leaves out.",
        True,
    ),
    "remark": Weight("Our own remarks", "The paper does not make these statements.", True),
}
IMPACTS = {"result": "changes a result", "proof": "affects a proof", "detail": "a detail"}
NAMES = {
    "false": "false as stated",
    "gap": "gap in the hypotheses",
    "misprint": "misprint",
    "remark": "our remark",
    "control": "negative control",
}


@dataclass(frozen=True)
class Group(Generic[T]):
    """The findings with one cause. One that names no cause is a group of its own."""

    cause: str
    members: list[T]


def weight(finding: Labelled) -> Weight:
    minor_remark = finding.finding == "remark" and finding.impact in (None, "detail")
    return WEIGHTS["remark" if minor_remark else finding.impact]


def groups(findings: Iterable[T], heading: Weight) -> list[Group[T]]:
    """Return one paper's findings under a heading, in the order of their first members."""
    by_cause: dict[str | int, Group[T]] = {}
    for i, one in enumerate(findings):
        if one.finding != "control" and weight(one) == heading:
            by_cause.setdefault(one.cause or i, Group(one.cause, [])).members.append(one)
    return list(by_cause.values())
