"""Averages over a period. Each is the solution of y' = f(t), so kinks and pulses are found."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import mpmath
import numpy as np

from twoscale.errors import SolveError
from twoscale.expr.graph import Node
from twoscale.expr.tape import Floats
from twoscale.model.point import GUARD_DIGITS
from twoscale.model.symbols import PHASE
from twoscale.ode.program import Program
from twoscale.ode.system import System

RTOL = 1e-13
# Where the integral is read, for the size that its error is relative to. Uneven, since the
# integral of a harmonic vanishes at simple fractions of the period.
_FRACTIONS = np.array([0.07, 0.19, 0.31, 0.53, 0.71, 1.0])


class Means:
    """The values of mean nodes, which enter a tape as further inputs."""

    def __init__(self, nodes: Sequence[Node], inputs: Sequence[Node]) -> None:
        self._graph = graph = nodes[0].graph
        groups: dict[Node, list[Node]] = defaultdict(list)
        for node in nodes:
            groups[node.args[1]].append(node)
        self._nodes = [node for group in groups.values() for node in group]
        self.inputs = [graph.input(node) for node in self._nodes]
        self._periods = Program.from_graph(list(groups), inputs)
        time = graph.input(("phase", *nodes))
        self._systems = []
        for period, group in groups.items():
            state = [graph.input(("integral", node)) for node in group]
            rates = graph.substitute(
                [x.args[0] / period for x in group], {graph.input(PHASE): time}
            )
            self._systems.append(System.from_graph(state, rates, time, inputs))

    def replace(self, nodes: Sequence[Node]) -> list[Node]:
        return self._graph.substitute(nodes, dict(zip(self._nodes, self.inputs, strict=True)))

    def bounded(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the means at each row of inputs and their errors; NaN where there is none."""
        values, errors = np.full((2, len(rows), len(self.inputs)), np.nan)
        for i, (row, periods) in enumerate(zip(rows, self._periods(rows), strict=True)):
            first = 0
            for system, period in zip(self._systems, periods, strict=True):
                place = slice(first, first := first + system.size)
                if period > 0:
                    with suppress(SolveError):
                        y = system.solve(np.zeros(system.size), period * _FRACTIONS, row, rtol=RTOL)
                        values[i, place], errors[i, place] = y[-1], RTOL * np.abs(y).max(axis=0)
        return values, errors

    def precise(self, values: Sequence[Any], digits: int) -> list[Any]:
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
