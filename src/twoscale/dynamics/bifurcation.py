"""How an equilibrium changes its stability at a critical value of one parameter.

Each question has two routes that share only the compiled rates. The spectrum is read from Routh's
table or from eigenvalues, and the direction from the centre manifold or by following the branch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.budget import checkpoint
from twoscale.dynamics import spectrum
from twoscale.dynamics.centre_manifold import MOST_DIGITS, MOST_DIGITS_WITH_MEANS, STEP_DECADES
from twoscale.dynamics.magnitude import GUARD_DIGITS, WIDEST, Magnitudes
from twoscale.dynamics.roots import Precise, lu_step, newton
from twoscale.dynamics.stability import conservation_laws, jacobian, level_set
from twoscale.dynamics.vector_field import VectorField, agree
from twoscale.errors import ReductionError, SolveError
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.symbols import Mean, differentiate
from twoscale.ode.formulas import Formulas

# The branch is looked for with digits that resolve these powers of its amplitude.
POWERS = (3, 12)
NEWTON_STEPS = 30


class Direction(StrEnum):
    """Where the branch of states >= 0 lies: forward is where the equilibrium is unstable."""

    FORWARD = "forward"
    BACKWARD = "backward"
    BOTH = "both"
    NONE = "none"


class Path(Protocol):
    """An equilibrium as a function of the parameter, at the working precision."""

    def critical(self) -> Any:
        """Return the critical value."""

    def state(self, value: Any) -> Precise:
        """Return the equilibrium at a value of the parameter."""


class Terms(NamedTuple):
    """The rates and their Jacobian on the level set of the conservation laws, and its basis."""

    rates: NDArray[Any]
    matrix: NDArray[Any]
    basis: NDArray[Any]


@dataclass(frozen=True)
class Coefficients:
    """The flow on the centre manifold is s' = a s^2/2 + b (parameter - critical) s + ...

    With J w = 0, v J = 0 and v w = 1, a = v f_xx(w, w) and b = v (dJ/dparameter) w (Castillo-Chavez
    and Song, Math. Biosci. Eng. 1, 2004, theorem 4.1). `direction` is None if a leaves it open.
    """

    a: float
    b: float
    w: tuple[float, ...]
    direction: Direction | None


class Family:
    """A vector field as a function of its state and of one parameter."""

    def __init__(self, field: VectorField, parameter: sp.Symbol) -> None:
        self.field, self.parameter, domain = field, parameter, field.domain
        self._following = domain.following(parameter)
        self.rhs = [self.written(f) for f in field.rhs]
        # With a range, the parameter stays a symbol in the conservation laws.
        own = domain.quantities[domain.position[parameter]]
        loose = domain.extend(replace(own, range=(own.value, own.value)))
        self.varied = VectorField(replace(field.model, rhs=tuple(self.rhs)), loose)
        if self.varied.varies(self.rhs):
            raise ReductionError("the rates change in time")
        self.laws = conservation_laws(self.varied)
        self.free, basis = level_set(self.laws)
        if not self.free:
            raise ReductionError("every variable is constant")
        self.slopes = jacobian(self.varied, self.free)
        rates = (bare(self.rhs[i]) for i in self.free)
        self.terms = self.formulas([*rates, *(self.slopes * basis), *basis])

    def written(self, e: sp.Expr) -> sp.Expr:
        """Return a formula in which the parameter enters only under its own name."""
        return replaced(e, self._following)

    def formulas(self, expressions: Sequence[sp.Expr], more: Sequence[sp.Symbol] = ()) -> Formulas:
        """Compile functions of (*state, parameter, *more)."""
        others = (s for s in self.field.domain.symbols if s != self.parameter)
        inputs = (*self.field.variables, self.parameter, *more)
        return Formulas(expressions, inputs, quantities=others)

    @cached_property
    def curvature(self) -> Formulas:
        """f_xx(w, w), as a function of (*state, parameter, *w)."""
        w = {x: sp.Dummy(real=True) for x in self.field.variables}
        along = self.slopes * sp.Matrix(list(w.values()))
        second = [sp.Add(*(differentiate(e, x) * w[x] for x in w if e.has(x))) for e in along]
        return self.formulas(second, list(w.values()))

    def split(self, values: Any) -> Terms:
        m = len(self.free)
        rates, matrix, basis = np.split(np.array(values), [m, m + m * m])
        return Terms(rates, matrix.reshape(m, m), basis.reshape(-1, m))

    def magnitudes(self, critical: sp.Expr, state: Sequence[sp.Expr]) -> Magnitudes:
        """Return the sizes of the terms at a critical value and the state there."""
        rates = (replaced(self.rhs[i], {self.parameter: critical}) for i in self.free)
        return Magnitudes(self.field, [*([f] for f in rates), [critical, *state]])


class Crossing:
    """One equilibrium near its critical value, at one draw and one eps.

    The terms of the rates lie within `span` decades, which sets the digits. A number counts as
    other than 0 if two precisions agree on it. Methods raise SolveError if they cannot decide.
    """

    def __init__(self, family: Family, path: Path, point: Point, eps: float, span: float) -> None:
        if span >= WIDEST:
            raise SolveError("the bifurcation hangs on terms too small to be resolved")
        self.family, self.path, self.point, self.eps = family, path, point, eps
        self.decades = STEP_DECADES + round(2 * span)
        self.digits = 2 * self.decades

    def at(self, x: Precise, value: Any) -> Terms:
        checkpoint()
        found = self.family.terms.precise(
            self.point, self.eps, 0, [*x, value], digits=mpmath.mp.dps
        )
        return self.family.split(found)

    def matrix(self, offset: Any = 0) -> Precise:
        """Return the Jacobian at the equilibrium, when the parameter is this far from critical."""
        value = self.path.critical() + offset
        matrix = self.at(self.path.state(value), value).matrix
        if not all(map(mpmath.isfinite, matrix.flat)):
            raise SolveError("the rates have no derivative at this state")
        return matrix

    def _twice(self, compute: Callable[[], Any], digits: int = 0) -> list[Any]:
        found = []
        for more in (0, GUARD_DIGITS):
            with mpmath.workdps((digits or self.digits) + more):
                found.append(compute())
        return found

    def _resolved(self, compute: Callable[[], Sequence[Any]]) -> list[Any]:
        """Return the numbers, with 0 for each that is only rounding."""
        pairs = zip(*self._twice(compute), strict=False)
        return [fine if agree(coarse, fine) else mpmath.mpf(0) for coarse, fine in pairs]

    def neutral(self) -> int:
        """Return 1 for a simple eigenvalue 0 and 2 for an imaginary pair, if all others decay.

        Otherwise return 0. The criterion for the pair is Liu's (J. Math. Anal. Appl. 182, 1994).
        """

        def table() -> list[Any]:
            polynomial = spectrum.characteristic(self.matrix().tolist())
            return [polynomial[-1], *spectrum.routh_column(polynomial, 0)]

        last, *column = self._resolved(table)
        n = len(self.family.free)
        positive = next((k for k, e in enumerate(column) if not e > 0), n)
        if positive == n - 1 and not last:
            return 1
        return 2 if positive == n - 2 and not column[positive] and last > 0 else 0

    def eigenvalues(self, offset: Any = 0, digits: int = 0) -> list[Any]:
        """Return the eigenvalues from the right, by QR steps. A part that is rounding is 0."""

        def compute() -> Any:
            matrix = self.matrix(offset)
            return mpmath.eig(mpmath.matrix(matrix), right=False) if len(matrix) > 1 else matrix[0]

        coarse, fine = self._twice(compute, digits)

        def part(take: Callable[[Any], Any], z: Any) -> Any:
            return take(z) * any(agree(take(y), take(z)) for y in coarse)

        found = (mpmath.mpc(part(mpmath.re, z), part(mpmath.im, z)) for z in fine)
        return sorted(found, key=lambda z: -z.real)

    def sides(self, *, again: bool = False) -> tuple[int, int]:
        """Return the sign of the spectral abscissa just below and just above the critical value."""

        def side(offset: Any) -> int:
            for power in (1, POWERS[0]):
                digits = (power + 1) * self.decades
                if again:
                    sign = int(mpmath.sign(self.eigenvalues(offset, digits)[0].real))
                else:
                    coarse, fine = self._twice(lambda: self.matrix(offset).tolist(), digits)
                    with mpmath.workdps(digits + GUARD_DIGITS):
                        sign = spectrum.abscissa_sign(fine, coarse)
                if sign:
                    return sign
            raise SolveError("the linear terms stay neutral beside the critical value")

        step = mpmath.mpf(10) ** -self.decades
        with mpmath.workdps(self.digits):
            changes = np.abs(np.array([self.matrix(-step), self.matrix(step)]) - self.matrix())
        if changes.max() > mpmath.sqrt(step):
            raise SolveError("the Jacobian jumps at the critical value")
        return side(-step), side(step)

    def coefficients(self, scaled: Sequence[sp.Symbol] = ()) -> Coefficients:
        """Return a and b, where 0 is a simple eigenvalue.

        The largest entry of w is 1 among the variables `scaled`, or else among those that are 0.
        """
        family, n = self.family, len(self.family.field.variables)

        def compute() -> list[Any]:
            value, step = self.path.critical(), mpmath.mpf(10) ** -(mpmath.mp.dps // 2)
            x = self.path.state(value)
            v, q = null_vectors(self.matrix())
            w = self.at(x, value).basis @ q
            w, v, q = w / (unit := max(w, key=abs)), v * unit, q / unit
            second = family.curvature.precise(
                self.point, self.eps, 0, [*x, value, *w], digits=mpmath.mp.dps
            )
            b = v @ self.matrix(step) @ q / step
            drift = (self.path.state(value + step) - x) / step
            return [v @ np.array(second), b, *x, *w, *drift]

        a, b, *rest = self._resolved(compute)
        x, w, drift = rest[:n], rest[n : 2 * n], rest[2 * n :]
        absent = [i for i in range(n) if not x[i]]
        chosen = [family.field.variables.index(name) for name in scaled] or absent
        unit = max((w[i] for i in chosen), key=abs, default=0) or 1
        direction = None
        if a and absent and min(x) >= 0 and all(w[i] / unit > 0 and not drift[i] for i in absent):
            direction = Direction.BACKWARD if a / unit > 0 else Direction.FORWARD
        return Coefficients(float(a / unit), float(b), tuple(float(e / unit) for e in w), direction)

    def direction(self, sides: tuple[int, int]) -> Direction:
        """Follow the other branch of equilibria a step each way, by Newton's method."""
        has_means = any(e.has(Mean) for e in self.family.rhs)
        most = MOST_DIGITS_WITH_MEANS if has_means else MOST_DIGITS
        for power in (p for p in POWERS if (p + 3) * self.decades <= most):
            with mpmath.workdps((power + 3) * self.decades):
                step = mpmath.mpf(10) ** -self.decades
                noise = step ** (power + 1)
                ends = filter(None, (self._branch(s, noise) for s in (step, -step)))
                offsets = [offset for x, offset in ends if min(x) > -noise]
            if all(abs(offset) > noise for offset in offsets):
                found = {sides[bool(offset > 0)] for offset in offsets}
                if len(found) != 1:
                    return Direction.BOTH if found else Direction.NONE
                return Direction.FORWARD if found == {1} else Direction.BACKWARD
        raise SolveError("the branch does not leave the critical value, as far as digits show")

    def _branch(self, amplitude: Any, noise: Any) -> tuple[Precise, Any] | None:
        """Return the branch's state at this amplitude, and its parameter less the critical one.

        Return None if the rates have no value on that side and its states are not >= 0.
        """
        critical, q = self.path.critical(), null_vectors(self.matrix())[1]
        k, step = int(np.abs(q).argmax()), mpmath.sqrt(noise)

        # The unknown z is the departure from the equilibrium, with the offset in place k.
        def placed(z: Precise, shift: Any = 0) -> tuple[Precise, Any]:
            departure, value = z.copy(), critical + z[k] + shift
            departure[k], x = amplitude, self.path.state(value)
            return x + self.at(x, value).basis @ departure, value

        def correction(z: Precise) -> Precise | None:
            f, matrix, _ = self.at(*placed(z))
            matrix[:, k] = (self.at(*placed(z, step)).rates - f) / step
            return lu_step(matrix, f)

        start = q * amplitude / q[k]
        start[k] = mpmath.mpf(0)
        x, value = placed(start)
        if min(x) < -(abs(amplitude) ** 1.5) and not all(
            map(mpmath.isfinite, self.at(x, value)[0])
        ):
            return None
        found = newton(
            correction, start, converged=lambda _, s: np.abs(s).max() < noise, steps=NEWTON_STEPS
        )
        if found is None or np.abs(found).max() > abs(amplitude) ** 0.01:
            raise SolveError("the branch that meets the point could not be followed")
        return placed(found)[0], found[k]


def null_vectors(matrix: Precise) -> tuple[Precise, Precise]:
    """Return v and q with v J = 0, J q = 0 and v q = 1, from a bordered system."""
    n = len(matrix)
    # Irregular weights, to which no null vector is orthogonal.
    border = np.array([mpmath.sqrt(k + mpmath.pi) for k in range(n)])
    bordered = np.block([[matrix, border[:, None]], [border, np.zeros(1)]])
    v, q = (lu_step(m, np.eye(n + 1)[n]) for m in (bordered.T, bordered))
    if v is None or q is None or not v[:n] @ q[:n]:
        raise SolveError("the eigenvalue 0 is not simple")
    return v[:n] / (v[:n] @ q[:n]), q[:n]
