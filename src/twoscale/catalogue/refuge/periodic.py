"""Theorem 3 and the periodic solution I_p of (14), which has no formula that a file can hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from twoscale.catalogue import model
from twoscale.catalogue.approach import ends_near
from twoscale.catalogue.competition import Competition, CompetitionProblem, reaches
from twoscale.catalogue.routes import DOUBLES, searched, solve_fractions
from twoscale.expr.graph import Graph
from twoscale.expr.tape import Floats
from twoscale.model.claims import Claim, Custom
from twoscale.model.point import Point
from twoscale.model.scope import condition, formula
from twoscale.model.symbols import T
from twoscale.ode.precision import Precision
from twoscale.ode.program import Program
from twoscale.search.trial import Trial

FILE = "refuge:periodic"
NOTE = (
    "While mu moves, the distance does not vanish as t grows. Convergence takes a time of the "
    "order 1/abs(R0 - 1), so R0 is drawn at least 5% from 1."
)


@cache
def _equation() -> Competition:
    """Return (14) for the fraction I/N."""
    file, graph = model(FILE), Graph()
    env = {s: graph.input(s) for s in (*file.domain.symbols, T)}
    growth, crowding = (graph.convert(formula(file, f), env) for f in ("growth", "N*crowding"))
    return Competition([growth], [crowding], env[T], [env[s] for s in file.domain.symbols])


@cache
def _mu() -> Program:
    return Program([formula(model(FILE), "mu")], [*model(FILE).domain.symbols, T])


def reduced_problem(point: Point, precision: Precision = DOUBLES) -> CompetitionProblem:
    start = np.array([point["I"] / point["N"]])
    return CompetitionProblem(
        _equation(), point.take(model(FILE).domain.symbols), start, point["omega"], precision
    )


def _reduced_orbit(point: Point, precision: Precision) -> Trial:
    return reaches(reduced_problem(point, precision), survives=True)


def _full_limit(survives: bool, point: Point, precision: Precision) -> Trial:
    """Judge whether (I, S1) ends within O(eps) of (I_p, mu (N - I_p)), or of (0, mu N)."""
    reduced = reduced_problem(point, precision)

    def solve(eps: float, times: Floats, precision: Precision) -> Floats:
        return solve_fractions(precision, model(FILE), point, eps, times)

    def spread(times: Floats, sizes: Floats) -> Floats:
        mu = _mu()(np.column_stack([np.tile(reduced.parameters, (len(times), 1)), times]))
        return np.hstack([sizes, mu * (1 - sizes)])

    return ends_near(reduced, survives, solve, spread)


def _part(judge: Callable[[Point, Precision], Trial], assume: str, nominal: str = "4/N") -> Custom:
    file = model(FILE)
    beta = file.domain.quantities[file.domain.position["beta_mean"]]
    beta = replace(beta, value=formula(file, nominal))
    return searched("limit", judge, file.domain.extend(beta, assume=[condition(file, assume)]))


def periodic_claims() -> list[Claim]:
    return [
        Claim(id="refuge/periodic-reduced-dynamics", parts=(_part(_reduced_orbit, "R0 > 1.05"),)),
        Claim(
            id="refuge/periodic-extinction",
            source="Theorem 3.1",
            statement="If R0 < 1, then (S1, I) ends within O(eps) of (mu(t)*N, 0).",
            note=NOTE,
            parts=(_part(partial(_full_limit, False), "R0 < 0.95", "3/N"),),
        ),
        Claim(
            id="refuge/periodic-endemic",
            source="Theorem 3.2",
            statement="If R0 > 1, then (S1, I) ends within O(eps) of (mu(t)*(N - I_p), I_p).",
            note=NOTE,
            parts=(_part(partial(_full_limit, True), "R0 > 1.05"),),
        ),
    ]
