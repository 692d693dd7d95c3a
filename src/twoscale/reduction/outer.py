"""The slow manifold y = h0 + eps h1 + ... and the flow on it (Chapman and Enskog), as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from twoscale.expr.cramer import Solver, blocks_of
from twoscale.expr.graph import Node, reachable
from twoscale.expr.series import Series
from twoscale.model.split import SlowFast
from twoscale.model.symbols import T
from twoscale.ode.precision import DOUBLES, Array, DenseOutput, Numbers, Precision, floats
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.reduction.graph import SlowFastGraph, constants

# Baumgarte's K, in units of 1/horizon. That is faster than any slow variable decays, so the root
# keeps its relative accuracy as infection dies out.
BAUMGARTE_GAIN = 10**7


def taylor(
    frame: SlowFastGraph, order: int, t: Node, slow: Sequence[Sequence[Node]], root: Sequence[Node]
) -> Series:
    """Return the series in (s, eps), to total degree `order`, of a solution on the manifold.

    At the time t + s it has x = slow[0] + eps slow[1] + ... for s = 0, and y = root for
    s = eps = 0. The coefficients follow from (j + 1) x[j + 1, k] = f[j, k] and
    (j + 1) y[j + 1, k - 1] = g[j, k], in which y[j, k] appears as g_y y[j, k].

    In non-standard form x' = f + a/eps, and a_x = M g_x on the manifold for M = a_y g_y^-1. So
    x' - M y' = f + (a - M g)/eps holds no unknown coefficient. To leading order this is Fenichel's
    projection of the slow terms on the manifold, along the fast fibres.
    """
    graph, x, y = frame.graph, frame.x, frame.y
    series = Series(graph, [frame.t, frame.eps, *x, *y])
    series.set([frame.t, *x, *y], (0, 0), [t, *slow[0], *root])
    series.set([frame.t], (1, 0), [graph.one])
    series.set([frame.eps], (0, 1), [graph.one])
    solve = Solver([series.of(row, (0, 0)) for row in frame.jacobian])
    fibres = _Fibres(frame, series, solve) if frame.a else None
    for total in range(1, order + 1):
        for k in range(total + 1):
            j = total - k
            if j and fibres:
                fibres.step(j, k)
                continue
            if j:
                series.set(x, (j, k), [rate / j for rate in series.of(frame.f, (j - 1, k))])
            elif k < len(slow):
                series.set(x, (0, k), slow[k])
            series.set(y, (j, k), solve(_unbalanced(frame, series, j, k)))
    return series


def _unbalanced(frame: SlowFastGraph, series: Series, j: int, k: int) -> list[Node]:
    """Return (j + 1) y[j + 1, k - 1] - g[j, k], while y[j, k] is not set."""
    ahead = series.of(frame.y, (j + 1, k - 1)) if k else [frame.graph.zero] * len(frame.y)
    return [(j + 1) * a - b for a, b in zip(ahead, series.of(frame.g, (j, k)), strict=True)]


class _Fibres:
    """The coefficients of a non-standard form, in which x and y are found together."""

    def __init__(self, frame: SlowFastGraph, series: Series, solve: Solver) -> None:
        self._frame, self._series, self._solve = frame, series, solve
        slopes, k = [series.of(row, (0, 0)) for row in frame.slopes], len(frame.a)
        # The columns J_y of the layer's Jacobian span the fibre, and (J^2)_yy is regular.
        self._fibre = [row[k:] for row in slopes]
        columns = list(zip(*self._fibre, strict=True))
        self._along = Solver([_product(columns, row) for row in slopes[k:]])

    def step(self, j: int, k: int) -> None:
        frame, series, earlier = self._frame, self._series, (j - 1, k + 1)
        count, rates = len(frame.a), series.of(frame.f, (j - 1, k))
        taken = _product(self._fibre[:count], self._solve(series.of(frame.g, earlier)))
        for i, (a, b) in enumerate(zip(series.of(frame.a, earlier), taken, strict=True), -count):
            rates[i] += a - b
        series.set(frame.x, (j, k), x := [rate / j for rate in rates])
        moved = _product(self._fibre, self._along(_unbalanced(frame, series, j, k)))
        for i, more in enumerate(moved[:count], -count):
            x[i] += more
        series.set(frame.x, (j, k), x)
        series.set(frame.y, (j, k), moved[count:])


def _product(matrix: Sequence[Sequence[Node]], vector: Sequence[Node]) -> list[Node]:
    zero = vector[0].graph.zero
    return [sum((a * b for a, b in zip(row, vector, strict=True)), zero) for row in matrix]


def horner(terms: Sequence[Sequence[Node]], eps: Node) -> list[Node]:
    """Return terms[0] + eps terms[1] + ..., by component."""
    total = list(terms[-1])
    for term in reversed(terms[:-1]):
        total = [a + eps * b for a, b in zip(term, total, strict=True)]
    return total


class Outer:
    """The reduced system x' = f(t, x, h(t, x, eps), eps), cut after eps^order.

    Its state is x, followed by the root h0 unless g is linear in y. The root obeys
    d/dt g = -K g, which is exact on g = 0, damps drift from it, and needs no closed form
    (Baumgarte stabilisation: Comput. Methods Appl. Mech. Engrg. 1, 1972).
    Every method takes `fixed`: the values of `symbols`, then the tau at which rates are taken.
    """

    def __init__(self, form: SlowFast, order: int, horizon: sp.Expr) -> None:
        self.form, self.order, self._horizon = form, order, horizon
        rest = (horizon, *form.restore.values(), *form.start_offsets)
        self.symbols = constants(form, (*form.f, *form.a, *form.g, *rest))
        self._frame = frame = SlowFastGraph(form, self.symbols, T)
        self.blocks = blocks_of(frame.slopes)
        self.carried = not frame.linear
        self._state = [*frame.x, *frame.y] if self.carried else frame.x
        self._fixed = [*frame.parameters, frame.tau, frame.eps]
        self._root = frame.y
        if frame.linear:
            at_zero = frame.graph.substitute(frame.g0, dict.fromkeys(frame.y, frame.graph.zero))
            self._root = Solver(frame.jacobian)([-b for b in at_zero])
        self._series = taylor(frame, order + bool(form.a), frame.t, [frame.x], self._root)

    def _terms(self, nodes: Sequence[Node]) -> list[list[Node]]:
        return [self._series.of(nodes, (0, k)) for k in range(self.order + 1)]

    @property
    def _flow(self) -> list[list[Node]]:
        """The terms of the reduced system."""
        if not self.form.a:
            return self._terms(self._frame.f)
        return [self._series.of(self._frame.x, (1, k)) for k in range(self.order + 1)]

    def _program(self, outputs: Sequence[Node]) -> Program:
        return Program.from_graph(outputs, [*self._fixed, self._frame.t, *self._state])

    @cached_property
    def _rates(self) -> list[Node]:
        frame = self._frame
        rates = horner(self._flow, frame.eps)
        if self.carried:
            along = {frame.t: frame.graph.one, **dict(zip(frame.x, rates, strict=True))}
            drift = frame.graph.derivative(frame.g0, along)
            pull = BAUMGARTE_GAIN / frame.convert([self._horizon])[0]
            residual = [-(d + pull * g) for d, g in zip(drift, frame.g0, strict=True)]
            rates += Solver(frame.jacobian)(residual)
        return rates

    @cached_property
    def _system(self) -> System:
        return System.from_graph(self._state, self._rates, self._frame.t, self._fixed)

    @cached_property
    def steady(self) -> bool:
        """Whether the fast Jacobian is the same all along the manifold."""
        entries = self._series.of(self._frame.entries, (0, 0))
        return {self._frame.t, *self._state}.isdisjoint(reachable(entries))

    @cached_property
    def _watched(self) -> System:
        graph = self._frame.graph
        rows = [self._series.of(row, (0, 0)) for row in self._frame.slopes]
        # Unequal weights keep the entries of an exchange from cancelling.
        sums = [
            sum(((j + 1) * rows[i][j] for j in block), graph.zero)
            for block in self.blocks
            for i in block
        ]
        state = [*self._state, *(graph.input(("watch", i)) for i in range(len(sums)))]
        return System.from_graph(state, [*self._rates, *sums], self._frame.t, self._fixed)

    @cached_property
    def _manifold(self) -> Program:
        return self._program([h for term in self._terms(self._frame.y) for h in term])

    @cached_property
    def _all_terms(self) -> Program:
        terms = [*self._flow, *self._terms(self._frame.y)]
        return self._program([e for term in terms for e in term])

    @cached_property
    def _values(self) -> Program:
        frame = self._frame
        return self._program([*frame.x, *horner(self._terms(frame.y), frame.eps)])

    @cached_property
    def _jacobian(self) -> Program:
        return self._program(self._series.of(self._frame.entries, (0, 0)))

    def state(self, slow: Numbers, root: Numbers) -> list[object]:
        return [*slow, *root] if self.carried else list(slow)

    def path(
        self, fixed: Array, eps: object, start: Numbers, end: object, precision: Precision
    ) -> DenseOutput:
        """Return the state as a function of time, from `start` at t = 0."""
        return precision.path(self._system, start, end, [*fixed, eps], precision.floor(start))

    def watched_path(
        self, fixed: Array, start: Numbers, end: float, precision: Precision
    ) -> DenseOutput:
        """As `path` at eps = 0, with more columns whose steps resolve the fast Jacobian too."""
        padding = [0] * (self._watched.size - len(start))
        state = [*start, *padding]
        return precision.path(self._watched, state, end, [*fixed, 0], precision.floor(state))

    def values(
        self, fixed: Array, eps: object, times: Array, states: Array, precision: Precision
    ) -> Array:
        """Return the slow and then the fast variables, a row for each time."""
        return precision.along(self._values, np.array([*fixed, eps]), times, states)

    def manifold(self, fixed: Array, t: object, state: Numbers, precision: Precision) -> Array:
        """Return h0, h1, ... as rows."""
        return precision.run(self._manifold, fixed, [0, t], state).reshape(self.order + 1, -1)

    def smooth_at(self, fixed: Array, state: Numbers) -> bool:
        """Whether every term of the manifold and of the reduced system has a value at t = 0."""
        terms = DOUBLES.run(self._all_terms, floats(fixed), [0, 0], floats(state))
        return bool(np.isfinite(terms).all())

    def jacobians(self, fixed: Array, times: Array, states: Array, precision: Precision) -> Array:
        """Return the Jacobian of the layer equation on the manifold, at each time."""
        m = len(self._frame.moved)
        flat = precision.along(self._jacobian, np.array([*fixed, 0]), times, states)
        return flat.reshape(-1, m, m)
