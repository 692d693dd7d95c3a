"""The periodic solution I_p of (14), which has no formula that a model file can hold."""

from __future__ import annotations

from functools import cache

import numpy as np
import sympy as sp

from twoscale.catalogue import model
from twoscale.catalogue.competition import DOUBLES, Competition, Race, Route, precisely, reaches
from twoscale.checks.search import search
from twoscale.checks.trial import Trial
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.scope import condition, formula
from twoscale.model.symbols import T
from twoscale.solvers.graph import Graph
from twoscale.verdict import Outcome, Settings


@cache
def _equation() -> tuple[Competition, list[sp.Symbol]]:
    """Return (14) for the share I/N, and the symbols of its parameters."""
    periodic, graph = model("refuge:periodic"), Graph()
    symbols = list(periodic.domain.symbols)
    env = {s: graph.input(s) for s in (*symbols, T)}
    growth, crowding = (graph.convert(formula(periodic, f), env) for f in ("growth", "N*crowding"))
    return Competition([growth], [crowding], env[T], [env[s] for s in symbols]), symbols


def race(point: Point, route: Route = DOUBLES) -> Race:
    equation, symbols = _equation()
    start = np.array([point["I"] / point["N"]])
    return Race(equation, point.take(symbols), start, point["omega"], route)


def _judge(point: Point, route: Route = DOUBLES) -> Trial:
    return reaches(race(point, route), survives=True)


def _search(domain: Domain, settings: Settings) -> Outcome:
    return search(domain, _judge, settings, confirm=precisely(_judge))


def periodic_claims() -> list[Claim]:
    """Return one more part for each claim that speaks of I_p."""
    periodic = model("refuge:periodic")
    endemic = periodic.domain.extend(assume=[condition(periodic, "R0 > 1.05")])
    part = Custom(kind="limit", run=_search, domain=endemic)
    names = "periodic-reduced-dynamics", "periodic-endemic"
    return [Claim(id=f"refuge/{name}", parts=(part,)) for name in names]
