"""Theorems 4 and 5 while the rates still move: the limit is then no equilibrium of the system."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from twoscale.catalogue import model
from twoscale.catalogue.routes import DOUBLES, searched, solve_fractions, within_noise
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import drawn
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.scope import condition, formula
from twoscale.ode.precision import Precision
from twoscale.ode.program import Program
from twoscale.search.trial import Status, Trial

# By this time the slowest of the rates is within exp(-30) of its limit.
RATES_SETTLE = 300
# The wait after that, in units of 1/(gamma |R0 - 1|). The start takes 14 of them to rise from
# 1e-6, and the approach to the limit can be 25 times slower than that rise.
WAIT = 1000
# Nearer to 1 than this, rounding could move R0 to the other side.
THRESHOLD = 1e-9
# A distance, as a fraction of the population, that is a hundred times the solver's error.
REACHED = 1e-8
SMALL_EPS = drawn("eps", 0.1, 1e-6, 0.1)


@cache
def _formulas(file: Model, limit: str) -> Program:
    texts = f"{limit}/N", f"mu*(1 - {limit}/N)", "R0 - 1", "gamma_limit"
    return Program([formula(file, text) for text in texts], file.domain.symbols)


def ends_at(file: Model, limit: str, point: Point, precision: Precision = DOUBLES) -> Trial:
    """Judge whether (I, S1) tends to (limit, mu (N - limit)) at the point's eps."""
    *goal, excess, gamma = _formulas(file, limit)(point.take(file.domain.symbols))
    if abs(excess) < THRESHOLD:
        return Trial(Status.OUTSIDE, reason="R0 is 1")
    times = (RATES_SETTLE + WAIT / abs(gamma * excess)) * np.array([1.0, 2.0])
    late = solve_fractions(precision, file, point, point["eps"], times)
    distance = float(abs(late - goal).max())
    return within_noise(distance, REACHED, "the late distance from the limit, relative to N,")


def _part(stem: str, limit: str, assume: str, **values: str) -> Custom:
    file = model(f"refuge:{stem}")
    domain = file.domain.fix(values).extend(SMALL_EPS, assume=[condition(file, assume)])
    return searched("limit", partial(ends_at, file, limit), domain)


def settling_claims() -> list[Claim]:
    """Return further parts for the claims of the model files, with rates in tau and in t."""
    parts: dict[str, tuple[Custom, ...]] = {
        "fig2-values": (_part("fig2", "125", "R0 > 1", beta_limit="0.004"),),
        "fig3-values": (_part("fig3", "125", "R0 > 1", beta_limit="2.5"),),
    }
    incidences = {"mass-action": ("mass_action", "fig2"), "proportional": ("proportional", "fig3")}
    for name, stems in incidences.items():
        parts[f"{name}-extinction"] = tuple(_part(stem, "0", "R0 < 1") for stem in stems)
        parts[f"{name}-endemic"] = tuple(_part(stem, "I_star", "R0 > 1") for stem in stems)
    return [Claim(id=f"refuge/{name}", parts=further) for name, further in parts.items()]
