"""A system of equations laid out for the integrators: rates, Jacobian, and what to watch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twoscale.expr.graph import Node, dependents
from twoscale.expr.perturb import perturb
from twoscale.expr.program import GraphProgram
from twoscale.expr.rewrite import cofactor, compensated
from twoscale.expr.tape import Floats, Indices, Tape
from twoscale.ode.control import LOG_THRESHOLD
from twoscale.ode.events.switches import Switches


@dataclass(frozen=True)
class Total:
    """A constant combination of the state, and its rate with the fast terms already cancelled."""

    weights: Sequence[Node]
    rate: Node


class Layout(NamedTuple):
    """The tape as arrays. Registers start with time, the state, the modes and the parameters.

    The rows of the rates are the variables' and then the totals'. The Jacobian has those rows and
    then one for each watched argument, of which the first are the switches.
    """

    initial: Floats
    setup: Indices
    rate_code: Indices
    rates: Indices
    slope_code: Indices
    # A row (register, row, column) for each entry of the Jacobian that is not zero.
    slopes: Indices
    watch_code: Indices
    # A row (register, kind) for each watched argument.
    watched: Indices
    # The registers of the totals' weights, a row for each total.
    weights: Indices
    # The order in which Newton's linear systems eliminate the variables.
    elimination: Indices
    switches: int
    constraints: int


def _minimum_degree(entries: Sequence[tuple[int, int, int]], n: int) -> Indices:
    """Order the variables so that elimination fills in little (Markowitz, Manage. Sci. 3, 1957)."""
    pattern, left = np.eye(n, dtype=bool), np.ones(n, dtype=bool)
    for _, i, j in entries:
        pattern[i if i < n else j, j] = True
    order = []
    for _ in range(n):
        fill = (pattern.sum(axis=0) - 1) * (pattern.sum(axis=1) - 1)
        order.append(k := np.where(left, fill, n * n).argmin())
        pattern |= np.outer(pattern[:, k], pattern[k])
        pattern[k] = pattern[:, k] = left[k] = False
    return np.array(order, dtype=np.uint32)


@dataclass(frozen=True)
class Equations:
    """state' = rates, as nodes without means."""

    state: Sequence[Node]
    rates: Sequence[Node]
    time: Node
    parameters: Sequence[Node]
    totals: Sequence[Total] = ()
    # If not 0, the totals are constraints 0 = rate that tie this many last variables to the rest.
    constraints: int = 0
    # The relative amount by which every operation is perturbed, to test the effect of rounding.
    perturbation: Fraction = Fraction(0)

    @property
    def nodes(self) -> list[Node]:
        return [*self.rates, *(x for total in self.totals for x in (*total.weights, total.rate))]

    def mapped(self, change: Callable[[Sequence[Node]], list[Node]]) -> Equations:
        """Return the equations with a change applied to the rates and the totals."""
        totals = [Total(change(t.weights), *change([t.rate])) for t in self.totals]
        return replace(self, rates=change(self.rates), totals=totals)

    @cached_property
    def compiled(self) -> tuple[Tape, Layout]:
        """The rates, their Jacobian and the event functions as one tape, with modes locked."""
        graph, moving = self.time.graph, [self.time, *self.state]
        found = Switches([*self.rates, *(total.rate for total in self.totals)], moving)
        rows = [*found.rates, *found.watched]
        entries = [
            (node, i, j)
            for i, row in enumerate(graph.jacobian(rows, self.state))
            for j, node in enumerate(row)
            if not node.is_zero
        ]
        varying = [*moving, *found.modes]
        changing = dependents(found.rates, varying)
        rates = [compensated(rate, changing) for rate in found.rates]
        slopes = [node for node, _, _ in entries]
        weights = [w for total in self.totals for w in total.weights]
        tape = Tape([*varying, *self.parameters], varying, rates, slopes, found.watched, weights)
        tape = perturb(tape, self.perturbation) if self.perturbation else tape
        places = [(tape.register[node], i, j) for node, i, j in entries]
        watched = list(zip(tape.outputs[2], found.kinds, strict=True))
        return tape, Layout(
            initial=tape.initial,
            setup=tape.setup,
            rate_code=tape.code[0],
            rates=tape.outputs[0],
            slope_code=tape.code[1],
            slopes=np.array(places, dtype=np.uint32).reshape(-1, 3),
            watch_code=tape.code[2],
            watched=np.array(watched, dtype=np.uint32).reshape(-1, 2),
            weights=tape.outputs[3].reshape(len(self.totals), len(self.state)),
            elimination=_minimum_degree(places, len(self.state)),
            switches=len(found.modes),
            constraints=self.constraints,
        )

    @cached_property
    def jacobian(self) -> GraphProgram:
        """The Jacobian, row by row, as a function of the parameters, time and the state."""
        rows = self.time.graph.jacobian(self.rates, self.state)
        inputs = [*self.parameters, self.time, *self.state]
        return GraphProgram([x for row in rows for x in row], inputs)

    @cached_property
    def log_thresholds(self) -> Floats:
        """The fraction of its start at which each variable moves to logarithms; 0 if it cannot."""
        return np.array([LOG_THRESHOLD * (i in self.growth_rates) for i in range(len(self.state))])

    @cached_property
    def growth_rates(self) -> dict[int, Node]:
        """The rate over the variable, for each variable that is a factor of its own rate."""
        found = enumerate(map(cofactor, self.rates, self.state))
        return {i: rate for i, rate in found if rate is not None}

    @cached_property
    def _sums(self) -> list[Node]:
        pairs = (zip(total.weights, self.state, strict=True) for total in self.totals)
        return [sum((w * x for w, x in terms), self.time.graph.zero) for terms in pairs]

    @cached_property
    def total_values(self) -> GraphProgram:
        """The totals as a function of the state and the parameters."""
        return GraphProgram(self._sums, [*self.state, *self.parameters])

    @cached_property
    def logarithmic(self) -> Equations:
        """The equations for u, where x = x(0) exp(u), for the variables in `growth_rates`.

        In u, decaying to 1e-400 costs nothing. Their initial values are further parameters. The
        totals, which are no longer linear, become further variables tied by constraints.
        """
        graph = self.time.graph
        starts = {i: graph.input(("start", self.state[i])) for i in self.growth_rates}
        changes = {
            self.state[i]: graph.apply("gate", start, graph.apply("exp", self.state[i]))
            for i, start in starts.items()
        }
        extras = [graph.input(("total", x)) for x in self._sums]
        rates = [self.growth_rates.get(i, rate) for i, rate in enumerate(self.rates)]
        weights = [graph.zero] * (len(self.state) + len(extras))
        changed = replace(
            self,
            state=[*self.state, *extras],
            rates=[*rates, *(total.rate for total in self.totals)],
            parameters=[*self.parameters, *starts.values()],
            totals=[Total(weights, a - b) for a, b in zip(extras, self._sums, strict=True)],
            constraints=len(extras),
        )
        return changed.mapped(lambda nodes: graph.substitute(nodes, changes))
