"""The two things that an order claim compares, as functions of time."""

from __future__ import annotations

import numpy as np
import sympy as sp

from twoscale.checks.order import Order
from twoscale.checks.order.formulas import Curve, CurveFormulas, Family, Turns, signals
from twoscale.checks.order.full import MOST_STEPS, FullSolutions, starting_sizes
from twoscale.errors import ReductionError, SolveError
from twoscale.model.functions import WAVES
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.ode.control import ExhaustedError
from twoscale.ode.formulas import Formulas
from twoscale.ode.precision import DOUBLES, Precision
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.reduction.expansion import Expansion

# At this part of the horizon, eps leaves far more fast periods than a solve may follow.
TRIAL_EPS = 1e-8


class Comparison:
    """An order claim made ready: all that does not depend on the draw."""

    def __init__(self, part: Order) -> None:
        self.part, model = part, part.model
        self.approximation = _Stated(part) if part.expansion is None else _Derived(part)
        self.names = [x.name for x in self.approximation.variables]
        totals = [_in_model(part, x) for x in self.approximation.variables]
        self._totals = CurveFormulas(totals, model.variables)
        ends = [e for e in part.interval if e != sp.oo]
        self.endless = len(ends) == 1
        times = Formulas([ends[0], ends[-1], model.final_time])
        constant = not symbols_of(times.expressions)
        self._times, self._fixed = times, times.program([0.0, 0.0]).tolist() if constant else None
        stated = (*part.reduced.values(), *part.start.values(), *part.approximation.values())
        self.formulas = formulas = (*model.rhs, *stated, *totals)
        used = (*formulas, *model.starts.values(), *ends, model.final_time, model.period or T)
        self.domain = part.domain.restrict(used)
        waves = [w for e in formulas for w in e.atoms(*WAVES)]
        # Whether some rate goes on oscillating, and whether it does so in fast time.
        fast = [w for w in waves if w.has(TAU) or (w.has(T) and w.has(1 / EPS))]
        # Whether the error may oscillate as eps falls, as cos(2 pi/eps) does.
        self.periodic_in_eps = any(w.has(TAU, EPS) for w in waves)
        self.fast_forcing = bool(fast) and not self._dies_out()
        self.forced = self.fast_forcing or any(T in w.free_symbols and w not in fast for w in waves)
        self._turns = Turns(formulas, self.domain.symbols) if self.endless and self.forced else None

    def _dies_out(self) -> bool:
        """Whether waves in fast time fade in the nominal case, so that a small eps is in reach."""
        point = Point(self.domain)
        end = self.times(point, TRIAL_EPS)[2 if self.endless else 1]
        try:
            self.full(FullSolutions(self.part.model, point), DOUBLES)(TRIAL_EPS * end, end)
            self.approximation.bind(point, DOUBLES)(TRIAL_EPS * end, end)
        except (SolveError, ReductionError) as error:
            return not isinstance(error.__cause__ or error, ExhaustedError)
        return True

    def last_turn(self, point: Point) -> float:
        """Return a time before which oscillating solutions cannot be said to have settled."""
        return 0.0 if self._turns is None else self._turns.last(point)

    def times(self, point: Point, eps: float) -> tuple[float, float, float]:
        """Return the ends of the interval, and the model's own horizon."""
        start, end, usual = self._fixed or self._times(point, eps).tolist()
        return start, np.inf if self.endless else end, usual

    def period(self, point: Point) -> float:
        given = self.part.model.period
        return np.nan if given is None else to_float(given.xreplace(point.exact))

    def full(
        self, solutions: FullSolutions, precision: Precision, *, perturbed: bool = False
    ) -> Family:
        """Return the compared variables of the full system. Only the first solve is perturbed."""

        def curve(eps: float, end: float) -> Curve:
            nonlocal perturbed
            found, perturbed = solutions(eps, end, precision, perturbed=perturbed), False
            return found

        return self._totals.bind(curve, solutions.point, precision)


def _in_model(part: Order, x: sp.Symbol) -> sp.Expr:
    """Write a variable, which may be a slow total, in the model's own variables."""
    model = part.model
    if x in model.variables:
        return x
    return model.slow_names[x] if x in model.slow_names else model.form.combinations[x]


class _Derived:
    """The Tikhonov-Vasil'eva expansion that twoscale derives from the model."""

    def __init__(self, part: Order) -> None:
        assert part.expansion is not None
        self.variables = part.variables or part.model.variables
        self._expansion, self._layer = Expansion(part.model, part.expansion), part.layer
        self._totals = CurveFormulas(
            [_in_model(part, x) for x in self.variables], part.model.variables
        )

    def bind(self, point: Point, precision: Precision) -> Family:
        bound = self._expansion.bind(point, precision.digits, rtol=precision.rtol)

        def curve(eps: float, end: float) -> Curve:
            # The full solution may be beyond any solver from then on.
            bound.require_attraction(end)
            return Curve(lambda times: bound.evaluate(eps, times, self._layer))

        return self._totals.bind(curve, point, precision)


class _Stated:
    """The claim's own formulas, along the solution of its reduced system."""

    def __init__(self, part: Order) -> None:
        unknowns = list(part.reduced)
        own = {*part.model.variables, *part.model.slow_names}
        if not own >= set(unknowns):
            own |= _slow(part)
        given = {x: x for x in unknowns if x in own} | dict(part.approximation)
        self.variables = part.variables or tuple(given)
        formulas = [given[x] for x in self.variables]
        self._formulas = CurveFormulas(formulas, unknowns)
        at_start = part.model.starts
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
            start = precision.run(self._start, parameters)
            floor = precision.floor(starting_sizes(start))
            try:
                path = precision.path(
                    self._system, start, end, parameters, floor, max_steps=MOST_STEPS
                )
            except SolveError as error:
                if self._varies:
                    raise SolveError(f"in the reduced system, {error.cause}", error.time) from error
                message = f"the reduced solution does not last the interval: {error}"
                raise ReductionError(message) from error
            if self._width == self._system.size:
                return Curve(path, path.mesh)
            return Curve(lambda times: path(times)[:, : self._width], path.mesh)

        def curve(eps: float, end: float) -> Curve:
            if (key := (eps if self._varies else 1.0, end)) not in solved:
                solved[key] = solve(*key)
            return solved[key]

        return self._formulas.bind(curve, point, precision)


def _slow(part: Order) -> set[sp.Symbol]:
    try:
        return set(part.model.form.slow)
    except ReductionError:
        return set()
