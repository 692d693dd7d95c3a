"""The end of a periodically forced solution that changes little from one period to the next.

Near a threshold the approach may take a million periods. With P the map over one period, the slow
change x' = P(x) - x is followed by linearly implicit Euler steps, which lengthen until they are
Newton's steps for a fixed point: pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer.
Anal. 35, 1998). The witness is a fixed point whose multipliers lie inside the unit circle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twoscale.dynamics.orbit import GONE, NEAR, Orbit, Segment
from twoscale.dynamics.roots import LEFTOVER
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.ode.control import DEFAULT_FLOOR

# The tolerance of the solves, and the relative change per period that is then only their error.
RTOL, NOISE = 1e-12, 3e-12
# Central differences with this relative step give multipliers to about its square.
DIFFERENCE = 1e-4
# A multiplier that is nearer than this to the unit circle may lie on it.
NEUTRAL = 1e-7
# A solution is slow if it changes by less than this fraction of its range in a period. A faster
# one might be carried into another basin.
SLOW = 0.01
# Subharmonics of up to so many periods are sought, and a period is sampled so often.
SUBHARMONICS, PHASES = 8, 16
# A step is taken if the linear terms predict the next change to this fraction of the last.
LINEAR = 0.3
# The number of steps, and the longest in periods.
STEPS, LONGEST = 200, 1e12


@dataclass(frozen=True)
class FixedPoint:
    """The periodic solution with this `path` over one period from `time`. It may be constant."""

    time: float
    path: Floats
    period: float
    constant: bool

    @property
    def state(self) -> Floats:
        return np.asarray(self.path[0])


def fixed_point(orbit: Orbit, segment: Segment) -> FixedPoint | None:
    """Return the periodic solution at which the orbit ends, or None if that is not yet clear."""
    t0, x = segment.end, segment.states[-1]
    later = orbit.solve(t0 + orbit.period * np.arange(1, SUBHARMONICS + 1), x, t0)
    moves = (np.abs(later - x) / segment.scale).max(axis=1)
    # A subharmonic comes back far more closely than after one period.
    (returns,) = np.nonzero((moves < SLOW) & (moves <= 10 * moves.min() + NEAR))
    try:
        return _PeriodMap(orbit, segment, int(returns[0]) + 1).end() if len(returns) else None
    except SolveError:
        # A step has left the states at which the rates have values.
        return None


class _PeriodMap:
    def __init__(self, orbit: Orbit, segment: Segment, periods: int) -> None:
        self.orbit, self.segment, self.period = orbit, segment, periods * orbit.period
        self.t0, self.scale = segment.end, np.maximum(segment.scale, DEFAULT_FLOOR / GONE)
        self.times = self.t0 + self.period * np.linspace(0, 1, PHASES * periods + 1)
        rows = orbit.laws
        # A variable that has never moved lies on an invariant face, and is not perturbed.
        self.fixed = np.vstack([rows, np.eye(len(self.scale))[~segment.moving]])

    def path(self, x: Floats) -> Floats:
        orbit = self.orbit
        return orbit.system.solve(
            orbit.point, orbit.eps, self.times, start=x, t0=self.t0, rtol=RTOL
        )

    def end(self) -> FixedPoint | None:
        x, length = self.segment.states[-1], 1.0
        for _ in range(STEPS):
            if (gone := (np.abs(x) < GONE * self.scale)).any():
                x = np.where(gone, 0.0, x)
            path = self.path(x)
            unit = np.maximum(np.abs(path).max(axis=0), GONE * self.scale)
            change = (path[-1] - x) / unit
            if np.abs(change).max() <= NOISE:
                return self._witness(x)
            if (step := self._step(x, unit, change, length)) is None:
                break
            x, length = step
        # An algebraic decay is lost in the noise before it has gone.
        fading = (np.abs(x) < NEAR * self.scale) & (change * x < 0)
        stalled = (fading | (np.abs(change) <= NEUTRAL * NEAR**0.5)).all() and fading.any()
        return self._witness(np.where(fading, 0.0, x)) if stalled else None

    def _slopes(self, x: Floats, unit: Floats, moving: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return an orthonormal basis of the free directions, and DP - I on it, in these units."""
        rows = np.vstack([self.fixed * unit, np.eye(len(x))[~moving]])
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True, initial=0), 1e-300)
        basis = np.linalg.svd(rows)[2][np.linalg.matrix_rank(rows) if len(rows) else 0 :].T
        columns = []
        for direction in DIFFERENCE * basis.T:
            shift = direction * unit * moving
            difference = self.path(x + shift)[-1] - self.path(x - shift)[-1]
            columns.append(difference / unit / (2 * DIFFERENCE))
        matrix = basis.T @ np.array(columns).reshape(-1, len(x)).T
        return basis, matrix - np.eye(len(matrix))

    def _step(
        self, x: Floats, unit: Floats, change: Floats, length: float
    ) -> tuple[Floats, float] | None:
        """Advance by as many periods as the linear terms allow. Return None if not by one."""
        basis, slopes = self._slopes(x, unit, unit > GONE * self.scale)
        growth = np.linalg.eigvals(slopes).real.max(initial=0)
        length = min(8 * length, LONGEST, LINEAR / max(growth, 1 / LONGEST))
        while length >= 1 / 8:
            step = np.linalg.solve(np.eye(len(slopes)) / length - slopes, basis.T @ change)
            ahead = x + unit * (basis @ step)
            # No step leads through 0, unless the solution itself does.
            crosses = (ahead * x < 0) & (np.abs(x) > np.abs(change) * unit)
            if not (crosses & (self.segment.window * x >= 0).all(axis=0)).any():
                found = (self.path(ahead)[-1] - ahead) / unit
                error = np.abs(basis.T @ found - step / length).max(initial=0)
                if error <= LINEAR * np.abs(change).max() + NOISE:
                    return ahead, length
            length /= 8
        return None

    def _witness(self, x: Floats) -> FixedPoint | None:
        path = self.path(x)
        sizes = np.abs(path).max(axis=0)
        absent = sizes < GONE * self.scale
        unit = np.maximum(sizes, GONE * self.scale)
        if (np.abs(path[-1] - x) > NEAR * unit).any():
            return None
        rates = self.orbit.rates(self.times, path)
        inner = np.linalg.eigvals(self._slopes(x, unit, ~absent)[1]) + 1
        # On a continuum of equilibria the multipliers along it are 1.
        allowed = 1 - NEUTRAL if rates.any() else 1 + NEUTRAL
        if np.abs(inner).max(initial=0) > allowed or self._invasion(x, absent) > 1 + NEUTRAL / 100:
            return None
        constant = bool((np.ptp(path, axis=0) <= 100 * NOISE * unit).all())
        return FixedPoint(self.t0, path, self.period, constant and not self._sways(x))

    def _sways(self, x: Floats) -> bool:
        """Whether the root at x moves with the phase, as under a forcing too weak for doubles."""
        orbit, times = self.orbit, self.t0 + self.period * np.array([0.137, 0.618])
        first, second = (orbit.roots.polished(orbit.point, x, orbit.eps, t) for t in times.tolist())
        return first is not None and (second is None or np.abs(first - second).max() > LEFTOVER)

    def _invasion(self, x: Floats, absent: NDArray[np.bool_]) -> float:
        """Return the largest multiplier of the variables that have died out."""
        (rare,) = np.nonzero(absent & self.segment.moving)
        seeds = GONE * self.scale
        starts = x + np.diag(seeds)[rare]
        matrix = np.array([(self.path(start)[-1] / seeds)[rare] for start in starts])
        return float(np.abs(np.linalg.eigvals(matrix)).max()) if len(rare) else 0.0
