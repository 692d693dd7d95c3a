"""The paper has no figure. These show its errors and its layers over age and time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from twoscale.catalogue.hbv.comparison import Comparison
from twoscale.catalogue.hbv.constants import error_history
from twoscale.catalogue.hbv.layers import corner_layer
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, INFECTED, NAMES, Case
from twoscale.catalogue.paper import Figure
from twoscale.model.point import Point
from twoscale.pde.model import Array
from twoscale.pde.solve import solve
from twoscale.plots import Field, Plot, Series

EPS, CELLS, PIXELS = 0.01, 80, 80
_CHOICE = (
    "The paper gives no profiles, so we chose, on ages 0 to 1: mu = 2/(1 - a), "
    "beta = 20a(1 - a), sigma = 6, gamma1 = 4, gamma2 = 1 + a, q = 0.9 - 0.6a, k = 10 - 5a, "
    "h1 = 1 + a, h2 = 0.5, p = (1 + a)(1 + sin(t)/2), psi = 0.5 and omega = 0.6."
)


def _at(case: Case, times: Array) -> Comparison:
    return Comparison(case, EPS, solve(case.full(EPS), times, cells=CELLS))


def _resampled(both: Comparison, values: Array, ages: Array) -> Array:
    rows = zip(both.full.ages, values, both.full.widths > 0, strict=True)
    return np.array([np.interp(ages, a[alive], u[alive]) for a, u, alive in rows])


def _over_age_and_time() -> list[Plot]:
    case, ages = Case.at(Point(CLASSICAL)), np.linspace(0, 1, PIXELS)
    panels = []
    for x, until, unit, axis in (("c", 4 * EPS, EPS, "t/eps"), ("s", 1.0, 1.0, "t")):
        both = _at(case, np.linspace(0, until, PIXELS))
        approximation, t = both.with_layer()[x], both.full.times / unit
        shown = {f"Error of {x}, over eps": np.abs(both.full[x] - approximation) / EPS}
        first = {"Initial layer of c": approximation} if x == "c" else {"s": both.full[x]}
        for title, values in (first | shown).items():
            field = Field(title, ages, t, _resampled(both, values, ages))
            panels.append(Plot(title, "a", axis, fields=(field,)))
    return panels


def _corner() -> list[Plot]:
    case, scaled = Case.at(Point(INCOMPATIBLE)), np.linspace(0, 0.6, PIXELS)
    both = _at(case, EPS * scaled)
    l = both.full["l"]
    shown = {
        "Corner layer of l, by (32) to (35)": corner_layer(case, EPS, both.full.ages, both.t).l,
        "Error with the initial layer alone": np.abs(l - both.with_layer()["l"]),
        "Error with the corner layer": np.abs(l - both.with_corner()["l"]),
        "Error with the corner layer started from 0": np.abs(
            l - both.with_corner(from_zero=True)["l"]
        ),
    }
    fields = (Field(k, scaled, scaled, _resampled(both, u, EPS * scaled)) for k, u in shown.items())
    return [Plot(f.label, "a/eps", "t/eps", fields=(replace(f, label="density"),)) for f in fields]


def _orders() -> list[Plot]:
    case, epsilons = Case.at(Point(CLASSICAL)), 10.0 ** -np.arange(1, 7)
    ladder = [Comparison.of(case, float(eps), 12) for eps in epsilons]
    panels = []
    for title, approximation in (
        ("Bulk part and initial layer", Comparison.with_layer),
        ("Bulk part alone", Comparison.without_layer),
    ):
        errors = [both.errors(approximation(both), NAMES) for both in ladder]
        series = [Series(x, epsilons, [e[x][0] for e in errors], "marked") for x in NAMES]
        series.append(Series("slope 1", epsilons, 0.2 * epsilons, "dashed"))
        panels.append(Plot(title, "eps", "largest L1 error", tuple(series), xlog=True, ylog=True))
    return panels


def _totals() -> list[Plot]:
    both = Comparison.of(Case.at(Point(CLASSICAL)), 0.1, 20, until=0.6)
    full, approximation, series = both.full, both.with_layer(), []
    for x in INFECTED:
        reduced = (approximation[x] * full.widths).sum(axis=1)
        series.append(Series(x, full.times, full.total(x)))
        series.append(Series(f"{x}, approximation", full.times, reduced, "dashed"))
    growing = Case.at(Point(CLASSICAL.fix({"mu0": -1})))
    histories = [error_history(growing, eps, 16, until=10.0) for eps in (0.1, 0.05, 0.025)]
    shown = (replace(h, y=np.where(np.asarray(h.y) > 0, h.y, np.nan)) for h in histories)
    return [
        Plot("Totals for eps = 0.1", "t", "total over age", tuple(series)),
        Plot("Error in a growing population", "t", "sum of L1 errors", tuple(shown), ylog=True),
    ]


def figures() -> list[Figure]:
    return [
        Figure(
            label="The layer and the error over age and time",
            caption=(
                f"Classical data and eps = {EPS:g}. The carriers vanish in the initial layer. "
                "Those infected there are missing from s, and that error ages with their cohorts. "
                f"{_CHOICE}"
            ),
            panels=_over_age_and_time,
        ),
        Figure(
            label="The corner",
            caption=(
                f"The latent class near a = t = 0 for eps = {EPS:g}, from data in which a fifth of "
                "the newborn are latent. The corner layer mends the error for a < t, but its start "
                "(34) makes one for a > t. Both are O(eps) in L1."
            ),
            panels=_corner,
        ),
        Figure(
            label="The six errors against eps",
            caption="Classical data, on [0, 2], with the corrected approximations of c and r.",
            panels=_orders,
        ),
        Figure(
            label="Totals, and the return of infection",
            caption=(
                "First the full solution and its approximation. Then the error when mortality is "
                "lowered by 1, so that R_mu > 1: it falls below rounding, and returns."
            ),
            panels=_totals,
        ),
    ]
