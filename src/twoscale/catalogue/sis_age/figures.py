"""Figs 1 to 9, recomputed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import sympy as sp

from twoscale.catalogue import model
from twoscale.catalogue.paper import Figure
from twoscale.catalogue.sis_age import EXAMPLES
from twoscale.checks.order import Order
from twoscale.expr.tape import Floats
from twoscale.model.point import Point, to_float
from twoscale.model.scope import formula
from twoscale.model.symbols import EPS
from twoscale.ode.full import full_system
from twoscale.ode.system import System
from twoscale.plots import Plot, Series
from twoscale.reduction.expansion import Expansion

# Early times are dense, for the layer.
TIMES = np.concatenate(
    [[0.0], np.geomspace(1e-3, 2, 100, endpoint=False), np.linspace(2, 100, 400)]
)
RANGE = "The text gives no time range, so we chose [0, 100]."


def _point(example: int) -> Point:
    return Point(model("sis-age:examples").domain.fix(EXAMPLES[example]))


def _value(example: int, text: str, eps: float = 0.0) -> float:
    expression = formula(model("sis-age:examples"), text)
    return to_float(expression.xreplace({**_point(example).exact, EPS: sp.Float(eps)}))


def _named(rows: Floats) -> dict[str, Floats]:
    s, i, n2 = rows.T
    return {"s": s, "n1": s + i, "n2": n2}


@cache
def _full(example: int) -> dict[float, dict[str, Floats]]:
    system, point = full_system(model("sis-age:examples")), _point(example)
    values = (0.1, 0.01) if example == 1 else (0.1, 0.01, 0.001)
    return {eps: _named(system.solve(point, eps, TIMES)) for eps in values}


def _reduced(example: int, eps: float = 0.1, *, layer: bool = False) -> dict[str, Floats]:
    bound = Expansion(model("sis-age:examples"), 0).bind(_point(example))
    return _named(bound.evaluate(eps, TIMES, layer))


def _curves(example: int, name: str) -> list[Series]:
    return [Series(f"eps = {eps}", TIMES, found[name]) for eps, found in _full(example).items()]


def _against_limit(example: int, name: str, label: str) -> list[Plot]:
    limit = Series(label, TIMES, _reduced(example)[name], "dashed")
    title = "Juveniles" if name == "n1" else "Susceptible juveniles"
    return [Plot(title, "t", name, (*_curves(example, name), limit))]


def _with_layer(example: int) -> list[Plot]:
    layers = [
        Series(
            f"with the layer, eps = {eps}", TIMES, _reduced(example, eps, layer=True)["s"], "dashed"
        )
        for eps in _full(example)
    ]
    return [Plot("Susceptible juveniles", "t", "s", (*_curves(example, "s"), *layers))]


def _orbits() -> list[Plot]:
    orbits = [Series(f"eps = {eps}", x["n1"], x["n2"]) for eps, x in _full(3).items()]
    reduced = _reduced(3)
    rests = [
        [_value(3, f"(nu + eps*q/lambda)*d*{k}/detAs", eps) for eps in (*_full(3), 0.0)]
        for k in ("mu2", "a1")
    ]
    limit = Series("reduced system (23)", reduced["n1"], reduced["n2"], "dashed")
    return [
        Plot(
            "Orbits",
            "n1",
            "n2",
            (*orbits, limit, Series("equilibria", rests[0], rests[1], "points")),
        )
    ]


def _switch(example: int, claim: str, part: int) -> list[Plot]:
    """Return s beside both quasi-steady states, along the reduced system of a claim."""
    examples, point = model("sis-age:examples"), _point(example)
    stated = next(c for c in examples.claims if c.id == f"sis-age/{claim}").parts[part]
    assert isinstance(stated, Order)
    start = {"n1": _value(example, "n1(0)"), "n2": point["n2"], "z": 0.0}
    system = System(stated.reduced, stated.reduced.values(), point.domain.symbols)
    n1 = system.solve([start[x.name] for x in stated.reduced], TIMES, point.floats)[:, 0]
    nu = Series("nu", TIMES[[0, -1]], [_value(example, "nu")] * 2, "dotted")
    # The layer starts far below, and would leave no room to see the switch.
    shown = [
        Series(c.label, c.x, np.where(np.asarray(c.y) > 0.85 * n1.min(), c.y, np.nan))
        for c in _curves(example, "s")
    ]
    near = np.where(n1 < 1.15 * nu.y[0], n1, np.nan)
    return [
        Plot(
            "Susceptible juveniles",
            "t",
            "s",
            (*shown, Series("reduced n1", TIMES, near, "dashed"), nu),
        )
    ]


def figures() -> list[Figure]:
    found: list[tuple[str, Callable[[], list[Plot]]]] = []
    for example, system, state in ((1, "(22)", "s = n1"), (2, "(23)", "s = nu")):
        case = f"Theorem 4.2 ({example})"
        found += [
            (f"{case}: n1 of (14) beside that of {system}. {RANGE}",
             partial(_against_limit, example, "n1", f"reduced system {system}")),
            (f"{case}: s beside the quasi-steady state {state}, which misses the layer. {RANGE}",
             partial(_against_limit, example, "s", state)),
            (f"{case}: s beside the quasi-steady state with the layer (32) added. {RANGE}",
             partial(_with_layer, example)),
        ]  # fmt: skip
    restart = "The text is silent on n1 after the switch; we change the reduced system there."
    found += [
        ("Orbits of (14) and (23) for t in [0, 100], with their equilibria. They arrive only after "
         "a time of about 1000. We read the caption's second (23) as (14).", _orbits),
        (f"A declining population: s follows nu, and then n1 with no delay. {restart} {RANGE}",
         partial(_switch, 4, "scenario-4", 0)),
        (f"A growing population: s stays on n1 well past nu before it drops. {restart} {RANGE}",
         partial(_switch, 5, "scenario-5", 1)),
    ]  # fmt: skip
    return [
        Figure(label=f"Fig. {k}", caption=caption, panels=panels)
        for k, (caption, panels) in enumerate(found, 1)
    ]
