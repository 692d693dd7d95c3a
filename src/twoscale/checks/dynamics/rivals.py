"""A search of the whole domain for draws that have a second equilibrium.

Following a solution costs milliseconds, and Newton's method on many draws at once microseconds. So
this looks at far more draws than are followed. It favours the ends of the ranges and the edge of
the assumptions: a backward bifurcation shows first just below the threshold.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from twoscale.checks.dynamics.flow import Floats, Formulas
from twoscale.checks.dynamics.linear import STEERING_EPS
from twoscale.checks.dynamics.roots import Roots
from twoscale.model.point import Point
from twoscale.search.chart import Chart
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream

# For each draw that the search wants: draws looked at, edges found, and leads handed back.
DRAWS, EDGES, LEADS = 24, 1.5, 0.2
# The edge of the assumptions is found by so many halvings.
HALVINGS = 9
# This fraction of the coordinates lies at each end of its range, or this little inside it, where
# the sampler needs no exact arithmetic.
AT_AN_END, INSET = 0.1, 1e-7
# Roots that agree to this fraction are the same; doubles find a double root no better.
SAME = 1e-6
# The deflated iteration also starts this fraction of the way from the claimed point.
CLOSE = 0.03


def others(found: Floats, claimed: Floats) -> Floats:
    """Return the equilibria with NaN in the place of the claimed ones."""
    same = np.isclose(found, claimed, rtol=SAME, atol=0).all(axis=-1, keepdims=True)
    return np.where(same, np.nan, found)


def nearest_start(sampler: Sampler, roots: Roots, point: Point, state: Floats) -> Point | None:
    """Return the draw with its initial values as near to a state as their ranges allow."""
    changes = {}
    for s, x in zip(roots.flow.model.initial_symbols, state.tolist(), strict=True):
        low, high = sampler.bounds(point, s)
        if low < high:
            changes[s] = min(max(float(f"{x:.9g}"), low), high)
    return sampler.moved(point, changes)


def leads(sampler: Sampler, roots: Roots, place: Formulas, examples: int) -> Iterator[Point]:
    """Yield draws that start at or near a second equilibrium, the likeliest to fail first."""
    charts = (chart for chart in sampler.charts if chart.drawn and not chart.branch.face)
    points = [point for chart in charts for point in _draws(chart, sampler.seed, examples)]
    if not (points and roots.free):
        return
    initial = np.array([p.take(roots.flow.model.initial_symbols) for p in points])
    claimed = np.array([place(p, STEERING_EPS) for p in points])
    close = claimed + CLOSE * (initial - claimed)
    runs = ((initial, None), (initial, claimed), (close, claimed))
    found = np.stack([others(roots.near(points, *run), claimed) for run in runs], axis=1)
    low, high = initial.min(axis=0), initial.max(axis=0)
    # Where no initial value is negative, a negative equilibrium is seldom in reach.
    draws, tries = np.nonzero(((found >= 0) | (low < 0)).all(axis=2) & ~np.isnan(found).any(axis=2))
    if not len(draws):
        return
    states = found[draws, tries]
    unstable = roots.abscissas([points[k] for k in draws], states) > 0
    unit = np.maximum(np.abs(states), high - low) + np.finfo(float).tiny
    outside = (np.abs(states - np.clip(states, low, high)) / unit).max(axis=1)
    # A saddle with a variable at 0 is usual, and its stable manifold is then that face.
    rank = unstable * (1 + (states == 0).any(axis=1))
    order = np.lexsort((outside, rank))
    firsts = np.sort(np.unique(draws[order], return_index=True)[1])
    for k in order[firsts][: 1 + int(LEADS * examples)]:
        point = points[draws[k]]
        yield nearest_start(sampler, roots, point, states[k]) or point


def _draws(chart: Chart, seed: int, examples: int) -> list[Point]:
    """Return random draws, and those just inside the assumptions on the way to rejected ones."""
    spread = Stream(seed, "rivals").uniform(DRAWS * examples, len(chart.drawn))
    units = np.clip((spread - AT_AN_END) / (1 - 2 * AT_AN_END), INSET, 1 - INSET)
    drawn = [chart.at(unit) for unit in units.tolist()]
    met = np.array([point is not None for point in drawn])
    for inside, outside in zip(units[met][: int(EDGES * examples)], units[~met], strict=False):
        ends, edge = [inside, outside], None
        for _ in range(HALVINGS):
            middle = (ends[0] + ends[1]) / 2
            point = chart.at(middle.tolist())
            ends[point is None], edge = middle, point or edge
        drawn.append(edge)
    return [point for point in drawn if point is not None]
