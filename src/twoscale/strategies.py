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
from dataclasses import replace
from functools import partial
from itertools import islice
from math import ceil

import sympy as sp
from hypothesis import strategies as st

from twoscale.errors import InputError
from twoscale.model import quantities
from twoscale.model.entry import Entry
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.scope import Scope
from twoscale.model.small_eps import without_eps_in_domain
from twoscale.search.branches import Branch
from twoscale.search.chart import Chart
from twoscale.search.sampler import Sampler, decimal

__all__ = ["points"]

# A range has so many steps, and a step so many parts. Hypothesis spreads small integers evenly,
# where a single large one would crowd at the nominal value.
_STEPS, _PARTS = 100, 200
# Of the steps from the nominal value to an end, the first fraction is spread evenly up to _NEAR of
# the way from it. Those up to the second close in by _DECADES more; the rest are the end.
_EVEN, _CLOSING, _NEAR, _DECADES = 0.8, 0.9, 0.01, 4
# A draw that breaks an assumption is moved halfway toward one of so many points that meet them
# all, at most so many times.
_ANCHORS, _HALVINGS = 12, 10
# Each further branch of the assumed equations brings its nominal case, its zeros and a random draw.
_MORE_A_BRANCH = 3


def points(model: Model, assume: Iterable[str] | str = ()) -> st.SearchStrategy[dict[str, float]]:
    """Return a strategy for the `values` of `twoscale.solve`. It shrinks toward the nominal case.

    An example names each parameter and initial value that has a range; `solve` works out the rest.
    It lies in those ranges, and meets the model's assumptions and those of `assume`, which are
    written as in a model file. Whole numbers are `int`. An equation, or an end of a range, that no
    double meets is met to rounding.

    No example is filtered out, so assumptions may leave only a small part of the ranges.

    Raises InputError for bad input, for an equation that cannot be solved, and if no point is found
    that meets the assumptions.

    >>> import twoscale
    >>> from hypothesis import find
    >>> strategy = points(twoscale.load("vector-sis"), assume=["beta_h > 2*beta_v"])
    >>> values = find(strategy, lambda values: True)
    >>> values["beta_h"] > 2 * values["beta_v"]
    True
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from twoscale.load(path), not {model!r:.50}")
    texts = list(assume) if isinstance(assume, Iterable) and not isinstance(assume, str) else assume
    entry = Entry(texts, model.origin, "assume")
    domain = quantities.extend(model.domain, [], entry, Scope.of(model).child())
    domain = without_eps_in_domain(replace(model, domain=domain)).domain
    sampler = Sampler(domain, seed=0)
    for chart in sampler.charts:
        equation = chart.branch.unsolved
        if equation is not None and not all(chart.drawn[i].integer for i in chart.axes(equation)):
            shown = ", ".join(sorted(f"{e.lhs} == {e.rhs}" for e in equation.atoms(sp.Eq)))
            raise entry.error(
                f"{shown} cannot be solved for a quantity that has a range, and a draw would not "
                "meet it; write one quantity as a formula of the others"
            )
    draws = islice(sampler.draws(corners=0), _ANCHORS + _MORE_A_BRANCH * (len(sampler.charts) - 1))
    nominal, box = Point(domain), Chart(domain, Branch(domain))
    found = sorted(draws, key=lambda draw: int((draw[2].floats != nominal.floats).sum()))
    if not found:
        given = [e.text() for e in entry.elements()]
        own = ["the model's own assumptions"] * bool(model.domain.assume)
        raise entry.error(
            f"no point was found in the ranges that meets {' and '.join(given + own) or 'them'}; "
            "widen a range or drop an assumption"
        )
    anchors = [_Anchor(chart, point, nominal) for _, chart, point in found]
    anchors[0].simplify()
    around = st.sampled_from([anchor.strategy() for anchor in anchors])
    return around.flatmap(lambda strategy: strategy).map(partial(_values, box))


def _values(box: Chart, point: Point) -> dict[str, float]:
    values: dict[str, float] = {}
    for q in box.drawn:
        # The double of a value at an end may lie just beyond that of the end.
        low, high = box.bounds(point, q.symbol)
        x = point[q.symbol]
        values[q.name] = round(x) if q.integer else min(max(x, low), high)
    return values


def _coordinate(nominal: float) -> st.SearchStrategy[float]:
    """Return a strategy for [0, 1] that shrinks toward `nominal` from either side."""
    below, above = ceil(_STEPS * nominal), ceil(_STEPS * (1 - nominal))

    def place(step: int, part: int) -> float:
        if step == 0:
            return nominal
        end, steps = (0.0, below) if step < 0 else (1.0, above)
        fraction = (abs(step) - 1 + part / _PARTS) / steps
        if fraction <= _EVEN:
            left = 1 - (1 - _NEAR) * fraction / _EVEN
        elif fraction < _CLOSING:
            left = _NEAR * 10 ** (-_DECADES * (fraction - _EVEN) / (_CLOSING - _EVEN))
        else:
            left = 0.0
        return end + (nominal - end) * left

    return st.builds(place, st.integers(-below, above), st.integers(1, _PARTS))


class _Anchor:
    """A point that meets the assumptions, in the unit cube of its branch of their equations."""

    def __init__(self, chart: Chart, point: Point, nominal: Point) -> None:
        self._chart, self._point, self._unit = chart, point, chart.unit(point)
        self._nominal = [min(max(u, 0.0), 1.0) for u in chart.unit(nominal)]
        # Only these axes can take a draw out of the domain. The others keep what was drawn.
        ends = [end for q in chart.drawn for end in q.range or ()]
        self._bound = chart.axes(sp.Tuple(*chart.branch.domain.assume, *ends))

    def simplify(self) -> None:
        """Restore each nominal value that the assumptions allow."""
        for i, nominal in enumerate(self._nominal):
            unit = [*self._unit[:i], nominal, *self._unit[i + 1 :]]
            if (point := self._at(unit)) is not None:
                self._unit, self._point = unit, point

    def strategy(self) -> st.SearchStrategy[Point]:
        return st.tuples(*map(_coordinate, self._nominal)).map(self._pull)

    def _pull(self, drawn: Sequence[float]) -> Point:
        unit = list(drawn)
        for _ in range(_HALVINGS):
            if (point := self._at(unit)) is not None:
                return point
            for i in self._bound:
                unit[i] = (unit[i] + self._unit[i]) / 2
        return self._point

    def _at(self, unit: Sequence[float]) -> Point | None:
        def pick(i: int, low: float, high: float, nominal: float) -> float:
            if unit[i] == self._nominal[i] and low <= nominal <= high:
                return nominal
            return decimal(unit[i], low, high) if 0 < unit[i] < 1 else high if unit[i] else low

        return self._chart.build(pick)
