"""Other equilibria with the same conserved totals, by Newton's method."""

from __future__ import annotations

import mpmath
import numpy as np

from twoscale.checks.dynamics.flow import SMALL_EPS, Floats, Formulas
from twoscale.checks.dynamics.linear import STEERING_EPS, Linearisation
from twoscale.model.point import Point

# At a double root each step gains one bit.
STEPS, PRECISE_STEPS = 40, 200
# Where a term of order eps^4 has removed a double root, the steps stay longer than this.
CONVERGED = 1e-50


class Roots:
    def __init__(self, linear: Linearisation) -> None:
        self.linear, flow = linear, linear.flow
        self.rates = Formulas(flow, (flow.rhs[i] for i in linear.free))
        self.basis = Formulas(flow, linear.basis)

    def near(self, point: Point, x: Floats) -> Floats | None:
        """Return the equilibrium that Newton's method reaches in doubles."""
        n = self.linear.size
        basis, size = self.basis(point, STEERING_EPS).reshape(-1, n), np.abs(x)
        for _ in range(STEPS):
            slopes = self.linear.anywhere(point, STEERING_EPS, 0.0, x).reshape(n, n)
            try:
                step = basis @ np.linalg.solve(slopes, self.rates(point, STEERING_EPS, 0.0, x))
            except np.linalg.LinAlgError:
                return None
            x = np.where(np.abs(x - step) < 1e-20 * size, 0.0, x - step)
            if not np.isfinite(x).all():
                return None
            if (np.abs(step) <= 1e-8 * np.abs(x)).all():
                return x
        return None

    def polished(self, point: Point, guess: Floats) -> Floats | None:
        """Return the equilibrium near the guess for small eps, from Newton at high precision."""
        linear = self.linear
        with mpmath.workdps(linear.digits):
            basis = mpmath.matrix(linear.square(self.basis.precise(point, SMALL_EPS)))
            x = mpmath.matrix(guess.tolist())
            for _ in range(PRECISE_STEPS):
                slopes = mpmath.matrix(
                    linear.square(linear.anywhere.precise(point, SMALL_EPS, 0, x))
                )
                try:
                    step = basis * mpmath.lu_solve(
                        slopes, self.rates.precise(point, SMALL_EPS, 0, x)
                    )
                except (ZeroDivisionError, TypeError):
                    return None
                x -= step
                if mpmath.norm(step) < CONVERGED:
                    return np.array([float(v) if abs(v) > 1e5 * CONVERGED else 0.0 for v in x])
        return None
