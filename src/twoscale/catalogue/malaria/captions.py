"""What the captions say of the figures: that one approximation is closer than another.

The paper's values of eps are too large to show an order, so these compare the errors themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twoscale.catalogue.malaria import cases
from twoscale.catalogue.malaria.curves import Case, Curve, low_death_leading, sis_bulk, sis_leading
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.engine import search
from twoscale.search.trial import Trial, by_margin
from twoscale.verdict import Outcome, Settings

# Beyond doubles, so that a failure is confirmed by the other solver.
_CONFIRM_DIGITS = 20
# Four times the longest initial layer in the figures, eps/mu_v = 0.25.
_AFTER_LAYER = 1.0
# Errors that differ by less than this factor look alike in a figure, and equal ones do not fall.
_VISIBLE = 1.1


@dataclass(frozen=True)
class Ranking:
    """The largest error in `variable` falls by more than `gain` from each attempt to the next."""

    case: Case
    variable: str
    # Each is a curve and an eps.
    attempts: Sequence[tuple[Curve, float]]
    since: float = 0.0
    gain: float = _VISIBLE

    def judge(self, point: Point, digits: int | None = None) -> Trial:
        trace = partial(
            self.case.trace, point=point, times=self.case.times(self.since), digits=digits
        )
        errors = [
            float(np.max(np.abs(trace(Curve(self.variable), eps=eps) - trace(curve, eps=eps))))
            for curve, eps in self.attempts
        ]
        margin = float(np.min(-np.diff(np.log(errors))) - np.log(self.gain))
        shown = ", ".join(f"{error:.3g}" for error in errors)
        return by_margin(
            margin,
            f"the errors in {self.variable} are {shown}",
            case=self.case.scenario.name,
            errors=errors,
            eps=[eps for _, eps in self.attempts],
        )

    def confirm(self, point: Point, _: Trial) -> Trial:
        trial = self.judge(point, _CONFIRM_DIGITS)
        found = {"confirmed_by": f"a solve at {_CONFIRM_DIGITS} digits", "violation": -trial.margin}
        return replace(trial, evidence={**trial.evidence, **found})

    def run(self, domain: Domain, settings: Settings) -> Outcome:
        return search(domain, lambda point, _: self.judge(point), settings, confirm=self.confirm)

    @property
    def part(self) -> Custom:
        return Custom(kind="figure", run=self.run, domain=self.case.domain)


def _claim(
    name: str, source: str, statement: str, rankings: Sequence[Ranking], note: str = ""
) -> Claim:
    parts = tuple(r.part for r in rankings)
    return Claim(id=name, source=source, statement=statement, note=note, parts=parts)


def _as_eps_falls(curve: Curve, eps: Sequence[str] = cases.EPS) -> list[tuple[Curve, float]]:
    return [(curve, float(e)) for e in eps]


def caption_claims() -> list[Claim]:
    endemic, free = both = Case(cases.SIS_ENDEMIC), Case(cases.SIS_DISEASE_FREE)
    phi, corrected = Curve("phi"), Curve("phi + eps * h1")
    orbit = [
        _as_eps_falls(corrected, ("0.005", "0.001")),
        [(phi, 0.005), (corrected, 0.005)],
        [(phi, 0.001), (corrected, 0.001)],
    ]
    vectors = _as_eps_falls(sis_leading("phi"))
    layer = [(sis_leading("phi"), 0.001), (sis_leading("phi + q0"), 0.001)]
    hosts = [(sis_leading("I_h"), 0.001), (sis_bulk("I_h + eps * p1"), 0.001)]
    return [
        _claim(
            "vector-sis/figs-3-4",
            "Figs. 3 and 4",
            "For t >= 1 the orbit is closer to the curve phi + eps*h1 than to phi, and "
            "closer at eps = 0.001 than at 0.005.",
            [Ranking(endemic, "I_v", attempts, _AFTER_LAYER) for attempts in orbit],
        ),
        _claim(
            "vector-sis/figs-5-7",
            "Figs. 5 to 7",
            "In both cases the errors of the reduced solution fall as eps goes through 0.005, "
            "0.001 and 0.0005, those in I_v for t >= 1. For R0 < 1 and eps = 0.001, adding "
            "q0 cuts the error in I_v more than tenfold.",
            [
                *(Ranking(case, "I_h", _as_eps_falls(sis_leading("I_h"))) for case in both),
                *(Ranking(case, "I_v", vectors, _AFTER_LAYER) for case in both),
                Ranking(free, "I_v", layer, gain=10),
            ],
            "A slip shows only if its effect is as large as these errors. vector-sis/qss and "
            "vector-sis/layers test the formulas themselves.",
        ),
        _claim(
            "vector-sis/figs-8-10",
            "Figs. 8 to 10",
            "In both cases the errors of (2.13) in I_h, and of phi + eps*h1 + q0 in I_v, are "
            "smaller at eps = 0.001 than at 0.003. At eps = 0.001, (2.13) with its layer term "
            "eps*p1 cuts the error of (2.7) in I_h more than twofold, and for R0 < 1 more than "
            "tenfold.",
            [
                *(
                    Ranking(case, variable, _as_eps_falls(sis_bulk(value), ("0.003", "0.001")))
                    for variable, value in (("I_h", "I_h"), ("I_v", "phi + eps * h1 + q0"))
                    for case in both
                ),
                Ranking(endemic, "I_h", hosts, gain=2),
                Ranking(free, "I_h", hosts, gain=10),
            ],
            "The captions say only the first, which (2.7) meets too; the second is ours, and "
            "tests the correction in (2.13). For R0 > 1 and eps = 0.003 that correction makes the "
            "error larger. A slip in h1 does not show here, but in vector-sis/figs-3-4.",
        ),
        _claim(
            "malaria/figs-12-14",
            "Figs. 12 to 14",
            "In both cases the errors of (2.34) in I_h, R_h and I_v on [1, 400] fall as eps goes "
            "through 0.005, 0.001 and 0.0005.",
            [
                Ranking(case, variable, _as_eps_falls(low_death_leading(value)), _AFTER_LAYER)
                for case in (Case(cases.LOW_DEATH_ENDEMIC), Case(cases.LOW_DEATH_DISEASE_FREE))
                for variable, value in (("I_h", "I_h"), ("R_h", "R_h"), ("I_v", "phi"))
            ],
            "A slip shows only if its effect is as large as these errors. malaria/low-death "
            "tests (2.34) itself.",
        ),
    ]
