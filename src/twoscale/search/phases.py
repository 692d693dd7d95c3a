"""The phases of a search. Each is counted in the evidence, and can be switched off."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from typing import NamedTuple

from twoscale.model.point import Point
from twoscale.search.trial import Trial


class Phase(StrEnum):
    """Where a point that is judged comes from."""

    # The stated values.
    NOMINAL = "nominal"
    # Each quantity at exactly 0, and all of them together.
    ZEROS = "zeros"
    # Every quantity at an end of its range.
    CORNERS = "corners"
    RANDOM = "random"
    # Just inside an assumption: one that is too weak fails there.
    BOUNDARIES = "boundaries"
    # Both sides of where a formula changes its form.
    SWITCHES = "switches"
    # Poles, narrow peaks and the zeros of a claimed inequality.
    SINGULAR = "singular"
    # Descents on a margin that costs less than the judge.
    MULTISTART = "multistart"
    # Descents on the judge's own margin, from the lowest draws.
    DESCENT = "descent"
    # Simpler points than a counterexample.
    SHRINK = "shrink"


class Suspect(NamedTuple):
    """A point next to which the claim may fail. Unless it fails at the point, `trial` stands."""

    point: Point
    trial: Trial


# Points that a check knows to be worth judging. They are computed only if their phase is reached.
Candidates = Mapping[Phase, Callable[[], Iterable[Point | Suspect]]]
