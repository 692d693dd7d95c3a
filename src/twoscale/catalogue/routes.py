"""Claims whose judge can use either solver: doubles to search, and high precision to confirm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from twoscale.expr.tape import Floats
from twoscale.model.claims import Custom
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.ode.full import full_system
from twoscale.ode.system import System
from twoscale.search.engine import search
from twoscale.search.trial import Trial, by_margin
from twoscale.verdict import Outcome, Settings

# A share of the population that the solver may ignore while it does not grow back.
FLOOR = 1e-14


@dataclass(frozen=True)
class Route:
    """How to solve: in doubles, or with `digits` digits."""

    rtol: float = 1e-10
    digits: int | None = None

    def solve(
        self, system: System, start: ArrayLike, times: Floats, parameters: ArrayLike
    ) -> Floats:
        """Solve a system whose unknowns are of size 1."""
        y0, values = np.asarray(start, dtype=float), np.asarray(parameters, dtype=float)
        floor = np.ones(len(y0))
        if self.digits is None:
            return system.solve(y0, times, values, rtol=self.rtol, floor=floor)
        arguments = y0.tolist(), times.tolist(), values.tolist()
        return system.solve_precise(*arguments, digits=self.digits, floor=floor).astype(float)

    def solve_model(
        self, model: Model, point: Point, eps: float, times: Floats, population: float
    ) -> Floats:
        """Return a model's full solution, in shares of the population."""
        full, floor = full_system(model), FLOOR * population
        if self.digits is None:
            return full.solve(point, eps, times, rtol=self.rtol, floor=floor) / population
        solved = full.solve_precise(point, eps, times, digits=self.digits, floor=floor)
        return np.array(solved / population, dtype=float)


DOUBLES, PRECISE = Route(), Route(digits=20)
CONFIRMED_BY = f"the any-precision solver at {PRECISE.digits} digits"


def within_noise(size: float, allowed: float, subject: str) -> Trial:
    """Hold if the size is within what is allowed. Noise below that is not a slope to follow."""
    reason = f"{subject} is {size:.2g}"
    if size <= allowed:
        return by_margin(1.0, reason)
    return by_margin(-size, reason, violation=size)


def searched(kind: str, judge: Callable[[Point, Route], Trial], domain: Domain) -> Custom:
    """Return a part that searches in doubles, and puts a failure to the other solver."""

    def confirm(point: Point, _: Trial) -> Trial:
        trial = judge(point, PRECISE)
        return replace(trial, evidence={"confirmed_by": CONFIRMED_BY, **trial.evidence})

    def run(domain: Domain, settings: Settings) -> Outcome:
        return search(domain, lambda point, _: judge(point, DOUBLES), settings, confirm=confirm)

    return Custom(kind=kind, run=run, domain=domain)
