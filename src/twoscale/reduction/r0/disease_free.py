"""The disease-free solution: where the model goes with no infection and the same totals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.split import conserved, split
from twoscale.model.symbols import EPS, TAU, T, exact, initial, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import FullSystem, full_system
from twoscale.ode.precision import DOUBLES, Array
from twoscale.ode.program import Program
from twoscale.reduction.r0.population import as_stated, generic_laws, susceptible_again
from twoscale.reduction.r0.terms import slopes_at_zero, with_continued_rates, without
from twoscale.reduction.symbolic.algebra import (
    NoClosedFormError,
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
    # False if only the rates that infection meets have settled.
    steady: bool = True


class DiseaseFree:
    """The model without its infected variables."""

    def __init__(self, model: Model) -> None:
        model = with_continued_rates(model, model.infected)
        rhs, written = (tuple(map(bare, rates)) for rates in (model.rhs, model.written))
        self.model = model = replace(model, rhs=rhs, written=written)
        self.variables = tuple(x for x in model.variables if x not in model.infected)
        self.none = dict.fromkeys(model.infected, sp.S.Zero)
        rates = dict(zip(model.variables, model.rhs, strict=True))
        self.rhs = tuple(self._without_infection(rates[x]) for x in self.variables)
        for x, rate in rates.items():
            if (inflow := self._without_infection(rate)).has(sp.nan, sp.zoo):
                raise ReductionError(f"{x}' has no value when the infected variables are all 0")
            if x in self.none and inflow != 0 and sp.cancel(inflow) != 0:
                raise ReductionError(
                    f"there is no disease-free state: {x}' is not 0 when the infected variables "
                    "are all 0"
                )
        self.forced = T in symbols_of(model.rhs)
        self.periodic = self.forced and model.period is not None
        self.span = Formulas([model.period if self.periodic else model.final_time])
        self.linearised = self.linearise([rates[x] for x in model.infected])

    def _without_infection(self, rate: sp.Expr) -> sp.Expr:
        return self.model.domain.by_signs(without(rate, self.none))

    @cached_property
    def start(self) -> list[sp.Expr]:
        """The initial values, with the infected part of each conserved population susceptible."""
        returned = susceptible_again(self.model)
        return [initial(x) + returned.get(x, sp.S.Zero) for x in self.variables]

    @cached_property
    def _compiled(self) -> tuple[Formulas, Program]:
        return Formulas(self.start), self.compile(self.linearised)

    @cached_property
    def _system(self) -> FullSystem:
        return full_system(Model(self.model.name, self.variables, self.rhs, self.model.domain))

    def linearise(self, rates: Sequence[sp.Expr]) -> sp.Matrix:
        """Return the derivatives by the infected variables where these are 0."""
        rows = (slopes_at_zero(e, self.none) for e in rates)
        slopes = sp.Matrix([[row.get(x, 0) for x in self.none] for row in rows])
        return slopes.applyfunc(self.model.domain.by_signs)

    def compile(self, entries: Sequence[sp.Expr]) -> Program:
        """Return a program for `arguments`."""
        symbols = [*self.model.domain.symbols, EPS, T, *self.variables]
        return Program([e.xreplace({TAU: T / exact(TINY_EPS)}) for e in entries], symbols)

    def arguments(
        self, point: Point, times: Array, states: Array, eps: float = TINY_EPS
    ) -> tuple[Array, ...]:
        return point.take(self.model.domain.symbols), np.array([eps]), times[:, None], states

    def advance(self, point: Point, state: Array, time: float, times: Array) -> Array:
        if not self.variables:
            return np.empty((len(times), 0))
        return self._system.solve(point, TINY_EPS, times, start=state, t0=time)

    def settle(self, point: Point) -> DiseaseFreeState:
        """Raises ReductionError unless the rates that infection meets tend to a limit or cycle.

        The state need not: in a population that grows or dies out they may depend on shares only.
        """
        first, last = None, None
        try:
            for last in self._doublings(point):
                first = last and (first or replace(last, steady=False))
                # A rate may still switch at a later time.
                if last and (self.periodic or (last.steady and not self.forced)):
                    break
        except ReductionError:
            if first is None:
                raise
            return first
        if last and first:
            return last if last.steady else first
        advice = "; if they are periodic, give [model] a period"
        advice = advice if self.forced and not self.periodic else ""
        raise ReductionError(f"without infection the rates do not settle{advice}")

    def _doublings(self, point: Point) -> Iterator[DiseaseFreeState | None]:
        """Yield the state at times that double, or None while the linearised rates still change."""
        start, program = self._compiled
        span, time = float(self.span(point)[0]), 0.0
        state = start(point) if self.variables else np.zeros(0)
        before, size, extent = None, np.zeros(1), np.abs(state)
        for k in range(FORCED_DOUBLINGS if T in symbols_of(self.rhs) else DOUBLINGS):
            times = span * (2**k + np.array([0, OFFSET]))
            try:
                states = self.advance(point, state, time, times)
            except SolveError as error:
                raise ReductionError(f"there is no disease-free state: {error}") from None
            moved, state, time = np.abs(states[0] - state), states[0], float(times[0])
            if self.periodic:
                # Later, rounding would blur the phase.
                times = span * (2 ** min(k, FORCED_DOUBLINGS) + np.array([0, OFFSET]))
            # At eps = 1, so that the fast rates do not hide the slow ones.
            rates = DOUBLES.run(program, *self.arguments(point, times, states, 1.0))
            size = np.maximum(size, np.abs(rates).max(axis=0))
            extent = np.maximum(extent, np.abs(state))
            if not np.isfinite(size).all():
                raise ReductionError("the rates have no derivative at the disease-free state")
            still = before is not None and (np.abs(rates - before) <= SETTLED * size).all()
            still = still and (
                self.periodic or (np.abs(rates[1] - rates[0]) <= SETTLED * size).all()
            )
            extinct = extent.any() and (np.abs(state) <= SETTLED * extent).all()
            steady = self.periodic or bool((moved <= SETTLED * extent).all() and not extinct)
            yield DiseaseFreeState(state, float(times[0]), span, steady) if still else None
            before = rates

    def at_last(self, e: sp.Expr, sheet: NamedExpressions) -> sp.Expr:
        """Return e at late times. Raises NoClosedFormError."""
        e = limit(e, TAU, sheet)
        if self.periodic:
            return e
        return limit(e.xreplace({name: sheet.formulas[name] for name in sheet.timed}), T, sheet)

    def formulas(
        self, rhs: Sequence[sp.Expr], free: DiseaseFreeState, point: Point, sheet: NamedExpressions
    ) -> dict[sp.Symbol, sp.Expr]:
        """Return those variables of the settled state that have a formula, as eps tends to 0.

        `rhs` is the whole model's, in the sheet's names. Raises NoClosedFormError.
        """
        rates = dict(zip(self.model.variables, rhs, strict=True))
        own = [self.at_last(self._without_infection(rates[x]), sheet) for x in self.variables]
        sheet.numbers.update(zip(self.variables, free.state, strict=True))
        found = self._roots(own, point, sheet) if own else {}
        # With births and deaths set to 0, say, the population is closed.
        unused = [q.symbol for q in point.domain.quantities if q.range is None and q.value == 0]
        if len(found) < len(own) and symbols_of(own).intersection(unused):
            own = [e.xreplace(dict.fromkeys(unused, sp.S.Zero)) for e in own]
            found = max(found, self._roots(own, point, sheet), key=len)
        return found

    def _roots(
        self, rates: Sequence[sp.Expr], point: Point, sheet: NamedExpressions
    ) -> dict[sp.Symbol, sp.Expr]:
        taken = {s.name for s in (*sheet.numbers, *self.model.variables)} | {
            *self.model.definitions
        }
        form = split(self.variables, rates, {}, taken)
        sheet.numbers.update({x: sheet.value(e) for x, e in form.combinations.items()})
        fast = solve_near([e.xreplace({EPS: sp.S.Zero}) for e in form.g], form.fast, sheet)
        if fast.equations or len(fast.solved) < len(form.fast):
            raise NoClosedFormError
        f0 = [sheet.tidy(e.xreplace({EPS: sp.S.Zero}).xreplace(fast.solved)) for e in form.f]
        start = dict(zip(self.variables, self.start, strict=True))
        totals = []
        plain = list(map(sheet.written_out, f0))
        for row in conserved(form.slow, plain) if generic_laws(form.slow, plain) else ():
            total = sp.Add(*(c * x for c, x in zip(row, form.slow, strict=True)))
            given = as_stated(total.xreplace(form.combinations).xreplace(start), self.model, point)
            stem = next(n for k in count() if (n := f"N_{k}" if k else "N") not in taken)
            totals.append(total - (name := sheet.define(stem, given, short=1)))
            taken.add(str(name))
        slow = solve_near([*totals, *(e for e in f0 if e != 0)], form.slow, sheet).solved
        if any(map(sheet.varies, slow.values())):
            raise NoClosedFormError
        state = {x: form.restore[x].xreplace(fast.solved).xreplace(slow) for x in self.variables}
        return {x: sheet.tidy(e) for x, e in state.items() if not e.has(*form.slow)}
