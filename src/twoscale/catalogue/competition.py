"""Strains that compete for one pool of hosts, with periodic rates.

    I_j' = (growth_j(t) - crowding_j(t) * sum(I)) * I_j

This is the reduced system of the multistrain paper, and with one strain that of the refuge paper.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twoscale.catalogue.routes import DOUBLES, solve_scaled, within_noise
from twoscale.errors import SolveError
from twoscale.expr.graph import Node
from twoscale.expr.tape import Floats
from twoscale.ode.precision import Precision
from twoscale.ode.system import System
from twoscale.plots import Plot, Series
from twoscale.search.trial import Trial

# Sampled times in a period.
GRID = 64
# A strain has settled when its logarithm changes by less than this in a period, and has died out
# when it is below this fraction of the population and falling. The solver's error is below it.
SETTLED = 1e-9
# With a contraction of 1% a period, a settled strain is within 1e-7 of its limit.
NEAR = 1e-6
# Enough for R within 5% of 1 at the slowest rates that are drawn.
MOST_PERIODS = 4000


@dataclass(frozen=True, eq=False)
class Competition:
    """The system, with its rates as functions of `time` and `parameters`."""

    growth: Sequence[Node]
    crowding: Sequence[Node]
    time: Node
    parameters: Sequence[Node]

    @cached_property
    def logarithmic(self) -> System:
        """The system for log(I_j/I_j(0)), since losers sink below any tolerance."""
        graph, strains = self.time.graph, range(len(self.growth))
        logs = [graph.input(("log", j)) for j in strains]
        start = [graph.input(("start", j)) for j in strains]
        # An absent strain stays absent, however large its logarithm grows.
        sizes = [graph.apply("gate", start[j], graph.apply("exp", logs[j])) for j in strains]
        rhs = [self.growth[j] - self.crowding[j] * sum(sizes) for j in strains]
        return System.from_graph(logs, rhs, self.time, [*self.parameters, *start])

    @cached_property
    def linear(self) -> System:
        """The integral of the first strain's growth, and u' = crowding - growth*u for u = 1/I."""
        integral, u = (self.time.graph.input(key) for key in ("integral", "reciprocal"))
        rhs = [self.growth[0], self.crowding[0] - self.growth[0] * u]
        return System.from_graph([integral, u], rhs, self.time, self.parameters)


@dataclass(frozen=True)
class Late:
    """The period, counted from 0, in which the strains had settled, and their sizes in it."""

    periods: int
    sizes: Floats


@dataclass(frozen=True)
class CompetitionProblem:
    """A competition with values for its parameters. Sizes are fractions of the population."""

    competition: Competition
    parameters: Floats
    start: Floats
    period: float
    precision: Precision = DOUBLES

    def grid(self, periods: int = 0) -> Floats:
        """Return the sampled times of one period, with both ends."""
        return self.period * (periods + np.arange(GRID + 1) / GRID)

    def logs(self, times: Floats, logs: Floats | None = None) -> Floats:
        """Return log(I_j/I_j(0)), going on from `logs` after whole periods."""
        first = np.zeros(len(self.start)) if logs is None else logs
        parameters = np.concatenate([self.parameters, self.start])
        return solve_scaled(self.precision, self.competition.logarithmic, first, times, parameters)

    def sizes(self, logs: Floats) -> Floats:
        sizes: Floats = self.start * np.exp(np.where(self.start > 0, logs, 0.0))
        return sizes

    def orbit(self) -> Floats:
        """Return the first strain's periodic solution on the grid, from Bernoulli's closed form.

        Alone, u = 1/I obeys a linear equation, which has exactly one periodic solution. That is
        positive if the mean growth is.
        """
        solved = solve_scaled(
            self.precision, self.competition.linear, [0, 0], self.grid(), self.parameters
        )
        integral, u = solved.T
        # At the threshold this is 0, and so is the orbit.
        gain = -np.expm1(-integral[-1])
        orbit: Floats = gain / (u * gain + np.exp(-integral) * u[-1])
        return orbit

    def settle(self, most: int = MOST_PERIODS) -> Late | None:
        """Go on until every strain is periodic or has died out; None after `most` periods.

        The way there is found in doubles. A higher precision repeats the last period, and so
        confirms that solutions do settle in that state.
        """
        done, logs, quick = 0, None, replace(self, precision=DOUBLES)
        while done < most:
            stride = 2 + done // 8
            path = quick.logs(self.grid(stride - 1), logs)
            if self.precision != DOUBLES and self._settled(path):
                path = self.logs(self.grid(), path[0])
            done, logs = done + stride, path[-1]
            if self._settled(path):
                return Late(done - 1, self.sizes(path))
        return None

    def _settled(self, path: Floats) -> bool:
        change = path[-1] - path[0]
        gone = (self.start == 0) | ((self.sizes(path).max(axis=0) < SETTLED) & (change < 0))
        return bool(np.all(gone | (abs(change) < SETTLED)))

    def late(self) -> Late:
        if (late := self.settle()) is None:
            raise SolveError(f"the strains have not settled after {MOST_PERIODS} periods")
        return late

    def limit(self, survives: bool) -> Floats:
        """Return the state with no strain, or with the first alone on its orbit, on the grid."""
        sizes = np.zeros((GRID + 1, len(self.start)))
        if survives:
            sizes[:, 0] = self.orbit()
        return sizes


def reaches(problem: CompetitionProblem, survives: bool) -> Trial:
    """Judge whether all strains die out, save the first if it `survives`."""
    late, limit = problem.late(), problem.limit(survives)
    distance = float(abs(late.sizes - limit).max())
    goal = "the first strain's periodic solution" if survives else "the disease-free state"
    trial = within_noise(distance, NEAR, f"the distance of the settled solution from {goal}")
    return replace(
        trial,
        evidence={**trial.evidence, "late_means": late.sizes[1:].mean(axis=0).round(6).tolist()},
        plots=lambda: [_plot(problem.grid(late.periods), late.sizes, limit)],
    )


def _plot(times: Floats, sizes: Floats, limit: Floats) -> Plot:
    series = [Series(f"strain {j}", times, size) for j, size in enumerate(sizes.T, 1)]
    series.append(Series("claimed limit of strain 1", times, limit[:, 0], "dashed"))
    return Plot("The last period", "t", "fraction of the population", tuple(series))
