"""The search, for judges that take no effort."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search import engine
from twoscale.search.engine import Confirm
from twoscale.search.trial import Trial
from twoscale.verdict import Outcome, Settings

Judge = Callable[[Point], Trial]


def search(
    domain: Domain, judge: Judge, settings: Settings, *, confirm: Confirm, cheap: bool = False
) -> Outcome:
    """See `twoscale.search.engine.search`."""
    # A second look at a point would see the same.
    once = lru_cache(maxsize=1)(judge)
    return engine.search(
        domain,
        lambda point, _: once(point),
        settings,
        confirm=confirm,
        cheap=cheap,
    )
