"""Solutions of (1) and (4) for a network. Each shape is compiled once."""

from __future__ import annotations

from functools import cache
from math import tau

import numpy as np

from twoscale.catalogue.competition import Competition, CompetitionProblem
from twoscale.catalogue.multistrain.network import Array, Network, Rates
from twoscale.catalogue.routes import DOUBLES, solve_scaled
from twoscale.expr.graph import Graph, Node
from twoscale.ode.precision import Precision
from twoscale.ode.system import System


def _inputs(graph: Graph, name: str, *shape: int) -> Array:
    nodes = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        nodes[index] = graph.input((name, index))
    return nodes


def _rates(graph: Graph, patches: int, strains: int) -> tuple[Rates, Node, list[Node]]:
    """Return the rates as nodes, the time, and the inputs for `Network.parameters`."""
    count = (strains + 1) * patches * (patches - 1) + (2 * strains + 1) * patches
    waves, period, time = _inputs(graph, "wave", count, 3), graph.input("period"), graph.input("t")
    angle = tau / period * time
    basis = np.array([[1], [graph.apply("cos", angle)], [graph.apply("sin", angle)]])
    return Rates.unpack(waves @ basis, patches, strains), time, [*waves.flat, period]


@cache
def _aggregated(patches: int, strains: int) -> Competition:
    rates, time, parameters = _rates(Graph(), patches, strains)
    B, D = rates.aggregated
    return Competition(list((B - D).flat), list(B.flat), time, parameters)


@cache
def _full(patches: int, strains: int) -> System:
    """Return (1) with no approximation, in unknowns that are all of size 1.

    They are log(I_j/I_j(0)) and, for every patch but the last, S_k and the fractions I_jk/I_j. So a
    rare strain keeps its digits, and rounding in the migration terms cannot change a total.
    """
    graph = Graph()
    rates, time, parameters = _rates(graph, patches, strains)
    start, eps = _inputs(graph, "start", strains), graph.input("eps")
    logs, free = _inputs(graph, "log", strains), _inputs(graph, "free", strains + 1, patches - 1, 1)
    sizes = [
        graph.apply("gate", s, graph.apply("exp", x)) for s, x in zip(start, logs, strict=True)
    ]
    scaled, state = _restore(free, np.array(sizes)[:, None])
    # A strain's equations are linear in that strain, so they hold for its fractions too.
    local = rates.local(scaled)
    growth = local[1:].sum(axis=1)
    local[1:] -= growth[:, None] * scaled[1:]
    local[0] = rates.local(state)[0]
    rhs = (local + rates.moved(scaled) / eps)[:, :-1]
    return System.from_graph(
        [*logs, *free.flat], [*growth.flat, *rhs.flat], time, [*parameters, *start, eps]
    )


def _restore(free: Array, sizes: Array) -> tuple[Array, Array]:
    """Return S_k with the fractions of each strain, and the state of (1), in every patch."""
    one = np.ones_like(sizes)
    totals = np.vstack([1 - sizes.sum(axis=0), one])
    scaled = np.concatenate([free, (totals - free.sum(axis=1))[:, None]], axis=1)
    return scaled, scaled * np.vstack([one[0], sizes])[:, None]


def reduced_problem(network: Network, precision: Precision = DOUBLES) -> CompetitionProblem:
    """Return the aggregated system (4), from the network's totals."""
    totals = network.start[1:].sum(axis=1)
    return CompetitionProblem(
        _aggregated(*network.shape), network.parameters, totals, network.period, precision
    )


def solve_full(network: Network, eps: float, times: Array, precision: Precision = DOUBLES) -> Array:
    """Return the solution of (1) by class, patch and time."""
    patches, strains = network.shape
    totals = network.start[1:].sum(axis=1)
    free = network.start / np.append(1, np.where(totals > 0, totals, 1))[:, None]
    start = np.append(np.zeros(strains), free[:, :-1])
    parameters = np.concatenate([network.parameters, totals, [eps]])
    solved = solve_scaled(precision, _full(patches, strains), start, times, parameters)
    sizes = reduced_problem(network).sizes(solved[:, :strains]).T
    return _restore(solved[:, strains:].T.reshape(strains + 1, patches - 1, -1), sizes)[1]
