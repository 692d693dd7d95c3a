"""Figs. 3 to 14, recomputed. Figs. 1 and 2 are flow charts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from twoscale.catalogue.malaria import cases
from twoscale.catalogue.malaria.curves import Case, Curve, low_death_leading, sis_bulk, sis_leading
from twoscale.catalogue.paper import Figure, Scenario
from twoscale.model.point import Point
from twoscale.plots import Field, Plot, Series

_SIS = (cases.SIS_ENDEMIC, cases.SIS_DISEASE_FREE)
_SIS_CHOICE = "The text omits alpha_h, mu_v and the time span; we take 3, 0.05 and 5 years."
_LOW_DEATH = (cases.LOW_DEATH_ENDEMIC, cases.LOW_DEATH_DISEASE_FREE)
_LOW_DEATH_CHOICE = (
    "The text gives only r, K and the infection rates. We take gamma_h = 0.52, mu_h = 0.02, "
    "rho_h = 2, mu_d = 10*eps, mu_v = 0.02 and 50000 vectors, and start as in Section 2.2. "
    "Time is on a log scale, to show the layer and the growth of the population together."
)


def _title(case: Case) -> str:
    r0 = case.evaluate(["R0"], Point(case.domain), {})[0, 0]
    return f"R0 = {r0:.3g}"


def _orbit(eps: float) -> list[Plot]:
    case = Case(cases.SIS_ENDEMIC)
    point = Point(case.domain)
    hosts, vectors = (case.trace(Curve(x), point, eps, case.times()) for x in ("I_h", "I_v"))
    grid = np.linspace(0, 1.05 * hosts.max(), 200)
    texts = ["alpha_h * I_h * N_v / (beta_h * (N_h - I_h))", "phi + eps * h1"]
    nullcline, manifold = case.evaluate(texts, point, {"I_h": grid, "eps": eps}).T
    series = (
        Series("orbit of (2.4)", hosts, vectors),
        Series("I_h' = 0", grid, nullcline, "dashed"),
        Series("phi + eps*h1", grid, manifold, "dotted"),
    )
    return [Plot(f"{_title(case)}, eps = {eps}", "I_h", "I_v", series)]


def _in_time(
    scenarios: Sequence[Scenario], variable: str, label: str, curve: Curve, eps: Sequence[str]
) -> list[Plot]:
    """Draw the full solution at each eps, and the approximation at the last."""
    plots = []
    for case in map(Case, scenarios):
        times = case.times()
        trace = partial(case.trace, point=Point(case.domain), times=times)
        series = (
            *(Series(f"eps = {e}", times, trace(Curve(variable), eps=float(e))) for e in eps),
            Series(label, times, trace(curve, eps=float(eps[-1])), "dashed"),
        )
        plots.append(Plot(_title(case), "t (years)", variable, series))
    return plots


def _in_log_time(variable: str, value: str) -> list[Plot]:
    plots = _in_time(_LOW_DEATH, variable, "(2.34)", low_death_leading(value), cases.EPS)
    return [
        replace(p, xlog=True, series=tuple(replace(s, x=s.x[1:], y=s.y[1:]) for s in p.series))
        for p in plots
    ]


def _isoclines() -> list[Plot]:
    case = Case(cases.ISOCLINES)
    hosts, recovered = np.linspace(0, 8000, 61), np.linspace(0, 2500, 61)
    n, r = np.meshgrid(hosts, recovered)
    heights = case.evaluate(list("FGH"), Point(case.domain), {"N_h": n.ravel(), "R_h": r.ravel()})
    labels = ("I_h = F (N_h' = 0)", "I_h = G (I_h' = 0)", "I_h = H (R_h' = 0)")
    fields = tuple(
        Field(label, hosts, recovered, np.where((z >= 0) & (z <= n - r), z, np.nan), "surface")
        for label, z in zip(labels, heights.T.reshape(3, *n.shape), strict=True)
    )
    return [Plot(_title(case), "N_h", "R_h", fields=fields)]


def _sis(
    number: int, words: str, variable: str, label: str, curve: Curve, eps: Sequence[str]
) -> Figure:
    panels = partial(_in_time, _SIS, variable, label, curve, eps)
    return Figure(label=f"Fig. {number}", caption=f"{words} {_SIS_CHOICE}", panels=panels)


def figures() -> list[Figure]:
    orbit = f"An orbit of (2.4), the host nullcline and the corrected slow manifold. {_SIS_CHOICE}"
    bulk = "Infected hosts from (2.4) and from (2.13), which we start at I_h(0) + eps*s."
    return [
        Figure(label="Fig. 3", caption=orbit, panels=partial(_orbit, 0.005)),
        Figure(label="Fig. 4", caption=orbit, panels=partial(_orbit, 0.001)),
        _sis(
            5,
            "Infected hosts from (2.4) and from the reduced equation.",
            *("I_h", "(2.7)", sis_leading("I_h"), cases.EPS),
        ),
        _sis(
            6,
            "Infected vectors from (2.4) and from the quasi-steady state, which misses the layer.",
            *("I_v", "phi", sis_leading("phi"), cases.EPS),
        ),
        _sis(
            7,
            "The same with the layer term (2.11) added.",
            *("I_v", "phi + q0", sis_leading("phi + q0"), ["0.001"]),
        ),
        _sis(8, bulk, "I_h", "(2.13)", sis_bulk("I_h"), ["0.003"]),
        _sis(9, bulk, "I_h", "(2.13)", sis_bulk("I_h"), ["0.001"]),
        _sis(
            10,
            "Infected vectors from (2.4) and from Corollary 2.1.",
            *("I_v", "phi + eps*h1 + q0", sis_bulk("phi + eps * h1 + q0"), ["0.001"]),
        ),
        Figure(
            label="Fig. 11",
            caption="The admissible parts of the isoclines (2.30), with I_h as the height. The "
            "text gives no parameters; we take the nominal case of malaria:reduced.",
            panels=_isoclines,
        ),
        *(
            Figure(
                label=f"Fig. {number}",
                caption=f"{words} from (2.33) and from its reduction. {_LOW_DEATH_CHOICE}",
                panels=partial(_in_log_time, variable, value),
            )
            for number, words, variable, value in (
                (12, "Infected hosts", "I_h", "I_h"),
                (13, "Recovered hosts", "R_h", "R_h"),
                (14, "Infected vectors", "I_v", "phi"),
            )
        ),
    ]
