"""Hypothesis strategies, for writing properties of a model.

No solution of a model of hosts and vectors has more infected hosts than hosts:

>>> import twoscale
>>> from hypothesis import given, settings
>>> model = twoscale.load("vector-sis")
>>> @settings(deadline=None)
... @given(twoscale.strategies.points(model, assume=["R0 > 1"]))
... def test_bounded(values):
...     assert twoscale.solve(model, [1, 10], values=values)["I_h"].max() <= values["N_h"]
>>> test_bounded()
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from math import ceil

from hypothesis import strategies as st

from twoscale.errors import InputError
from twoscale.model import quantities
from twoscale.model.entry import Entry
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.scope import Scope
from twoscale.search.sampler import Sampler, decimal

__all__ = ["points"]

# A range has so many steps, and a step so many parts. Hypothesis spreads small integers evenly,
# where a single large one would crowd at the nominal value.
_STEPS, _PARTS = 100, 200
# Of the steps from the nominal value to an end, the first share is spread evenly up to _NEAR of
# the way from it. Those up to the second share close in by _DECADES more; the rest are the end.
_EVEN, _CLOSING, _NEAR, _DECADES = 0.8, 0.9, 0.01, 4
# A draw that breaks an assumption is moved halfway toward one of so many points that meet them
# all, at most so many times.
_ANCHORS, _HALVINGS = 12, 10


def points(model: Model, assume: Iterable[str] | str = ()) -> st.SearchStrategy[dict[str, float]]:
    """Return a strategy for the `values` of `twoscale.solve`. It shrinks toward the nominal case.

    An example names each parameter and initial value that has a range; `solve` works out the rest.
    It lies in those ranges, and meets the model's assumptions and those of `assume`, which are
    written as in a model file. Whole numbers are `int`. An equation, or an end of a range, that no
    double meets is met to rounding.

    No example is filtered out, so assumptions may leave only a small part of the ranges.

    Raises InputError for bad input, and if no point is found that meets the assumptions.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from twoscale.load(path), not {model!r:.50}")
    texts = list(assume) if isinstance(assume, Iterable) and not isinstance(assume, str) else assume
    entry = Entry(texts, model.origin, "assume")
    domain = quantities.extend(model.domain, [], entry, Scope.of(model).child())
    sampler = Sampler(domain, seed=0)
    anchors = list(islice(sampler.points(corners=0), _ANCHORS))
    if not anchors:
        given = [e.text() for e in entry.elements()]
        own = ["the model's own assumptions"] * bool(model.domain.assume)
        raise entry.error(
            f"no point was found in the ranges that meets {' and '.join(given + own) or 'them'}; "
            "widen a range or drop an assumption"
        )
    cube = _Cube(sampler, anchors)
    unit = st.tuples(*map(_coordinate, cube.nominal))
    return st.builds(cube.values, unit, st.integers(0, len(anchors) - 1))


def _coordinate(nominal: float) -> st.SearchStrategy[float]:
    """Return a strategy for [0, 1] that shrinks toward `nominal` from either side."""
    below, above = ceil(_STEPS * nominal), ceil(_STEPS * (1 - nominal))

    def place(step: int, part: int) -> float:
        if step == 0:
            return nominal
        end, steps = (0.0, below) if step < 0 else (1.0, above)
        share = (abs(step) - 1 + part / _PARTS) / steps
        if share <= _EVEN:
            left = 1 - (1 - _NEAR) * share / _EVEN
        elif share < _CLOSING:
            left = _NEAR * 10 ** (-_DECADES * (share - _EVEN) / (_CLOSING - _EVEN))
        else:
            left = 0.0
        return end + (nominal - end) * left

    return st.builds(place, st.integers(-below, above), st.integers(1, _PARTS))


class _Cube:
    """Maps the sampler's unit cube onto the points that meet the assumptions."""

    def __init__(self, sampler: Sampler, anchors: Sequence[Point]) -> None:
        self._sampler = sampler
        self.nominal = [min(max(u, 0.0), 1.0) for u in sampler.unit(Point(sampler.domain))]
        self._anchors = [(sampler.unit(point), point) for point in anchors]
        # Shrinking ends at the first anchor, so it keeps only the changes that it needs.
        for i, nominal in enumerate(self.nominal):
            unit = self._anchors[0][0].copy()
            unit[i] = nominal
            if (point := self._at(unit)) is not None:
                self._anchors[0] = unit, point

    def values(self, unit: Sequence[float], anchor: int) -> dict[str, float]:
        inside, point = self._anchors[anchor]
        for _ in range(_HALVINGS):
            if (found := self._at(unit)) is not None:
                point = found
                break
            unit = [(u + v) / 2 for u, v in zip(unit, inside, strict=True)]
        ranged = self._sampler.domain.ranged
        return {q.name: round(point[q.name]) if q.integer else point[q.name] for q in ranged}

    def _at(self, unit: Sequence[float]) -> Point | None:
        def pick(i: int, low: float, high: float, nominal: float) -> float:
            if unit[i] == self.nominal[i] and low <= nominal <= high:
                return nominal
            return decimal(unit[i], low, high) if 0 < unit[i] < 1 else high if unit[i] else low

        return self._sampler.build(pick)
