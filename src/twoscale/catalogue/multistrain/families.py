"""The networks that a search draws: random ones, and those of the two-patch model files."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from math import tau

import numpy as np
import sympy as sp

from twoscale.catalogue import model
from twoscale.catalogue.multistrain.network import Array, Network, Rates
from twoscale.model.domain import Domain, Number, Quantity, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import T, exact, symbol
from twoscale.ode.program import Program

STRAINS = range(1, 5)
# The ranges of the rates' means. Transmission is then scaled to the R_j that are asked for.
MIGRATION, BETA, GAMMA, MU = (0.5, 4), (0.1, 1), (0.2, 2), (0.1, 1)
# The cost of a solve grows like the cube of this.
MOST_PATCHES = 20


def compared(name: str, relation: str, bound: Number) -> sp.Basic:
    """Return a condition on a quantity, such as ("number1", ">", 1)."""
    return sp.Rel(symbol(name), exact(bound), relation, evaluate=False)


def _within(name: str, low: int, high: int) -> tuple[sp.Basic, sp.Basic]:
    return compared(name, ">=", low), compared(name, "<=", high)


NETWORKS = Domain().extend(
    drawn("patches", 3, 2, 6, integer=True),
    drawn("strains", 4, STRAINS[0], STRAINS[-1], integer=True),
    # The seed of every rate's mean, swing and phase, and of where each class starts.
    drawn("network", 1, 0, 99_999, integer=True),
    # The chance of each link beside a one-way ring, which keeps the matrices irreducible.
    drawn("links", 0.5, 0, 1),
    # The largest swing of a rate, relative to its mean.
    drawn("amplitude", 0.8, 0, 0.95),
    drawn("period", 6, 2, 12),
    # The classes start in these proportions.
    drawn("susceptible", 0.7, 0, 1),
    drawn("infected1", 0.1, 1e-6, 1),
    *(drawn(f"infected{j}", 0.1, 0, 1) for j in STRAINS[1:]),
    # --set may leave the ranges, but not what makes a network.
    assume=(
        *_within("patches", 2, MOST_PATCHES),
        *_within("strains", STRAINS[0], STRAINS[-1]),
        *_within("network", 0, 2**32 - 1),
        *(compared(name, ">", 0) for name in ("period", "infected1")),
        *(compared(name, ">=", 0) for name in ("susceptible", "amplitude")),
        *(compared(f"infected{j}", ">=", 0) for j in STRAINS[1:]),
        compared("amplitude", "<", 1),
    ),
)


def networks(
    first: tuple[Number, Number, Number], others: tuple[Number, Number, Number], *more: Quantity
) -> Domain:
    """Return the random networks with R_1 and the other R_j each given as (value, low, high)."""
    numbers = (drawn(f"number{j}", *(first if j == 1 else others)) for j in STRAINS)
    return NETWORKS.extend(
        *numbers, *more, assume=[compared(f"number{j}", ">", 0) for j in STRAINS]
    )


def unscaled(point: Point) -> Network:
    """Return the point's network, with transmission rates of no particular size."""
    p, n = int(point["patches"]), int(point["strains"])
    # NumPy keeps this generator's stream fixed, so a counterexample replays anywhere.
    rng = np.random.RandomState(int(point["network"]))

    def waves(means: tuple[float, float], *shape: int) -> Array:
        low, high = np.log(means)
        mean, phase = np.exp(rng.uniform(low, high, shape)), rng.uniform(0, tau, shape)
        swing = mean * point["amplitude"] * rng.uniform(0.5, 1, shape)
        return np.stack([mean, swing * np.cos(phase), swing * np.sin(phase)], axis=-1)

    linked = (rng.uniform(size=(n + 1, p, p)) < point["links"]) & ~np.eye(p, dtype=bool)
    for links in linked:
        ring = rng.permutation(p)
        links[ring, np.roll(ring, 1)] = True
    migration = waves(MIGRATION, n + 1, p, p) * linked[..., None]
    rates = Rates(migration, waves(BETA, n, p), waves(GAMMA, n, p), waves(MU, p))
    # Each class is absent from some patches, but not from all.
    places = rng.uniform(size=(n + 1, p))
    places *= places > 0.4 * places.max(axis=1, keepdims=True)
    totals = np.array([point["susceptible"], *(point[f"infected{j}"] for j in STRAINS[:n])])
    start = places * (totals / totals.sum() / places.sum(axis=1))[:, None]
    return Network(rates, point["period"], start)


def _scaled(network: Network, point: Point) -> Network:
    return network.with_numbers([point[f"number{j}"] for j in STRAINS[: network.shape[1]]])


def random_network(point: Point) -> Network:
    """Return the point's network, with the point's R_j."""
    return _scaled(unscaled(point), point)


def steady_shares(point: Point) -> Network:
    """Return a network with beta_jk = c(t) p_jk, whose migration varies in speed only."""
    network = unscaled(point)
    w = network.waves
    contact, speeds = w.beta[0, 0] / w.beta[0, 0, 0], w.migration.sum(axis=(1, 2), keepdims=True)
    migration = w.migration[..., :1] * speeds / speeds[..., :1]
    waves = replace(w, migration=migration, beta=w.beta[..., :1] * contact)
    return _scaled(replace(network, waves=waves), point)


def equal_patches(point: Point) -> Network:
    """Return a network that meets (7): every patch has the disease rates of the first."""
    network = unscaled(point)
    w, first = network.waves, [0] * network.shape[0]
    return replace(
        network, waves=Rates(w.migration, w.beta[:, first], w.gamma[:, first], w.mu[first])
    )


def file_domain(name: str, **changes: Number | tuple[Number, Number, Number]) -> Domain:
    """Return a model file's domain with other nominal values, or (value, low, high) instead."""

    def changed(q: Quantity) -> Quantity:
        new = changes.get(q.name, q.value)
        if isinstance(new, tuple):
            return replace(q, value=exact(new[0]), range=(exact(new[1]), exact(new[2])))
        return replace(q, value=exact(new))

    return Domain().extend(*map(changed, model(name).domain.quantities))


@cache
def _file_rates(name: str) -> Program:
    """Return a two-patch file's rates at t = 0, pi/2 and pi, in the order of `Rates.pack`."""
    file, pairs = model(name), ("11", "12", "21", "22")
    names = ["m2", "m1", "m12", "m11", "m22", "m21"]
    names += [*(f"{rate}{jk}" for rate in ("beta", "gamma") for jk in pairs), "mu1", "mu2"]
    times = [k * exact(file.period) / 4 for k in range(3)]
    rates = [file.definitions[rate].subs(T, t) for rate in names for t in times]
    return Program(rates, file.domain.symbols)


def from_file(name: str, point: Point) -> Network:
    """Return the network of a two-patch file, each of whose rates is c + a cos t + b sin t."""
    file = model(name)
    first, quarter, half = _file_rates(name)(point.take(file.domain.symbols)).reshape(-1, 3).T
    mean = (first + half) / 2
    waves = Rates.unpack(np.column_stack([mean, first - mean, quarter - mean]), 2, 2)
    return Network(waves, tau, point.take(file.initial_symbols).reshape(3, 2))
