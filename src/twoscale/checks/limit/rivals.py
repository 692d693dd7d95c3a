"""Draws that start beside an equilibrium at which a `limit` claim is false."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from twoscale.dynamics import other_equilibria
from twoscale.dynamics.other_equilibria import SAME
from twoscale.dynamics.roots import Roots
from twoscale.dynamics.spectrum import spectral_abscissa
from twoscale.dynamics.vector_field import Floats
from twoscale.model.point import Point
from twoscale.policy import STEERING_EPS
from twoscale.search.sampler import Sampler
from twoscale.verdict import Settings


class Rivals:
    """With no `targets` the observed formulas are to persist; with neither, a cycle is claimed."""

    def __init__(
        self, roots: Roots, observed: Sequence[sp.Expr], targets: Sequence[sp.Expr]
    ) -> None:
        self.roots, field = roots, roots.field
        self.persists = bool(observed and not targets)
        pairs = zip(observed, targets or [sp.S.Zero] * len(observed), strict=True)
        finite = {x: e for x, e in pairs if not e.is_infinite}
        self.unbounded = len(finite) < len(observed)
        self.sides = field.formulas([*finite, *finite.values()])
        self.stated = np.array([x in finite for x in field.variables])
        starts = zip(field.variables, field.model.initial_symbols, strict=True)
        self.guess = field.formulas(finite.get(x, start) for x, start in starts)
        self.laws = field.formulas(roots.conserved)

    def draws(self, settings: Settings) -> Iterator[Point]:
        sampler = Sampler(self.roots.field.domain, settings.seed)
        return other_equilibria.candidates(
            sampler, self.roots, self._places, settings.examples, self._contradicting
        )

    def _places(self, points: list[Point]) -> Floats:
        """Return equilibria near the stated values, or near 0 for those that are to persist."""
        guesses = np.array([self._start(point) for point in points])
        found = self.roots.near(points, guesses)
        return np.where(np.isnan(found), guesses, found)

    def _start(self, point: Point) -> Floats:
        """The variables that the claim leaves open keep the conserved totals."""
        start = point.take(self.roots.field.model.initial_symbols)
        guess = self.guess(point, STEERING_EPS, 0.0, start)
        laws = self.laws(point, STEERING_EPS).reshape(-1, len(start))
        if len(laws) and np.isfinite([*guess, *laws.flat]).all():
            guess[~self.stated] += np.linalg.pinv(laws[:, ~self.stated]) @ laws @ (start - guess)
        return guess

    def _contradicting(self, point: Point, states: Floats) -> Floats:
        if self.unbounded or np.isnan(states).all():
            return states
        if not self.sides.expressions:
            # A cycle goes round an unstable equilibrium, which no other solution reaches.
            wrong = spectral_abscissa(self.roots.matrices([point], states)[0]) < 0
        else:
            values = self.sides(point, STEERING_EPS, np.zeros(len(states)), states)
            found, stated = np.split(values, 2, axis=1)
            equal = np.isclose(found, stated, rtol=100 * SAME, atol=0)
            wrong = np.asarray(equal.any(axis=1) if self.persists else ~equal.all(axis=1))
        return np.where(wrong[:, None], states, np.nan)
