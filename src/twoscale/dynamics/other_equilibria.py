"""A search of the whole domain for draws that have a second equilibrium.

Following a solution costs milliseconds, and Newton's method on many draws at once microseconds. So
this looks at far more draws than are followed. It favours the ends of the ranges and the edge of
the assumptions: a backward bifurcation shows first just below the threshold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import numpy as np

from twoscale.dynamics.roots import Roots
from twoscale.dynamics.spectrum import spectral_abscissa
from twoscale.dynamics.vector_field import Floats
from twoscale.model.point import Point
from twoscale.search.chart import Chart
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream

# The state that is claimed for each of some draws.
Place = Callable[[list[Point]], Floats]
# Given a draw and equilibria, those that contradict the claim, with NaN for the others.
Rivals = Callable[[Point, Floats], Floats]

# For each draw that the search wants: draws looked at, edges found, and candidates handed back.
DRAWS, EDGES, CANDIDATES = 24, 1, 0.2
# The edge of the assumptions is found by so many halvings.
HALVINGS = 9
# This fraction of the coordinates lies at each end of its range, or this little inside it, where
# the sampler needs no exact arithmetic.
AT_AN_END, INSET = 0.1, 1e-7
# Roots that agree to this fraction are the same; doubles find a double root no better.
SAME = 1e-6
# The deflated iteration also starts this fraction of the way from the claimed point.
CLOSE = 0.03
# A step of this fraction of that way is short enough to give a slope.
PROBE = 1e-4


def others(found: Floats, claimed: Floats) -> Floats:
    """Return the equilibria with NaN in the place of the claimed ones."""
    same = np.isclose(found, claimed, rtol=SAME, atol=0).all(axis=-1, keepdims=True)
    return np.where(same, np.nan, found)


def nearest_start(sampler: Sampler, roots: Roots, point: Point, state: Floats) -> Point | None:
    """Return the draw with its initial values as near to a state as their ranges allow."""
    changes = {}
    for s, x in zip(roots.field.model.initial_symbols, state.tolist(), strict=True):
        low, high = sampler.bounds(point, s)
        if low < high:
            changes[s] = min(max(float(f"{x:.9g}"), low), high)
    return sampler.moved(point, changes)


def candidates(
    sampler: Sampler, roots: Roots, place: Place, examples: int, rivals: Rivals | None = None
) -> Iterator[Point]:
    """Yield draws that start at or near a second equilibrium, the likeliest to fail first.

    With `rivals`, the claim is about less than the whole state, and `place` is only a guess.
    """
    if not roots.free:
        return
    promise = partial(_backwardness, roots, place)
    charts = (chart for chart in sampler.charts if chart.drawn and not chart.branch.face)
    points = [point for chart in charts for point in _draws(chart, sampler.seed, examples, promise)]
    if not points:
        return
    initial, claimed = _ends(roots, place, points)
    close = claimed + CLOSE * (initial - claimed)
    runs = ((initial, None), (initial, claimed), (close, claimed))
    found = np.stack([others(roots.near(points, *run), claimed) for run in runs], axis=1)
    if rivals:
        found = np.concatenate([found, roots.near(points, claimed)[:, None]], axis=1)
        found = np.array(list(map(rivals, points, found)))
    low, high = initial.min(axis=0), initial.max(axis=0)
    # Where no initial value is negative, a negative equilibrium is seldom in reach.
    draws, tries = np.nonzero(((found >= 0) | (low < 0)).all(axis=2) & ~np.isnan(found).any(axis=2))
    if not len(draws):
        return
    states = found[draws, tries]
    unstable = _abscissas(roots, [points[k] for k in draws], states) > 0
    unit = np.maximum(np.abs(states), high - low) + np.finfo(float).tiny
    outside = (np.abs(states - np.clip(states, low, high)) / unit).max(axis=1)
    # A saddle with a variable at 0 is usual, and its stable manifold is then that face.
    rank = unstable * (1 + (states == 0).any(axis=1))
    order = np.lexsort((outside, rank))
    firsts = np.sort(np.unique(draws[order], return_index=True)[1])
    for k in order[firsts][: 1 + int(CANDIDATES * examples)]:
        point = points[draws[k]]
        yield nearest_start(sampler, roots, point, states[k]) or point


def _ends(roots: Roots, place: Place, points: list[Point]) -> tuple[Floats, Floats]:
    """Return the initial values and the claimed point of each draw."""
    initial = np.array([p.take(roots.field.model.initial_symbols) for p in points])
    return initial, place(points)


def _abscissas(roots: Roots, points: list[Point], states: Floats) -> Floats:
    return spectral_abscissa(roots.matrices(points, states)[0])


def _backwardness(roots: Roots, place: Place, points: list[Point]) -> Floats:
    """Return how the slowest mode's rate rises along that mode, toward the initial values.

    At a threshold it has the sign of the coefficient a of Castillo-Chavez and Song (2004,
    Theorem 4.1), which is positive if the bifurcation is backward.
    """
    initial, claimed = _ends(roots, place, points)
    matrices, basis = roots.matrices(points, claimed)
    values, vectors = np.linalg.eig(matrices)
    rates = values.real.max(axis=1)
    departure = np.nan_to_num(initial - claimed)[:, roots.free, None]
    slowest = (values.real == rates[:, None])[..., None]
    along = (basis @ vectors @ (slowest * (np.linalg.pinv(vectors) @ departure)))[..., 0].real
    rise = _abscissas(roots, points, claimed + PROBE * along) - rates
    return np.asarray(rise / (np.abs(values).max(axis=1) + np.finfo(float).tiny))


def _draws(
    chart: Chart, seed: int, examples: int, promise: Callable[[list[Point]], Floats]
) -> list[Point]:
    """Return random draws, and the most promising ones moved to the edge of the assumptions."""
    spread = Stream(seed, "rivals").uniform(DRAWS * examples, len(chart.drawn))
    units = np.clip((spread - AT_AN_END) / (1 - 2 * AT_AN_END), INSET, 1 - INSET)
    drawn = [chart.at(unit) for unit in units.tolist()]
    met, points = np.array([point is not None for point in drawn]), list(filter(None, drawn))
    if met.all() or not points:
        return points
    # The way out changes mostly the quantities on which the assumptions depend most.
    way = (units[~met].mean(axis=0) - units[met].mean(axis=0)) ** 3
    way /= np.abs(way).max() or 1
    best = units[met][np.argsort(-promise(points), kind="stable")][: int(EDGES * examples)]
    for inside, rejected in zip(best, cycle(units[~met])):
        beyond = np.clip(inside + way, INSET, 1 - INSET)
        ends, edge = [inside, rejected if chart.at(beyond.tolist()) else beyond], None
        for _ in range(HALVINGS):
            middle = (ends[0] + ends[1]) / 2
            point = chart.at(middle.tolist())
            ends[point is None], edge = middle, point or edge
        points += [edge] if edge else []
    return points
