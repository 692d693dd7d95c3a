"""Layer terms and shifted initial values, as numbers.

At t = eps tau the solution is a series in eps with coefficients that depend on tau. So is the
solution on the manifold, whose coefficients are polynomials. The layer terms are the differences,
and the initial values on the manifold are shifted so that those decay.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError
from twoscale.expr.series import Series
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T
from twoscale.ode.precision import DOUBLE_DIGITS, Array, Kept, Precision, floats
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.reduction.critical_manifold import LayerLimit
from twoscale.reduction.graph import SlowFastGraph
from twoscale.reduction.outer import horner, taylor
from twoscale.reduction.symbolic.algebra import coefficient
from twoscale.reduction.transient import Transient


class Inner:
    """The equations of the layer through eps^order, compiled once."""

    def __init__(self, form: SlowFast, order: int, symbols: tuple[sp.Symbol, ...]) -> None:
        self.order = order
        self.form = form
        self._symbols = symbols

    @cached_property
    def system(self) -> System:
        """x[n]' = f[n - 1], y[n]' = g[n]. The state is y[0], x[1], y[1], ...; x[0] is given.

        In non-standard form the last x[n]' gain a[n], and their x[0] come first in the state.
        """
        frame = SlowFastGraph(self.form, self._symbols, TAU)
        graph, x, y = frame.graph, frame.x, frame.y
        series = Series(graph, [frame.t, frame.eps, *x, *y])
        series.set([*x, *y], (0,), [*x, *y])
        series.set([frame.t, frame.eps], (1,), [frame.tau, graph.one])
        state, rates = list(frame.moved), series.of([*frame.a, *frame.g], (0,))
        held = x[: self.form.held]
        for n in range(1, self.order + 1):
            terms = [graph.input((n, i)) for i in range(len(x) + len(y))]
            series.set([*x, *y], (n,), terms)
            state += terms
            slow = series.of(frame.f, (n - 1,))
            for i, a in enumerate(series.of(frame.a, (n,)), len(held)):
                slow[i] += a
            rates += slow + series.of(frame.g, (n,))
        return System.from_graph(state, rates, frame.tau, [*frame.parameters, *held])

    @cached_property
    def starts(self) -> Program:
        """symbols -> x[1], y[1], x[2], ... at tau = 0."""
        offsets, powers = self.form.start_offsets, range(1, self.order + 1)
        return Program([coefficient(e, EPS, n) for n in powers for e in offsets], self._symbols)

    @cached_property
    def on_manifold(self) -> Program:
        """(*symbols, far, *x(0), *root, *shifts, tau) -> the terms of x and y, by power of eps."""
        frame = SlowFastGraph(self.form, self._symbols, T)
        graph, x, y = frame.graph, frame.x, frame.y
        shifts = [[graph.input((n, i)) for i in range(len(x))] for n in range(self.order)]
        tau = graph.input("tau")
        series = taylor(frame, self.order, graph.zero, [x, *shifts], y)
        outputs = [
            term
            for n in range(self.order + 1)
            for term in horner([series.of([*x, *y], (j, n - j)) for j in range(n + 1)], tau)
        ]
        inputs = [*frame.parameters, frame.tau, *x, *y, *(s for row in shifts for s in row), tau]
        return Program.from_graph(outputs, inputs)


@dataclass(frozen=True)
class Layer:
    """The layer of one draw. `fixed` is as for Outer."""

    inner: Inner
    fixed: Array
    arrival: LayerLimit
    transient: Transient
    precision: Precision

    @cached_property
    def end(self) -> float:
        """The tau after which the layer terms are below the working precision."""
        digits, rest = self.precision.digits or DOUBLE_DIGITS, self.arrival.rest
        powers = 2 * (len(rest.root) + self.inner.order)
        return max(rest.tau, self.transient.end(digits)) + rest.after(digits, powers)

    @cached_property
    def shifts(self) -> Array:
        """Row n - 1 is the coefficient of eps^n in the initial value of the reduced system."""
        order, slow = self.inner.order, len(self.arrival.slow)
        shifts = self.precision.array([0] * (order * slow)).reshape(order, slow)
        if order and not self.transient.exponential:
            raise ReductionError(
                "a rate nears its limit only like a power of tau, so the solution has no "
                "expansion in powers of eps past the leading term"
            )
        if shifts.size:
            end = self.precision.array([self.end])
            (true,) = self._solution(end)
            for n in range(1, order + 1):
                with self.precision.context():
                    shifts[n - 1] = (true - self._on_manifold(shifts, end)[0])[n, :slow]
        return shifts

    def terms(self, taus: Array) -> Array:
        """Return at [i, n] the coefficient of eps^n in the slow and fast layers at taus[i]."""
        return self._solution(taus) - self._on_manifold(self.shifts, taus)

    @property
    def _held(self) -> Array:
        return self.arrival.slow[: self.inner.form.held]

    @cached_property
    def _path(self) -> Kept:
        slow, start, order = self._held, self.arrival.start, self.inner.order
        size = np.concatenate([np.abs(floats(slow)), self.arrival.rest.scale])
        # A higher term is multiplied by eps, so it needs no digits below its variable's.
        floor = np.concatenate([self.precision.floor(self.arrival.rest.scale), *[size] * order])
        higher = self.precision.run(self.inner.starts, self.fixed[:-1]) if order else np.empty(0)
        if not np.isfinite(floats(higher)).all():
            raise ReductionError("an initial value has no expansion in whole powers of eps")
        state, given = [*start, *higher], [*self.fixed[:-1], *slow]
        return Kept(
            lambda end: self.precision.path(self.inner.system, state, end, given, floor),
            self.end if self.transient.exponential else 0.0,
        )

    def _solution(self, taus: Array) -> Array:
        held = np.broadcast_to(self._held, (len(taus), len(self._held)))
        return np.hstack([held, self._path(taus)]).reshape(len(taus), self.inner.order + 1, -1)

    def _on_manifold(self, shifts: Array, taus: Array) -> Array:
        given = [*self.fixed, *self.arrival.slow, *self.arrival.root, *shifts.flat]
        terms = self.precision.run(self.inner.on_manifold, given, taus[:, None])
        return terms.reshape(len(taus), self.inner.order + 1, -1)
