"""Extinction in finite time, as of x' = -sqrt(x), where the integrator cannot go on."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from twoscale.errors import SolveError
from twoscale.model.constants import replaced
from twoscale.model.functions import Kind
from twoscale.model.model import Model
from twoscale.model.smoothness import loci
from twoscale.model.symbols import T, exact
from twoscale.ode.request import Request

# What is left of a variable when it is set to 0, as a fraction of its peak: below the digits shown.
_NEGLIGIBLE = 1e-13
# Fractions of the time of the failure, before it, at which the solution is read.
_BEFORE = 10.0 ** -np.arange(5, 12)


class Extinction(NamedTuple):
    """`variable` is 0 at `end`. From `time` on, `model` has it so in its rates and definitions."""

    variable: sp.Symbol
    end: float
    time: float
    model: Model


def extinction(model: Model, asked: Request) -> Extinction | None:
    """Return the first variable that runs out, if the solve fails there and 0 absorbs it."""
    if not (absorbed := _absorbed(model)):
        return None
    plan, given = asked.plan, asked.quantities
    until = partial(plan.full.system.path, given[plan.variables], parameters=given[plan.parameters])
    try:
        until(asked.times.max() or 1)
    except SolveError as failure:
        with suppress(SolveError):
            for time in (end * (1 - _BEFORE)).tolist() if (end := failure.time or 0) else ():
                path = until(time)
                left = np.abs(path([time])[0])
                for i, x in absorbed.items():
                    if 0 < left[i] <= _NEGLIGIBLE * path.peak[i]:
                        return Extinction(x, end, time, _without(model, x, time))
    return None


@lru_cache(maxsize=128)
def _absorbed(model: Model) -> dict[int, sp.Symbol]:
    """Return the populations whose rates hold a root of themselves, and vanish with them."""
    pairs = enumerate(zip(model.variables, model.rhs, strict=True)) if model.nonnegative else ()
    return {
        i: x
        for i, (x, f) in pairs
        if any(e.has(x) and not e.has(sp.Heaviside) for e in loci([f], [x], Kind.ROOT))
        and replaced(f, {x: sp.S.Zero}) == 0
    }


def _without(model: Model, x: sp.Symbol, time: float) -> Model:
    cut = {x: x * sp.Heaviside(exact(time) - T, 0)}
    return replace(
        model,
        rhs=tuple(replaced(f, cut) for f in model.rhs),
        definitions={name: replaced(e, cut) for name, e in model.definitions.items()},
        slow_names={name: replaced(e, cut) for name, e in model.slow_names.items()},
        written=(),
    )
