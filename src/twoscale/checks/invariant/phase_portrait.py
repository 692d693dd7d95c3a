"""A picture of a set with solutions that start on its boundary."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from twoscale.checks.invariant.boundary_point import BoundaryPoint
from twoscale.checks.invariant.boundary_search import FAR_STEPS, BoundarySearch
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.model.symbols import symbols_of
from twoscale.ode.full import full_system
from twoscale.plots import Plot, Series, Style

EPS_SHOWN = 0.01
SOLUTIONS, SAMPLES, STEPS = 14, 1500, 2000


def portrait(
    boundary: BoundarySearch, point: Point, usual: Floats, exit: BoundaryPoint | None = None
) -> list[Plot]:
    """Project on two variables, or one and t. `usual` sets the view where the set is unbounded."""
    region, field, rng = boundary.region, boundary.region.field, np.random.default_rng(0)
    eps = EPS_SHOWN if exit is None else exit.eps
    rows = _filled(
        boundary, point, eps, usual if exit is None else np.maximum(usual, np.abs(exit.row[:-1]))
    )
    if not len(rows):
        return []
    horizon = field.horizon(point, eps)
    shown = region.levels.expressions if exit is None else [region.constraints[exit.face].h]
    held = [symbols_of(shown), symbols_of(region.levels.expressions)]
    axes = sorted(
        sorted(range(region.n), key=lambda j: [field.variables[j] not in h for h in held])[:2]
    )
    axes = axes if region.n > 1 else [1, 0]
    view = np.array([rows.min(axis=0), rows.max(axis=0)])
    view += 0.15 * np.array([[-1], [1]]) * np.maximum(view[1] - view[0], 0.1 * np.abs(view[1]))
    view[:, -1] = -np.inf, np.inf

    def solution(row: Floats) -> Floats:
        times = row[-1] + horizon * np.append(0, np.geomspace(1e-6, 1, 150))
        for count in (len(times), 110, 60):
            with suppress(SolveError):
                states = full_system(field.model).solve(
                    point,
                    eps,
                    times[:count],
                    rtol=1e-7,
                    max_steps=STEPS,
                    start=row[:-1],
                    t0=row[-1],
                )
                path = np.column_stack([states, times[:count]])
                seen = ((path >= view[0]) & (path <= view[1]))[:, axes].all(axis=1, keepdims=True)
                return np.vstack([np.where(seen, path, np.nan), np.full(len(row), np.nan)])
        return row[None]

    edge = rows[region.violated(point, np.full(len(rows), eps), rows)[1].any(axis=1)]
    starts = _spread(edge if len(edge) else rows, axes if region.n > 1 else [0], rng)
    paths = np.vstack([solution(row) for row in starts])
    if region.n == 1:
        rows = np.vstack([rows, rows + np.array([0, horizon * (not region.timed)])])
    outline = rows[:, axes] if region.curved or region.timed else _hull(rows[:, axes])
    series = [
        _series("the set", outline, "points" if region.curved or region.timed else "area"),
        _series("solutions from its boundary", paths[:, axes], "line"),
        _series("their starts", starts[:, axes], "points"),
    ]
    if exit is not None:
        series.append(_series("the solution that leaves", solution(exit.row)[:, axes], "dashed"))
        series.append(_series("its exit", exit.row[None, axes], "marked"))
    x, y = ([*(v.name for v in field.variables), "t"][j] for j in axes)
    title = "The set" + ", projected," * (region.n > 2) + " and the flow"
    return [Plot(title + f" at eps = {eps:g}" * region.has_eps, x, y, tuple(series))]


def _filled(boundary: BoundarySearch, point: Point, eps: float, usual: Floats) -> Floats:
    """Return rows of the set, on and off its faces, cut to a view."""
    region, rng = boundary.region, np.random.default_rng(0)
    samples = boundary.sample(point, range(region.k), SAMPLES // region.k, rng)
    if not len(samples):
        return samples.rows
    states = samples.rows[:, :-1]
    reach = 2 * np.maximum(np.where(usual > 0, usual, 1.0), np.abs(states).min(axis=0))
    # A side is open if the rows reach much farther than most of them do.
    far = 1e3 * np.maximum(reach, np.quantile(np.abs(states), 0.7, axis=0))
    low, high = states.min(axis=0), states.max(axis=0)
    low, high = np.where(low < -far, -reach, low), np.where(high > far, reach, high)
    if region.k == 1 and not region.curved:
        low, high = np.minimum(low, -reach), np.maximum(high, reach)
    rows = np.zeros((SAMPLES, region.n + 1))
    rows[:, :-1] = np.clip(
        low + (high - low) * rng.uniform(-0.3, 1.3, (SAMPLES, region.n)), low, high
    )
    if region.n == 1 and region.timed:
        rows[:, -1] = region.field.horizon(point, eps) * rng.random(SAMPLES)
    weights = np.tile(high - low + 1e-200, (SAMPLES, 1))
    active = np.zeros((SAMPLES, region.k), dtype=bool)
    return rows[region.project(point, np.full(SAMPLES, eps), rows, active, weights, FAR_STEPS)]


def _spread(rows: Floats, axes: list[int], rng: np.random.Generator) -> Floats:
    """Pick rows that lie far from each other in the picture."""
    places = rows[:, axes] / (np.ptp(rows[:, axes], axis=0) + 1e-300)
    chosen, nearest = [int(rng.integers(len(rows)))], np.full(len(rows), np.inf)
    for _ in range(SOLUTIONS - 1):
        nearest = np.minimum(nearest, np.linalg.norm(places - places[chosen[-1]], axis=1))
        chosen.append(int(nearest.argmax()))
    return rows[np.unique(chosen)]


def _series(label: str, points: Floats, style: Style) -> Series:
    return Series(label, points[:, 0], points[:, 1], style)


def _hull(points: Floats) -> Floats:
    from scipy.spatial import ConvexHull, QhullError

    try:
        return points[ConvexHull(points / (np.ptp(points, axis=0) + 1e-300)).vertices]  # type: ignore[no-any-return]
    except QhullError:
        return points[np.lexsort(points.T)[[0, -1]]]
