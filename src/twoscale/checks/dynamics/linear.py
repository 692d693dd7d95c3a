"""Growth or decay of small departures from a state, for small eps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.dynamics import spectrum
from twoscale.checks.dynamics.flow import SMALL_EPS, Floats, Flow, Formulas, is_rough
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, differentiate, symbol, symbols_of
from twoscale.solvers.floquet import Floquet

# Doubles keep ten digits of the slow eigenvalues here. It steers the search and decides nothing.
STEERING_EPS = 1e-6
# Doubles decide a system without eps if its eigenvalues are this far, relatively, from the axis.
CLEAR = 1e-7
# An eigenvalue below this share of the largest entry may be rounding.
ROUNDING = 1e-13
# Above eps^3, far above the rounding of a repeated eigenvalue at the working precision.
AXIS_WIDTH = 1e-80
# Each further variable may cancel one power of 1/eps in the characteristic polynomial.
DIGITS_PER_VARIABLE = 25
# Rates without a period are read at two late times, and must agree there to LIMIT_WIDTH.
LATE_TIMES = (1.234567e70, 7.654321e80)
LIMIT_WIDTH = 1e-30
# For Floquet exponents in doubles; the second serves where rounding/eps stops the solver.
FLOQUET_EPS = (1e-10, 1e-6)
# An exponent below this share of the rates is within the solver's error.
FLOQUET_NOISE = 1e-9
FLOQUET_DIGITS = 30
# A million periods on, t has lost six digits; rates that agree to this are periodic.
PERIODIC = 1e-7
# The Jacobian is smooth if a step of this relative size changes it by less than the cube root.
NUDGE = 1e-60


@dataclass(frozen=True)
class Growth:
    """`side` is the sign of the largest growth `rate`, or 0 if the linear terms leave it open.

    `distance` says how near the nearest mode is to neutral, from 0 to about 1.
    """

    side: int
    rate: float
    distance: float


def jacobian(flow: Flow, rows: Sequence[int] | None = None) -> sp.Matrix:
    rates = flow.rhs if rows is None else [flow.rhs[i] for i in rows]
    return sp.Matrix(
        [
            [differentiate(f, x) if x in held else 0 for x in flow.variables]
            for f, held in ((f, f.free_symbols) for f in rates)
        ]
    )


def totals(flow: Flow) -> sp.Matrix:
    """Return the rows c with c . x constant on every solution. They may hold eps."""
    held = symbol("eps'")
    rates = [flow.domain.eliminate(f).xreplace({EPS: held}) for f in flow.rhs]
    rows = conserved(flow.variables, rates)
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
        flow: Flow,
        state: Sequence[sp.Expr],
        free: Sequence[int],
        basis: sp.Matrix,
        positive: Sequence[sp.Symbol] = (),
    ) -> None:
        self.flow, self.state, self.free, self.basis = flow, tuple(state), list(free), basis
        self.positive, self.size = tuple(positive), len(free)
        self.general = jacobian(flow, free) * basis if free else sp.zeros(0, 0)
        self.matrix = from_above(flow, self.general, state, positive)
        self.rough = is_rough((flow.rhs[i] for i in free), flow.variables)
        self.varies = flow.varies(self.matrix)
        self.periodic = self.varies and flow.model.period is not None
        self.stiff = EPS in symbols_of(self.matrix)
        self.entries = Formulas(flow, self.matrix)
        self.digits = self.entries.digits + DIGITS_PER_VARIABLE * self.size * self.stiff

    @classmethod
    def with_totals_fixed(cls, flow: Flow, state: Sequence[sp.Expr]) -> Linearisation:
        return cls(flow, state, *level_set(totals(flow)))

    @cached_property
    def anywhere(self) -> Formulas:
        return Formulas(self.flow, self.general)

    @cached_property
    def place(self) -> Formulas:
        return Formulas(self.flow, self.state)

    @cached_property
    def floquet(self) -> Floquet:
        return Floquet(self.matrix, self.flow.model.period, self.flow.domain)

    @property
    def second_route(self) -> str:
        if self.periodic:
            return "Floquet multipliers from the any-precision solver, at a smaller eps"
        return f"eigenvalues at {2 * self.digits} digits"

    def square(self, entries: Sequence[Any]) -> list[list[Any]]:
        n = self.size
        return [list(entries[i : i + n]) for i in range(0, len(entries), n)]

    def growth(self, point: Point, *, again: bool = False) -> Growth:
        """Judge one draw; `again` takes the second route. Raises SolveError if it cannot."""
        if not self.size:
            return Growth(-1, -np.inf, 1.0)
        if self.rough and not self.is_smooth(point):
            raise SolveError("the rates have no derivative at this state")
        return self._periodic(point, again) if self.periodic else self._constant(point, again)

    def is_smooth(self, point: Point) -> bool:
        """Whether the Jacobian is the same just beside the state, wherever it has a value."""
        rng = np.random.default_rng(0)
        t = 0.37 * self.flow.period(point, SMALL_EPS) if self.periodic else LATE_TIMES[0]
        centre, state = (f.precise(point, SMALL_EPS, t) for f in (self.entries, self.place))
        steps = rng.normal(size=(4, len(state))) * 10 ** rng.uniform(-3, 3, (4, len(state)))
        steps = np.vstack([steps, -steps, np.abs(steps[:1])])
        upward = [x in self.positive for x in self.flow.variables]
        seen = False
        with mpmath.workdps(self.digits):
            for step in np.where(upward, np.abs(steps), steps).tolist():
                moved = [x + NUDGE * (1 + abs(x)) * s for x, s in zip(state, step, strict=True)]
                near = self.anywhere.precise(point, SMALL_EPS, t, moved)
                if all(map(mpmath.isfinite, near)):
                    seen = True
                    if not _alike(centre, near, NUDGE ** (1 / 12)):
                        return False
        return seen

    def is_fragile(self, point: Point) -> bool:
        """Whether moving the state by order eps changes the growth rate by more than order eps."""
        rng, t = np.random.default_rng(0), 0.37 * self.flow.period(point, SMALL_EPS)
        t = LATE_TIMES[0] if self.varies and not self.periodic else t
        state = self.place.precise(point, SMALL_EPS, t)
        steps = rng.uniform(1, 2, len(state)) * [
            x not in self.positive for x in self.flow.variables
        ]
        with mpmath.workdps(self.digits):
            moved = [
                x + SMALL_EPS * s * (abs(x) or 1)
                for x, s in zip(state, steps.tolist(), strict=True)
            ]
            here, there = (
                spectrum.characteristic(self.square(self.anywhere.precise(point, SMALL_EPS, t, x)))[
                    -1
                ]
                for x in (state, moved)
            )
            return bool(abs(there - here) > SMALL_EPS**0.25 * abs(here) > 0)

    def estimate(self, point: Point) -> Growth:
        """Return the growth in doubles, at a moderately small eps if the rates are constant."""
        if self.periodic:
            return self._periodic(point, False)
        values, errors = self.entries.bounded(point, STEERING_EPS, LATE_TIMES[0] * self.varies)
        if not (self.size and np.isfinite(values).all() and np.isfinite(errors).all()):
            return Growth(0, np.nan, np.nan)
        shape = (self.size, self.size)
        parts, shares = spectrum.eigenvalues(values.reshape(shape), errors.reshape(shape))
        rate = float(parts.max())
        resolved = np.abs(parts).min() > ROUNDING * np.abs(values).max()
        return Growth(int(np.sign(rate)), rate, float(np.abs(shares).min()) * bool(resolved))

    def _constant(self, point: Point, again: bool) -> Growth:
        first = self.estimate(point)
        rate, distance = first.rate, first.distance
        if distance > CLEAR and not (again or self.stiff or self.varies):
            return first
        digits = self.digits * (2 if again else 1)
        matrix = self.limit(point, digits)
        with mpmath.workdps(digits):
            width = mpmath.mpf(LIMIT_WIDTH if self.varies else AXIS_WIDTH)
            if not again:
                return Growth(spectrum.side(spectrum.characteristic(matrix), width), rate, distance)
            roots = mpmath.eig(mpmath.matrix(matrix), right=False) if self.size > 1 else matrix[0]
            top = max(mpmath.re(z) for z in roots)
            return Growth(int(top > width) - int(top < -width), float(top), distance)

    def limit(self, point: Point, digits: int) -> list[list[Any]]:
        """Return the Jacobian for small eps, and for large t if it changes in time."""
        early, *later = (
            self.entries.precise(point, SMALL_EPS, t, digits=digits)
            for t in (LATE_TIMES if self.varies else (0.0,))
        )
        if not all(map(mpmath.isfinite, early)):
            raise SolveError("the rates have no derivative at this state")
        if later and not _alike(early, later[0], LIMIT_WIDTH):
            raise SolveError("the rates change in time without a limit, and [model] has no period")
        return self.square(early)

    def _periodic(self, point: Point, again: bool) -> Growth:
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
        return Growth(int(np.sign(rate)) if distance > FLOQUET_NOISE else 0, rate, distance)

    def periodic_from(self, point: Point) -> float:
        """Return a time from which the rates repeat with the declared period."""
        period = self.flow.period(point, STEERING_EPS)
        phases = period * (np.arange(7) + 0.318) / 7

        def rates(periods: float) -> tuple[Floats, Floats]:
            return self.entries.bounded(point, STEERING_EPS, periods * period + phases)

        late, errors = rates(1e6)
        allowed = PERIODIC * np.abs(late).max(axis=0) + errors
        for periods in (0, 100, 10_000):
            if all((np.abs(rates(periods + k)[0] - late) <= allowed).all() for k in (0, 1)):
                return periods * period
        raise SolveError("the rates at this state do not repeat with the model's period")


def from_above(
    flow: Flow, matrix: sp.Matrix, state: Sequence[sp.Expr], positive: Sequence[sp.Symbol]
) -> sp.Matrix:
    """Put in the state. sign(x) becomes 1 for an x in `positive`."""
    above = {x: sp.Dummy(positive=True) for x in positive}
    signed = matrix.xreplace(above).xreplace({d: x for x, d in above.items()})
    return flow.at(signed, state)


def _alike(first: Sequence[Any], second: Sequence[Any], tolerance: float) -> bool:
    return all(abs(a - b) <= tolerance * (1 + abs(a)) for a, b in zip(first, second, strict=True))
