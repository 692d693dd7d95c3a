"""The fast part g as a function of the fast variables: its roots and eigenvalues, in doubles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.dynamics.roots import newton
from twoscale.expr.cramer import eigenvalues
from twoscale.ode.precision import Array, Precision
from twoscale.ode.program import Program
from twoscale.policy import CONFIRMING_DIGITS, NEUTRAL

ROUNDING = float(np.finfo(float).eps)
NEWTON_STEPS = 40
# A layer this near a root, for the distance it has come, is decided by the Jacobian there...
NEAR = 1e-6
# ...if the rate of attraction differs by less than this fraction between the two.
SAME_RATE = 0.1
# Extra e-foldings for each power of tau that may stand before the decaying exponential.
FOLDS_A_POWER = 2
# A first-order bound on rounding is taken this many times.
SAFETY = 100
# The factors by which a growing state is scaled, to see whether its growth ends further out.
RAY = np.geomspace(1, 1e300, 601)


def transverse(values: Array, dimension: int) -> Array:
    """Return the eigenvalues on a manifold of equilibria, without its own zeros."""
    if not dimension:
        return values
    return np.take_along_axis(values, np.abs(values).argsort()[..., dimension:], axis=-1)


@dataclass(frozen=True)
class AttractingRoot:
    """A root that attracts at `rate`. The layer is near it after `tau`, and spans `scale`."""

    root: Array
    rate: float
    tau: float
    scale: Array

    def after(self, digits: int, powers: int) -> float:
        """Return the further time in which tau^powers exp(-rate tau) falls below the digits."""
        return float((digits * np.log(10) + np.log(NEAR) + FOLDS_A_POWER * powers) / self.rate)


@dataclass(frozen=True)
class FastField:
    """g as a function of y, with t and the slow variables held. Roots are those at tau = far.

    In non-standard form the roots form a manifold, and y begins with its `dimension` coordinates.
    """

    # (*fixed, tau, *y) -> g, then its Jacobian by rows.
    program: Program
    fixed: Array
    far: float
    blocks: Sequence[Sequence[int]]
    names: Sequence[sp.Symbol]
    t: float
    dimension: int = 0

    def _inputs(self, tau: float, y: Array) -> Array:
        return np.concatenate([self.fixed, [tau], y])

    def rates(self, tau: float, y: Array) -> Array:
        return self.program(self._inputs(tau, y))[: len(y)]

    def jacobian(self, y: Array, tau: float | None = None) -> Array:
        values = self.program(self._inputs(self.far if tau is None else tau, y))
        return values[len(y) :].reshape(len(y), len(y))

    def eigenvalues(self, y: Array) -> Array:
        """Return the eigenvalues across the roots. A real part that is only rounding is 0."""
        matrix = self.jacobian(y)
        found = [eigenvalues(matrix, [block]) for block in self.blocks]
        values = np.concatenate(
            [
                np.where(abs(v) <= noise, 0, np.where(abs(v.real) <= noise, 1j * v.imag, v))
                for v in found
                for noise in [NEUTRAL * abs(v).max()]
            ]
        )
        return transverse(values, self.dimension)

    def _bounded(self, y: Array) -> tuple[Array, Array, Array]:
        """Return g, its Jacobian, and how far from 0 rounding alone can leave g."""
        m = len(y)
        values, bounds = self.program.bounded(self._inputs(self.far, y))
        matrix = values[m:].reshape(m, m)
        return values[:m], matrix, bounds[:m] + ROUNDING * (np.abs(matrix) @ np.abs(y))

    def rounding(self, y: Array) -> Array:
        return self._bounded(y)[2]

    def at_rest(self, y: Array) -> bool:
        g, _, noise = self._bounded(y)
        return bool((np.abs(g) <= noise).all())

    def root_near(self, y: Array, scale: Array) -> Array | None:
        """Return the root that Newton's method finds from y, with its coordinates held."""
        at_rest, steps, k = False, count(1), self.dimension

        def correction(y: Array) -> Array | None:
            nonlocal at_rest
            g, matrix, noise = self._bounded(y)
            at_rest = bool((np.abs(g) <= noise)[k:].all())
            try:
                step = np.concatenate([np.zeros(k), np.linalg.solve(matrix[k:, k:], g[k:])])
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(step).all():
                return None
            # What is left of a component that cancels is rounding; an exact 0 keeps solves short.
            return np.where(np.abs(y - step) < NEUTRAL * np.abs(step), y, step)

        def converged(y: Array, step: Array) -> bool:
            last = next(steps) == NEWTON_STEPS
            allowed = NEUTRAL * np.maximum(scale, np.abs(y)) if last else 4 * ROUNDING * np.abs(y)
            return at_rest or bool((np.abs(step) <= allowed).all())

        root = newton(correction, y, converged=converged, steps=NEWTON_STEPS)
        if root is None or not k:
            return root
        g, matrix, noise = self._bounded(root)
        allowed = noise + np.abs(matrix) @ self._doubt(root)
        return root if (np.abs(g) <= SAFETY * allowed)[:k].all() else None

    def _doubt(self, root: Array) -> Array:
        """Return how far rounding may put a root from its place."""
        k, (_, matrix, noise) = self.dimension, self._bounded(root)
        return np.concatenate([np.zeros(k), np.abs(np.linalg.inv(matrix[k:, k:])) @ noise[k:]])

    def keeps_growing(self, tau: float, y: Array, growing: NDArray[np.bool_]) -> bool:
        """Whether the rates of the growing variables keep their signs when these are scaled up.

        Growth by any factor may yet end, as at a carrying capacity, so it is no witness by itself.
        """
        precision = Precision(CONFIRMING_DIGITS)
        state, fixed = precision.array(y), precision.array([*self.fixed, tau])
        with precision.context():
            ray = np.where(growing, RAY[:, None], 1) * state
            rates = precision.run(self.program, fixed, ray)[:, : len(y)][:, growing]
            outward = rates[0] * state[growing] > 0
            return bool(outward.any() and not (rates * rates[0] < 0).any())

    def only_root(self, y: Array) -> AttractingRoot | None:
        """Return the root of a linear field if it attracts, for then it attracts every start."""
        rate = -self.eigenvalues(y).real.max()
        root = self.root_near(np.zeros_like(y), np.abs(y)) if rate > 0 else None
        if root is None:
            return None
        return AttractingRoot(root, rate, -np.log(NEAR) / rate, np.maximum(np.abs(y), np.abs(root)))

    def is_simple(self, root: Array, y: Array) -> bool:
        """Whether the slowest rate is the same at y, and wherever rounding may put the root."""
        states = root, y, root + SAFETY * self._doubt(root)
        rate, *others = (self.eigenvalues(z).real.max() for z in states)
        return all(abs(other - rate) <= SAME_RATE * abs(rate) for other in others)
