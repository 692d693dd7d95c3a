"""Totals over age, extrapolated in the grid: for `twoscale solve hbv` and for stored references."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twoscale.catalogue.hbv.comparison import Comparison, Densities
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, MATHEMATICS, NAMES, Case
from twoscale.catalogue.paper import GridScenario
from twoscale.errors import InputError, SolveError
from twoscale.model.point import Point
from twoscale.pde.grid import graded_grid
from twoscale.pde.model import Array, require
from twoscale.pde.solve import solve

DATA = {"classical": CLASSICAL, "incompatible": INCOMPATIBLE}
# The coarsest of three grids: for a stored reference, for a check of it, and for `solve`.
FINE, QUICK, SOLVE = 64, 16, 32
# A total below this fraction of the population is not resolved: infection that has died out for
# good is not followed down.
RESOLUTION = 1e-10
# Extrapolation leaves a total off by this fraction over cells^3: three times what is seen early on.
THIRD_ORDER = 0.25
# `solve` refuses totals that are less sure than this fraction of the population.
WORST = 1e-3


@dataclass(frozen=True)
class Totals:
    """`values[k, j]` is the total of `names[j]` at `times[k]`; `errors` estimates its error."""

    times: Array
    values: Array
    errors: Array
    names: tuple[str, ...] = NAMES


def _on_three_grids(case: Case, eps: float, times: Array, cells: int) -> list[Comparison]:
    """Solve on a grid that holds the times, and on that grid halved once and twice."""
    model = case.full(eps)
    grid = graded_grid(model, float(times[-1]), cells=cells)
    grid = replace(grid, times=np.union1d(grid.times, times))
    grids = grid, grid.halved(), grid.halved().halved()
    return [Comparison(case, eps, solve(model, times, grid=g)) for g in grids]


def _extrapolated(solved: list[Comparison], densities: Callable[[Comparison], Densities]) -> Totals:
    """Return Richardson's limit from the two finer grids, with an estimate of its error.

    The estimate is the distance from the limit of the two coarser grids. Since that may vanish by
    chance, it is at least the usual size of the term that extrapolation leaves.
    """
    coarse, middle, fine = (
        np.transpose([(u[x] * both.full.widths).sum(axis=1) for x in NAMES])
        for both, u in zip(solved, map(densities, solved), strict=True)
    )
    cells = solved[0].full.grid.cells
    rough, best = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    errors = np.maximum(np.abs(best - rough), THIRD_ORDER * np.abs(best) / cells**3)
    errors += RESOLUTION * np.abs(best).sum(axis=1, keepdims=True)
    return Totals(solved[0].full.times, best, errors)


def _full(both: Comparison) -> Densities:
    return {x: both.full[x] for x in NAMES}


def trajectories(data: str, eps: float, cells: int = FINE) -> dict[str, Totals]:
    """Return the "full" and the "reduced" totals for the nominal case of DATA[data].

    The reduced solution is the bulk part with the initial layer.
    """
    inside = [float(f"{tau * eps:.6g}") for tau in (0.05, 0.2, 0.5, 1, 3)]
    times = np.unique([0, *inside, 0.25, 0.5, 1, 1.5, 2])
    solved = _on_three_grids(Case.at(Point(DATA[data])), eps, times, cells)
    return {
        "full": _extrapolated(solved, _full),
        "reduced": _extrapolated(solved, Comparison.with_layer),
    }


def mathematics(data: str) -> str:
    """Return the equations and the nominal values as one canonical text."""
    values = sorted((s.name, str(x)) for s, x in DATA[data].values().items())
    return MATHEMATICS + "".join(f"{name} = {x}\n" for name, x in values)


def scenarios() -> tuple[GridScenario, ...]:
    return tuple(
        GridScenario(
            name=data,
            model="hbv",
            mathematics=partial(mathematics, data),
            solve=partial(trajectories, data),
            cells=(FINE, QUICK),
        )
        for data in DATA
    )


def totals(
    times: Sequence[float], eps: float, values: Mapping[str, Fraction]
) -> Mapping[str, NDArray[Any]]:
    """Return each compartment's total, from the classical data, rounded to its sure digits."""
    require(values, [q.name for q in CLASSICAL.quantities], "hbv: --set", "name")
    case = Case.at(Point(CLASSICAL.fix(values)))
    if not (eps > 0 and case["fertility"] > 0):
        raise InputError("hbv: eps and fertility must be positive")
    ascending, order = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    try:
        found = _extrapolated(_on_three_grids(case, eps, ascending, SOLVE), _full)
    except InputError as error:
        raise InputError(f"hbv: {error}") from error
    unsure = found.errors.max(axis=1) > WORST * found.values.sum(axis=1)
    if unsure.any():
        cause = f"the totals are not sure to {WORST:g} of the population on {4 * SOLVE} cells"
        raise SolveError(cause, float(ascending[unsure.argmax()]))
    digits = -np.ceil(np.log10(np.maximum(found.errors, 1e-300))).astype(int)
    rounded = np.vectorize(lambda x, d: round(max(float(x), 0.0), int(d)))(found.values, digits)
    return dict(zip(NAMES, rounded[order].T, strict=True))
