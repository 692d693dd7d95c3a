"""Where one solution ends up: at the claimed point, at rest elsewhere, on a cycle, or far away."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from twoscale.checks.dynamics.flow import Floats
from twoscale.checks.dynamics.linear import STEERING_EPS, Growth
from twoscale.checks.dynamics.roots import Roots
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.reduction.frame import describe
from twoscale.solvers.full import full_system

# Within this share of its range a solution has arrived, if the linear terms rule there too:
# its eigenvalues are then within LINEAR of the point's.
NEAR, LINEAR = 1e-5, 0.05
# A neutral point has no such region, so the solution must come this near and still be closing.
NEUTRAL_NEAR = 1e-11
# A change below this share over the last half of the time is rest; it is 100 times the tolerance.
STILL = 1e-7
# Below this change over the last half of the time, Newton's method asks where the solution goes.
CREEPING = 1e-3
# A mode has settled after it has decayed by e to this power.
SETTLED = 16
# Where the rates are 0/0 in the limit, a variable has died out at this share of its range.
GONE = 1e-60
# In horizons: long enough for a drift at the rate eps^2, and for x' = -x^5 to come NEAR.
LONGEST = 1e24
# Oscillations, and steps of one solve, that are followed before the solution is given up.
CYCLES, STEPS = 3000, 100_000
# A solution that grows by this factor up to a failed solve is unbounded.
ESCAPED = 1e3
# The last half of a solution is sampled so often; a cycle is measured over a few turns.
_WINDOW, _TURNS = 96, 8
_FRACTIONS = np.concatenate([[0], np.geomspace(1e-9, 0.45, 48), np.linspace(0.5, 1, _WINDOW)])


class UnfinishedError(SolveError):
    """The work ran out, with no sign that the solution misses the point."""


class End(Enum):
    ARRIVES = auto()
    RESTS = auto()
    CYCLES = auto()
    ESCAPES = auto()


@dataclass(frozen=True)
class Path:
    times: Floats
    states: Floats
    # The claimed point at the same times.
    targets: Floats

    @property
    def scale(self) -> Floats:
        sizes: Floats = np.abs(np.vstack([self.states, self.targets])).max(axis=0)
        return np.maximum(sizes, 1e-300)

    @property
    def distance(self) -> Floats:
        return (np.abs(self.states - self.targets) / self.scale).max(axis=1)  # type: ignore[no-any-return]

    @property
    def window(self) -> Floats:
        return self.states[-_WINDOW:]


@dataclass(frozen=True)
class Fate:
    end: End
    path: Path
    words: str = ""
    # A stretch of time at the end of the path that a second solver can repeat.
    stretch: float = 0.0


class Follower:
    """Follows the solutions of one draw at one eps. `local` is the growth at the point."""

    def __init__(self, roots: Roots, point: Point, local: Growth, eps: float, rtol: float) -> None:
        self.roots, self.point, self.local, self.eps, self.rtol = roots, point, local, eps, rtol
        self.linear = roots.linear
        self.flow = flow = roots.linear.flow
        self.system = full_system(flow.model)
        self.horizon = flow.horizon(point, eps)
        self.forced = flow.varies(flow.rhs)
        self.periodic = self.forced and flow.model.period is not None

    def solve(self, times: Floats, start: Floats | None = None, t0: float = 0.0) -> Floats:
        return self.system.solve(
            self.point, self.eps, times, rtol=self.rtol, start=start, t0=t0, max_steps=STEPS
        )

    def path(self, end: float) -> Path:
        times = end * _FRACTIONS
        return Path(times, self.solve(times), self.linear.place(self.point, self.eps, times))

    def fate(self) -> Fate:
        """Raises SolveError if the solution has not made up its mind when the work runs out."""
        settling = (
            SETTLED / -self.local.rate if self.local.side < 0 and self.local.rate < 0 else 0.0
        )
        end = min(max(2 * settling, self.horizon), 100 * self.horizon)
        last = CYCLES * self.flow.period(self.point, self.eps) if self.periodic else np.inf
        last = min(last, LONGEST * self.horizon)
        while True:
            try:
                path = self.path(end)
            except SolveError as error:
                return self._cut_short(error)
            if found := self._settled(path, final=end >= last):
                return found
            if found := self._creeping(path):
                return found
            turn = self._turn(path)
            if turn and (found := self._cycle(path, turn)):
                return found
            if end >= last or (turn and end > CYCLES * turn):
                distance = path.distance
                if (
                    distance[-_WINDOW // 2 :].max()
                    < 0.99 * distance[-_WINDOW : -_WINDOW // 2].max()
                ):
                    raise UnfinishedError("the solution is still on its way", end)
                raise SolveError("the solution has not come nearer to the point", end)
            end = min(end * (6 if turn or self.periodic else _leap(path)), last)

    def _cut_short(self, error: SolveError) -> Fate:
        """A solve also fails when a population underflows into 0/0, or overflows."""
        if "steps" in error.cause:
            raise UnfinishedError(error.cause, error.time)
        if not error.time:
            raise error
        if found := self._settled(self.path(error.time / 2), final=False):
            return found
        path = self.path(error.time * (1 - 1e-8))
        sizes = np.abs(path.states)
        usual = np.maximum(sizes[:-_WINDOW].max(axis=0), np.abs(path.targets[-1]))
        if not ((sizes[-1] > ESCAPED * usual) & (usual > 0)).any():
            raise error
        words = f"the solution grows without bound: {self._where(path)}"
        return Fate(End.ESCAPES, path, words, path.times[-1] / 4)

    def _where(self, path: Path) -> str:
        return f"{describe(self.flow.variables, path.states[-1])} at t = {path.times[-1]:.3g}"

    def _eigenvalues(self, path: Path, departure: float) -> Floats:
        """Return the real parts at this share of the way to the path's end, over a period."""
        times = path.times[-1:]
        states = path.states[-1:]
        if self.periodic:
            times = times + self.flow.period(self.point, self.eps) * np.arange(1, 17) / 16
            states = self.solve(times, states[0], path.times[-1])
        away = states - self.linear.place(self.point, self.eps, times)
        if departure < 1:
            states = self.linear.place(self.point, STEERING_EPS, times) + departure * away
        matrices = self.linear.anywhere(self.point, STEERING_EPS, times, states)
        n = self.linear.size
        if not np.isfinite(matrices).all():
            return np.full(n, np.nan)
        return np.sort(np.linalg.eigvals(matrices.reshape(-1, n, n)).real).mean(axis=0)  # type: ignore[no-any-return]

    def _is_captured(self, path: Path) -> bool:
        """Whether the solution is so near the stable point that no other attractor can hold it."""
        there, *between = (self._eigenvalues(path, share) for share in (0, 0.21, 0.56, 0.99))
        allowed = np.abs(there)
        if self.periodic:
            allowed = np.append(np.maximum(allowed[:-1], -self.local.rate), -self.local.rate)
        return bool((np.abs(np.array(between) - there) <= LINEAR * allowed).all())

    def _settled(self, path: Path, *, final: bool) -> Fate | None:
        distance, window = path.distance[-_WINDOW:], path.window
        near = distance[-8:].max() < NEAR
        if near and self.local.side < 0 and self._is_captured(path):
            return Fate(End.ARRIVES, path)
        gaps, change = np.abs(window - path.targets[-_WINDOW:]), np.ptp(window, axis=0)
        reached = gaps[-1] <= 10 * self.rtol * np.abs(window[-1]) + 1e-100 * path.scale
        closing = reached | (gaps[-8:].max(axis=0) < (1 - 100 * STILL) * gaps[:8].max(axis=0))
        if near and closing.all():
            done = final or (not self.local.side and distance[-8:].max() < NEUTRAL_NEAR)
            return self._limit(path) if done and self.local.side >= 0 else None
        fading = closing & (np.abs(window[-1]) < STILL * path.scale)
        fading |= np.abs(window[-1]) < np.minimum(np.abs(window[0]), STILL * path.scale)
        if ((change <= STILL * np.abs(window[-1])) | fading | (window[-1] == 0)).all():
            if (reached | (fading & (path.targets[-1] == 0))).all() and not near:
                # It has only just come to the point, and the next stretch will show that.
                return None
            stable = not self.forced and self._rests_stably(path, fading)
            # A value that has underflowed to 0 might have come back.
            exact = ((np.abs(window[-1]) > 1e-290) | ~path.states.any(axis=0)).all()
            if stable or (final and (exact or not self._eigenvalues(path, 1)[-1] > 0)):
                words = f"the solution comes to rest elsewhere, with {self._where(path)}"
                return Fate(End.RESTS, path, words, min(self.horizon, path.times[-1] / 2))
        elif final and not self.periodic and (np.diff(gaps, axis=0) > 0).all(axis=0).any():
            words = f"the solution moves away for good, with {self._where(path)}"
            return Fate(End.ESCAPES, path, words, path.times[-1] / 4)
        return None

    def _creeping(self, path: Path) -> Fate | None:
        """Recognise the slow approach to a neutral equilibrium, before rounding steps over it."""
        end, window = path.states[-1], path.window
        if self.forced or (np.ptp(window, axis=0) > CREEPING * path.scale).any():
            return None
        rate = self._eigenvalues(path, 1)[-1]
        if not -SETTLED <= rate * path.times[-1] < -1 or path.distance[-1] < CREEPING:
            return None
        root = self.roots.polished(self.point, end)
        if root is None or (np.abs(root - end) > 10 * CREEPING * path.scale).any():
            return None
        neutral = abs(self._eigenvalues(replace(path, states=root[None]), 1)[-1]) < -rate / 100
        if not neutral or (np.abs(root - path.targets[-1]) < CREEPING / 2 * path.scale).all():
            return None
        words = f"the solution creeps to the equilibrium {describe(self.flow.variables, root)}"
        return Fate(End.RESTS, path, words, min(self.horizon, path.times[-1] / 2))

    def _rests_stably(self, path: Path, fading: NDArray[np.bool_]) -> bool:
        """Whether the end of the path is stable, and stays so as the fading variables vanish."""
        end, here = path.states[-1], self._eigenvalues(path, 1)
        limit = replace(path, states=np.where(fading, 0.0, end)[None])
        there = self._eigenvalues(limit, 1)
        if np.isnan(there).any():
            return bool(fading.any() and (np.abs(end) < GONE * path.scale)[fading].all())
        # Stillness means nothing before the slowest mode has had time to act.
        waited = here[-1] * path.times[-1] < -SETTLED
        return bool(waited and (np.abs(there - here) <= LINEAR * np.abs(here)).all())

    def _limit(self, path: Path) -> Fate:
        """The point is not linearly stable, and yet the solution has stayed beside it."""
        on_a_face = (path.states == path.targets).all(axis=0).any()
        if self.local.side > 0 and not on_a_face:
            raise SolveError("the solution ends at an unstable point, perhaps only by rounding")
        return Fate(End.ARRIVES, path)

    def _turn(self, path: Path) -> float | None:
        """Return about the time that one oscillation takes, if the solution oscillates."""
        span, window = path.times[-1] / 2, path.window
        relative = np.ptp(window, axis=0) / np.maximum(np.abs(window).max(axis=0), 1e-300)
        swinging = np.where(relative > STILL, np.ptp(window, axis=0) / path.scale, 0)
        if self.periodic or not swinging.any():
            return self.flow.period(self.point, self.eps) if swinging.any() else None
        while True:
            x = window[:, swinging.argmax()]
            turns = np.count_nonzero(np.diff((x > (x.min() + x.max()) / 2).astype(int)) > 0)
            if turns < _WINDOW / 10:
                return span / turns if turns > 1 or (turns and span < path.times[-1] / 2) else None
            span /= 4
            times = path.times[-1] + span * np.linspace(0, 1, _WINDOW)
            window = self.solve(times, path.states[-1], path.times[-1])

    def _peak(self, start: Floats, t0: float, span: float, i: int) -> tuple[float, Floats]:
        """Return the highest value of variable i over a span of time, and the state after it."""
        times = t0 + span * np.linspace(0, 1, 100 * _TURNS)
        states = self.solve(times, start, t0)
        after = states[-1]
        for _ in range(2):
            k = int(states[1:-1, i].argmax())
            start, times = states[k], np.linspace(times[k], times[k + 2], 200)
            states = self.solve(times, start, times[0])
        return float(states[:, i].max()), after

    def _cycle(self, path: Path, turn: float) -> Fate | None:
        """Recognise a cycle by a peak that repeats. It must attract, or else the point repel."""
        end, state, span = path.times[-1], path.states[-1], _TURNS * turn
        away = np.abs(path.window - path.targets[-_WINDOW:])
        if path.distance[-_WINDOW:].min() < 100 * NEAR:
            return None
        i = int((away.max(axis=0) / path.scale).argmax())
        peak, after = self._peak(state, end, span, i)
        allowed = 10 * STILL * away[:, i].max()
        if abs(self._peak(after, end + span, span, i)[0] - peak) > allowed:
            return None
        if self.local.side < 0:
            # Very weak damping looks the same, but does not bring a shifted solution back.
            shifted = state + 1e-3 * (path.targets[-1] - state)
            later = self.solve(np.array([2 * end]), shifted, end)[0]
            if abs(self._peak(later, 2 * end, span, i)[0] - peak) > 10 * allowed:
                return None
        words = (
            f"the solution goes round a cycle, on which {self.flow.variables[i]} reaches {peak:.6g}"
        )
        return Fate(End.CYCLES, path, words, turn)


def _leap(path: Path) -> float:
    """Return the factor for the next end time, which lets a decay finish but not underflow."""
    with np.errstate(divide="ignore"):
        middle, end = np.log(np.abs(path.window[[0, -1]]) / path.scale)
    dying = (end + 5 < middle) & (end > np.log(GONE))
    drop = (middle[dying] - end[dying]).min(initial=np.inf)
    return float(np.clip(-np.log(GONE) / drop, 2, 100)) if dying.any() else 100.0
