"""Grids that follow the characteristics, graded toward t = 0 and a = 0."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from twoscale.errors import InputError
from twoscale.pde.model import AgeModel, Array, sample

DEFAULT_CELLS = 50
MAX_CELLS = 5_000
MAX_STEPS = 1_000_000
# Steps times cohorts: some minutes of work.
MAX_WORK = 500_000_000

# The layer of a rate r is graded up to the time LAYER_WIDTH / r. Beyond it steps grow as t^2, and
# the first long one starts where exp(-r t) is below exp(-LAYER_WIDTH * cells).
LAYER_WIDTH = 8.0
# A rate that falls toward 0 at some age is followed down to this fraction of its largest value.
RATE_SPREAD = 1e-3
PROBES = 32
# A flow is fast if its rate times the greatest age exceeds this; even steps resolve the others.
FAST = 20.0
# A step shorter than this fraction of its neighbour is joined to it.
SLIVER = 1e-3
# Points a decade in the table from which the nodes are interpolated.
TABLE_DENSITY = 40


@dataclass(frozen=True, eq=False)
class Grid:
    """The ends of the time steps, and the cohorts.

    Cohort j is born between `edges[j]` and `edges[j + 1]`; the initial ones before time 0.
    `layer` is the shortest time scale at t = 0.

    >>> grid = graded_grid(AgeModel(initial={"n": 1.0}, max_age=1.0), 1.0, cells=2)
    >>> grid.edges.tolist()
    [-1.0, -0.5, 0.0, 0.5, 1.0]
    >>> grid.halved().times.tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """

    times: Array
    edges: Array
    cells: int
    layer: float

    @property
    def max_age(self) -> float:
        return -float(self.edges[0])

    def halved(self) -> Grid:
        """Return the grid with every step and cohort cut in two, as extrapolation needs."""

        def cut(x: Array) -> Array:
            return np.union1d(x, (x[:-1] + x[1:]) / 2)

        times = np.union1d(cut(self.times), cut(self.edges[self.edges >= 0]))
        return Grid(times, cut(self.edges), 2 * self.cells, self.layer)

    def oldest(self, t: Array) -> NDArray[np.intp]:
        """The first cohort that is not wholly past the greatest age."""
        return np.searchsorted(self.edges, t - self.max_age, side="right") - 1

    def youngest(self, t: Array) -> NDArray[np.intp]:
        """The last cohort that has members."""
        return np.searchsorted(self.edges, t, side="left") - 1

    def extent(self, cohort: NDArray[np.intp], born: Array, t: Array) -> tuple[Array, Array, Array]:
        """For the members born by the time `born`: width, living width and middle age at t."""
        last = np.minimum(self.edges[cohort + 1], born)
        width = last - self.edges[cohort]
        living = np.clip(self.max_age - (t - last), 0.0, width)
        # Mortality may be infinite at the greatest age itself.
        return width, living, np.minimum(t - last + living / 2, self.max_age * (1 - 1e-12))


def graded_grid(model: AgeModel, until: float, *, cells: int = DEFAULT_CELLS) -> Grid:
    """Return a grid on [0, until] with steps of max_age / cells, and shorter ones in the layers.

    A fast flow with rates from r to R asks for cells * (1/(x + 1/R) - 1/(x + LAYER_WIDTH/r)) nodes
    a unit of time or age x. That sums to a number which is free of eps if both are O(1/eps).

    >>> from twoscale.age import Flow
    >>> model = AgeModel(initial={"n": 1.0}, max_age=1.0, flows=[Flow("n", None, 1e6)])
    >>> steps = np.diff(graded_grid(model, 1.0, cells=10).times)
    >>> bool(steps[0] < 1e-6), round(float(steps[-1]), 6)
    (True, 0.1)
    """
    if not isinstance(cells, Integral) or not 2 <= cells <= MAX_CELLS:
        raise InputError(f"cells must be a whole number from 2 to {MAX_CELLS}, not {cells!r}")
    if not isinstance(until, Real) or not 0 <= until < inf:
        raise InputError(f"the final time must be finite and not negative, not {until!r}")
    top = float(model.max_age)
    rates = _initial_rates(model)
    layer = 1 / max([1 / top, *(fastest for _, fastest in rates)])
    graded, step = _layer_nodes(rates, layer, top, cells), top / cells
    check_size(len(graded) + until / step, len(graded) + cells)

    def nodes(last: float) -> Array:
        # The layer's nodes scale with eps and the others do not move, so errors are smooth in eps.
        even = top * np.arange(ceil(graded[-1] / step + SLIVER), ceil(last / step)) / cells
        inner = np.concatenate([graded, even])
        return np.append(inner[inner < last * (1 - SLIVER / len(inner))], last)

    times = nodes(float(until))
    return Grid(times, np.concatenate([-nodes(top)[:0:-1], times]), int(cells), layer)


def _layer_nodes(rates: list[tuple[float, float]], layer: float, top: float, cells: int) -> Array:
    """Return the nodes from 0 for as long as they are closer than the even ones."""
    x = layer * 10 ** np.arange(-3, np.log10(top / layer), 1 / TABLE_DENSITY)
    x = np.concatenate([[0.0], x])
    density = np.zeros(len(x))
    for slowest, fastest in rates:
        density = np.maximum(density, 1 / (x + 1 / fastest) - 1 / (x + LAYER_WIDTH / slowest))
    count = np.concatenate([[0.0], np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2)])
    total = count[density * top > 1].max(initial=0.0)
    return np.append(0.0, np.interp(np.arange(1, int(cells * total) + 1) / cells, count, x))


def check_size(steps: float, cohorts: float) -> None:
    """Raise InputError for a grid past the limits."""
    if steps > MAX_STEPS or steps * cohorts > MAX_WORK:
        raise InputError(
            f"the grid would have {steps:.3g} steps of {cohorts:,.0f} cohorts; the limits are "
            f"{MAX_STEPS:,} steps and {MAX_WORK:,} steps times cohorts. Use fewer cells or times"
        )


def _initial_rates(model: AgeModel) -> list[tuple[float, float]]:
    """Return the least and greatest rate over age of each flow that is fast at t = 0."""
    a = (np.arange(PROBES) + 0.5) * (model.max_age / PROBES)
    t = np.zeros(PROBES)
    integrals: dict[str | None, float] = {None: 1.0}
    for name, weights in model.integrals.items():
        terms = (
            sample(weight, f"the weight of {x} in {name}", a=a, t=t)
            * sample(model.initial[x], f"the initial density of {x}", a=a)
            for x, weight in weights.items()
        )
        integrals[name] = model.max_age * sum(float(np.mean(term)) for term in terms)
    found = []
    for flow in model.flows:
        rate = sample(flow.rate, str(flow), a=a, t=t)
        factor = integrals[flow.times] / (integrals[flow.per] or inf)
        fastest = factor * float(rate.max())
        if fastest * model.max_age > FAST:
            found.append((max(factor * float(rate.min()), RATE_SPREAD * fastest), fastest))
    return found
