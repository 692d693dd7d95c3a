"""Search along the surfaces where a condition changes its form, or its hypotheses end.

A bound that is wrong by a little fails in a sliver beside such a surface, and often only where
another quantity is at an end of its range. So each draw is moved onto the surface along one
coordinate, which leaves the others at their zeros and corners, and a descent keeps to it.
"""

from __future__ import annotations

from collections.abc import Sequence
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

_SEAMS, _DRAWS, _AXES, _STARTS, _CALLS = 8, 60, 6, 3, 60
# How far from the surface its two sides are judged, in the unit cube. The wider steps are for
# an assumption on a mean, which doubles cannot settle so near its edge.
_BESIDE, _WIDER = 1e-9, (1e-7, 1e-5)


def failures_on_seams(holds: sp.Basic, domain: Domain, judge: Judge, seed: int) -> list[Point]:
    """Return a point beside a seam that the judge fails, if one is found."""
    either = [e for e in nodes_of([holds]) if isinstance(e, sp.Or)]
    edges = [Literal.of(c) for e in (*either, *domain.assume) for c in comparisons(e)]
    seams = dict.fromkeys([*switches([holds]), *(h.e for h in edges if h.op != "==")])
    known = set(domain.symbols)
    usable = [e for e in seams if e.free_symbols <= known and domain.eliminate(e).free_symbols]
    sampler = Sampler(domain, seed + 2)
    if not (usable and sampler.drawn):
        return []
    units = [sampler.unit(point) for point in islice(sampler.points(), _DRAWS)]
    rng = np.random.default_rng(abs(seed))
    for e in usable[:_SEAMS]:
        if failure := _Seam(sampler, e, judge).search(units, rng):
            return [failure]
    return []


class _Seam:
    def __init__(self, sampler: Sampler, e: sp.Expr, judge: Judge) -> None:
        self.sampler, self.level, self.judge = sampler, Program([e], sampler.domain.symbols), judge
        used = Domain(sampler.domain.quantities).restrict(e.free_symbols).symbols
        self.axes = [i for i, q in enumerate(sampler.drawn) if q.symbol in used]
        self.failure: Point | None = None

    def search(self, units: Sequence[list[float]], rng: np.random.Generator) -> Point | None:
        starts = []
        for unit in units:
            for axis in rng.permutation(self.axes)[:_AXES].tolist():
                if (margin := self._margin(axis, unit)) < inf:
                    starts.append((margin, axis, unit))
                    break
        for margin, axis, unit in sorted(starts)[:_STARTS]:
            if self.failure is None:
                descend(partial(self._margin, axis), unit, margin, _CALLS)
        return self.failure

    def _margin(self, axis: int, unit: Sequence[float]) -> float:
        """Return the lesser margin on the two sides of where this axis meets the seam."""

        def moved(x: float) -> list[float]:
            return [*unit[:axis], x, *unit[axis + 1 :]]

        def level(x: float) -> float:
            point = self.sampler.in_box(moved(x))
            return nan if point is None else float(self.level(point.floats)[0])

        side = np.sign(level(unit[axis]))
        end = next((x for x in (0.0, 1.0) if side * level(x) < 0), None)
        if end is None or self.failure is not None:
            return inf
        try:
            root = brentq(level, unit[axis], end, xtol=_BESIDE / 10, disp=False)
        except ValueError:
            # The level has no value somewhere between.
            return inf

        def beside(sign: int) -> Point | None:
            for step in (_BESIDE, *_WIDER):
                point = self.sampler.in_box(near := moved(root + sign * step))
                if point is None or not self.sampler.conditions.dear(point):
                    return self.sampler.at(near)
            return None

        least = inf
        for point in filter(None, map(beside, (-1, 1))):
            trial = self.judge(point)
            if trial.status is Status.FAILS:
                self.failure = point
                return -inf
            least = least if isnan(trial.margin) else min(least, trial.margin)
        return least
