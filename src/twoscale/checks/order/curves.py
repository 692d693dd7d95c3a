"""The two things that an order claim compares, as functions of time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from twoscale.checks.order.formulas import WAVES, Curve, Family, Formulas, Turns, signals
from twoscale.errors import ReductionError, SolveError
from twoscale.model.claims import Order
from twoscale.model.model import Model
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import EPS, TAU, T, initial, symbols_of
from twoscale.reduction.expansion import Expansion
from twoscale.reduction.frame import DOUBLES, Array, Precision, floats
from twoscale.solvers.control import ExhaustedError, UnderflowError
from twoscale.solvers.full import FullSystem, full_system
from twoscale.solvers.graph import Graph
from twoscale.solvers.program import Program
from twoscale.solvers.system import System
from twoscale.solvers.tape import Floats

# A solve is given up after this many steps: about a second, or ten thousand periods.
MOST_STEPS = 120_000
# At this part of the horizon, eps leaves far more fast periods than that.
TRIAL_EPS = 1e-8
# From this power on, a term in eps can underflow in doubles on the ladder.
HIGH_POWER = 20
# A term that underflows is under exp(-700), so far fewer e-foldings leave no trace of it.
E_FOLDINGS = 100
# Rates of growth are sampled at so many times.
GROWTH_SAMPLES = 65


class Comparison:
    """An order claim made ready: all that does not depend on the draw."""

    def __init__(self, part: Order) -> None:
        self.part, model = part, part.model
        self.approximation = _Stated(part) if part.expansion is None else _Derived(part)
        self.names = [x.name for x in self.approximation.variables]
        totals = [_in_model(part, x) for x in self.approximation.variables]
        self._totals = Formulas(totals, model.variables)
        self._system = full_system(model)
        ends = [e for e in part.interval if e != sp.oo]
        self.endless = len(ends) == 1
        self._symbols = sorted(symbols_of([*ends, model.final_time]) - {EPS}, key=str)
        self._times = Program([ends[0], ends[-1], model.final_time], [*self._symbols, EPS])
        constant = not symbols_of([*ends, model.final_time])
        self._fixed = self._times([0.0]).tolist() if constant else None
        stated = (*part.reduced.values(), *part.start.values(), *part.approximation.values())
        formulas = (*model.rhs, *stated, *totals)
        used = (*formulas, *model.initial_symbols, *ends, model.final_time, model.period or T)
        self.domain = part.domain.restrict(used)
        waves = [w for e in formulas for w in e.atoms(*WAVES)]
        # Whether some rate goes on oscillating, and whether it does so in fast time.
        fast = [w for w in waves if w.has(TAU) or (w.has(T) and w.has(1 / EPS))]
        # Whether the error may oscillate as eps falls, as cos(2 pi/eps) does.
        self.periodic_in_eps = any(w.has(TAU, EPS) for w in waves)
        self._may_underflow = any(map(_may_underflow, model.rhs))
        self.fast_forcing = bool(fast) and not self._dies_out()
        self.forced = self.fast_forcing or any(T in w.free_symbols and w not in fast for w in waves)
        self._turns = Turns(formulas, self.domain.symbols) if self.endless and self.forced else None

    def _dies_out(self) -> bool:
        """Whether waves in fast time fade in the nominal case, so that a small eps is in reach."""
        point = Point(self.domain)
        end = self.times(point, TRIAL_EPS)[2 if self.endless else 1]
        try:
            self.full(point, DOUBLES)(TRIAL_EPS * end, end)
            self.approximation.bind(point, DOUBLES)(TRIAL_EPS * end, end)
        except (SolveError, ReductionError) as error:
            return not isinstance(error.__cause__ or error, ExhaustedError)
        return True

    def last_turn(self, point: Point) -> float:
        """Return a time before which oscillating solutions cannot be said to have settled."""
        return 0.0 if self._turns is None else self._turns.last(point)

    def times(self, point: Point, eps: float) -> tuple[float, float, float]:
        """Return the ends of the interval, and the model's own horizon."""
        start, end, usual = self._fixed or self._times([*point.take(self._symbols), eps]).tolist()
        return start, np.inf if self.endless else end, usual

    def period(self, point: Point) -> float:
        given = self.part.model.period
        return np.nan if given is None else to_float(given.xreplace(point.exact))

    @cached_property
    def _jacobian(self) -> Program:
        model, graph = self.part.model, Graph()
        env = {s: graph.input(s) for s in (*self._system.parameters, EPS, T, *model.variables)}
        inputs, env[TAU] = list(env.values()), env[T] / env[EPS]
        rows = graph.jacobian(graph.convert_all(model.rhs, env), [env[x] for x in model.variables])
        return Program.from_graph([entry for row in rows for entry in row], inputs)

    def decay_rates(self, point: Point, eps: float, end: float) -> list[float]:
        """Return the slowest rate of return to the state at `end`, with eps and with eps/10."""
        if not self.part.model.autonomous:
            return [0.0, 0.0]
        floor = DOUBLES.floor(_sizes(point.take(self._system.initial)))
        state = self._system.solve(point, eps, [end], floor=floor, max_steps=MOST_STEPS)[0]
        rows = [[*point.take(self._system.parameters), e, end, *state] for e in (eps, eps / 10)]
        matrices = np.nan_to_num(self._jacobian(rows)).reshape(2, len(state), -1)
        return [float(-values.real.max()) for values in np.linalg.eigvals(matrices)]

    def full(self, point: Point, precision: Precision, *, wary: bool = False) -> Family:
        """The model as it is written, which owes nothing to the approximation.

        With `wary`, the first solve also looks for unstable modes that a stiff solver would damp.
        """
        model, system, digits = self.part.model, self._system, precision.digits
        options: dict[str, Any] = {"rtol": precision.rtol, "max_steps": MOST_STEPS, "wary": wary}
        options["floor"] = precision.floor(sizes := _sizes(point.take(system.initial)))

        def solve(eps: float, end: float) -> Curve:
            if digits is not None:
                floor = precision.floor(sizes * eps)
                precise = system.path_precise(point, eps, end, digits=digits, floor=floor)
                return Curve(precise, precise.mesh)
            path = system.path(point, eps, end, **options)
            options["wary"] = False
            if self._may_underflow:
                self._refuse_lost_source(point, eps, Curve(path, path.mesh))
            return Curve(path, path.mesh)

        def curve(eps: float, end: float) -> Curve:
            nonlocal system
            try:
                return solve(eps, end)
            except UnderflowError:
                zeros = frozenset(s for s in system.parameters if point.exact[s] == 0)
                if not zeros:
                    raise
            system = _without_terms(model, zeros)
            return solve(eps, end)

        return self._totals.bind(curve, point, precision)

    def _refuse_lost_source(self, point: Point, eps: float, path: Curve) -> None:
        """Raise UnderflowError if variables rest on an unstable state only since a rate underflows.

        y' = (x y + exp(-1/eps))/eps leaves y = 0, however small eps is.
        """
        model, end = self.part.model, float(path.mesh[-1])
        resting = np.flatnonzero(np.ptp(path.at(path.mesh), axis=0) == 0)
        if not resting.size:
            return
        times, size = np.linspace(0, end, GROWTH_SAMPLES), len(model.variables)
        fixed = np.append(point.take(self._system.parameters), eps)
        entries = np.nan_to_num(self._jacobian.along(fixed, times, path.at(times))[0])
        blocks = entries.reshape(-1, size, size)[:, resting][:, :, resting]
        if np.linalg.eigvals(blocks).real.max() * end < E_FOLDINGS:
            return
        held = {model.variables[i]: point.exact[model.initial_symbols[i]] for i in resting}
        if any(_may_underflow(model.rhs[i].xreplace(point.exact | held)) for i in resting):
            raise UnderflowError("a term that drives the solution off an unstable state underflows")


def _may_underflow(rate: sp.Expr) -> bool:
    """Whether a rate has a factor such as exp(-1/eps), 2^-tau or eps^50."""
    powers = (e.as_base_exp() for e in rate.atoms(sp.exp, sp.Pow) if e.has(EPS, TAU))
    return any(not power.is_number or abs(power) >= HIGH_POWER for _, power in powers) or any(
        e.has(EPS, TAU) for e in rate.atoms(sp.cosh, sp.sinh, sp.tanh)
    )


@lru_cache(maxsize=16)
def _without_terms(model: Model, zeros: frozenset[sp.Symbol]) -> FullSystem:
    """Return the system without the terms that parameters of 0 switch off.

    A variable may then be a factor of its rate, and the solver follows its logarithm to any depth.
    """
    values = dict.fromkeys(zeros, sp.S.Zero)
    return FullSystem(replace(model, rhs=tuple(e.xreplace(values) for e in model.rhs)))


def _sizes(starts: Array) -> Floats:
    """Return the sizes of initial values. One of 0 takes the least of the others.

    With no floor of its own, it would be controlled while it follows another's uncontrolled noise.
    """
    sizes = [abs(float(x)) for x in starts.tolist()]
    least = min((x for x in sizes if x > 0), default=0.0)
    return floats([x if x > 0 else least for x in sizes])


def _in_model(part: Order, x: sp.Symbol) -> sp.Expr:
    """Write a variable, which may be a slow total, in the model's own variables."""
    model = part.model
    if x in model.variables:
        return x
    return model.slow_names[x] if x in model.slow_names else model.form.combinations[x]


class _Derived:
    def __init__(self, part: Order) -> None:
        assert part.expansion is not None
        self.variables = part.variables or part.model.variables
        self._expansion, self._layer = Expansion(part.model, part.expansion), part.layer
        self._totals = Formulas([_in_model(part, x) for x in self.variables], part.model.variables)

    def bind(self, point: Point, precision: Precision) -> Family:
        bound = self._expansion.bind(point, precision.digits, rtol=precision.rtol)

        def curve(eps: float, end: float) -> Curve:
            return Curve(lambda times: bound.evaluate(eps, times, self._layer))

        return self._totals.bind(curve, point, precision)


class _Stated:
    def __init__(self, part: Order) -> None:
        unknowns = list(part.reduced)
        own = {*part.model.variables, *part.model.slow_names}
        if not own >= set(unknowns):
            own |= _slow(part)
        given = {x: x for x in unknowns if x in own} | dict(part.approximation)
        self.variables = part.variables or tuple(given)
        formulas = [given[x] for x in self.variables]
        self._formulas = Formulas(formulas, unknowns)
        at_start = {x: initial(x) for x in part.model.variables}
        start = [
            part.start[x] if x in part.start else _in_model(part, x).xreplace(at_start)
            for x in unknowns
        ]
        rates = list(part.reduced.values())
        # The solver steps to every pulse and jump in time, also those of the formulas alone.
        for k, signal in enumerate(signals(formulas, unknowns)):
            unknowns, rates = [*unknowns, sp.Dummy(f"signal{k}", real=True)], [*rates, signal]
            start.append(sp.S.One)
        used = symbols_of([*rates, *start]) - {*unknowns, T}
        self._varies = bool(used & {TAU, EPS})
        self._symbols = sorted(used - {TAU, EPS}, key=str)
        self._width = len(part.reduced)
        self._system = System(unknowns, rates, [*self._symbols, EPS]) if unknowns else None
        self._start = Program(start, [*self._symbols, EPS])

    def bind(self, point: Point, precision: Precision) -> Family:
        solved: dict[tuple[float, float], Curve] = {}

        def solve(eps: float, end: float) -> Curve:
            if self._system is None:
                return Curve(lambda times: np.empty((len(times), 0)))
            parameters = precision.array([*precision.take(point, self._symbols), eps])
            try:
                path = _solved(
                    self._system, precision.run(self._start, parameters), end, parameters, precision
                )
            except SolveError as error:
                if self._varies:
                    raise SolveError(f"in the reduced system, {error.cause}", error.time) from error
                message = f"the reduced solution does not last the interval: {error}"
                raise ReductionError(message) from error
            if self._width == self._system.size:
                return path
            return Curve(lambda times: path.at(times)[:, : self._width], path.mesh)

        def curve(eps: float, end: float) -> Curve:
            if (key := (eps if self._varies else 1.0, end)) not in solved:
                solved[key] = solve(*key)
            return solved[key]

        return self._formulas.bind(curve, point, precision)


def _solved(system: System, start: Array, end: float, values: Array, precision: Precision) -> Curve:
    floor = precision.floor(_sizes(start))
    if precision.digits is None:
        path = system.path(
            start, end, values, rtol=precision.rtol, floor=floor, max_steps=MOST_STEPS
        )
        return Curve(path, path.mesh)
    precise = system.path_precise(start, end, values, digits=precision.digits, floor=floor)
    return Curve(precise, precise.mesh)


def _slow(part: Order) -> set[sp.Symbol]:
    try:
        return set(part.model.form.slow)
    except ReductionError:
        return set()
