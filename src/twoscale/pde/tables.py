"""A model as arrays for the kernel: its structure, and its rates on a block of steps."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.pde.grid import FAST, Grid
from twoscale.pde.model import AgeModel, Array, Flow, Rate, sample

Index = NDArray[np.intp]
NONE = -1
# The two Gauss points of a step lie this fraction of it from its middle.
GAUSS = 0.5 / 3**0.5


class Pattern(NamedTuple):
    """The entries of exp(A) that can be nonzero. The diagonal comes first."""

    row: Index
    column: Index
    # (z, x, y): entry z of a product XY holds X[x] Y[y].
    products: Index
    # (z, f, y): entry z of AY holds the rate of flow f times Y[y].
    transfers: Index


class Structure(NamedTuple):
    """What a model connects to what, as indices of compartments and integrals."""

    pattern: Pattern
    # (source, target, times, per) of each flow, with NONE for None.
    flows: Index
    # (integral, compartment) of each weight.
    weights: Index
    # (birth, target, parent)
    parents: Index
    sourced: Index


class Block(NamedTuple):
    """Steps, and the rates on their lanes: the living cohorts, then those born in the step.

    Step k has the lanes offset[k] to offset[k + 1], the first of which is cohort oldest[k].
    A `change` is the linear change of a quantity from the start of the step to its end.
    """

    length: Array
    offset: Index
    oldest: Index
    # The cohort that the newborn join.
    joins: Index
    # The fraction of a lane that is below the greatest age.
    living: Array
    mortality: Array
    rate: Array
    rate_change: Array
    weight: Array
    fertility: Array
    source: Array
    source_change: Array
    inflow: Array


def structure(model: AgeModel) -> Structure:
    place: dict[str | None, int] = {name: k for k, name in enumerate(model.names)}
    integral: dict[str | None, int] = {name: k for k, name in enumerate(model.integrals)}
    place[None] = integral[None] = NONE
    flows = [
        (place[f.source], place[f.target], integral[f.times], integral[f.per]) for f in model.flows
    ]
    weights = [(integral[name], place[x]) for name, w in model.integrals.items() for x in w]
    parents = [
        (k, place[birth.target], place[x])
        for k, birth in enumerate(model.births)
        for x in (model.names if birth.parents is None else birth.parents)
    ]
    return Structure(
        _pattern(len(model.names), tuple(flow[:2] for flow in flows)),
        _table(flows, 4),
        _table(weights, 2),
        _table(parents, 3),
        np.array([place[x] for x in model.sources], dtype=np.intp),
    )


def _table(rows: object, width: int) -> Index:
    return np.array(rows, dtype=np.intp).reshape(-1, width)


@lru_cache(maxsize=32)
def _pattern(n: int, arrows: tuple[tuple[int, int], ...]) -> Pattern:
    reach = np.eye(n, dtype=bool)
    for source, target in arrows:
        if target != NONE:
            reach[target, source] = True
    for k in range(n):
        reach |= np.outer(reach[:, k], reach[k])
    entries = [(i, i) for i in range(n)]
    entries += [(i, j) for i in range(n) for j in range(n) if i != j and reach[i, j]]
    at = {entry: z for z, entry in enumerate(entries)}
    products = [
        (z, at[i, k], at[k, j])
        for (i, j), z in at.items()
        for k in range(n)
        if (i, k) in at and (k, j) in at
    ]
    transfers = [
        (at[target, j], f, at[source, j])
        for f, (source, target) in enumerate(arrows)
        for j in range(n)
        if target != NONE and (source, j) in at
    ]
    row, column = _table(entries, 2).T.copy()
    return Pattern(row, column, _table(products, 3), _table(transfers, 3))


class _Points:
    """Where the lanes of a block are: at the middle of each step, and at its two Gauss points."""

    def __init__(self, grid: Grid, times: Array) -> None:
        start, self.length = times[:-1], np.diff(times)
        middle = start + self.length / 2
        self.oldest = grid.oldest(middle)
        lanes = grid.youngest(start) - self.oldest + 2
        self.offset = np.concatenate([[0], np.cumsum(lanes)])
        self.newborn = newborn = self.offset[1:] - 1
        cohort = np.arange(self.offset[-1]) + np.repeat(self.oldest - self.offset[:-1], lanes)
        cohort[newborn] = 0
        self.t, shift = np.repeat(middle, lanes), np.repeat(GAUSS * self.length, lanes)
        self.width, living, self.a = grid.extent(cohort, np.repeat(start, lanes), self.t)
        self.living = living / self.width
        self.living[newborn] = 1.0
        ageing = np.minimum(shift, (grid.max_age - self.a) / 2)
        self.pair_a = np.array([self.a - ageing, self.a + ageing])
        self.pair_t = np.array([self.t - shift, self.t + shift])
        # Those born in a step meet a slow rate at a third of it on average, and a fast one sooner.
        self.a[newborn] = self.late = self.length / 3
        self.early = 1 / (1 / self.late + 1 / grid.layer)
        self.fast = FAST / grid.max_age

    def centred(self, rates: list[tuple[str, Rate]]) -> Array:
        values = np.empty((len(rates), len(self.a)))
        for k, (what, rate) in enumerate(rates):
            values[k] = sample(rate, what, a=self.a, t=self.t)
        return values

    def flow(self, flow: Flow) -> Array:
        if callable(flow.rate):
            at_birth = sample(flow.rate, str(flow), a=self.early, t=self.t[self.newborn])
            self.pair_a[:, self.newborn] = np.where(at_birth > self.fast, self.early, self.late)
        return sample(flow.rate, str(flow), a=self.pair_a, t=self.pair_t)

    def source(self, name: str, density: Rate) -> Array:
        """Return what a source adds to each lane, whose width grows if it is being born."""
        self.pair_a[:, self.newborn] = self.early
        widths = np.array([self.width, self.width])
        widths[:, self.newborn] = np.outer([0.5 - GAUSS, 0.5 + GAUSS], self.length)
        what = f"the source of {name}"
        return widths * sample(density, what, signed=True, a=self.pair_a, t=self.pair_t)


def block(model: AgeModel, grid: Grid, times: Array) -> Block:
    """Return the rates for the steps between the times."""
    at = _Points(grid, times)
    rate, rate_change = np.empty((2, len(model.flows), len(at.a)))
    for k, flow in enumerate(model.flows):
        rate[k], rate_change[k] = _line(at.flow(flow))
    source, source_change = np.empty((2, len(model.sources), len(at.a)))
    for k, (name, density) in enumerate(model.sources.items()):
        source[k], source_change[k] = _line(at.source(name, density))
    inflow = np.zeros((len(model.names), len(at.length)))
    for name, profile in model.inflow.items():
        values = sample(profile, f"the inflow of {name}", t=at.pair_t[:, at.newborn])
        inflow[model.names.index(name)] = _line(values)[0]
    weights = [
        (f"the weight of {x} in {name}", weight)
        for name, table in model.integrals.items()
        for x, weight in table.items()
    ]
    return Block(
        at.length,
        at.offset,
        at.oldest,
        grid.youngest(times[1:]),
        at.living,
        at.centred([("the mortality", model.mortality)])[0],
        rate,
        rate_change,
        at.centred(weights),
        at.centred([(f"the fertility into {b.target}", b.fertility) for b in model.births]),
        source,
        source_change,
        inflow,
    )


def _line(values: Array) -> tuple[Array, Array | float]:
    """Return the mean and the change over a step, from the values at its Gauss points."""
    if values.ndim == 0:
        return values, 0.0
    return (values[0] + values[1]) / 2, (values[1] - values[0]) * (0.5 / GAUSS)
