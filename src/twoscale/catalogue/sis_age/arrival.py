"""The claim that a solution comes to a region sooner or later, which a model file cannot say."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from twoscale.catalogue import model
from twoscale.errors import SolveError
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain, drawn
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.model.symbols import EPS
from twoscale.ode.full import full_system
from twoscale.ode.program import Program
from twoscale.search.engine import search
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

if TYPE_CHECKING:
    from twoscale.ode.precision import DenseOutput

# The horizon grows fourfold. The last is enough for a growth rate of 1e-10 from data of 1e-40.
HORIZONS = 100 * 4.0 ** np.arange(18)
# A formula counts as positive above this part of its terms, well clear of the solver's error.
CLEAR = 1e-9
MARGINS = (1e-6, 1e-3, 0.1)


def _solved(
    solve: Callable[[float], DenseOutput], end: float
) -> tuple[DenseOutput, SolveError | None]:
    """Return the solution up to `end`, or up to just before the error that stops it.

    A switch at a very late time is too brief for doubles, but comes after arrival. Near a threshold
    its time is ill conditioned, so a shorter solve may meet it earlier.
    """
    failure = None
    for margin in MARGINS:
        try:
            return solve(end), failure
        except SolveError as error:
            failure, end = error, (error.time or 0) * (1 - margin)
    return solve(end), failure


def arrives(
    system: Model, pairs: list[tuple[str, str]], domain: Domain, settings: Settings
) -> Outcome:
    """Check that each solution comes, at one time, to larger > smaller for every pair."""
    parameters = list(domain.symbols)
    sides = [formula(system, text) for pair in pairs for text in pair]
    program, full = Program(sides, [*parameters, *system.variables]), full_system(system)

    def judge(point: Point, _: Effort) -> Trial:
        eps = point[EPS] if EPS in parameters else 1.0
        for end in HORIZONS:
            path, failure = _solved(partial(full.path, point, eps), end)
            times = path.mesh
            fixed = np.tile(point.take(parameters), (len(times), 1))
            values = program(np.hstack([fixed, path(times)]))
            inside = (values[:, ::2] > (1 + CLEAR) * values[:, 1::2]).all(axis=1)
            if inside.any():
                time = float(times[inside.argmax()])
                return Trial(Status.HOLDS, reason=f"the first is there by t = {time:.3g}")
            if failure is not None:
                raise failure
        return Trial(Status.FAILS, -1.0, f"the solution is not there by t = {HORIZONS[-1]:.1g}")

    def confirm(point: Point, trial: Trial) -> Trial:
        values = {
            **point.exact,
            **{
                x: point.exact[x0]
                for x, x0 in zip(system.variables, system.initial_symbols, strict=True)
            },
        }
        if any(rate.xreplace(values) != 0 for rate in system.rhs):
            return Trial(Status.SUSPECT, reason="it may come later")
        return Trial(Status.FAILS, evidence={"confirmed_by": "exact arithmetic: it is at rest"})

    return search(domain, judge, settings, confirm=confirm)


def arrival_claims() -> list[Claim]:
    """Return the solutions' part of `escape`, over the domain of its part in the file."""
    system = model("sis-age:compartments")
    stated = next(claim for claim in system.claims if claim.id == "sis-age/escape")
    domain = stated.parts[0].domain.extend(drawn("eps", "0.01", "0.0001", "0.1"))
    run = partial(arrives, system, [("s", "nu"), ("n2", "c")])
    return [Claim(id=stated.id, parts=(Custom(kind="limit", run=run, domain=domain),))]
