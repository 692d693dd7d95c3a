"""Claims whose judge can use either solver: doubles to search, and high precision to confirm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twoscale.expr.tape import Floats
from twoscale.model.claims import Custom
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.ode.precision import Numbers, Precision, floats
from twoscale.ode.system import System
from twoscale.search.engine import search
from twoscale.search.trial import Trial, by_margin
from twoscale.verdict import Outcome, Settings

# A fraction of the population that the solver may ignore while it does not grow back.
FLOOR = 1e-14
DOUBLES = Precision(rtol=1e-10)
PRECISE = replace(DOUBLES, digits=20)
CONFIRMED_BY = f"the any-precision solver at {PRECISE.digits} digits"


def solve_scaled(
    precision: Precision, system: System, start: Numbers, times: Floats, parameters: Numbers
) -> Floats:
    """Solve a system whose unknowns are of size 1."""
    y0 = floats(start)
    return floats(precision.solve(system, y0, times, floats(parameters), floor=np.ones(len(y0))))


def solve_fractions(
    precision: Precision, model: Model, point: Point, eps: float, times: Floats
) -> Floats:
    """Return a model's full solution, in fractions of its population N."""
    total = point["N"]
    return floats(precision.solve_model(model, point, eps, times, floor=FLOOR * total) / total)


def within_noise(size: float, allowed: float, subject: str) -> Trial:
    """Hold if the size is within what is allowed. Noise below that is not a slope to follow."""
    reason = f"{subject} is {size:.2g}"
    if size <= allowed:
        return by_margin(1.0, reason)
    return by_margin(-size, reason, violation=size)


def searched(kind: str, judge: Callable[[Point, Precision], Trial], domain: Domain) -> Custom:
    """Return a part that searches in doubles, and puts a failure to the other solver."""

    def confirm(point: Point, _: Trial) -> Trial:
        trial = judge(point, PRECISE)
        return replace(trial, evidence={"confirmed_by": CONFIRMED_BY, **trial.evidence})

    def run(domain: Domain, settings: Settings) -> Outcome:
        return search(domain, lambda point, _: judge(point, DOUBLES), settings, confirm=confirm)

    return Custom(kind=kind, run=run, domain=domain)
