"""Claims about numbers from a grid, judged on two grids and confirmed on finer ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import log

import numpy as np
from numpy.typing import ArrayLike

from twoscale.checks.order.ladder import Descent, trial_of
from twoscale.checks.order.slopes import Rung
from twoscale.checks.search import search
from twoscale.checks.trial import Status, Trial
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.verdict import Outcome, Settings

# (eps, cells) -> for each named error, its size and what rounding may add to it.
Errors = Callable[[float, int], Mapping[str, tuple[float, float]]]
# (point, cells of the coarser grid) -> trial
GridJudge = Callable[[Point, int], Trial]

# Three decades, below the values of eps at which higher terms bend a slope.
LADDER = (1e-3, 1e-4, 1e-5, 1e-6)
# Rungs that are added one by one while the slopes have not settled.
DEEPER = (1e-7, 1e-8, 1e-9)
# A supremum is taken over the nodes of a grid, and the node that gives it may change with eps.
BLUR = 1e-3
# Halving the grid may move an order by less than the first, and an error by less than the second
# share of itself. A grid that misses a layer can have a steady slope, but not a steady error.
ORDER_SHIFT, ERROR_SHIFT = 0.05, 0.25
# Grids are halved at most this many times before a draw is given up.
HALVINGS = 4
# A failure is judged again from a grid with this many times the cells.
CONFIRMING = 4


def search_on_grids(domain: Domain, judge: GridJudge, settings: Settings, cells: int) -> Outcome:
    """Search with `cells` as the coarsest grid; a counterexample must fail on finer grids too."""

    def confirm(point: Point, _: Trial) -> Trial:
        trial = judge(point, CONFIRMING * cells)
        route = f"grid refinement, from {cells} cells to {2 * CONFIRMING * cells} or more"
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})

    return search(domain, lambda point: judge(point, cells), settings, confirm=confirm)


def judge_order(errors: Errors, order: float, cells: int) -> Trial:
    """Judge whether every error is O(eps^order), on two grids that agree about it."""
    rungs = list(LADDER)
    coarse = _descent(errors, order, cells, rungs)
    for _ in range(HALVINGS):
        cells *= 2
        fine = _descent(errors, order, cells, rungs)
        trial = trial_of(fine, exact=True)
        for eps in DEEPER[len(rungs) - len(LADDER) :]:
            if trial.status in (Status.HOLDS, Status.FAILS) or fine.failures:
                break
            rungs.append(eps)
            for descent, size in ((coarse, cells // 2), (fine, cells)):
                _add(descent, errors, eps, size)
            trial = trial_of(fine, exact=True)
        if coarse.failures or fine.failures:
            failure = next(iter({**coarse.failures, **fine.failures}.values()))
            return Trial(Status.DOUBTFUL, reason=str(failure))
        order_shift, error_shift = _shifts(coarse, fine)
        if order_shift < ORDER_SHIFT and error_shift < ERROR_SHIFT:
            return _with_grids(trial, fine, cells, order_shift, error_shift)
        coarse = fine
    reason = (
        f"the grid is too coarse: from {cells // 2} to {cells} cells an order moves by "
        f"{order_shift:.2g} and an error by {error_shift:.0%}"
    )
    return Trial(
        Status.UNDECIDED if trial.status is Status.HOLDS else Status.DOUBTFUL, reason=reason
    )


def _descent(errors: Errors, order: float, cells: int, rungs: list[float]) -> Descent:
    descent = Descent(order)
    for eps in rungs:
        _add(descent, errors, eps, cells)
    return descent


def _add(descent: Descent, errors: Errors, eps: float, cells: int) -> None:
    descent.add(lambda e: {name: (*row, BLUR) for name, row in errors(e, cells).items()}, eps)


def _shifts(coarse: Descent, fine: Descent) -> tuple[float, float]:
    """Return the most by which halving the grid moves a slope, and an error relative to itself."""
    order_shift = error_shift = 0.0
    for name, rungs in fine.rungs.items():
        above: tuple[Rung, float] | None = None
        for old, new in zip(coarse.rungs[name], rungs, strict=True):
            if not (old.resolved or new.resolved):
                above = None
                continue
            error_shift = max(error_shift, abs(new.error - old.error) / max(new.error, old.error))
            moved = log(max(new.error, new.noise, 1e-300) / max(old.error, old.noise, 1e-300))
            if above is not None:
                order_shift = max(order_shift, abs(moved - above[1]) / log(above[0].eps / new.eps))
            above = new, moved
    return order_shift, error_shift


def _with_grids(trial: Trial, fine: Descent, cells: int, order: float, error: float) -> Trial:
    """Add the evidence of the grids, and refuse an order that spans less than three decades."""
    for name, rungs in fine.rungs.items():
        # One rung above the noise passes only as a drop like exp(-1/eps), which has no order.
        if trial.status is Status.HOLDS and 1 < sum(r.resolved for r in rungs) < len(LADDER):
            reason = f"the error in {name} is above rounding for less than three decades of eps"
            return Trial(Status.UNDECIDED, reason=reason)
    grids = {
        "cells": [cells // 2, cells],
        "order_moved_by_halving": float(f"{order:.2g}"),
        "error_moved_by_halving": float(f"{error:.2g}"),
    }
    reason = f"{trial.reason}; halving the grid moves it by {order:.1g}"
    return replace(trial, reason=reason, evidence={**trial.evidence, "grid": grids})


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
            return Trial(Status.DOUBTFUL, reason=f"{what} is {limit}")
        evidence = {"grid": {"cells": [cells // 2, cells], "moved_by_halving": change}}
        reason = f"{what} is {limit:.3g} in the limit of a fine grid"
        if limit <= tolerance and change <= 10 * tolerance:
            # What is left is grid error, so it gives a search no slope.
            return Trial(Status.HOLDS, 1.0, reason, evidence | {"tolerance": tolerance})
        if limit > tolerance + 2 * change:
            return Trial(Status.FAILS, -limit, reason, {**evidence, "violation": limit})
        coarse = fine
    reason = (
        f"the grid is too coarse: {what} is {limit:.2g} but moves by {change:.2g} at {cells} cells"
    )
    return Trial(Status.UNDECIDED if limit <= tolerance else Status.DOUBTFUL, reason=reason)
