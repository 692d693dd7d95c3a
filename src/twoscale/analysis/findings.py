"""The parts of an analysis, each under its own time limit, so that one failure costs no other."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import mpmath
import sympy as sp

from twoscale.analysis.diagram import Diagram
from twoscale.analysis.threshold import Threshold, threshold
from twoscale.budget import within
from twoscale.dynamics.centre_manifold import CentreManifold
from twoscale.dynamics.equilibria import Census, Equilibria, Steady
from twoscale.dynamics.residual import Residual, exact_terms
from twoscale.dynamics.stability import Linearisation, conservation_laws
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.split import conserved
from twoscale.model.symbols import exact
from twoscale.policy import SMALL_EPS
from twoscale.reduction.r0.derive import Reproduction, reproduction
from twoscale.reduction.r0.sensitivity import elasticities

T = TypeVar("T")

# Processor seconds for a part. R0 has limits for its own steps, and the rest hangs on it.
SECONDS, R0_SECONDS = 4.0, 60.0
# A neutral equilibrium is tried as a fraction with a denominator up to this.
DENOMINATOR = 10**6


class Findings:
    """What is derived at the nominal values. For a part that is None, `reasons` says why."""

    def __init__(
        self, model: Model, infected: Sequence[sp.Symbol] = (), parameter: sp.Symbol | None = None
    ) -> None:
        self.model, self.point, self.reasons = model, Point(model.domain), dict[str, str]()
        # A range plays no part, so a rate that is nominally 0 may add a conservation law.
        nominal = {q.name: self.point.exact[q.symbol] for q in model.domain.ranged}
        self.field = VectorField(model, model.domain, nominal)
        self.laws = self._part("conservation_laws", self._laws, SECONDS)
        self.reproduction = self._part(
            "r0", lambda: reproduction(model, self.point, infected), R0_SECONDS
        )
        self.elasticities = self._part("sensitivity", self._elasticities, SECONDS)
        self.census = self._part("equilibria", self._census, 3 * SECONDS)
        self.threshold = self._part("bifurcation", lambda: self._threshold(parameter), SECONDS)

    @cached_property
    def diagram(self) -> Diagram | None:
        if (found := self.threshold) is None:
            return None
        return self._part("diagram", lambda: Diagram(found), 3 * SECONDS)

    def _part(self, name: str, step: Callable[[], T], seconds: float) -> T | None:
        try:
            if (found := within(seconds, step)) is not None:
                return found
            self.reasons[name] = f"it takes more than the limit of {seconds:g} seconds"
        except (ReductionError, SolveError) as error:
            self.reasons[name] = str(error)
        return None

    def _laws(self) -> list[sp.Expr]:
        """Totals such as the population come first: their weights hold no parameter."""
        state, laws = self.model.variables, conservation_laws(self.field)
        if laws.rows > 1:
            constants = self.model.domain.symbols
            rates = [*map(bare, self.model.rhs), *(sp.S.Zero for _ in constants)]
            totals = [row[: len(state)] for row in conserved([*state, *constants], rates)]
            laws = sp.Matrix([*filter(any, totals), *laws.tolist()])
            laws = laws[list(laws.T.rref()[1]), :]
        return list(laws * sp.Matrix(state))

    def _r0(self) -> Reproduction:
        if self.reproduction is None:
            raise ReductionError("there is no R0")
        return self.reproduction

    def _elasticities(self) -> dict[str, float]:
        if not self._r0().number > 0:
            raise ReductionError("R0 is 0, so it has no relative changes")
        return elasticities(self._r0())

    def _threshold(self, parameter: sp.Symbol | None) -> Threshold:
        # In the model of R0, rates such as 0/0 are continued to the disease-free state.
        field = replace(self.field, model=self._r0().model)
        return threshold(field, self._r0(), self.elasticities or {}, parameter)

    def _census(self) -> Census:
        equilibria = Equilibria(self.field)
        census = within(SECONDS / 2, lambda: equilibria.at(self.point, SMALL_EPS))
        if census is None:
            census = equilibria.numerical(self.point, SMALL_EPS, "exact elimination takes too long")
        states = sorted(map(self._decided, census.states), key=self._rank)
        return replace(census, states=tuple(states))

    def _rank(self, steady: Steady) -> tuple[bool, float]:
        """With an R0, states come by their amount of infection, and those below 0 come last."""
        if self.reproduction is None:
            return False, 0
        state = dict(zip(self.model.variables, steady.state, strict=True))
        return min(steady.state) < 0, sum(state[x] for x in self.reproduction.infected)

    def _decided(self, steady: Steady) -> Steady:
        """Where the linear terms are neutral at a rational state, ask the centre manifold."""
        if steady.side:
            return steady
        near = (Fraction(mpmath.nstr(x, 30)).limit_denominator(DENOMINATOR) for x in steady.state)
        state = [exact(x) for x in near]
        if any(abs(x - y) > 1e-25 * abs(x) for x, y in zip(steady.state, state, strict=True)):
            return steady

        def side() -> int:
            with suppress(SolveError):
                if not Residual(self.field, exact_terms(self.field, state)).defect(self.point):
                    linear = Linearisation.on_level_set(self.field, state)
                    return CentreManifold(linear).classify(self.point).side
            return 0

        return replace(steady, side=within(SECONDS / 4, side) or 0)
