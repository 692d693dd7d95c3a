"""Whether the end of one solution is the one that is claimed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp

from twoscale.dynamics.cycles import SAMPLES, TURNS
from twoscale.dynamics.limit_set import CYCLES, Cycle, LimitSet
from twoscale.dynamics.orbit import GONE, NEAR, Orbit
from twoscale.dynamics.tails import Tail
from twoscale.dynamics.vector_field import Floats
from twoscale.search.trial import Status, Trial

# A cycle closes if the solution comes back to within this fraction of each variable's swing.
CLOSES = 1e-3
# A turn may be a small part of a period, as in a burst or after period doubling.
LONGEST_PERIOD = 3 * TURNS


def tends_to(name: str, target: sp.Expr, shown: str, gap: Tail, scale: float) -> Trial:
    """`gap` is the tail of the formula less its target, or of the formula if that is infinite."""
    if target.is_infinite:
        if gap.low == gap.high == float(target):
            return Trial(Status.HOLDS, 1.0)
        return Trial(Status.FAILS, -1.0, f"{name} {_ends(gap)}")
    if gap.size <= gap.error:
        if gap.error > 10 * NEAR * scale > 0:
            return Trial(Status.UNDECIDED, reason=f"the solver's error hides the limit of {name}")
        return Trial(Status.HOLDS, 1.0, evidence={"resolution": gap.error} if gap.error else {})
    subject = name if target == 0 else f"{name} - ({shown})"
    evidence = {"violation": gap.size} if np.isfinite(gap.size) else {}
    margin = -min(gap.size / scale, 1.0) if scale else -1.0
    return Trial(Status.FAILS, margin, f"{subject} {_ends(gap)}", evidence)


def persists(name: str, tail: Tail, scale: float) -> Trial:
    """The margin is the greatest late size, which falls to 0 at a threshold of persistence.

    The least would lead the search to cycles with troughs too deep to be resolved.
    """
    if tail.clearance > 0:
        return Trial(Status.HOLDS, min(tail.size / max(scale, GONE), 1.0))
    if max(tail.low, -tail.high) + tail.error <= 0:
        return Trial(Status.FAILS, -1.0, f"{name} {_ends(tail)}")
    return Trial(Status.UNDECIDED, reason=f"{name} comes nearer to 0 than can be resolved")


def _ends(tail: Tail) -> str:
    if tail.low == tail.high or tail.high - tail.low <= tail.error:
        return f"tends to {tail.high + 0.0:.6g}"
    return f"keeps moving between {tail.low:.6g} and {tail.high:.6g}"


def closes(orbit: Orbit, limit: LimitSet) -> Trial:
    """Judge whether the limit set is a closed orbit. A torus also has peaks that repeat."""
    if not isinstance(limit, Cycle):
        return Trial(Status.FAILS, -1.0, "there is no cycle")
    segment = limit.segment
    t0, start = limit.start
    while True:
        end = t0 + LONGEST_PERIOD * limit.period
        path = orbit.dense(end, start, t0, orbit.rtol)
        times = np.linspace(t0, end, LONGEST_PERIOD * SAMPLES + 1)
        states = path(times)
        swings = np.ptp(states, axis=0)
        unit = np.maximum(swings, NEAR * segment.scale / CLOSES)

        def distance(times: Floats) -> Floats:
            return np.asarray((np.abs(path(times) - start) / unit).max(axis=1))  # noqa: B023

        if not (
            swings > 1e3 * orbit.rtol * np.abs(states).max(axis=0) + GONE * segment.scale
        ).any():
            break
        if limit.through or _returns(distance, times, orbit.period):
            return Trial(Status.HOLDS, float((swings / segment.scale).max()))
        if end > CYCLES * limit.period:
            break
        t0, start = 4 * end, orbit.solve(np.array([4 * end]), states[-1], end)[0]
    return Trial(Status.UNDECIDED, reason="the solution has not been seen to close")


def _returns(distance: Callable[[Floats], Floats], times: Floats, period: float) -> bool:
    """Whether the solution comes back: after whole periods of a forcing, or else at any time."""
    if period:
        return bool(distance(times[SAMPLES::SAMPLES]).min() < CLOSES)
    away = distance(times)
    (dips,) = np.nonzero((away[1:-1] <= away[:-2]) & (away[1:-1] < away[2:]))
    for k in dips[np.argsort(away[dips + 1])][:TURNS]:
        near = np.linspace(times[k], times[k + 2], SAMPLES)
        for _ in range(3):
            j = int(distance(near)[1:-1].argmin())
            near = np.linspace(near[j], near[j + 2], SAMPLES)
        if distance(near).min() < CLOSES:
            return True
    return False
