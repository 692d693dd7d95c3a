"""Fig. 1, recomputed."""

from __future__ import annotations

import numpy as np

from twoscale.catalogue import model
from twoscale.catalogue.multistrain.families import from_file
from twoscale.catalogue.multistrain.network import Array
from twoscale.catalogue.multistrain.systems import reduced_problem, solve_full
from twoscale.catalogue.paper import Figure
from twoscale.model.point import Point
from twoscale.ode.full import full_system
from twoscale.plots import Plot, Series

TIMES = np.linspace(0, 60, 601)

FIG1_EPS = 0.5


def _panel(title: str, classes: Array, reduced: Array | None = None) -> Plot:
    names = "susceptible", "strain 1", "strain 2"
    series = [Series(name, TIMES, y) for name, y in zip(names, classes, strict=True)]
    if reduced is not None:
        pairs = zip(names, reduced, strict=True)
        series += [Series(f"{name}, aggregated", TIMES, y, "dashed") for name, y in pairs]
    return Plot(title, "t", "fraction of the population", tuple(series))


def _panels() -> list[Plot]:
    fig1, isolated = model("multistrain:fig1"), model("multistrain:isolated")
    network = from_file(fig1.origin, Point(fig1.domain))
    aggregated = reduced_problem(network)
    sizes = aggregated.sizes(aggregated.logs(TIMES)).T
    reduced = np.vstack([1 - sizes.sum(axis=0), sizes])
    full = solve_full(network, FIG1_EPS, TIMES).sum(axis=1)
    apart = full_system(isolated).solve(Point(isolated.domain), FIG1_EPS, TIMES).T
    return [
        _panel("Aggregated system (4)", reduced),
        _panel("Full system (1), summed over the patches", full, reduced),
        _panel("Patch 1 in isolation", apart[0::2]),
        _panel("Patch 2 in isolation", apart[1::2]),
    ]


def figures() -> list[Figure]:
    caption = (
        "With migration, at eps = 0.5, both strains die out; in each isolated patch strain 1 "
        "persists. The text gives no start and no time range, so we chose S = (0.3, 0.4), "
        "I_1 = (0.05, 0.1), I_2 = (0.1, 0.05) and [0, 60]. We read m_k and m_jk as rates of "
        "leaving patch k, and fill each isolated patch with susceptibles up to the size 1."
    )
    return [Figure(label="Fig. 1", caption=caption, panels=_panels)]
