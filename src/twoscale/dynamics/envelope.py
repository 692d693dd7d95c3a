"""The end of an oscillation whose amplitude changes too slowly to follow turn by turn.

In a plane the return map of a spiral is monotone, so the amplitude moves one way until the change
per turn vanishes. It is enough to measure that change at a sequence of amplitudes, and to skip the
turns between: envelope following (Petzold, SIAM J. Numer. Anal. 18, 1981). With more variables,
every other mode must die out within a few turns.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twoscale.dynamics.cycles import SAMPLES, summit
from twoscale.dynamics.orbit import NEAR, SETTLED, WINDOW, Candidate, Orbit, Segment
from twoscale.dynamics.vector_field import Floats
from twoscale.policy import STEERING_EPS

# The tolerance of the solves. A change of a peak counts if it is ten times as large.
RTOL = 1e-12
# The least and the greatest step in the logarithm of the amplitude, and the number of steps.
SHORTEST, LONGEST, STEPS = 0.005, 0.2, 400
# A step aims to change the rate by at most this factor, so that it slows down near a zero.
RATE_FACTOR = 2.0
# Three peaks need so many turns; the other modes may take at most so many more to die out.
MEASURED_TURNS, RELAXING_TURNS = 5, 50
# Below this fraction of its range, a rate that is lost in rounding is left to the local theory.
LOCAL = 1e-3
# The linear terms rule where the rate no longer changes by this fraction from step to step.
STEADY = 0.01
# Halvings of the interval that holds a cycle.
_HALVINGS = 20


@dataclass(frozen=True)
class Turn:
    """A state at a peak of one variable, whose distance from the centre grows by exp(`rate`).

    The rate is 0 if it cannot be told from the solver's error.
    """

    state: Floats
    amplitude: float
    rate: float
    duration: float


class Envelope:
    """The amplitude of an autonomous oscillation about the candidate."""

    def __init__(self, orbit: Orbit, candidate: Candidate, segment: Segment) -> None:
        self.orbit, self.candidate, self.segment = orbit, candidate, segment
        self.centre = segment.targets[-1]
        self.variable = int((np.ptp(segment.window, axis=0) / segment.scale).argmax())
        others = candidate.spectrum.real[2:]
        planar = len(orbit.roots.free) == 2
        damped = len(others) and others[0] < 0
        self.relaxing = 0.0 if planar else 2 * SETTLED / -others[0] if damped else np.inf

    def limit(self, duration: float) -> Turn | None:
        """Return the last turn: a cycle, or of amplitude 0 at the candidate. None if unknown."""
        if self.relaxing > RELAXING_TURNS * duration or self.segment.underflowed.any():
            return None
        last = self._turn(self.segment.states[-1], duration)
        if last is None or not last.rate or self._encloses_another():
            return None
        step, scale = LONGEST / 4, self.segment.scale[self.variable]
        for _ in range(STEPS):
            factor = np.exp(np.copysign(step, last.rate))
            turn = self._turn(self.centre + factor * (last.state - self.centre), last.duration)
            if turn is None or turn.amplitude * NEAR > scale:
                return None
            if turn.rate * last.rate < 0:
                return self._between(last, turn)
            change = abs(np.log(turn.rate / last.rate)) if turn.rate else 0.0
            local = turn.amplitude < (NEAR if turn.rate else LOCAL) * scale
            if local and last.rate < 0 and change < STEADY and self.candidate.is_stable:
                return Turn(self.centre, 0.0, turn.rate, turn.duration)
            if not turn.rate:
                return None
            step *= np.log(RATE_FACTOR) / max(change, np.log(RATE_FACTOR) / 2)
            last, step = turn, min(max(step, SHORTEST), LONGEST)
        return None

    def _turn(self, start: Floats, duration: float) -> Turn | None:
        """Measure three peaks in a row. Return None unless the solution goes round the centre."""
        i, end = self.variable, self.relaxing + MEASURED_TURNS * duration
        path = self.orbit.dense(end, start, 0.0, RTOL)
        times = np.linspace(self.relaxing, end, MEASURED_TURNS * SAMPLES)
        rises = np.flatnonzero(np.diff((path(times)[:, i] > self.centre[i]).astype(int)) > 0)[:4]
        if len(rises) < 4 or np.diff(rises).min() < SAMPLES / 10:
            return None
        peaks = np.array([summit(path, times[a:b], i) for a, b in pairwise(rises)])
        amplitudes = peaks[:, i] - self.centre[i]
        first, second = np.diff(np.log(amplitudes))
        noise = 10 * RTOL * (1 + abs(self.centre[i]) / amplitudes[0])
        rate = second if abs(second) > max(noise, 2 * abs(second - first)) else 0.0
        return Turn(peaks[-1], amplitudes[-1], rate, np.diff(times[rises]).mean())

    def _between(self, before: Turn, after: Turn) -> Turn:
        """Return the cycle between two turns that move toward each other, by bisection."""
        for _ in range(_HALVINGS):
            middle = self._turn((before.state + after.state) / 2, before.duration)
            if middle is None or not middle.rate:
                return middle or before
            before, after = (middle, after) if middle.rate * before.rate > 0 else (before, middle)
        return before

    def _encloses_another(self) -> bool:
        """Whether the orbit goes round a second equilibrium, whose basin a step might cross."""
        window = self.segment.window
        fractions = np.linspace(0, 1, WINDOW)[:, None]
        found = self.orbit.roots.near(
            [self.orbit.point], window + fractions * (self.centre - window)
        )
        own = self.candidate.linear.place(self.candidate.point, STEERING_EPS)
        x = found[:, self.variable]
        inside = (window[:, self.variable].min() < x) & (x < window[:, self.variable].max())
        other = (np.abs(found - own) > NEAR * self.segment.scale).any(axis=1)
        return bool((inside & other).any())
