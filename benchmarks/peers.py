"""Other solvers on the same models, each given an exact Jacobian where it takes one."""

from __future__ import annotations

from collections.abc import Mapping

import mpmath
import numpy as np
import sympy as sp
from scipy.integrate import odeint, solve_ivp

from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, T

RTOL = 1e-12


class Peers:
    """The set-up is done here, so that only solving is timed."""

    def __init__(self, model: Model, atol: float = RTOL / 100) -> None:
        self.model, self.atol, self.nominal = model, atol, Point(model.domain)
        self.parameters = [s for s in model.domain.symbols if s not in model.initial_symbols]
        self.state = sp.symbols(f"y:{len(model.variables)}")
        self.inputs = sp.symbols(f"p:{len(self.parameters) + 1}")
        plain = zip(
            (*model.variables, *self.parameters, EPS), self.state + self.inputs, strict=True
        )
        self.rhs = list(sp.Matrix(model.rhs).xreplace(dict(plain)))
        arguments = [T, self.state, self.inputs]
        jacobian = sp.Matrix(self.rhs).jacobian(self.state).tolist()
        self.f = sp.lambdify(arguments, self.rhs, "math", cse=True)
        self.jacobian = sp.lambdify(arguments, jacobian, "math")
        self.runner = None

    def numbers(self, eps: float, values: Mapping[str, float]) -> tuple[list, list]:
        start = [values.get(x.name, self.nominal[x.name]) for x in self.model.variables]
        return start, [*(values.get(p.name, self.nominal[p]) for p in self.parameters), eps]

    def odeint(self, times: np.ndarray, eps: float, values: Mapping[str, float]) -> np.ndarray:
        start, p = self.numbers(eps, values)
        options = {"rtol": RTOL, "atol": self.atol, "mxstep": 10**6, "tfirst": True}
        return odeint(self.f, start, np.append(0, times), (p,), self.jacobian, **options)[1:]

    def radau(self, times: np.ndarray, eps: float, values: Mapping[str, float]) -> np.ndarray:
        start, p = self.numbers(eps, values)
        options = {"rtol": RTOL, "atol": self.atol, "jac": self.jacobian, "args": (p,)}
        return solve_ivp(self.f, (0, times[-1]), start, "Radau", times, **options).y.T

    def roadrunner(self, times: np.ndarray, eps: float, values: Mapping[str, float]) -> np.ndarray:
        runner = self.runner = self.runner or self._load_runner()
        start, p = self.numbers(eps, values)
        runner.model.setTime(0)
        for symbol, value in zip(self.state + self.inputs, start + p, strict=True):
            runner.model[symbol.name] = value
        return np.asarray(runner.simulate(times=[0.0, *times.tolist()]))[1:]

    def _load_runner(self):
        import libsbml
        import roadrunner

        document = libsbml.SBMLDocument(3, 2)
        sbml = document.createModel()
        for symbol in self.state + self.inputs:
            parameter = sbml.createParameter()
            parameter.setId(symbol.name)
            parameter.setValue(1)
            parameter.setConstant(symbol in self.inputs)
        for symbol, rate in zip(self.state, self.rhs, strict=True):
            rule = sbml.createRateRule()
            rule.setVariable(symbol.name)
            rule.setMath(libsbml.parseL3Formula(str(rate).replace("**", "^")))
        runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        runner.integrator.relative_tolerance = RTOL
        runner.integrator.absolute_tolerance = self.atol
        runner.integrator.maximum_num_steps = 10**6
        runner.selections = [symbol.name for symbol in self.state]
        return runner

    def odefun(self, times: list[str], eps: str, digits: int) -> np.ndarray:
        """Solve the nominal case by mpmath's Taylor method."""
        f = sp.lambdify([T, self.state, self.inputs], self.rhs, "mpmath", cse=True)
        with mpmath.workdps(digits):
            p = [*self.nominal.precise(self.parameters, digits), mpmath.mpf(eps)]
            start = self.nominal.precise(self.model.initial_symbols, digits)
            solution = mpmath.odefun(lambda t, y: f(t, y, p), 0, start)
            return np.array([solution(mpmath.mpf(t)) for t in times])
