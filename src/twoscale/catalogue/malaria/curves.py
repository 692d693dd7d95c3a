"""The curves of the paper's figures: solutions of a full system, and what approximates them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from twoscale.catalogue.paper import Scenario
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.model.symbols import EPS, TAU, T

Floats = NDArray[np.float64]
# Times on each of a linear and a geometric scale: enough for a smooth picture of the layer too.
_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class Curve:
    """The formula `value` along the solution of `reduced`, or else along the full solution."""

    value: str
    reduced: Mapping[str, str] = field(default_factory=dict)
    # Where a variable of `reduced` starts, if not at its initial value.
    start: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario, ready to solve."""

    scenario: Scenario

    @cached_property
    def model(self) -> Model:
        from twoscale.catalogue import model

        return model(self.scenario.model)

    @cached_property
    def domain(self) -> Domain:
        nominal = {q.name: q.value for q in self.model.domain.quantities}
        return self.model.domain.fix({**nominal, **self.scenario.values})

    def times(self, since: float = 0.0) -> Floats:
        end = float(self.scenario.horizon or self.model.final_time)
        layer = np.geomspace(max(since, 1e-5 * end), end, _SAMPLES)
        return np.union1d(np.linspace(since, end, _SAMPLES), layer)

    def evaluate(
        self, texts: list[str], point: Point, columns: Mapping[str, Floats | float]
    ) -> Floats:
        """Return formulas as columns, given columns of variables, t, tau and eps."""
        from twoscale.ode.program import Program

        symbols = [*point.domain.symbols, *(formula(self.model, name) for name in columns)]
        rows = np.column_stack(np.broadcast_arrays(*point.floats, *columns.values()))
        return Program([formula(self.model, text) for text in texts], symbols)(rows)

    def trace(
        self, curve: Curve, point: Point, eps: float, times: Floats, digits: int | None = None
    ) -> Floats:
        """Return a curve at the times. With `digits`, the any-precision solver finds it."""
        from twoscale.ode.precision import Precision
        from twoscale.ode.system import System

        precision = Precision(digits)
        if curve.reduced:
            names = list(curve.reduced)
            system = System(
                [formula(self.model, name) for name in names],
                [formula(self.model, curve.reduced[name]) for name in names],
                [*point.domain.symbols, EPS],
            )
            starts = [curve.start.get(name, f"{name}(0)") for name in names]
            start = self.evaluate(starts, point, {EPS.name: eps})[0]
            states = precision.solve(system, start, times, [*point.floats, eps])
        else:
            names = [x.name for x in self.model.variables]
            states = precision.solve_model(self.model, point, eps, times)
        columns = dict(zip(names, states.astype(float).T, strict=True))
        clock: dict[str, Floats | float] = {T.name: times, TAU.name: times / eps, EPS.name: eps}
        return self.evaluate([curve.value], point, columns | clock)[:, 0]


def sis_leading(value: str) -> Curve:
    """Return a formula along the solution of (2.7)."""
    return Curve(value, {"I_h": "f0"})


def sis_bulk(value: str) -> Curve:
    """Return a formula along the solution of (2.13), from the mended start (2.15)."""
    return Curve(value, {"I_h": "bulk"}, {"I_h": "I_h(0) + eps * s"})


def low_death_leading(value: str) -> Curve:
    """Return a formula along the solution of (2.34)."""
    return Curve(value, {"N_h": "f_N", "I_h": "f_I", "R_h": "f_R"})
