"""What a check says of one draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from math import inf, isnan, nan
from typing import Any

from twoscale.model.point import Point
from twoscale.plots import Plot


class Status(Enum):
    """How a statement fared at one point."""

    HOLDS = auto()
    FAILS = auto()
    # Outside the claim's hypotheses, as when R0 is exactly 1. It does not count.
    OUTSIDE = auto()
    # Too hard for the numerics. It gets a second look, and rules out a pass if it stays so.
    UNDECIDED = auto()
    # Something looks wrong but cannot be confirmed. One of these rules out a pass.
    SUSPECT = auto()


class Effort(IntEnum):
    """How hard a search asks a judge to look, so that a judge need not count its calls."""

    # A step of a descent.
    LOW = auto()
    NORMAL = auto()
    # The first few draws.
    HIGH = auto()
    # The first draw, and a second look at one that was undecided.
    HIGHEST = auto()


@dataclass(frozen=True)
class Trial:
    """The result at one draw.

    `margin` is signed and continuous where it can be: the search steers toward its least value.
    `reason` says in words what was seen, with the size of a violation. `evidence` is JSON data.
    """

    status: Status
    margin: float = nan
    reason: str = ""
    evidence: Mapping[str, Any] = field(default_factory=dict)
    # Where the violation is, if the check moved from the draw to find it.
    at: Point | None = None
    # Called only for the trial that a report shows.
    plots: Callable[[], Sequence[Plot]] = tuple
    # Whether the judge had no chance to spend the highest effort, which the next draw then gets.
    cut_short: bool = False


Judge = Callable[[Point, Effort], Trial]

_WORST_FIRST = (Status.FAILS, Status.SUSPECT, Status.UNDECIDED, Status.HOLDS, Status.OUTSIDE)


def rank(status: Status, margin: float) -> tuple[int, float]:
    """Return a key that sorts results from the worst to the best."""
    return _WORST_FIRST.index(status), inf if isnan(margin) else margin


def by_margin(margin: float, reason: str = "", **evidence: Any) -> Trial:
    """Return a trial that holds if the margin is at least 0. NaN never holds."""
    if isnan(margin):
        return Trial(Status.SUSPECT, reason="a formula has no value (NaN)")
    return Trial(Status.HOLDS if margin >= 0 else Status.FAILS, float(margin), reason, evidence)
