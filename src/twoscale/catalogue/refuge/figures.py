"""Figs. 1 to 3, recomputed."""

from __future__ import annotations

from functools import partial

import numpy as np

from twoscale.catalogue import model
from twoscale.catalogue.paper import Figure
from twoscale.model.point import Point, to_float
from twoscale.ode.full import full_system
from twoscale.plots import Plot, Series
from twoscale.reduction.expansion import Expansion

EPS = 0.1
# Twenty to each cycle of the fastest rate in t, over the longest horizon.
SAMPLES = 1201


def _panels(name: str, in_tau: str | None = None) -> list[Plot]:
    """Return S1 and I of a model and of its reduction, and of its twin with rates in tau."""
    main = model(name)
    point, times = Point(main.domain), np.linspace(0, to_float(main.final_time), SAMPLES)
    full = full_system(main).solve(point, EPS, times)
    reduced = Expansion(main, 0).bind(point).evaluate(EPS, times, layer=False)
    twin = model(in_tau) if in_tau else None
    other = full_system(twin).solve(Point(twin.domain), EPS, times) if twin else None
    panels = []
    for variable, limit in (("S1", 375), ("I", 125)):
        i = [x.name for x in main.variables].index(variable)
        series = [
            Series("full system", times, full[:, i]),
            Series("reduced equation", times, reduced[:, i], "dashed"),
        ]
        if other is not None:
            series.append(Series("full system, rates in tau", times, other[:, i]))
            series.append(Series("the caption's limit", times[[0, -1]], [limit] * 2, "dotted"))
        title = "Susceptible in the refuge" if variable == "S1" else "Infected"
        panels.append(Plot(title, "t", variable, tuple(series)))
    return panels


def figures() -> list[Figure]:
    settling = (
        "The caption writes the rates in t and the system writes them in tau. We follow the "
        "caption, keep the moving rates in the reduced equation, and add the other reading; the "
        "limits agree. The text gives no time range, so we chose [0, 60]."
    )
    return [
        Figure(
            label="Fig. 1",
            caption=(
                "Periodic rates at eps = 0.1: system (12) beside I of (14) and mu(t)*(N - I). "
                "The text gives no time range, so we chose [0, 24]."
            ),
            panels=partial(_panels, "refuge:fig1"),
        ),
        Figure(
            label="Fig. 2",
            caption=f"Mass action with settling rates, system (16) at eps = 0.1. {settling}",
            panels=partial(_panels, "refuge:fig2", "refuge:mass_action"),
        ),
        Figure(
            label="Fig. 3",
            caption=f"Proportional incidence, system (21) at eps = 0.1. {settling}",
            panels=partial(_panels, "refuge:fig3", "refuge:proportional"),
        ),
    ]
