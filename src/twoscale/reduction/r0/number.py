"""R0 as a number, for any draw.

Near the disease-free state the infected variables obey u' = (F - V) u, with new infections F and
transitions V. For constant rates R0 is the spectral radius of F V^-1 (van den Driessche and
Watmough 2002). For periodic rates it is the number by which F must be divided to make the largest
Floquet multiplier 1 (Wang and Zhao 2008, Theorem 2.1). Both are taken as eps tends to 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from math import exp, inf, log

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.floquet import FLOOR, StiffPeriodError, floquet_exponent
from twoscale.dynamics.roots import lu_step
from twoscale.dynamics.spectrum import precise_abscissa, spectral_abscissa, spectral_radius
from twoscale.errors import ReductionError
from twoscale.model.domain import Quantity
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import symbol
from twoscale.ode.full import FullSystem, full_system
from twoscale.ode.precision import DOUBLES, Array, Precision, floats
from twoscale.reduction.r0.disease_free import TINY_EPS, DiseaseFree, DiseaseFreeState

# V holds rates of size 1/eps beside slow ones, and its inverse needs the digits of both.
WIDE = Precision(digits=40)
PHASES = (np.arange(240) + 0.5) / 240
# An entry this small beside the largest of its row is rounding, whatever its sign.
ROUNDING = 1e-9
# The search for a periodic R0 widens by this factor, until it passes LARGEST or its inverse.
WIDEN, LARGEST, ACCURACY = 1.5, 1e12, 1e-10
_FACTOR = symbol("z'")


class NextGeneration:
    """F and V for one choice of new infections."""

    def __init__(self, free: DiseaseFree, new: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.free, infected = free, free.model.infected
        self._f = free.linearise([new.get(x, sp.S.Zero) for x in infected])
        self._v = self._f - free.linearised
        self._program = free.compile([*self._f, *self._v])
        self._size = len(infected)

    def _matrices(
        self, point: Point, at: DiseaseFreeState, eps: float = TINY_EPS
    ) -> tuple[Array, Array]:
        """Return F and V at times across the period."""
        times = at.time + at.span * (PHASES if self.free.periodic else np.zeros(1))
        states = self.free.advance(point, at.state, at.time, times)
        values = DOUBLES.run(self._program, *self.free.arguments(point, times, states, eps))
        f, v = values.reshape(len(times), 2, self._size, self._size).swapaxes(0, 1)
        return f, v

    def objection(self, point: Point, at: DiseaseFreeState) -> str:
        """Say why this split defines no R0, or return ""."""
        f, v = self._matrices(point, at)
        noise = ROUNDING * np.abs(self._matrices(point, at, 1.0)).max(axis=(0, 3))[..., None]
        if all(e == 0 for e in self._f):
            return "no term brings new infections near the disease-free state"
        if not np.isfinite(f + v).all():
            return "the rates have no derivative at the disease-free state"
        if not (f >= -noise).all():
            return "a rate of new infections is negative"
        if not (v * (1 - np.eye(self._size)) <= noise).all():
            return "a transition into an infected class has a negative rate"
        if not self._dies_out(point, at):
            return "infection does not die out when the new infections are left out"
        return ""

    def _dies_out(self, point: Point, at: DiseaseFreeState) -> bool:
        """A constant V with no positive entry off its diagonal is stable if V^-1 1 > 0."""
        if self.free.periodic:
            return self.growth(point, at, 0.0) < 0
        with WIDE.context():
            times = lu_step(self._precise(point, at)[1], np.ones(self._size, dtype=object))
            return times is not None and all(time > 0 for time in times)

    def number(self, point: Point, at: DiseaseFreeState) -> float:
        if not self.free.periodic:
            f, v = self._precise(point, at)
            with WIDE.context():
                matrix = floats((mpmath.matrix(f) * mpmath.matrix(v) ** -1).tolist())
            return spectral_radius(matrix)
        from scipy.optimize import brentq

        def growth(log_r0: float) -> float:
            return float(np.arctan(self.growth(point, at, exp(-log_r0))))

        side = 1 if growth(0) > 0 else -1
        near, far = 0.0, side * log(WIDEN)
        while side * growth(far) > 0:
            if abs(far) > log(LARGEST):
                return inf if side > 0 else 0.0
            near, far = far, 2 * far
        return exp(brentq(growth, near, far, xtol=ACCURACY))

    def _precise(self, point: Point, at: DiseaseFreeState) -> tuple[Array, Array]:
        parts = self.free.arguments(point, np.array([at.time]), at.state[None])
        f, v = WIDE.run(self._program, *parts).reshape(2, self._size, self._size)
        return f, v

    def growth(self, point: Point, at: DiseaseFreeState, factor: float = 1.0) -> float:
        """Return the growth rate of u' = (factor F - V) u."""
        if not self.free.periodic:
            with WIDE.context():
                f, v = self._precise(point, at)
                return float(precise_abscissa((factor * f - v).tolist()))
        f, v = self._matrices(point, at)
        if not np.isfinite(f + v).all():
            raise ReductionError("the rates have no derivative at the disease-free state")
        frozen = spectral_abscissa(factor * f - v)
        domain = point.domain.extend(Quantity(_FACTOR.name, _FACTOR, sp.Rational(repr(factor))))
        scaled, n = Point(domain, point.chosen), len(at.state)
        floor = np.concatenate([np.zeros(n), np.full(self._size, FLOOR)])

        def transition(t0: float, end: float) -> Array:
            state = at.state
            if t0:
                (state,) = self.free.advance(point, state, at.time, np.array([at.time + t0]))
            starts = ([*state, *unit] for unit in np.eye(self._size))
            solve = partial(self._system.solve, scaled, TINY_EPS, [end], t0=t0, floor=floor)
            return np.array([solve(start=start)[0, n:] for start in starts]).T

        try:
            return floquet_exponent(transition, 0.0, at.span, frozen)
        except StiffPeriodError:
            # Only the place of the zero is wanted, and the mean has it as eps tends to 0.
            return float(frozen.mean())

    @cached_property
    def _system(self) -> FullSystem:
        """The disease-free system, and beside it the linearised infection."""
        free, model = self.free, self.free.model
        rates = (_FACTOR * self._f - self._v) * sp.Matrix(model.infected)
        domain = model.domain.extend(Quantity(_FACTOR.name, _FACTOR, sp.S.One))
        variables = (*free.variables, *model.infected)
        return full_system(Model(model.name, variables, (*free.rhs, *rates), domain))
