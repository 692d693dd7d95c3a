"""The disease-free solution: where the model goes with no infection and the same totals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.split import conserved, split
from twoscale.model.symbols import EPS, TAU, T, exact, initial, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import full_system
from twoscale.ode.precision import DOUBLES, Array
from twoscale.ode.program import Program
from twoscale.reduction.symbolic.algebra import (
    NoClosedFormError,
    jacobian,
    limit,
    solve_near,
)
from twoscale.reduction.symbolic.sheet import NamedExpressions

# Stands for the limit eps -> 0: it moves R0 by far less than the digits shown.
TINY_EPS = 1e-12
# The linearised rates have settled when doubling the time changes them by this fraction.
SETTLED = 1e-9
# Time is doubled this often. Every period of a forced model costs steps, so it gets fewer.
DOUBLINGS, FORCED_DOUBLINGS = 30, 13
# An arbitrary fraction of the period or horizon, which shows rates that still move.
OFFSET = 0.371


@dataclass(frozen=True)
class DiseaseFreeState:
    """The uninfected variables once they have settled, at `time`: a whole number of periods."""

    state: Array
    time: float
    # The period, or else the horizon.
    span: float


class DiseaseFree:
    """The model without its infected variables."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = tuple(x for x in model.variables if x not in model.infected)
        self.none = dict.fromkeys(model.infected, sp.S.Zero)
        rates = dict(zip(model.variables, model.rhs, strict=True))
        self.rhs = tuple(rates[x].xreplace(self.none) for x in self.variables)
        for x in model.infected:
            if (inflow := rates[x].xreplace(self.none)) != 0 and sp.cancel(inflow) != 0:
                raise ReductionError(
                    f"there is no disease-free state: {x}' is not 0 when the infected variables "
                    "are all 0"
                )
        self.periodic = model.period is not None and T in symbols_of(model.rhs)
        self.start = self._start(symbols_of(rates[x] for x in model.infected))
        self._first = Formulas([model.period if self.periodic else model.final_time, *self.start])
        self._system = (
            full_system(Model(model.name, self.variables, self.rhs, model.domain))
            if self.variables
            else None
        )
        self.linearised = self.linearise([rates[x] for x in model.infected])
        self._rates = self.compile(self.linearised)

    def linearise(self, rates: Sequence[sp.Expr]) -> sp.Matrix:
        """Return the derivatives by the infected variables where these are 0."""
        positive = {x: sp.Dummy(positive=True) for x in self.model.infected}
        slopes = jacobian([e.xreplace(positive) for e in rates], list(positive.values()))
        return slopes.xreplace(dict.fromkeys(positive.values(), sp.S.Zero))

    def compile(self, entries: Sequence[sp.Expr]) -> Program:
        """Return a program for `arguments`."""
        symbols = [*self.model.domain.symbols, EPS, T, *self.variables]
        return Program([e.xreplace({TAU: T / exact(TINY_EPS)}) for e in entries], symbols)

    def arguments(
        self, point: Point, times: Array, states: Array, eps: float = TINY_EPS
    ) -> tuple[Array, ...]:
        return point.take(self.model.domain.symbols), np.array([eps]), times[:, None], states

    def _start(self, susceptible: set[sp.Symbol]) -> list[sp.Expr]:
        """Return the initial values, with the infected part of each conserved total susceptible."""
        model, start = self.model, {x: initial(x) for x in self.variables}
        order = [*sorted(self.variables, key=lambda x: x not in susceptible), *model.infected]
        columns = [model.variables.index(x) for x in order]
        if rows := conserved(model.variables, model.rhs):
            echelon, pivots = sp.Matrix(rows)[:, columns].rref()
            for row, pivot in zip(echelon.tolist(), pivots, strict=False):
                if order[pivot] in start:
                    fractions = zip(row, order, strict=True)
                    start[order[pivot]] += sum(
                        c * initial(x) for c, x in fractions if x in self.none
                    )
        return list(start.values())

    def advance(self, point: Point, state: Array, time: float, times: Array) -> Array:
        if self._system is None:
            return np.empty((len(times), 0))
        return self._system.solve(point, TINY_EPS, times, start=state, t0=time)

    def settle(self, point: Point) -> DiseaseFreeState:
        """Raises ReductionError unless the rates that infection meets tend to a limit or cycle."""
        first = self._first(point)
        span, state, time = float(first[0]), first[1:], 0.0
        forced = T in symbols_of(self.model.rhs)
        before, size = None, np.zeros(1)
        for k in range(FORCED_DOUBLINGS if forced else DOUBLINGS):
            times = span * (2**k + np.array([0, OFFSET]))
            try:
                states = self.advance(point, state, time, times)
            except SolveError as error:
                raise ReductionError(f"there is no disease-free state: {error}") from None
            # At eps = 1, so that the fast rates do not hide the slow ones.
            rates = DOUBLES.run(self._rates, *self.arguments(point, times, states, 1.0))
            state, time = states[0], float(times[0])
            size = np.maximum(size, np.abs(rates).max(axis=0))
            if not np.isfinite(size).all():
                raise ReductionError("the rates have no derivative at the disease-free state")
            if before is not None and (np.abs(rates - before) <= SETTLED * size).all():
                if self.periodic or (np.abs(rates[1] - rates[0]) <= SETTLED * size).all():
                    return DiseaseFreeState(state, time, span)
                break
            before = rates
        raise ReductionError(
            "without infection the rates do not settle"
            + (
                ""
                if self.periodic or not forced
                else "; if they are periodic, give [model] a period"
            )
        )

    def at_last(self, e: sp.Expr, sheet: NamedExpressions) -> sp.Expr:
        """Return e at late times. Raises NoClosedFormError."""
        e = limit(e, TAU, sheet)
        if self.periodic:
            return e
        return limit(e.xreplace({name: sheet.formulas[name] for name in sheet.timed}), T, sheet)

    def formulas(
        self, rhs: Sequence[sp.Expr], free: DiseaseFreeState, sheet: NamedExpressions
    ) -> dict[sp.Symbol, sp.Expr]:
        """Return the settled state as eps tends to 0. Raises NoClosedFormError.

        `rhs` is the whole model's, in the sheet's names.
        """
        if not self.variables:
            return {}
        rates = dict(zip(self.model.variables, rhs, strict=True))
        own = [self.at_last(rates[x].xreplace(self.none), sheet) for x in self.variables]
        form = split(self.variables, own, {}, {s.name for s in (*sheet.numbers, *rates)})
        sheet.numbers.update(zip(self.variables, free.state, strict=True))
        sheet.numbers.update({x: sheet.value(e) for x, e in form.combinations.items()})
        g0 = [e.xreplace({EPS: sp.S.Zero}) for e in form.g]
        fast = _solved(g0, form.fast, sheet)
        f0 = [sheet.tidy(e.xreplace({EPS: sp.S.Zero}).xreplace(fast)) for e in form.f]
        start = dict(zip(self.variables, self.start, strict=True))
        totals = []
        for row in conserved(form.slow, list(map(sheet.written_out, f0))):
            total = sp.Add(*(c * x for c, x in zip(row, form.slow, strict=True)))
            given = total.xreplace(form.combinations).xreplace(start)
            totals.append(total - sheet.define("N", given, short=1))
        slow = _solved([*totals, *(e for e in f0 if e != 0)], form.slow, sheet)
        if any(map(sheet.varies, slow.values())):
            raise NoClosedFormError
        return {
            x: sheet.tidy(form.restore[x].xreplace(fast).xreplace(slow)) for x in self.variables
        }


def _solved(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], sheet: NamedExpressions
) -> dict[sp.Symbol, sp.Expr]:
    root = solve_near(equations, unknowns, sheet)
    if root.equations or len(root.solved) < len(unknowns):
        raise NoClosedFormError
    return root.solved
