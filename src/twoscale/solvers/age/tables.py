"""A model as arrays for the kernel: its structure, and its rates on a block of steps."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.solvers.age.grid import Grid
from twoscale.solvers.age.model import AgeModel, Array, Rate, sample

Index = NDArray[np.intp]
NONE = -1
# The two Gauss points of a step lie this share of it from its middle.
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
    # The share of a lane that is below the greatest age.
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


def block(model: AgeModel, grid: Grid, times: Array) -> Block:
    """Return the rates for the steps between the times, each from one call of its function."""
    start, length = times[:-1], np.diff(times)
    middle = start + length / 2
    oldest = grid.oldest(middle)
    lanes = grid.youngest(start) - oldest + 2
    offset = np.concatenate([[0], np.cumsum(lanes)])
    newborn = offset[1:] - 1
    cohort = np.arange(offset[-1]) + np.repeat(oldest - offset[:-1], lanes)
    cohort[newborn] = 0
    t, shift = np.repeat(middle, lanes), np.repeat(GAUSS * length, lanes)
    width, living, a = grid.extent(cohort, np.repeat(start, lanes), t)
    living /= width
    living[newborn] = 1.0
    # The mean age at which the newborn make a transition in the step: d/3 if slow, `layer` if fast.
    a[newborn] = length * grid.layer / (3 * grid.layer + length)
    ageing = np.minimum(shift, (grid.max_age - a) / 2)
    ageing[newborn] = 0.0
    pair_a, pair_t = np.array([a - ageing, a + ageing]), np.array([t - shift, t + shift])

    def centred(rates: list[tuple[str, Rate]]) -> Array:
        values = np.empty((len(rates), len(a)))
        for k, (what, rate) in enumerate(rates):
            values[k] = sample(rate, what, a=a, t=t)
        return values

    rate, rate_change = np.empty((2, len(model.flows), len(a)))
    for k, flow in enumerate(model.flows):
        rate[k], rate_change[k] = _line(sample(flow.rate, str(flow), a=pair_a, t=pair_t))
    source, source_change = np.empty((2, len(model.sources), len(a)))
    for k, (name, given) in enumerate(model.sources.items()):
        widths = np.array([width, width])
        widths[:, newborn] = np.outer([0.5 - GAUSS, 0.5 + GAUSS], length)
        density = sample(given, f"the source of {name}", signed=True, a=pair_a, t=pair_t)
        source[k], source_change[k] = _line(density * widths)
    inflow = np.zeros((len(model.names), len(length)))
    for name, profile in model.inflow.items():
        values = sample(profile, f"the inflow of {name}", t=pair_t[:, newborn])
        inflow[model.names.index(name)] = _line(values)[0]
    weights = [
        (f"the weight of {x} in {name}", weight)
        for name, table in model.integrals.items()
        for x, weight in table.items()
    ]
    return Block(
        length,
        offset,
        oldest,
        grid.youngest(times[1:]),
        living,
        centred([("the mortality", model.mortality)])[0],
        rate,
        rate_change,
        centred(weights),
        centred([(f"the fertility into {b.target}", b.fertility) for b in model.births]),
        source,
        source_change,
        inflow,
    )


def _line(values: Array) -> tuple[Array, Array | float]:
    """Return the mean and the change over a step, from the values at its Gauss points."""
    if values.ndim == 0:
        return values, 0.0
    return (values[0] + values[1]) / 2, (values[1] - values[0]) * (0.5 / GAUSS)
