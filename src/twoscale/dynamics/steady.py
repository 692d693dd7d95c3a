"""The linear stability of an equilibrium that is known to so many digits."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan, sin

import mpmath
import numpy as np

from twoscale.dynamics import spectrum
from twoscale.dynamics.roots import Precise, Roots
from twoscale.dynamics.stability import CLEAR, ROUNDING
from twoscale.dynamics.vector_field import Floats, agree
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.policy import STEERING_EPS

# A slope that changes by this fraction within the last digits of the state has a kink there.
KINK = 1e-15


@dataclass(frozen=True)
class Steady:
    """An equilibrium. `side` is the sign of `rate`, the largest real part of an eigenvalue.

    It is 0 if the linear terms leave stability open. At a `multiple` root the Jacobian is singular.
    `distance` says how near the nearest mode is to neutral, from 0 to about 1.
    """

    state: tuple[mpmath.mpf, ...]
    # Those of the state that are right.
    digits: int
    side: int
    rate: float
    multiple: bool = False
    distance: float = 0.0


def classified(
    roots: Roots, point: Point, eps: float, state: Precise, digits: int, *, again: bool = False
) -> Steady:
    """Read the stability of a state that has so many digits; `again` shuns doubles."""
    if not roots.free:
        return Steady(tuple(state), digits, -1, -inf, distance=1.0)
    rate, distance = estimate(roots, point, eps, state.astype(float))
    if distance > CLEAR and roots.smooth and not (again or roots.field.has_eps):
        return Steady(tuple(state), digits, int(np.sign(rate)), rate, distance=distance)
    most = roots.digits
    with mpmath.workdps(most + GUARD_DIGITS):
        error = mpmath.mpf(10) ** (GUARD_DIGITS // 2 - digits)
        # Irregular weights, so that the errors do not cancel where the entries do.
        weights = np.array([sin(k * k + 1) for k in range(len(state) ** 2)])
        step = error * state * weights[: len(state)]
        inward = (state == 0) * error * np.abs(weights[: len(state)])
        matrix = roots.precise_matrix(point, eps, state, most + GUARD_DIGITS)
        beside = [
            roots.precise_matrix(point, eps, state + inward + way * step, most)
            for way in ((1,) if roots.smooth else (1, -1))
        ]
        if not all(_is_continuous(matrix, other) for other in beside):
            return Steady(tuple(state), digits, 0, nan)
        perturbed = beside[0] * (1 + error * weights[: matrix.size].reshape(matrix.shape))
        side = spectrum.abscissa_sign(matrix.tolist(), perturbed.tolist())
        singular = not agree(
            *(spectrum.characteristic(m.tolist())[-1] for m in (perturbed, matrix))
        )
        if side and (again or distance <= CLEAR or rate * side <= 0):
            rate = float(spectrum.precise_abscissa(matrix.tolist()))
    return Steady(tuple(state), digits, side, rate if side else 0.0, singular, distance)


def estimate(roots: Roots, point: Point, eps: float, state: Floats) -> tuple[float, float]:
    """Return the `rate` and the `distance` of a Steady, in doubles."""
    matrix, errors = roots.bounded_matrix(point, max(eps, STEERING_EPS), state)
    if not (matrix.size and np.isfinite([matrix, errors]).all()):
        return nan, 0.0
    parts, fractions = spectrum.eigenvalues(matrix, errors)
    resolved = np.abs(parts).min() > ROUNDING * np.abs(matrix).max()
    return float(parts.max()), float(np.abs(fractions).min()) * bool(resolved)


def _is_continuous(matrix: Precise, beside: Precise) -> bool:
    if not all(map(mpmath.isfinite, [*matrix.flat, *beside.flat])):
        return False
    jumps, sizes = (np.abs(m).max(axis=1) for m in (matrix - beside, matrix))
    return bool((jumps <= KINK * (1 + sizes)).all())
