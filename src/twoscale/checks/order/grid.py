"""Claims about numbers from a grid, judged on two grids and confirmed on finer ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from math import expm1, log

import numpy as np
from numpy.typing import ArrayLike

from twoscale.checks.order.ladder import ConvergenceTable, Measure, trial_of
from twoscale.checks.order.slopes import CLEARLY_HIGHER
from twoscale.model.claims import Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.check import Check, run_check
from twoscale.search.trial import Effort, Status, Trial

# (eps, cells) -> for each named error, its size and what rounding may add to it.
Errors = Callable[[float, int], Mapping[str, tuple[float, float]]]
# (point, cells of the coarser grid) -> trial
GridJudge = Callable[[Point, int], Trial]

# Three decades, below the values of eps at which higher terms bend a slope.
LADDER = (1e-3, 1e-4, 1e-5, 1e-6)
# Rungs that are added while the slopes have not settled, or too few errors are above rounding.
DEEPER, HIGHER = (1e-7, 1e-8, 1e-9), (1e-2, 1e-1)
TINY = 1e-300
# A supremum is taken over the nodes of a grid, and the node that gives it may change with eps.
SAMPLING_ERROR = 1e-3
# Halving the grid may move an order by less than the first, and an error by less than the second
# fraction of itself. A grid that misses a layer can have a steady slope, but not a steady error.
ORDER_SHIFT, ERROR_SHIFT = 0.05, 0.25
# A limit is trusted to its tolerance once halving the grid moves the value by this many of those.
CORRECTION = 10.0
# The grid error that may be left, in changes by the last halving: enough for an order of 1/3.
REMAINDER = 4.0
# Grids are halved at most this many times before a draw is given up.
HALVINGS = 4
# A failure is judged again from a grid with this many times the cells.
CONFIRMING = 4


def on_grids(kind: str, judge: GridJudge, domain: Domain, cells: int) -> Custom:
    """Return the part of a claim that a `GridCheck` decides."""
    return Custom(
        kind=kind, run=lambda d, s: run_check(GridCheck(d, judge, cells), s), domain=domain
    )


@dataclass
class GridCheck(Check):
    """A judge with `cells` as its coarsest grid. A counterexample must fail on finer grids too."""

    domain: Domain
    on_grid: GridJudge
    cells: int

    def judge(self, point: Point, effort: Effort) -> Trial:
        trial = self.on_grid(point, self.cells)
        # The judge has halved the grid as often as it may, so a second look would see the same.
        return replace(trial, status=Status.SUSPECT) if trial.status is Status.UNDECIDED else trial

    def confirm(self, point: Point, trial: Trial) -> Trial:
        finer = self.on_grid(point, CONFIRMING * self.cells)
        route = f"grid refinement, from {self.cells} cells to {2 * CONFIRMING * self.cells} or more"
        return replace(finer, evidence={**finer.evidence, "confirmed_by": route})


def judge_order(errors: Errors, order: float, cells: int) -> Trial:
    """Judge whether every error is O(eps^order), on two grids that agree about it."""

    def measure(size: int) -> Measure:
        return cache(
            lambda eps: {x: (*row, SAMPLING_ERROR) for x, row in errors(eps, size).items()}
        )

    coarser = measure(cells)
    for _ in range(HALVINGS):
        cells *= 2
        finer = measure(cells)
        ladder, trial = _lengthened(finer, order)
        coarse, fine = _table(coarser, order, ladder), _table(finer, order, ladder)
        if failures := coarse.failures | fine.failures:
            eps = min(failures)
            return Trial(Status.SUSPECT, reason=f"at eps = {eps:g}, {failures[eps]}")
        order_shift, error_shift = _shifts(coarse, fine)
        if order_shift < ORDER_SHIFT and error_shift < ERROR_SHIFT:
            grid = {
                "cells": [cells // 2, cells],
                "order_moved_by_halving": float(f"{order_shift:.2g}"),
                "error_moved_by_halving": float(f"{error_shift:.2g}"),
            }
            reason = f"{trial.reason}; halving the grid moves a slope by {order_shift:.1g} at most"
            return replace(trial, reason=reason, evidence={**trial.evidence, "grid": grid})
        coarser = finer
    reason = (
        f"the grid is too coarse: from {cells // 2} to {cells} cells a slope moves by "
        f"{order_shift:.2g} and an error by {error_shift:.0%}"
    )
    suspect = trial.status in (Status.FAILS, Status.SUSPECT)
    return Trial(Status.SUSPECT if suspect else Status.UNDECIDED, reason=reason)


def _table(measure: Measure, order: float, ladder: Sequence[float]) -> ConvergenceTable:
    table = ConvergenceTable(order)
    for eps in ladder:
        table.add(measure, eps)
    return table


def _lengthened(measure: Measure, order: float) -> tuple[Sequence[float], Trial]:
    """Judge the ladder; if it does not decide, lengthen it downward and then upward."""
    for deeper in range(len(DEEPER) + 1):
        ladder = LADDER + DEEPER[:deeper]
        trial = _over_three_decades(_table(measure, order, ladder), order)
        if trial.status in (Status.HOLDS, Status.FAILS):
            break
    for higher in range(len(HIGHER) if trial.status is Status.UNDECIDED else 0):
        longer = HIGHER[: higher + 1] + ladder
        second = _over_three_decades(_table(measure, order, longer), order)
        # Higher terms rule at large eps, so a failure there would mean nothing.
        if second.status is Status.HOLDS:
            return longer, second
    return ladder, trial


def _over_three_decades(table: ConvergenceTable, order: float) -> Trial:
    """Sum up a table, and refuse an order that was seen over less than three decades."""
    trial = trial_of(table, exact=True)
    if trial.status not in (Status.HOLDS, Status.FAILS):
        return trial
    spans = {}
    for name, estimate in table.estimates().items():
        seen = [rung for rung in table.rungs[name] if rung.resolved]
        if len(seen) >= len(LADDER):
            top, end = seen[-len(LADDER)], seen[-1]
            slope = log(top.error / end.error) / log(top.eps / end.eps)
            spans[name] = {"eps": [top.eps, end.eps], "order": round(slope, 3) + 0.0}
        # An error that drops into rounding as exp(-1/eps) does has no order to measure.
        elif trial.status is Status.HOLDS and estimate.slope < order + CLEARLY_HIGHER:
            reason = f"the error in {name} is above rounding for less than three decades of eps"
            return Trial(Status.UNDECIDED, reason=reason)
    # An order does not drift from draw to draw, so one that holds gives a search no slope.
    margin = 1.0 if trial.status is Status.HOLDS else trial.margin
    return replace(trial, margin=margin, evidence={**trial.evidence, "three_decades": spans})


def _shifts(coarse: ConvergenceTable, fine: ConvergenceTable) -> tuple[float, float]:
    """Return the most by which halving the grid moves a slope, and an error relative to itself."""
    order_shift = error_shift = 0.0
    for name, rungs in fine.rungs.items():
        moves = [
            (log(new.eps), log(max(new.error, new.noise, TINY) / max(old.error, old.noise, TINY)))
            for old, new in zip(coarse.rungs[name], rungs, strict=True)
            if old.resolved or new.resolved
        ]
        slopes = (abs((m2 - m1) / (x2 - x1)) for (x1, m1), (x2, m2) in pairwise(moves))
        order_shift = max([order_shift, *slopes])
        error_shift = max([error_shift, *(-expm1(-abs(move)) for _, move in moves)])
    return order_shift, error_shift


def judge_vanishing(
    gap: Callable[[int], ArrayLike], tolerance: float, cells: int, what: str
) -> Trial:
    """Judge whether `gap(cells)`, with a grid error of second order, tends to within `tolerance`.

    The limit is Richardson's. It passes only once the correction is near the tolerance too, so
    that the next term is below it, and fails only if it is well above the correction.
    """
    coarse = np.asarray(gap(cells), dtype=float)
    for _ in range(HALVINGS):
        cells *= 2
        fine = np.asarray(gap(cells), dtype=float)
        limit = float(np.abs(fine + (fine - coarse) / 3).max())
        change = float(np.abs(fine - coarse).max())
        if not np.isfinite(limit):
            return Trial(Status.SUSPECT, reason=f"{what} is {limit}")
        evidence = {"grid": {"cells": [cells // 2, cells], "moved_by_halving": change}}
        reason = f"{what} is {limit:.3g} in the limit of a fine grid"
        if limit <= tolerance and change <= CORRECTION * tolerance:
            # What is left is grid error, so it gives a search no slope.
            return Trial(Status.HOLDS, 1.0, reason, evidence | {"tolerance": tolerance})
        if limit > tolerance + REMAINDER * change:
            return Trial(Status.FAILS, -limit, reason, {**evidence, "violation": limit})
        coarse = fine
    reason = (
        f"the grid is too coarse: {what} is {limit:.2g} but moves by {change:.2g} at {cells} cells"
    )
    return Trial(Status.UNDECIDED if limit <= tolerance else Status.SUSPECT, reason=reason)
