"""Systems whose means depend on the state, so that they cannot be worked out beforehand.

Each becomes the trapezoidal sum (1/N) sum_k f(kP/N), whose error falls geometrically in N for an
analytic periodic f (Trefethen and Weideman, SIAM Review 56, 2014).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from twoscale.errors import SolveError
from twoscale.expr.graph import Node
from twoscale.expr.program import GraphProgram
from twoscale.model.symbols import PHASE
from twoscale.ode.equations import Equations
from twoscale.ode.means import Integrator, compiled

if TYPE_CHECKING:
    from twoscale.ode.precision import DenseOutput
    from twoscale.ode.system import System

P = TypeVar("P", bound="DenseOutput")

# The values of N that are tried.
POINTS = (32, 64, 128, 256, 512)
# The places along a solution at which the sums are compared with adaptive integrals.
CHECKS = 5
# The digits that the adaptive integrals have in doubles.
DOUBLE_DIGITS = 12


class Averaged:
    """Replaces each mean by a sum over the phase, with as many points as the solution needs."""

    def __init__(self, equations: Equations, means: Sequence[Node], integrator: Integrator) -> None:
        graph = equations.time.graph
        inputs = [equations.time, *equations.state, *equations.parameters]
        self._sizes = compiled(
            [graph.mean(abs(x.args[0]), x.args[1]) for x in means], inputs, integrator
        )
        self._summed = cache(partial(_summed, equations, means, inputs, integrator))

    def refine(
        self, solve: Callable[[System], P], parameters: Any, digits: int = DOUBLE_DIGITS
    ) -> P:
        """Return the path that `solve` gives once the sums are right to so many digits."""
        for points in POINTS:
            system, errors = self._summed(points)
            path = solve(system)
            times = path.mesh[np.linspace(0, len(path.mesh) - 1, CHECKS).astype(int)]
            rows = [[t, *y, *parameters] for t, y in zip(times, path(times), strict=True)]
            found = (
                errors(rows)
                if digits <= DOUBLE_DIGITS
                else [errors.precise(x, digits) for x in rows]
            )
            if (np.abs(found) <= 10.0**-digits * self._sizes(rows)).all():
                return path
        raise SolveError(
            "a mean that depends on the state is not smooth enough to be summed", times[0]
        )


def _summed(
    equations: Equations,
    means: Sequence[Node],
    inputs: Sequence[Node],
    integrator: Integrator,
    points: int,
) -> tuple[System, GraphProgram]:
    """Return the system with sums in place of the means, and the sums' errors."""
    graph, sums = equations.time.graph, {}
    for node in means:
        body, period = node.args
        phases = ({graph.input(PHASE): period * Fraction(k, points)} for k in range(points))
        sums[node] = sum((graph.substitute([body], at)[0] for at in phases), graph.zero) / points
    system = integrator(equations.mapped(lambda nodes: graph.substitute(nodes, sums)))
    return system, compiled([x - total for x, total in sums.items()], inputs, integrator)
