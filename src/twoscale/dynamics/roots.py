"""Newton's method, and the equilibria that it finds on a level set of the conservation laws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import mpmath
import numpy as np
from numpy.typing import NDArray

from twoscale.dynamics import spectrum
from twoscale.dynamics.stability import conservation_laws, jacobian, level_set
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.model.point import Point
from twoscale.model.smoothness import is_smooth
from twoscale.policy import DIGITS_PER_VARIABLE, SMALL_EPS, STEERING_EPS

Vector = TypeVar("Vector", bound=NDArray[Any])
# An array of mpmath numbers.
Precise = NDArray[np.object_]

# A root of multiplicity m gains log2(m/(m - 1)) bits a step; the precise steps reach m = 9.
STEPS, PRECISE_STEPS = 40, 1000
# At high precision, so many steps that are no shorter than the last mean that there is no root.
SETBACKS = 20
# In doubles the last step is below this fraction of each variable, and leaves about its square.
RESOLVED = 1e-8
# A variable that has fallen to this fraction of its start is 0.
VANISHED = 1e-20
# Where a term of order eps^4 has removed a double root, the steps stay longer than this.
CONVERGED = 1e-50
# A variable or a growth rate below this, relative to its equation, is what Newton's method left.
LEFTOVER = 1e5 * CONVERGED


def newton(
    correction: Callable[[Vector], Vector | None],
    x: Vector,
    *,
    converged: Callable[[Vector, Vector], bool],
    steps: int,
) -> Vector | None:
    """Iterate x <- x - correction(x), where correction(x) solves f'(x) step = f(x) or is None.

    Return the first x with converged(x, step), or None. Any type of number will do.

    >>> newton(lambda x: (x * x - 2) / (2 * x), np.ones(1), steps=9,
    ...        converged=lambda x, step: abs(step).max() < 1e-12).round(6)
    array([1.414214])
    """
    for _ in range(steps):
        if (step := correction(x)) is None:
            return None
        x = x - step
        if converged(x, step):
            return x
    return None


def lu_step(matrix: Precise, f: Precise) -> Precise | None:
    """Solve matrix step = f at the working precision. Return None if singular or not finite."""
    if not all(map(mpmath.isfinite, [*matrix.flat, *f])):
        return None
    try:
        return np.array(list(mpmath.lu_solve(matrix.tolist(), f.tolist())))
    except (ZeroDivisionError, TypeError):
        return None


class Roots:
    """The zeros of a vector field. Each step stays on a level set of the conservation laws."""

    def __init__(self, field: VectorField) -> None:
        self.field, self.conserved = field, conservation_laws(field)
        self.free, basis = level_set(self.conserved)
        self.matrix, self.forced = jacobian(field), field.varies(field.rhs)
        self._terms = field.formulas([*field.rhs, *self.matrix, *basis])
        self.digits = self._terms.digits + DIGITS_PER_VARIABLE * len(self.free) * field.has_eps

    @cached_property
    def smooth(self) -> bool:
        return is_smooth(self.field.rhs, self.field.variables)

    def _split(self, values: Vector) -> tuple[Vector, Vector, Vector]:
        """Return the rates, their Jacobian and the basis of the level set, for each row."""
        n, rows = len(self.field.variables), values.shape[:-1]
        f, matrix, basis = np.split(values, [n, n + n * n], axis=-1)
        return f, matrix.reshape(*rows, n, n), basis.reshape(*rows, n, len(self.free))  # type: ignore[return-value]

    def linearised(
        self, point: Point, eps: float, times: Floats, states: Floats
    ) -> tuple[Floats, Floats]:
        """Return the whole Jacobian at each time and state, and the basis of the level set."""
        _, matrices, basis = self._split(self._terms(point, eps, times, states))
        return matrices, basis[0]

    def _batch(self, points: Sequence[Point], x: Floats) -> Callable[..., tuple[Floats, ...]]:
        """Return what gives the rates, Jacobian and basis on the level set, for chosen rows."""
        terms = self._terms
        fixed = np.array([[*p.take(terms.parameters), STEERING_EPS, 0.0] for p in points])
        fixed = np.repeat(fixed, len(x) // len(points), axis=0)

        def at(rows: NDArray[np.bool_], x: Floats) -> tuple[Floats, ...]:
            inputs = np.hstack([fixed[rows], x[rows]]) if terms.stateful else fixed[rows]
            f, matrix, basis = self._split(terms.program(inputs))
            return f[:, self.free], matrix[:, self.free] @ basis, basis

        return at

    def near(self, points: Sequence[Point], starts: Floats, avoid: Floats | None = None) -> Floats:
        """Return the equilibrium that each start leads to in doubles, or a row of NaN.

        Each point has equally many consecutive starts. A start is kept from its row of `avoid` by
        deflation: f is divided by the distance from it (Brown and Gearhart, Numer. Math. 16, 1971).
        """
        at, found = self._batch(points, starts), np.full(starts.shape, np.nan)
        live = np.asarray(np.isfinite(starts).all(axis=1))

        def correction(x: Floats) -> Floats:
            f, matrix, basis = at(live, x)
            singular = ~np.isfinite(np.linalg.slogdet(matrix)[1])
            matrix[singular], f[singular] = np.eye(len(self.free)), np.nan
            step = np.zeros(x.shape)
            step[live] = (basis @ np.linalg.solve(matrix, f[..., None]))[..., 0]
            if avoid is None:
                return step
            unit = np.maximum(np.abs(starts), np.abs(avoid)) + np.finfo(float).tiny
            away = (x - avoid) / unit
            toward = (away * step / unit).sum(axis=1) / (away * away).sum(axis=1)
            return np.asarray(step / (1 - toward[:, None]))

        def converged(x: Floats, step: Floats) -> bool:
            floor = VANISHED * np.abs(starts).max(axis=1, keepdims=True)
            vanished = (np.abs(x) <= floor) & (np.abs(step) <= floor)
            live[~np.isfinite(x).all(axis=1)] = False
            done = live & (vanished | (np.abs(step) <= RESOLVED * np.abs(x))).all(axis=1)
            found[done] = np.where(vanished, 0.0, x)[done]
            live[done] = False
            return not live.any()

        with np.errstate(all="ignore"):
            newton(correction, starts, converged=converged, steps=STEPS * bool(live.any()))
        return found

    def matrices(self, points: Sequence[Point], states: Floats) -> tuple[Floats, Floats]:
        """Return the Jacobian on the level set, and its basis, at each point's state. NaN is 0."""
        _, matrices, basis = self._batch(points, states)(np.ones(len(states), bool), states)
        return np.nan_to_num(matrices, posinf=0, neginf=0), basis

    def _precise(self, point: Point, eps: float, t: float, x: Precise) -> tuple[Precise, ...]:
        return self._split(np.array(self._terms.precise(point, eps, t, x, digits=self.digits)))

    def precise_rates(self, point: Point, eps: float, t: float, x: Precise) -> Precise:
        return self._precise(point, eps, t, x)[0]

    def on_level_set(self, point: Point, guess: Floats, eps: float) -> Precise:
        """Return the state with the guess's free coordinates and the point's conserved totals."""
        with mpmath.workdps(self.digits):
            start = np.array(point.precise(self.field.model.initial_symbols, self.digits))
            moved = start + self._precise(point, eps, 0.0, start)[2] @ (guess - start)[self.free]
        moved[self.free] = guess[self.free]
        return np.asarray(moved)

    def precise_matrix(self, point: Point, eps: float, x: Precise, digits: int) -> Precise:
        """Return the Jacobian on the level set."""
        _, matrix, basis = self._split(
            np.array(self._terms.precise(point, eps, 0.0, x, digits=digits))
        )
        return np.asarray(matrix[self.free] @ basis if self.conserved.rows else matrix)

    def bounded_matrix(self, point: Point, eps: float, x: Floats) -> tuple[Floats, Floats]:
        """Return the Jacobian on the level set in doubles, and bounds on its errors."""
        (_, matrix, basis), (_, errors, _) = map(
            self._split, self._terms.bounded(point, eps, 0.0, x)
        )
        return matrix[self.free] @ basis, errors[self.free] @ np.abs(basis)

    def polished(
        self, point: Point, guess: Floats | Precise, eps: float = SMALL_EPS, t: float = 0.0
    ) -> Precise | None:
        """Return the equilibrium near the guess, from Newton's method at high precision.

        Each equation is divided by its largest slope, so that no rate is too small to count.
        """
        last, setbacks = mpmath.inf, 0

        def correction(x: Precise) -> Precise | None:
            nonlocal last, setbacks
            f, matrix, basis = self._precise(point, eps, t, x)
            if all(rate == 0 for rate in f):
                return f
            f, matrix = f[self.free], matrix[self.free] @ basis
            if (step := _solve(matrix, f)) is None:
                return None
            length = np.abs(step).max()
            last, setbacks = length, setbacks + (length >= last)
            return basis @ step if setbacks < SETBACKS else None

        with mpmath.workdps(self.digits):
            start = np.array([mpmath.mpf(x) for x in guess.tolist()])
            return newton(
                correction,
                start,
                converged=lambda _, step: np.abs(step).max() < CONVERGED,
                steps=PRECISE_STEPS,
            )

    def repels(
        self, point: Point, eps: float, times: Floats, root: Precise, moving: NDArray[np.bool_]
    ) -> bool:
        """Whether the Jacobian's mean over the times has a growing mode in the moving variables."""
        with mpmath.workdps(self.digits):
            whole = np.sum([self._precise(point, eps, t, root)[1] for t in times.tolist()], axis=0)
            matrix = whole[moving][:, moving]
            if not (matrix.size and all(map(mpmath.isfinite, matrix.flat))):
                return False
            least = min(filter(None, np.abs(matrix).max(axis=1)), default=1)
            return spectrum.side(spectrum.characteristic(matrix.tolist()), LEFTOVER * least) > 0


def rounded(root: Precise) -> Floats:
    return np.array([float(x) if abs(x) > LEFTOVER else 0.0 for x in root])


def _solve(matrix: Precise, f: Precise) -> Precise | None:
    """Return a solution of matrix step = f, the shortest if there are many, or None."""
    if not all(map(mpmath.isfinite, [*matrix.flat, *f])):
        return None
    sizes = [max(map(abs, row)) or abs(rate) or 1 for row, rate in zip(matrix, f, strict=True)]
    a, b = matrix / np.array(sizes)[:, None], f / np.array(sizes)
    if (step := lu_step(a, b)) is not None:
        return step
    # Equilibria that form a curve: Levenberg's step goes to the nearest one.
    step = lu_step(a.T @ a + CONVERGED * np.eye(len(a)), a.T @ b)
    if step is None or mpmath.norm(a @ step - b) > max(mpmath.norm(b) / 2, CONVERGED**3):
        return None
    return step
