"""Search along the surfaces where a condition changes its form, or its hypotheses end.

A bound that is wrong by a little fails in a sliver beside such a surface, and often only where
another quantity is at an end of its range. So each draw is moved onto the surface along one
coordinate, which leaves the others at their zeros and corners, and a descent keeps to it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from math import inf, isnan, nan

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.search import Judge
from twoscale.checks.trial import Status
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.proof.logic import Literal, comparisons, nodes_of, switches
from twoscale.solvers.program import Program
from twoscale.verdict import Settings

_SEAMS, _DRAWS, _AXES, _STARTS, _CALLS = 8, 60, 6, 3, 60
# How far from the surface its two sides are judged, in the unit cube. The wider steps are for
# an edge that doubles cannot settle from so near.
_BESIDE, _WIDER = 1e-9, (1e-7, 1e-6, 1e-5)
# For a judge that costs milliseconds, each edge gets one point for so many draws.
_DRAWS_A_POINT = 6

Unit = Sequence[float]


def failures_on_seams(holds: sp.Basic, domain: Domain, judge: Judge, seed: int) -> list[Point]:
    """Return a point beside a seam that the judge fails, if one is found."""
    either = [e for e in nodes_of([holds]) if isinstance(e, sp.Or)]
    levels = [*switches([holds]), *_edges([*either, *domain.assume])]
    for seam in _seams(levels, domain, seed):
        if failure := _Descent(seam, judge).search():
            return [failure]
    return []


def points_at_edges(domain: Domain, settings: Settings, *, solving: bool = False) -> list[Point]:
    """Return draws moved to just inside each assumption: one that is too weak fails there.

    If the judge is `solving` in doubles, they keep clear of what a strict assumption excludes.
    """
    count, found = -(-settings.examples // _DRAWS_A_POINT), list[Point]()
    fixed = domain.fix(settings.values)
    for seam in _seams(_edges(fixed.assume), fixed, settings.seed, solving=solving):
        found += islice((points[0] for _, _, points in seam.crossings()), count)
    return found


def _edges(conditions: Iterable[sp.Basic]) -> list[sp.Expr]:
    literals = (Literal.of(c) for e in conditions for c in comparisons(e))
    return [h.e for h in literals if h.op != "=="]


def _seams(
    levels: Iterable[sp.Expr], domain: Domain, seed: int, *, solving: bool = False
) -> Iterator[_Seam]:
    known = set(domain.symbols)
    usable = [
        e
        for e in dict.fromkeys(levels)
        if e.free_symbols <= known and domain.eliminate(e).free_symbols
    ]
    if usable and (sampler := Sampler(domain, seed + 2)).drawn:
        units = [sampler.unit(point) for point in islice(sampler.points(), _DRAWS)]
        rng = np.random.default_rng(abs(seed))
        yield from (_Seam(sampler, e, units, rng, solving) for e in usable[:_SEAMS])


class _Seam:
    """The surface where a formula is 0."""

    def __init__(
        self,
        sampler: Sampler,
        e: sp.Expr,
        units: Sequence[Unit],
        rng: np.random.Generator,
        solving: bool,
    ) -> None:
        self.sampler, self.level = sampler, Program([e], sampler.domain.symbols)
        self.units, self.rng, self.solving = units, rng, solving
        used = Domain(sampler.domain.quantities).restrict(e.free_symbols).symbols
        self.axes = [i for i, q in enumerate(sampler.drawn) if q.symbol in used]

    def crossings(self) -> Iterator[tuple[int, Unit, list[Point]]]:
        """Yield each draw that some axis leads to the surface, and the points beside it there."""
        for unit in self.units:
            for axis in self.rng.permutation(self.axes)[:_AXES].tolist():
                if points := self.beside(axis, unit):
                    yield axis, unit, points
                    break

    def beside(self, axis: int, unit: Unit) -> list[Point]:
        """Return the points of the domain on the two sides of where this axis meets the surface."""

        def moved(x: float) -> list[float]:
            return [*unit[:axis], x, *unit[axis + 1 :]]

        def level(x: float) -> float:
            point = self.sampler.in_box(moved(x))
            return nan if point is None else float(self.level(point.floats)[0])

        side = np.sign(level(unit[axis]))
        end = next((x for x in (0.0, 1.0) if side * level(x) < 0), None)
        if end is None:
            return []
        try:
            root = brentq(level, unit[axis], end, xtol=_BESIDE / 10, disp=False)
        except ValueError:
            # The level has no value somewhere between.
            return []

        def nearest(sign: int) -> Point | None:
            for step in (_BESIDE, *_WIDER):
                point = self.sampler.in_box(near := moved(root + sign * step))
                if point is None or not self._too_near(point):
                    return self.sampler.at(near)
            return None

        return list(filter(None, map(nearest, (-1, 1))))

    def _too_near(self, point: Point) -> bool:
        conditions = self.sampler.conditions
        return conditions.dear(point) or (self.solving and conditions.grazes(point))


class _Descent:
    """Lowers a judge's margin along a seam."""

    def __init__(self, seam: _Seam, judge: Judge) -> None:
        self.seam, self.judge = seam, judge
        self.failure: Point | None = None

    def search(self) -> Point | None:
        starts = []
        for axis, unit, points in self.seam.crossings():
            starts.append((self._margin(points), axis, unit))
            if self.failure is not None:
                return self.failure
        for margin, axis, unit in sorted(starts)[:_STARTS]:
            if self.failure is None and margin < inf:
                descend(partial(self._along, axis), unit, margin, _CALLS)
        return self.failure

    def _along(self, axis: int, unit: Unit) -> float:
        return self._margin(self.seam.beside(axis, unit))

    def _margin(self, points: Iterable[Point]) -> float:
        least = inf
        for point in points:
            trial = self.judge(point)
            if trial.status is Status.FAILS:
                self.failure = point
                return -inf
            least = least if isnan(trial.margin) else min(least, trial.margin)
        return least
