"""Polar coordinates for variables that underflow together, and return.

A group x, such as the infected classes between two epidemics, is written x = exp(u) z. With
F = f(exp(u) z)/exp(u), the equations u' = z.F/z.z and z' = F - u' z keep |z| = 1, so that only
the logarithm u falls. This is the continuous form of the renormalisation by which Lyapunov
exponents are computed (Goldhirsch, Sulem and Orszag, Physica D 27, 1987).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.expr.tape import Floats
from twoscale.ode.system import SolveOptions, System
from twoscale.ode.underflow import Group

# F is evaluated at no smaller radius: its nonlinear terms are below rounding, and a product of
# two members is still a double.
LEAST_RADIUS = sp.Rational(1, 10**100)


class PolarSystem:
    """variables' = rhs, solved with each of the disjoint `groups` in polar coordinates."""

    def __init__(
        self,
        variables: Sequence[sp.Symbol],
        rhs: Sequence[sp.Expr],
        parameters: Sequence[sp.Symbol],
        groups: Sequence[Group],
    ) -> None:
        self.size, self.groups = len(variables), [list(group) for group in groups]
        logarithms = [sp.Dummy(real=True) for _ in groups]
        pairs = list(zip(self.groups, logarithms, strict=True))
        actual = {variables[i]: sp.exp(u) * variables[i] for group, u in pairs for i in group}
        rates = [f.xreplace(actual) for f in rhs]
        for group, u in pairs:
            radius, z = sp.exp(u) + LEAST_RADIUS, sp.Matrix([variables[i] for i in group])
            raised = actual | {x: radius * x for x in z}
            F = sp.Matrix([rhs[i].xreplace(raised) / radius for i in group])
            rates.append(growth := z.dot(F) / z.dot(z))
            for i, rate in zip(group, F - growth * z, strict=True):
                rates[i] = rate
        self.system = System([*variables, *logarithms], rates, parameters)

    def dense(
        self,
        y0: ArrayLike,
        span: tuple[float, float],
        parameters: ArrayLike,
        **options: Unpack[SolveOptions],
    ) -> Callable[[Floats], Floats]:
        """Return the solution as a function of time. What is too small for a double is 0."""
        start = np.array(y0, dtype=float)
        radii = [np.hypot.reduce(np.abs(start[group])) or 1.0 for group in self.groups]
        for group, radius in zip(self.groups, radii, strict=True):
            start[group] /= radius
        start = np.append(start, np.log(radii))
        path = self.system.path(start, span[1], parameters, t0=span[0], **options)

        def states(times: Floats) -> Floats:
            y = path(times)
            for k, group in enumerate(self.groups, self.size):
                y[:, group] *= np.exp(y[:, k : k + 1])
            return y[:, : self.size]

        return states
