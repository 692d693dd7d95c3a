"""Linear stability of an equilibrium or a periodic solution, for small eps.

The state is asymptotically stable if the spectral abscissa of the Jacobian, or the largest Floquet
exponent, is negative, and unstable if it is positive (Lyapunov's first method).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sin
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics import spectrum
from twoscale.dynamics.floquet import Floquet
from twoscale.dynamics.magnitude import GUARD_DIGITS, WIDEST, Magnitudes
from twoscale.dynamics.regularity import LATE_TIME, LIMIT_WIDTH, Regularity, late_times
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.errors import SolveError
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, T, differentiate, symbol, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.policy import DIGITS_PER_VARIABLE, SMALL_EPS, STEERING_EPS

Rows = list[list[Any]]

# Doubles decide a system without eps if its eigenvalues are this far, relatively, from the axis.
CLEAR = 1e-7
# An eigenvalue below this fraction of the largest entry may be rounding.
ROUNDING = 1e-13
# A Hurwitz determinant multiplies more entries than the determinant, so a 0 is read again.
NEUTRAL_DIGITS_FACTOR = 3
# For Floquet exponents in doubles; the second serves where rounding/eps stops the solver.
FLOQUET_EPS = (1e-10, 1e-6)
# An exponent below this fraction of the rates is within the solver's error.
FLOQUET_NOISE = 1e-9
FLOQUET_DIGITS = 30
# A million periods on, t has lost six digits; rates that agree to this are periodic.
PERIODIC = 1e-7
# At high precision they must still agree after this many periods.
LATE_PERIODS = 10**30


@dataclass(frozen=True)
class SpectralAbscissa:
    """The largest growth `rate` of a linear system; if that is periodic, a Floquet exponent.

    `side` is its sign, or 0 if the linear terms leave stability open.
    `distance` says how near the nearest mode is to neutral, from 0 to about 1.
    """

    side: int
    rate: float
    distance: float


def jacobian(field: VectorField, rows: Sequence[int] | None = None) -> sp.Matrix:
    rates = field.rhs if rows is None else [field.rhs[i] for i in rows]
    return sp.Matrix(
        [
            [_derivative(f, x) if x in held else 0 for x in field.variables]
            for f, held in ((f, f.free_symbols) for f in rates)
        ]
    )


def _derivative(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """SymPy writes the slope of x^n as n x^n/x, which has no value at 0."""
    slope = differentiate(bare(f), x)
    is_hill = any(p.base == x and not p.exp.is_Number for p in f.atoms(sp.Pow))
    return sp.powsimp(slope, deep=True, combine="exp") if is_hill else slope


def conservation_laws(field: VectorField, rhs: Sequence[sp.Expr] | None = None) -> sp.Matrix:
    """Return the conservation laws: rows c with c . rhs = 0. They may hold eps."""
    held = symbol("eps'")
    rates = [replaced(bare(field.domain.eliminate(f)), {EPS: held}) for f in rhs or field.rhs]
    rows = conserved(field.variables, rates)
    return sp.Matrix(len(rows), len(rates), [c for row in rows for c in row]).xreplace({held: EPS})


def level_set(rows: sp.Matrix) -> tuple[list[int], sp.Matrix]:
    """Return coordinates that are free when rows . x is fixed, and dx by each of them."""
    echelon, pivots = rows.rref(simplify=sp.cancel) if rows.rows else (rows, ())
    free = [j for j in range(rows.cols) if j not in pivots]
    basis = sp.eye(rows.cols)
    for k, j in enumerate(pivots):
        basis[j, :] = -echelon[k, :]
    return free, basis[:, free]


class Linearisation:
    """The Jacobian at a state, on the departures `basis`, read in the coordinates `free`.

    The variables in `positive` are 0 there, and a kink is approached from their positive side.
    """

    def __init__(
        self,
        field: VectorField,
        state: Sequence[sp.Expr],
        free: Sequence[int],
        basis: sp.Matrix,
        positive: Sequence[sp.Symbol] = (),
    ) -> None:
        self.field, self.state, self.free, self.basis = field, tuple(state), list(free), basis
        self.positive, self.size = tuple(positive), len(free)
        self.general = jacobian(field, free) * basis if free else sp.zeros(0, 0)
        self.matrix = from_above(field, self.general, state, positive)
        self.regularity = Regularity(field, [field.rhs[i] for i in free], state, positive)
        self.rough = self.regularity.rough
        self.varies = field.varies(self.matrix)
        self.periodic = self.varies and field.model.period is not None
        self.stiff = EPS in symbols_of(self.matrix)
        self.entries = field.formulas(self.matrix)
        self.digits = self.entries.digits + DIGITS_PER_VARIABLE * self.size * self.stiff

    @classmethod
    def on_level_set(cls, field: VectorField, state: Sequence[sp.Expr]) -> Linearisation:
        """Linearise on the level set of the conservation laws, which add only zero eigenvalues."""
        return cls(field, state, *level_set(conservation_laws(field)))

    @cached_property
    def anywhere(self) -> Formulas:
        return self.field.formulas(self.general)

    @cached_property
    def place(self) -> Formulas:
        return self.field.formulas(self.state)

    @cached_property
    def magnitudes(self) -> Magnitudes:
        return Magnitudes(self.field, self.matrix.tolist())

    @cached_property
    def _period(self) -> Formulas:
        return self.field.formulas([self.field.model.period])

    @cached_property
    def floquet(self) -> Floquet:
        return Floquet(self.matrix, self.field.model.period, self.field.domain)

    @property
    def second_route(self) -> str:
        if self.periodic:
            return "Floquet multipliers from the any-precision solver, at a smaller eps"
        return f"eigenvalues at {2 * self.entries.digits} digits or more"

    def square(self, entries: Sequence[Any]) -> Rows:
        n = self.size
        return [list(entries[i : i + n]) for i in range(0, len(entries), n)]

    def growth(self, point: Point, *, again: bool = False) -> SpectralAbscissa:
        """Judge one draw; `again` takes the second route. Raises SolveError if it cannot."""
        if not self.size:
            return SpectralAbscissa(-1, -np.inf, 1.0)
        if not self.is_smooth(point):
            raise SolveError("the rates have no derivative at this state")
        self.regularity.require_uniform(point)
        return self._periodic(point, again) if self.periodic else self._constant(point, again)

    def is_smooth(self, point: Point) -> bool:
        """Whether the rates are differentiable at the state."""
        return not self.rough or self.regularity.is_differentiable(point)

    def estimate(self, point: Point) -> SpectralAbscissa:
        """Return the growth in doubles, at a moderately small eps if the rates are constant."""
        if self.periodic:
            return self._periodic(point, False)
        values, errors = self.entries.bounded(point, STEERING_EPS, LATE_TIME * self.varies)
        if not (self.size and np.isfinite(values).all() and np.isfinite(errors).all()):
            return SpectralAbscissa(0, np.nan, np.nan)
        shape = (self.size, self.size)
        parts, fractions = spectrum.eigenvalues(values.reshape(shape), errors.reshape(shape))
        rate = float(parts.max())
        resolved = np.abs(parts).min() > ROUNDING * np.abs(values).max()
        return SpectralAbscissa(
            int(np.sign(rate)), rate, float(np.abs(fractions).min()) * bool(resolved)
        )

    def _constant(self, point: Point, again: bool) -> SpectralAbscissa:
        first = self.estimate(point)
        rate, distance = first.rate, first.distance
        if distance > CLEAR and not (again or self.stiff or self.varies):
            return first
        eps = self.magnitudes.small_eps(point)
        span = self.magnitudes.span(point, eps)
        least = self.entries.digits * (2 if again else 1)
        first_try = least + (round(span) if span < WIDEST else DIGITS_PER_VARIABLE * self.size)
        for digits in (first_try, NEUTRAL_DIGITS_FACTOR * (least + round(min(span, WIDEST)))):
            with mpmath.workdps(digits + GUARD_DIGITS):
                matrix, perturbed = self._with_errors(point, eps, digits)
                if side := spectrum.abscissa_sign(matrix, perturbed):
                    if again or not rate * side > 0:
                        rate = _confirmed_rate(matrix, side, again)
                    return SpectralAbscissa(side, rate, distance)
        if span >= WIDEST:
            raise SolveError("the sign of the growth rate hangs on terms too small to be resolved")
        return SpectralAbscissa(0, 0.0, distance)

    def _with_errors(self, point: Point, eps: float, digits: int) -> tuple[Rows, Rows]:
        """Return the Jacobian, and a copy that is off by as much as its entries may be."""
        early, late = late_times(eps) if self.varies else (0.0, 0.0)
        coarse = self.values(point, eps, early, digits)
        fine = self.values(point, eps, late, digits + GUARD_DIGITS)
        if not all(map(mpmath.isfinite, [*coarse, *fine])):
            raise SolveError("the rates have no derivative at this state")
        if self.varies and not _alike(coarse, fine, LIMIT_WIDTH):
            raise SolveError("the rates change in time without a limit, and [model] has no period")
        sizes = self.magnitudes.sizes.precise(point, eps, late, digits=GUARD_DIGITS)
        unit = mpmath.mpf(10) ** -digits
        # Irregular weights, so that the errors do not cancel where the entries do.
        errors = (unit * size * sin(k * k + 1) for k, size in enumerate(sizes))
        return self.square(fine), self.square([a + b for a, b in zip(coarse, errors, strict=True)])

    def values(self, point: Point, eps: float, t: Any, digits: int) -> list[Any]:
        """Return the entries of the Jacobian, row by row."""
        return self.entries.precise(point, eps, t, digits=digits)

    def limit(self, point: Point, digits: int, eps: float = SMALL_EPS) -> Rows:
        """Return the Jacobian, for large t if it changes in time."""
        with mpmath.workdps(digits + GUARD_DIGITS):
            return self._with_errors(point, eps, digits)[0]

    def _periodic(self, point: Point, again: bool) -> SpectralAbscissa:
        t0 = self.periodic_from(point)
        period, frozen = self.floquet.frozen(point, STEERING_EPS, t0)
        scale = float(np.abs(frozen).mean()) + 1 / period
        if again:
            rate = self.floquet.exponent(point, 1e-16, digits=FLOQUET_DIGITS, t0=t0)
        else:
            try:
                rate = self.floquet.exponent(point, FLOQUET_EPS[0], t0=t0)
            except SolveError:
                rate = self.floquet.exponent(point, FLOQUET_EPS[1], t0=t0)
        distance = abs(rate) / scale
        return SpectralAbscissa(
            int(np.sign(rate)) if distance > FLOQUET_NOISE else 0, rate, distance
        )

    def periodic_from(self, point: Point) -> float:
        """Return a time from which the rates repeat with the declared period."""
        period = self.field.period(point, STEERING_EPS)
        phases = period * (np.arange(7) + 0.318) / 7

        def rates(periods: float) -> tuple[Floats, Floats]:
            return self.entries.bounded(point, STEERING_EPS, periods * period + phases)

        late, errors = rates(1e6)
        allowed = PERIODIC * np.abs(late).max(axis=0) + errors
        lasts = self._lasts(point, phases[0], late[0], allowed[0])
        for periods in (0, 100, 10_000):
            if lasts and all(
                (np.abs(rates(periods + k)[0] - late) <= allowed).all() for k in (0, 1)
            ):
                return periods * period
        raise SolveError("the rates at this state do not repeat with the model's period")

    @cached_property
    def _has_only_waves(self) -> bool:
        waves = {wave: sp.Dummy() for wave in self.matrix.atoms(sp.sin, sp.cos)}
        return not self.matrix.xreplace(waves).has(T)

    def _lasts(self, point: Point, phase: float, entries: Floats, allowed: Floats) -> bool:
        """Whether the entries at this phase are the same far later. Waves alone have no onset."""
        if self._has_only_waves:
            return True
        with mpmath.workdps(self.entries.digits):
            t = LATE_PERIODS * self._period.precise(point, STEERING_EPS)[0] + phase
        last = np.array(self.entries.precise(point, STEERING_EPS, t), dtype=float)
        return bool((np.abs(last - entries) <= allowed).all())


def from_above(
    field: VectorField, matrix: sp.Matrix, state: Sequence[sp.Expr], positive: Sequence[sp.Symbol]
) -> sp.Matrix:
    """Put in the state. sign(x) becomes 1 for an x in `positive`."""
    above = {x: sp.Dummy(positive=True) for x in positive}
    signed = matrix.xreplace(above).xreplace({d: x for x, d in above.items()})
    return field.at(signed, state)


def _confirmed_rate(matrix: Rows, side: int, again: bool) -> float:
    """Return the spectral abscissa; the least double of its sign if it is smaller than that."""
    rate = spectrum.precise_abscissa(matrix)
    if again and not rate * side > 0:
        raise SolveError("the eigenvalues do not confirm Routh's table")
    return side * max(abs(float(rate)), float(np.finfo(float).tiny))


def _alike(first: Sequence[Any], second: Sequence[Any], tolerance: float) -> bool:
    return all(abs(a - b) <= tolerance * (1 + abs(a)) for a, b in zip(first, second, strict=True))
