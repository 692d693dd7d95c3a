"""High-precision tests at one place on a face of a set."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import mpmath
import numpy as np

from twoscale.dynamics.projection import newton_step
from twoscale.dynamics.region import Flags, Region
from twoscale.dynamics.spectrum import UNIT_ROUNDING
from twoscale.dynamics.vector_field import Floats, agree
from twoscale.errors import SolveError
from twoscale.expr.arithmetic import Real, to_mpf
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, T, exact
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import full_system
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import UndefinedError, UnsureError, signs

# Enough for a rate of order eps beside terms of order 1/eps at eps = 1e-40.
DIGITS, _BALL_BITS = 110, 400
# The flow is probed at these distances from a face, as fractions of the size of the constraint.
PROBES, PROBE_DIGITS = tuple(mpmath.mpf(10) ** -k for k in (60, 90, 120)), 190
# Speed over distance grows by more than this across them for a power up to 0.98.
UNBOUNDED = 10
# For x log x, which never reaches 0, it grows by equal steps. Rounding is far below this fraction.
EQUAL_STEPS = 1e-12
# A step is short if the outward rate changes by less than this fraction over it.
STEADY = 0.1
# A step back of this length errs by its fifth power, far below the level that counts as 0.
BACK, BACK_ERROR = mpmath.mpf(10) ** -20, 1e-85


class Passage(IntEnum):
    """Whether a solution meets a face in finite time."""

    NEVER = 0
    POSSIBLE = 1
    CERTAIN = 2


def _passage(far: mpmath.mpf, middle: mpmath.mpf, near: mpmath.mpf) -> Passage:
    """Judge speed over distance at the PROBES. It must outgrow the logarithm of the distance."""
    if near > UNBOUNDED * far > 0 and near > 1:
        return Passage.CERTAIN
    convex = far > 0 and near - middle > max(middle - far, 0) + EQUAL_STEPS * near
    return Passage.POSSIBLE if convex else Passage.NEVER


@dataclass(frozen=True)
class BoundaryPoint:
    """A row on one face, to be read exactly as its decimals, for one draw and one eps."""

    region: Region
    point: Point
    eps: float
    row: Floats
    face: int

    @property
    def t(self) -> float:
        return float(self.row[-1])

    @cached_property
    def sizes(self) -> Floats:
        """The size of the terms of each constraint; 1 where all of them are 0."""
        errors = self.region.levels.bounded(self.point, self.eps, self.t, self.row[:-1])[1]
        return np.where((errors > 1e-250) & (errors < 1e250), errors / UNIT_ROUNDING, 1.0)

    @cached_property
    def touching(self) -> Flags:
        return self.region.violated(self.point, np.array([self.eps]), self.row[None])[1][0]  # type: ignore[no-any-return]

    def read(
        self, formulas: Formulas, state: list[mpmath.mpf], digits: int, t: Real | None = None
    ) -> list[mpmath.mpf]:
        return formulas.precise(
            self.point, self.eps, self.t if t is None else t, state, digits=digits
        )

    def placed(self, digits: int, level: Real = 0, depth: Real = 0) -> list[mpmath.mpf] | None:
        """Return a state where the face's h is `level`, and each strict h is at least `depth`."""
        own = (np.arange(self.region.k) == self.face) | self.region.equality
        with mpmath.workdps(digits + 10):
            goals = [mpmath.mpf(depth) * strict for strict in self.region.strict.tolist()]
            goals[self.face] = level or goals[self.face]
            tries = (own | self.touching, own)[: 1 + bool((self.touching & ~own).any())]
            return next(filter(None, (self._newton(a, goals, digits) for a in tries)), None)

    def _newton(
        self, active: Flags, goals: list[mpmath.mpf], digits: int
    ) -> list[mpmath.mpf] | None:
        """Each step, with slopes in doubles and exact residuals, gains about 14 digits."""
        region, x = self.region, [to_mpf(v) for v in self.row[:-1].tolist()]
        shape = region.shape(self.point, self.eps, self.t, self.row[:-1])
        shape = shape.reshape(1, -1, region.k, region.n)[:, :1]
        weights = np.abs(self.row[None, :-1]) + 1e-200
        allowed = [mpmath.mpf(10) ** (3 - digits) * size for size in self.sizes.tolist()]
        last = mpmath.inf, active.sum()
        for _ in range(digits // 8 + 3):
            off = [
                h - goal for h, goal in zip(self.read(region.levels, x, digits), goals, strict=True)
            ]
            if not all(map(mpmath.isfinite, off)):
                return None
            active = active | [h < -a for h, a in zip(off, allowed, strict=True)]
            off = [
                h * on * (abs(h) > a)
                for h, on, a in zip(off, active.tolist(), allowed, strict=True)
            ]
            if not (scale := max(map(abs, off))):
                return x
            if scale > last[0] / 2 and active.sum() == last[1]:
                return None
            last = scale, active.sum()
            unit = np.array([[float(h / scale) for h in off]])
            move = newton_step(unit, shape, active[None], weights)[0].tolist()
            x = [v + scale * step for v, step in zip(x, move, strict=True)]
        return None

    def rate(self, digits: int = DIGITS, level: Real = 0) -> mpmath.mpf | None:
        """Return dh/dt there, or None if there is no such place."""
        state = self.placed(digits, level)
        return None if state is None else self.read(self.region.rates, state, digits)[self.face]

    @cached_property
    def is_in_closure(self) -> bool:
        """Whether points that meet the strict inequalities lie right beside this one."""
        depth = mpmath.mpf(10) ** -25 * self.sizes.min()
        spare = int(np.log10(self.sizes.max() / self.sizes.min()))
        return not self.region.strict.any() or self.placed(40 + spare, depth=depth) is not None

    @cached_property
    def outward(self) -> float | None:
        """The rate at which the flow leaves, if two precisions agree that it does."""
        rate = self.rate()
        if rate is None or not (rate < 0 or (self.region.equality[self.face] and abs(rate) > 0)):
            return None
        finer = self.rate(DIGITS + 30)
        # What underflows here is left to `is_exactly_outward`: no solve could confirm it.
        agreed = finer is not None and agree(rate, finer)
        return float(rate) if agreed and self.is_in_closure else None

    @property
    def is_exactly_outward(self) -> bool:
        """Whether ball arithmetic, in which exp(-1/eps) does not underflow, shows an exit.

        It can only where the row lies exactly on its face, as a corner of a cone does.
        """
        region = self.region
        symbols, numbers = (*region.field.variables, T, EPS), (*self.row.tolist(), self.eps)
        place = dict(zip(symbols, map(exact, numbers), strict=True))
        over = Enclosure({**self.point.exact, **place}, _BALL_BITS)
        try:
            levels = [signs(over(h)) for h in region.levels.expressions]
            rate = signs(over(region.rates.expressions[self.face]))
        except (UndefinedError, UnsureError):
            return False
        allowed = ({0} if c.equality else {0, 1} for c in region.constraints)
        inside = all(level <= own for level, own in zip(levels, allowed, strict=True))
        leaves = rate == {-1} or (region.equality[self.face] and rate == {1})
        return inside and levels[self.face] == {0} and bool(leaves) and self.is_in_closure

    def passes_in_finite_time(self, side: int, toward: int) -> Passage | None:
        """Whether a solution on this side of the face meets it within a finite time.

        It does if its speed, in the direction `toward`, falls more slowly than the distance
        (Osgood's test). None if the rates have no value there.
        """
        ratios = []
        for fraction in PROBES:
            distance = fraction * self.sizes[self.face]
            rate = self.rate(PROBE_DIGITS, side * distance)
            if rate is not None and not mpmath.isfinite(rate):
                return None
            ratios.append(0 if rate is None else toward * rate / distance)
        return _passage(*ratios)

    def is_reached_along(self, ray: Floats) -> Passage:
        """Osgood's test inside the set, on a ray that moves only the coordinates that are 0."""
        region, ratios = self.region, []
        for distance in PROBES:
            pairs = zip(self.row[:-1].tolist(), ray.tolist(), strict=True)
            state = [x or distance * v for x, v in pairs]
            levels = self.read(region.levels, state, PROBE_DIGITS)
            if not (levels[self.face] > 0 and all(h >= 0 for h in levels)):
                return Passage.NEVER
            ratios.append(
                -self.read(region.rates, state, PROBE_DIGITS)[self.face] / levels[self.face]
            )
        return _passage(*ratios)

    def is_reached_from_inside(self) -> bool:
        """Whether a short step back in time, of fourth order, ends inside the set."""
        region, state = self.region, self.placed(DIGITS)
        if state is None:
            return False
        with mpmath.workdps(DIGITS):
            x, t, step = mpmath.matrix(state), to_mpf(self.t), -BACK * self.eps
            slopes = [0 * x]
            for c in (0, 0.5, 0.5, 1):
                stage = list(x + c * step * slopes[-1])
                slopes.append(mpmath.matrix(self.read(region.rhs, stage, DIGITS, t + c * step)))
            x += step * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
            levels = self.read(region.levels, list(x), DIGITS, t + step)
        fractions = np.array(levels, dtype=float) / self.sizes / BACK_ERROR
        met = np.where(region.strict, fractions > 1, fractions > -1) & ~(
            region.equality & (fractions > 1)
        )
        return bool(met.all()) and (self.t > 0 or not region.timed)

    def level_after(self, span: Real, start: list[mpmath.mpf], digits: int) -> list[mpmath.mpf]:
        """Return each h after a time, from the any-precision solver."""
        with mpmath.workdps(digits + 10):
            t0 = to_mpf(self.t)
            end = t0 + to_mpf(span)
            system = full_system(self.region.field.model)
            state = system.solve_precise(
                self.point, self.eps, [end], digits=digits, start=start, t0=t0
            )
            return self.read(self.region.levels, list(state[0]), digits, end)

    def exit_route(self) -> str:
        """Follow the solution out of the set, and say how that went. Raises SolveError if not."""
        field, start, rate = self.region.field, self.placed(DIGITS), self.outward
        assert start is not None and rate is not None
        with mpmath.workdps(DIGITS):
            velocity = self.read(self.region.rhs, start, DIGITS)
            for k in range(2, 60):
                span = field.horizon(self.point, self.eps) * mpmath.mpf(10) ** -k
                ahead = [x + span * v for x, v in zip(start, velocity, strict=True)]
                later = self.read(self.region.rates, ahead, DIGITS, to_mpf(self.t) + span)[
                    self.face
                ]
                if abs(later - rate) < STEADY * abs(rate):
                    break
            else:
                if mpmath.isfinite(later):
                    raise SolveError("the rates jump at the face, so a solution may slide along it")
            if not all(map(mpmath.isfinite, self.read(self.region.rhs, ahead, DIGITS))):
                return "the rate at two high precisions; beyond the face, the rates have no value"
            span /= 100
            expected = rate * span
            digits = 20 + max(0, int(mpmath.log10(self.sizes[self.face] / abs(expected))))
            inside = self.placed(digits + 20, depth=abs(expected) * 1e-6) or start
            level = self.level_after(span, inside, digits)[self.face]
            if not level / expected > 0.5:
                raise SolveError("the any-precision solution does not leave there")
        return f"a solution at {digits} digits, which is outside after a time of {float(span):.2g}"
