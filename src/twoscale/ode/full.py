"""The full system of a model, solved as it is written."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.errors import ReductionError
from twoscale.expr.arithmetic import Objects, Real
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, symbols_of
from twoscale.ode.polar import PolarSystem
from twoscale.ode.program import Program
from twoscale.ode.system import GUARD_DIGITS, Numbers, PreciseOptions, SolveOptions, System
from twoscale.ode.underflow import Group, RegrowthError

if TYPE_CHECKING:
    from twoscale.ode.radau.driver import RadauDenseOutput
    from twoscale.ode.radau_mp.driver import PreciseDenseOutput


class FullSystem:
    """Solutions at a point of the model's domain, with columns in the order of its variables.

    `start` replaces the point's initial values. Other options are those of System's methods.
    """

    def __init__(self, model: Model) -> None:
        self.initial = model.initial_symbols
        used = symbols_of(model.rhs)
        totals = _totals(model) if EPS in used else []
        used |= symbols_of(model.offsets.values())
        used |= symbols_of(x for weights, rate in totals for x in (*weights, rate))
        self.parameters = tuple(s for s in model.domain.symbols if s in used)
        self.system = System(model.variables, model.rhs, (*self.parameters, EPS), totals=totals)
        inputs = (*self.initial, *self.parameters, EPS)
        self._starts = Program(model.starts.values(), inputs) if model.offsets else None
        self._polar = cache(
            partial(PolarSystem, model.variables, model.rhs, (*self.parameters, EPS))
        )

    def _floats(
        self, point: Point, eps: float, start: ArrayLike | None
    ) -> tuple[ArrayLike, Floats]:
        parameters = np.empty(len(self.parameters) + 1)
        parameters[:-1], parameters[-1] = point.take(self.parameters), eps
        if start is None:
            start = point.take(self.initial)
            if self._starts is not None:
                start = self._starts(np.concatenate([start, parameters]))
        return start, parameters

    def solve(
        self,
        point: Point,
        eps: float,
        times: ArrayLike,
        *,
        start: ArrayLike | None = None,
        t0: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> Floats:
        """Return a row for each time. Variables that underflow together and return are followed."""
        y0, parameters = self._floats(point, eps, start)
        try:
            return self.system.sample(y0, times, parameters, t0=t0, **options)[0]
        except RegrowthError as error:
            at = np.array(times, dtype=float, ndmin=1)
            return self._in_polar(error, y0, (t0, at[-1]), parameters, options)(at)

    def dense(
        self,
        point: Point,
        eps: float,
        end: float,
        *,
        start: ArrayLike | None = None,
        t0: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> Callable[[Floats], Floats]:
        """Return what `solve` does, as a function of the times."""
        y0, parameters = self._floats(point, eps, start)
        try:
            return self.system.path(y0, end, parameters, t0=t0, **options)
        except RegrowthError as error:
            return self._in_polar(error, y0, (t0, end), parameters, options)

    def _in_polar(
        self,
        error: RegrowthError,
        y0: ArrayLike,
        span: tuple[float, float],
        parameters: Floats,
        options: SolveOptions,
    ) -> Callable[[Floats], Floats]:
        """Solve again in polar coordinates, for one more group each time that one returns."""
        groups: tuple[Group, ...] = ()
        options = {**options, "floor": None}
        while True:
            free = set(range(len(self.initial))).difference(*groups)
            if not (new := [group for group in error.groups() if free.issuperset(group)]):
                raise error
            groups = (*groups, *new)
            try:
                return self._polar(groups).dense(y0, span, parameters, **options)
            except RegrowthError as again:
                error = again

    def path(
        self,
        point: Point,
        eps: float,
        end: float,
        *,
        start: ArrayLike | None = None,
        **options: Unpack[SolveOptions],
    ) -> RadauDenseOutput:
        """Return the integrator's own dense output; unlike `dense`, it raises on underflow."""
        y0, parameters = self._floats(point, eps, start)
        return self.system.path(y0, end, parameters, **options)

    def _precise(
        self, point: Point, eps: Real, digits: int, start: Numbers | None, options: PreciseOptions
    ) -> tuple[Numbers, Numbers]:
        # Time must resolve a layer of width eps after a switch.
        options["guard"] = options.get("guard", 0) + max(0, math.ceil(-math.log10(float(eps))))
        working = digits + GUARD_DIGITS + options["guard"]
        parameters = [*point.precise(self.parameters, working), eps]
        if start is None:
            start = point.precise(self.initial, working)
            if self._starts is not None:
                start = self._starts.precise([*start, *parameters], working)
        return start, parameters

    def solve_precise(
        self,
        point: Point,
        eps: Real,
        times: Numbers,
        *,
        digits: int,
        start: Numbers | None = None,
        t0: Real = 0,
        **options: Unpack[PreciseOptions],
    ) -> Objects:
        """Return mpmath numbers, a row for each time."""
        y0, parameters = self._precise(point, eps, digits, start, options)
        return self.system.solve_precise(y0, times, parameters, digits=digits, t0=t0, **options)

    def path_precise(
        self,
        point: Point,
        eps: Real,
        end: Real,
        *,
        digits: int,
        start: Numbers | None = None,
        **options: Unpack[PreciseOptions],
    ) -> PreciseDenseOutput:
        """Return what `solve_precise` does, as a function of the times."""
        y0, parameters = self._precise(point, eps, digits, start, options)
        return self.system.path_precise(y0, end, parameters, digits=digits, **options)


@lru_cache(maxsize=128)
def full_system(model: Model) -> FullSystem:
    """Return a model's full system, compiled once."""
    return FullSystem(model)


def _totals(model: Model) -> list[tuple[list[sp.Expr], sp.Expr]]:
    """Return the slow combinations of several variables, with rates free of the /eps terms."""
    totals = []
    with suppress(ReductionError):
        form = model.form
        for combination in form.combinations.values():
            weights = [combination.diff(x) for x in model.variables]
            if sum(w != 0 for w in weights) > 1:
                terms = (w * f for w, f in zip(weights, form.regular, strict=True))
                totals.append((weights, sp.Add(*terms)))
    return totals
