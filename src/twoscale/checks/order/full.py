"""Solutions of the full system, followed also where they pass near an unstable state."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.checks.order.formulas import Curve
from twoscale.expr.graph import Graph
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import nodes_of
from twoscale.model.symbols import EPS, TAU, T
from twoscale.ode.control import UnderflowError
from twoscale.ode.full import full_system
from twoscale.ode.hidden_instability import EIGENVALUE_NOISE, suspects
from twoscale.ode.precision import DOUBLES, Array, Precision, floats
from twoscale.ode.program import Program
from twoscale.ode.sampling import Places

# A solve is given up after this many steps: about a second, or ten thousand periods.
MOST_STEPS = 120_000
# From this power on, a term in eps can underflow in doubles on the ladder.
HIGH_POWER = 20
# Fewer e-foldings than this do not lift a variable from under the solver's floor into view.
E_FOLDINGS = 10
# Rates of growth are sampled at the solver's steps, and at these fractions of the interval.
_FRACTIONS = np.linspace(0, 1, 65)[1:]
_NONE = np.empty(0, dtype=np.intp)

Mask = NDArray[np.bool_]


class FullSolutions:
    """The model as it is written, at one point. It owes nothing to the approximation.

    A solver leaves a variable uncontrolled under a floor, and damps it there. In
    eps y' = x y + eps^12 that would hide the departure from y = 0 as x turns positive. So the floor
    is dropped, at every precision, once doubles show an unstable variable under it.
    """

    def __init__(self, model: Model, point: Point) -> None:
        self._model, self.point = model, point
        self._sizes = starting_sizes(point.take(model.initial_symbols))
        self._floored = True

    def __call__(self, eps: float, end: float, precision: Precision, *, perturbed: bool) -> Curve:
        """With `perturbed`, also look for unstable modes that a stiff solver would damp."""
        try:
            return self._solve(eps, end, precision, perturbed)
        except UnderflowError:
            symbols = full_system(self._model).parameters
            if not (zeros := frozenset(s for s in symbols if self.point.exact[s] == 0)):
                raise
        self._model = _without_terms(self._model, zeros)
        return self._solve(eps, end, precision, perturbed)

    def floor(self, eps: float, precision: Precision) -> float:
        """Return the size below which a variable may not have been followed."""
        scale = self._sizes * (1 if precision.digits is None else eps)
        return float(precision.floor(scale).max()) * self._floored

    def _solve(self, eps: float, end: float, precision: Precision, perturbed: bool) -> Curve:
        system, point = full_system(self._model), self.point
        if precision.digits is not None:
            floor = precision.floor(self._sizes * eps) if self._floored else None
            precise = system.path_precise(point, eps, end, digits=precision.digits, floor=floor)
            return Curve(precise, precise.mesh)
        floor = precision.floor(self._sizes) if self._floored else None
        path = system.path(
            point,
            eps,
            end,
            floor=floor,
            rtol=precision.rtol,
            max_steps=MOST_STEPS,
            perturbed=perturbed,
        )
        times = np.concatenate([mesh := path.mesh, end * _FRACTIONS])
        states = path(times)
        # A variable that starts at 0 and leaves at once has no time to grow under the floor.
        if floor is not None and (underflowed := np.abs(states) < floor)[1:].any():
            underflowed &= states.any(axis=0)
            underflowed[:, path.logarithms] = False
            if self._unstable(eps, times, states, underflowed).size:
                self._floored = False
                return self._solve(eps, end, precision, perturbed)
        if _has_tiny_term(self._model):
            self._refuse_lost_source(eps, times, states)
        return Curve(path, mesh)

    def _refuse_lost_source(self, eps: float, times: Floats, states: Floats) -> None:
        """Raise UnderflowError if variables rest on an unstable state only as a term underflows.

        eps y' = x y + exp(-1/eps) leaves y = 0, however small eps is.
        """
        model, still = self._model, np.ptp(states, axis=0) == 0
        places = self._unstable(eps, times, states, (states == 0) | still)
        if not places.size:
            return
        exact = self.point.exact
        held = {
            model.variables[i]: exact[model.initial_symbols[i]] if still[i] else sp.S.Zero
            for i in places
        }
        if any(_may_underflow(model.rhs[i].xreplace(exact | held)) for i in places):
            raise UnderflowError("a term that drives the solution off an unstable state underflows")

    def _unstable(self, eps: float, times: Floats, states: Floats, chosen: Mask) -> Places:
        """Return those of the variables chosen at each time that grow for long enough to matter."""
        if not (rows := chosen.any(axis=1)).any():
            return _NONE
        matrices = self._jacobians(eps, times[rows], states[rows])
        # Gershgorin's discs clear most solves, for far less than eigenvalues cost.
        if not len(suspects(matrices.reshape(len(matrices), -1), chosen[rows], 0 * times[rows])):
            return _NONE
        blocks = matrices * chosen[rows, :, None] * chosen[rows, None, :]
        rates = np.zeros(len(times))
        rates[rows] = np.linalg.eigvals(blocks).real.max(axis=1)
        rates[rows] *= rates[rows] > EIGENVALUE_NOISE * np.abs(blocks).max(axis=(1, 2))
        order = times.argsort()
        least = np.minimum(rates[order][1:], rates[order][:-1])
        if least @ np.diff(times[order]) < E_FOLDINGS:
            return _NONE
        return np.flatnonzero(chosen[rates > 0].any(axis=0))

    def _jacobians(self, eps: float, times: Floats, states: Floats) -> Floats:
        fixed = np.append(self.point.take(full_system(self._model).parameters), eps)
        entries, finite = _jacobian(self._model).along(fixed, times, states)
        entries = entries if finite else np.nan_to_num(entries)
        return entries.reshape(len(times), len(self._sizes), -1)

    def decay_rates(self, eps: float, end: float) -> list[float]:
        """Return the slowest rate of return to the state at `end`, with eps and with eps/10."""
        if not self._model.autonomous:
            return [0.0, 0.0]
        system, times = full_system(self._model), np.array([end])
        floor = DOUBLES.floor(self._sizes)
        state = system.solve(self.point, eps, times, floor=floor, max_steps=MOST_STEPS)
        matrices = (self._jacobians(e, times, state) for e in (eps, eps / 10))
        return [float(-np.linalg.eigvals(matrix).real.max()) for matrix in matrices]


def starting_sizes(starts: Array) -> Floats:
    """Return the sizes of initial values. One of 0 takes the least of the others.

    With no floor of its own, it would be controlled while it follows another's uncontrolled noise.
    """
    sizes = [abs(float(x)) for x in starts.tolist()]
    least = min((x for x in sizes if x > 0), default=0.0)
    return floats([x if x > 0 else least for x in sizes])


@lru_cache(maxsize=32)
def _jacobian(model: Model) -> Program:
    graph = Graph()
    env = {s: graph.input(s) for s in (*full_system(model).parameters, EPS, T, *model.variables)}
    inputs, env[TAU] = list(env.values()), env[T] / env[EPS]
    rows = graph.jacobian(graph.convert_all(model.rhs, env), [env[x] for x in model.variables])
    return Program.from_graph([entry for row in rows for entry in row], inputs)


@lru_cache(maxsize=32)
def _has_tiny_term(model: Model) -> bool:
    return any(map(_may_underflow, model.rhs))


def _may_underflow(rate: sp.Expr) -> bool:
    """Whether a rate has a part such as exp(-1/eps), 1/cosh(tau) or eps^50."""
    return any(
        e.is_Function or (e.is_Pow and not (e.exp.is_number and abs(e.exp) < HIGH_POWER))
        for e in nodes_of([rate])
        if e.has(EPS, TAU)
    )


@lru_cache(maxsize=32)
def _without_terms(model: Model, zeros: frozenset[sp.Symbol]) -> Model:
    """Return the model without the terms that parameters of 0 switch off.

    A variable may then be a factor of its rate, and the solver follows its logarithm to any depth.
    """
    values = dict.fromkeys(zeros, sp.S.Zero)
    return replace(model, rhs=tuple(e.xreplace(values) for e in model.rhs))
