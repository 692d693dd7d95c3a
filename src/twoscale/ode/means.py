"""Means over a period P, as y(P) where y' = f(t)/P and y(0) = 0.

The integrator locates kinks and pulses that a fixed quadrature rule would miss. It is passed in,
since the systems that it solves may hold means themselves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import mpmath
import numpy as np

from twoscale.errors import SolveError
from twoscale.expr.arithmetic import Real
from twoscale.expr.graph import Node, is_mean, reachable
from twoscale.expr.program import GraphProgram
from twoscale.expr.tape import Floats
from twoscale.model.point import GUARD_DIGITS
from twoscale.model.symbols import PHASE
from twoscale.ode.equations import Equations

if TYPE_CHECKING:
    from twoscale.ode.system import System

Integrator = Callable[[Equations], "System"]

# Near the least that doubles allow.
RTOL = 1e-13
# Where the integral is read, for the size that its error is relative to. Uneven, since the
# integral of a harmonic vanishes at simple fractions of the period.
_FRACTIONS = np.array([0.07, 0.19, 0.31, 0.53, 0.71, 1.0])
# Where the integrand's own rounding is sampled: multiples of the golden ratio, which spread evenly
# over the period and meet no jump at a simple fraction of it.
_SAMPLES = np.arange(1, 22) * (np.sqrt(5) - 1) / 2 % 1
# A search moves one quantity at a time, on which the means often do not depend, and a ladder
# changes only eps. So the means at this many inputs are kept.
_REMEMBERED = 64


def means_of(
    outputs: Sequence[Node], inputs: Sequence[Node], integrator: Integrator
) -> Means | None:
    """Return the outermost means in the outputs, or None if there is none."""
    nodes = [node for node in reachable(outputs, is_mean) if is_mean(node)]
    return Means(nodes, inputs, integrator) if nodes else None


def compiled(
    outputs: Sequence[Node], inputs: Sequence[Node], integrator: Integrator
) -> GraphProgram:
    """Return the program of outputs that may hold means."""
    return GraphProgram(outputs, inputs, means_of(outputs, inputs, integrator))


class Means:
    """The values of mean nodes, which enter a tape as further inputs."""

    def __init__(
        self, nodes: Sequence[Node], inputs: Sequence[Node], integrator: Integrator
    ) -> None:
        self._graph = graph = nodes[0].graph
        groups: dict[Node, list[Node]] = defaultdict(list)
        for node in nodes:
            groups[node.args[1]].append(node)
        self._nodes = [node for group in groups.values() for node in group]
        self.inputs = [graph.input(node) for node in self._nodes]
        self._periods = compiled(list(groups), inputs, integrator)
        below = set(reachable(nodes))
        self._used = np.array([x in below for x in inputs], dtype=bool)
        self._remembered = lru_cache(maxsize=_REMEMBERED)(self._integrated)
        time = graph.input(("phase", *nodes))
        self._systems, self._rates = [], []
        for period, group in groups.items():
            state = [graph.input(("integral", node)) for node in group]
            rates = graph.substitute(
                [x.args[0] / period for x in group], {graph.input(PHASE): time}
            )
            self._systems.append(integrator(Equations(state, rates, time, list(inputs))))
            self._rates.append(compiled(rates, [*inputs, time], integrator))

    def replace(self, nodes: Sequence[Node]) -> list[Node]:
        """Return the nodes with each mean replaced by its input."""
        return self._graph.substitute(nodes, dict(zip(self._nodes, self.inputs, strict=True)))

    def bounded(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the means at each row of inputs and their errors; NaN where there is none.

        An error is the integrator's, plus the sampled mean of the integrand's running error bound.
        """
        found = np.empty((2, len(rows), len(self.inputs)))
        for i, row in enumerate(np.where(self._used, rows, 0.0)):
            found[:, i] = self._remembered(row.tobytes())
        return found[0], found[1]

    def _integrated(self, inputs: bytes) -> Floats:
        """Return the means and their errors, as two rows."""
        row, first = np.frombuffer(inputs), 0
        values, errors = found = np.full((2, len(self.inputs)), np.nan)
        for system, rates, period in zip(
            self._systems, self._rates, self._periods(row), strict=True
        ):
            place = slice(first, first := first + system.size)
            if period > 0:
                with suppress(SolveError):
                    y = system.solve(np.zeros(system.size), period * _FRACTIONS, row, rtol=RTOL)
                    at = np.column_stack([np.tile(row, (len(_SAMPLES), 1)), period * _SAMPLES])
                    rounding = period * rates.bounded(at)[1].mean(axis=0)
                    values[place], errors[place] = y[-1], RTOL * np.abs(y).max(axis=0) + rounding
        return found

    def precise(self, values: Sequence[Real], digits: int) -> list[mpmath.mpf]:
        """Return the means to so many digits; NaN where there is none."""
        means = []
        for system, period in zip(
            self._systems, self._periods.precise(values, digits), strict=True
        ):
            found = [mpmath.nan] * system.size
            if period > 0:
                with suppress(SolveError):
                    zero, more = [0] * system.size, digits + GUARD_DIGITS // 2
                    found = list(system.solve_precise(zero, [period], values, digits=more)[0])
            means += found
        return means
