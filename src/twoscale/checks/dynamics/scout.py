"""Forwards to `twoscale.search.surrogate`."""

from __future__ import annotations

from collections.abc import Callable

from twoscale.checks.search import Judge, WithCandidates
from twoscale.model.point import Point
from twoscale.search.phases import Phase
from twoscale.search.surrogate import minima as scout

__all__ = ["scout", "with_leads"]


def with_leads(judge: Judge, leads: Callable[[], list[Point]], after: int = 3) -> Judge:
    """Candidates come after the first three draws, so `after` can ask for no more than that."""
    assert after <= 3
    return WithCandidates(judge, Phase.MULTISTART, leads)
