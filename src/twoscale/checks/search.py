"""The search, for judges that take no effort."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search import engine
from twoscale.search.engine import Confirm
from twoscale.search.phases import Phase, Suspect
from twoscale.search.trial import Trial
from twoscale.verdict import Outcome, Settings

Judge = Callable[[Point], Trial]


@dataclass(frozen=True)
class WithCandidates:
    """A judge, and points that `search` is to show it in one phase."""

    judge: Judge
    phase: Phase
    points: Callable[[], Iterable[Point | Suspect]]

    def __call__(self, point: Point) -> Trial:
        raise TypeError("a judge with candidates goes straight to search")


def search(
    domain: Domain, judge: Judge, settings: Settings, *, confirm: Confirm, cheap: bool = False
) -> Outcome:
    """See `twoscale.search.engine.search`."""
    layers: list[WithCandidates] = []
    while isinstance(judge, WithCandidates):
        layers, judge = [judge, *layers], judge.judge

    def points(phase: Phase) -> Iterable[Point | Suspect]:
        return (point for layer in layers if layer.phase is phase for point in layer.points())

    # A second look at a point would see the same.
    once = lru_cache(maxsize=1)(judge)
    return engine.search(
        domain,
        lambda point, _: once(point),
        settings,
        confirm=confirm,
        cheap=cheap,
        candidates={layer.phase: partial(points, layer.phase) for layer in layers},
    )
