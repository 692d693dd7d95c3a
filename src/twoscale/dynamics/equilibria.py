"""Every equilibrium of a vector field at one draw, with its linear stability.

Conservation laws keep their initial values, and only states >= 0 count in a nonnegative model. The
list is complete if the rates are algebraic and the elimination stays within its limits. Otherwise
it is what Newton's method finds from many starts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, nan, sin

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics import spectrum
from twoscale.dynamics.elimination import TooLargeError
from twoscale.dynamics.exact_equilibria import ExactSystem, comparisons, meets
from twoscale.dynamics.polynomials import (
    ROUNDED_DIGITS,
    NotAlgebraicError,
    Polynomials,
    populations,
)
from twoscale.dynamics.roots import LEFTOVER, Precise, Roots
from twoscale.dynamics.stability import CLEAR, ROUNDING, conservation_laws
from twoscale.dynamics.vector_field import Floats, VectorField, agree
from twoscale.errors import SolveError
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.model.smoothness import is_smooth
from twoscale.model.symbols import EPS, T, exact, symbols_of
from twoscale.policy import SMALL_EPS, STEERING_EPS
from twoscale.search.stream import Stream

# Newton's method starts from so many states, from so many decades below the initial values to so
# many above. This fraction of their coordinates is 0.
STARTS, BELOW, ABOVE, ZEROS = 120, 5, 3, 0.15
# The most roots that are then polished, and the digits that each has afterwards.
MOST_ROOTS, NEWTON_DIGITS = 24, 40
# Roots that agree to these fractions are the same: in doubles, which find a double root no better,
# and at high precision. The second also makes a tie of a comparison, and a kink of a jump in slope.
SAME, TIE = 1e-6, 1e-30
# So many singular roots of Newton's method are taken for a continuum.
MANY = 4
# After so many draws in a row at which the elimination outgrew its limits, it is tried no more.
FAILURES = 3


@dataclass(frozen=True)
class Steady:
    """An equilibrium. `side` is the sign of `rate`, the largest real part of an eigenvalue.

    It is 0 if the linear terms leave stability open. At a `multiple` root the Jacobian is singular.
    `distance` says how near the nearest mode is to neutral, from 0 to about 1.
    """

    state: tuple[mpmath.mpf, ...]
    side: int
    rate: float
    multiple: bool = False
    distance: float = 0.0


@dataclass(frozen=True)
class Census:
    """The isolated equilibria at one draw. Unless it is `exact`, there may be more; see `note`.

    `members` are some of those that lie on a continuum. If `undecided`, the equations have a curve
    of complex zeros, on which no state that counts was found.
    """

    states: tuple[Steady, ...]
    exact: bool
    note: str = ""
    members: tuple[Steady, ...] = ()
    undecided: bool = False

    @property
    def continuum(self) -> bool:
        return bool(self.members)


class Equilibria:
    """The equilibria that meet the conditions `within`. Points are draws of `self.field`.

    Raises SolveError if the rates change in time.

    >>> import twoscale
    >>> model = twoscale.load("vector-sis")
    >>> equilibria = Equilibria(VectorField(model, model.domain))
    >>> census = equilibria.at(Point(equilibria.field.domain))
    >>> census.exact, [steady.side for steady in census.states]
    (True, [1, -1])
    """

    def __init__(self, field: VectorField, within: Sequence[sp.Basic] = ()) -> None:
        self.starts = field.model.initial_symbols
        self.field, self.within = field.over([*self.starts, *within]), tuple(within)
        sides = [side for c in comparisons(within) for side in c.args]
        if field.varies([*field.rhs, *sides]):
            raise SolveError(
                "the rates or the conditions change in time, so no equilibria are listed"
            )
        self.roots = Roots(self.field)
        self.laws, self.sides = self.roots.conserved, self.field.formulas(sides)
        # The rate of a total is simpler than those of its members, and so is each rate in a total.
        self.totals = populations(field.rhs, field.variables)
        rates = dict(zip(field.variables, field.rhs, strict=True))
        rates |= {
            group[0]: sp.Add(*(rates[x] for x in group), evaluate=False) for group in self.totals
        }
        departure = sp.Matrix(field.variables) - sp.Matrix(self.starts)
        self.rates = [*rates.values(), *(self.laws * departure)]
        self.has_eps = EPS in symbols_of([*self.rates, *sides])
        self.smooth, self.failures = is_smooth(field.rhs, field.variables), 0
        self._laws, self._rates = self.field.formulas(self.laws), self.field.formulas(field.rhs)
        self.at = lru_cache(maxsize=16)(self._at)

    def system(self, point: Point, eps: float, nudge: int = 1) -> ExactSystem:
        """Raises NotAlgebraicError or TooLargeError."""
        if self.failures >= FAILURES:
            raise TooLargeError
        values = {**point.exact, EPS: exact(eps), T: sp.S.Zero}
        variables, signed = self.field.variables, self.field.model.nonnegative
        convert = Polynomials(variables, values, self.totals, nudge)
        return ExactSystem(convert, variables, self.rates, self.within, nonnegative=signed)

    def _at(self, point: Point, eps: float = SMALL_EPS) -> Census:
        try:
            census, self.failures = self._exact(point, eps), 0
        except NotAlgebraicError:
            census = self.numerical(point, eps, "the rates or the conditions are not algebraic")
        except TooLargeError:
            self.failures += 1
            census = self.numerical(point, eps, "the system is too large for exact elimination")
        if census.continuum or (not census.exact and any(s.multiple for s in census.states)):
            # Special values, such as a death rate of 0, may add conservation laws.
            special = self.field.fixed_at(point)
            if conservation_laws(special).rows > self.laws.rows:
                return Equilibria(special, self.within).at(point, eps)
        return census

    def _exact(self, point: Point, eps: float, nudge: int = 1) -> Census:
        system = self.system(point, eps, nudge)
        rounded = system.convert.rounded
        digits = ROUNDED_DIGITS - GUARD_DIGITS // 2 if rounded else self.roots.digits
        finite, continua = system.roots(self._scale(point))
        states, members = (
            [self.steady(point, eps, x, digits) for x in _sorted([r.state(digits) for r in roots])]
            for roots in (finite, [root for some in continua for root in some])
        )
        if not all(continua):
            note = "there may be a continuum of equilibria"
            return Census(tuple(states), False, note, tuple(members), undecided=True)
        if members:
            # A finite case may be where a continuum meets a face.
            members += [s for s in states if s.multiple]
            states = [s for s in states if not s.multiple]
        census = Census(tuple(states), True, members=tuple(members))
        if rounded and nudge > 0 and not _is_robust(census, self._exact(point, eps, -1)):
            return self.numerical(point, eps, "the count hangs on the rounding of a constant")
        return replace(census, note=f"constants have {ROUNDED_DIGITS} digits" * bool(rounded))

    def _scale(self, point: Point) -> float:
        return float(np.abs(point.take(self.starts)).max()) or 1.0

    def numerical(self, point: Point, eps: float, note: str = "") -> Census:
        """Return the equilibria that multistart Newton finds."""
        found = self.roots.near([point], self._guesses(point, eps))
        slack = SAME * np.abs(found).max(axis=1, keepdims=True)
        signed = (found >= -slack) | (not self.field.model.nonnegative)
        guesses: list[Floats] = []
        for x in found[signed.all(axis=1) & np.isfinite(found).all(axis=1)]:
            floor = ROUNDING * np.abs(x).max()
            if not any(np.allclose(x, other, rtol=SAME, atol=floor) for other in guesses):
                guesses.append(x)
        census = self.polished(point, eps, guesses[:MOST_ROOTS], note)
        singular = tuple(s for s in census.states if s.multiple)
        if len(singular) < MANY:
            return census
        return Census(tuple(s for s in census.states if not s.multiple), False, note, singular)

    def polished(
        self, point: Point, eps: float, guesses: Sequence[Floats], note: str = ""
    ) -> Census:
        """Return the equilibria to which Newton's method leads at high precision."""
        found: list[Precise] = []
        for guess in guesses:
            root = self.roots.polished(point, self.roots.on_level_set(point, guess, eps), eps)
            if root is None:
                continue
            root[np.abs(root) < LEFTOVER] = mpmath.mpf(0)
            if self.admits(point, eps, root) and not any(same(root, other) for other in found):
                found.append(root)
        states = (self.steady(point, eps, root, NEWTON_DIGITS) for root in _sorted(found))
        return Census(tuple(states), False, note)

    def _guesses(self, point: Point, eps: float) -> Floats:
        """Return states on the level set of the initial values."""
        start, n = point.take(self.starts), len(self.starts)
        powers, own, kinds = Stream(0, "equilibria").uniform(3, STARTS, n)
        sizes = np.where((own < 0.5) & (start != 0), np.abs(start), self._scale(point))
        # Every other guess stays within a decade.
        powers = ((BELOW + ABOVE) * powers - BELOW) / np.resize([1, BELOW], STARTS)[:, None]
        guesses = sizes * 10**powers * (kinds > ZEROS)
        if not self.field.model.nonnegative:
            guesses[kinds > (1 + ZEROS) / 2] *= -1
        if self.laws.rows:
            laws = self._laws(point, eps).reshape(-1, n)
            for law in (law for law in laws if (law >= 0).all() and law @ start > 0):
                totals = np.abs(guesses) @ law
                guesses[:, law > 0] *= (law @ start / np.where(totals, totals, 1))[:, None]
            guesses -= (guesses - start) @ laws.T @ np.linalg.pinv(np.nan_to_num(laws)).T
        return np.vstack([start, guesses])

    def admits(self, point: Point, eps: float, state: Precise) -> bool:
        """Whether a root counts, if sides that agree to TIE are equal."""
        values = self.sides.precise(point, eps, 0.0, state) if self.sides.expressions else []
        pairs = dict(
            zip(comparisons(self.within), zip(values[::2], values[1::2], strict=True), strict=True)
        )

        def sign(comparison: sp.Rel) -> float:
            a, b = pairs[comparison]
            return 0 if abs(a - b) <= TIE * abs(a) else float(mpmath.sign(a - b))

        if self.field.model.nonnegative and min(state) < 0:
            return False
        defined = all(map(mpmath.isfinite, self._rates.precise(point, eps, 0.0, state)))
        return defined and all(meets(condition, sign) for condition in self.within)

    def steady(
        self, point: Point, eps: float, state: Precise, digits: int, *, again: bool = False
    ) -> Steady:
        """Read the stability of a state that has so many digits; `again` shuns doubles."""
        if not self.roots.free:
            return Steady(tuple(state), -1, -inf, distance=1.0)
        rate, distance = self.estimate(point, eps, state.astype(float))
        if distance > CLEAR and self.smooth and not (again or self.field.has_eps):
            return Steady(tuple(state), int(np.sign(rate)), rate, distance=distance)
        most = self.roots.digits
        with mpmath.workdps(most + GUARD_DIGITS):
            error = mpmath.mpf(10) ** (GUARD_DIGITS // 2 - digits)
            # Irregular weights, so that the errors do not cancel where the entries do.
            weights = np.array([sin(k * k + 1) for k in range(len(state) ** 2)])
            step = error * state * weights[: len(state)]
            inward = (state == 0) * error * np.abs(weights[: len(state)])
            matrix = self.roots.precise_matrix(point, eps, state, most + GUARD_DIGITS)
            beside = [
                self.roots.precise_matrix(point, eps, state + inward + way * step, most)
                for way in ((1,) if self.smooth else (1, -1))
            ]
            if not all(_is_continuous(matrix, other) for other in beside):
                return Steady(tuple(state), 0, nan)
            perturbed = beside[0] * (1 + error * weights[: matrix.size].reshape(matrix.shape))
            side = spectrum.abscissa_sign(matrix.tolist(), perturbed.tolist())
            singular = not agree(
                *(spectrum.characteristic(m.tolist())[-1] for m in (perturbed, matrix))
            )
            if side and (again or distance <= CLEAR or rate * side <= 0):
                rate = float(spectrum.precise_abscissa(matrix.tolist()))
        return Steady(tuple(state), side, rate if side else 0.0, singular, distance)

    def estimate(self, point: Point, eps: float, state: Floats) -> tuple[float, float]:
        """Return the `rate` and the `distance` of a Steady, in doubles."""
        matrix, errors = self.roots.bounded_matrix(point, max(eps, STEERING_EPS), state)
        if not (matrix.size and np.isfinite([matrix, errors]).all()):
            return nan, 0.0
        parts, fractions = spectrum.eigenvalues(matrix, errors)
        resolved = np.abs(parts).min() > ROUNDING * np.abs(matrix).max()
        return float(parts.max()), float(np.abs(fractions).min()) * bool(resolved)


def same(a: Sequence[mpmath.mpf] | Precise, b: Sequence[mpmath.mpf] | Precise) -> bool:
    return all(abs(x - y) <= TIE * abs(x) for x, y in zip(a, b, strict=True))


def _sorted(states: list[Precise]) -> list[Precise]:
    """Those with the most zeros come first, as the disease-free state does in a paper."""
    return sorted(states, key=lambda x: (np.count_nonzero(x), x.tolist()))


def _is_robust(first: Census, second: Census) -> bool:
    """Whether constants that are rounded in opposite ways leave the same simple roots."""
    if len(first.states) != len(second.states) or first.continuum != second.continuum:
        return False
    pairs = zip(first.states, second.states, strict=True)
    return all(same(a.state, b.state) and not a.multiple for a, b in pairs)


def _is_continuous(matrix: Precise, beside: Precise) -> bool:
    if not all(map(mpmath.isfinite, [*matrix.flat, *beside.flat])):
        return False
    jumps, sizes = (np.abs(m).max(axis=1) for m in (matrix - beside, matrix))
    return bool((jumps <= TIE**0.5 * sizes + TIE**0.5).all())
