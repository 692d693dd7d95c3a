"""Every equilibrium of a vector field at one draw, with its linear stability.

Conservation laws keep their initial values, and only states >= 0 count in a nonnegative model. The
list is complete if the rates are algebraic and the elimination stays within its limits. Otherwise
it is what Newton's method finds from many starts.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.elimination import TooLargeError
from twoscale.dynamics.exact_equilibria import ExactSystem, comparisons, meets
from twoscale.dynamics.orbit import Orbit
from twoscale.dynamics.polynomials import (
    ROUNDED_DIGITS,
    NotAlgebraicError,
    Polynomials,
    populations,
)
from twoscale.dynamics.roots import LEFTOVER, Precise, Roots
from twoscale.dynamics.stability import ROUNDING, conservation_laws
from twoscale.dynamics.steady import Steady as Steady
from twoscale.dynamics.steady import classified
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.errors import SolveError
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.model.symbols import EPS, T, exact, symbols_of
from twoscale.policy import SMALL_EPS, STEERING_EPS
from twoscale.search.stream import Stream

# Newton's method starts from so many states, from so many decades below the initial values to so
# many above. This fraction of their coordinates is 0.
STARTS, BELOW, ABOVE, ZEROS = 120, 5, 3, 0.15
# It also starts round the solution after so many horizons, if these steps reach that.
SCOUTING_HORIZONS, SCOUTING_STEPS = 10, 500
# The most roots that are then polished, and the digits that each has afterwards.
MOST_ROOTS, NEWTON_DIGITS = 24, 40
# Roots that agree to these fractions are the same: in doubles, which find a double root no better,
# and at high precision. The second also makes a tie of a comparison.
SAME, TIE = 1e-6, 1e-30
# So many singular roots of Newton's method are taken for a continuum.
MANY = 4
# After so many draws in a row at which the elimination outgrew its limits, it is tried no more.
FAILURES = 3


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
        self.failures = 0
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
            [
                classified(self.roots, point, eps, x, digits)
                for x in _sorted([r.state(digits) for r in roots])
            ]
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

    def approximate(
        self, point: Point, eps: float, *, signed: bool = True, also: Sequence[Floats] = ()
    ) -> list[Floats]:
        """Return the roots that multistart Newton finds in doubles, whatever the conditions.

        It starts round the initial values, and round the states `also`.
        """
        guesses = [self._guesses(point, eps, x) for x in (point.take(self.starts), *also)]
        found = self.roots.near([point], np.vstack(guesses))
        slack = SAME * np.abs(found).max(axis=1, keepdims=True)
        allowed = (found >= -slack) | (not (signed and self.field.model.nonnegative))
        found, distinct = found[(allowed & np.isfinite(found)).all(axis=1)], list[Floats]()
        while len(found) and len(distinct) < MOST_ROOTS:
            floor = ROUNDING * np.abs(found[0]).max()
            distinct.append(np.where(np.abs(found[0]) > floor, found[0], 0))
            found = found[~np.isclose(found, found[0], rtol=SAME, atol=floor).all(axis=1)]
        return distinct

    def numerical(self, point: Point, eps: float, note: str = "") -> Census:
        """Return the equilibria that multistart Newton finds."""
        later: list[Floats] = []
        # Initial values may be far smaller than any equilibrium; the solution finds its scale.
        with suppress(SolveError):
            orbit = Orbit(self.roots, point, STEERING_EPS, rtol=SAME, steps=SCOUTING_STEPS)
            later = list(orbit.solve(np.array([SCOUTING_HORIZONS * orbit.horizon])))
        census = self.polished(point, eps, self.approximate(point, eps, also=later), note)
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
        states = (
            classified(self.roots, point, eps, root, NEWTON_DIGITS) for root in _sorted(found)
        )
        return Census(tuple(states), False, note)

    def _guesses(self, point: Point, eps: float, start: Floats) -> Floats:
        """Return states round `start`, on its level set."""
        n = len(start)
        powers, own, kinds = Stream(0, "equilibria").uniform(3, STARTS, n)
        sizes = np.where((own < 0.5) & (start != 0), np.abs(start), np.abs(start).max() or 1.0)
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
