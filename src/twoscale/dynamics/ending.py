"""What the checks of a solution's end share: their eps, their words, and their second route."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from twoscale.dynamics.limit_set import CYCLES, Cycle, Equilibrium, Unbounded
from twoscale.dynamics.orbit import Orbit
from twoscale.model.point import describe
from twoscale.policy import CONFIRMING_DIGITS
from twoscale.verdict import Outcome

# A solution is followed at the first of these eps at which it settles.
EPS_LADDER, RTOL = (1e-10, 1e-5, 1e-3, 1e-2, 1e-1, 0.3), 1e-9
# A failure is confirmed at these. At an eps above SMALL it says nothing of the limit.
CONFIRMING_EPS, CONFIRMING_RTOL, SMALL = (1e-13, 1e-6), 1e-11, 1e-5
# The two solvers must agree to this fraction of the distance from the candidate.
AGREEMENT = 1e-2


def with_eps(found: Outcome, used: Collection[float]) -> Outcome:
    """Say of a pass at which eps the solutions were followed."""
    if not (found.verdict.holds and used):
        return found
    most = max(used)
    values = f"{min(used):g} to {most:g}" if len(used) > 1 else f"{most:g}"
    reason = f"{found.reason}; followed at eps = {values}"
    reason += ", since solutions settle at no smaller one" * (most > EPS_LADDER[0])
    return replace(found, reason=reason, evidence={**found.evidence, "eps": most})


def words(orbit: Orbit, limit: Equilibrium | Cycle | Unbounded) -> str:
    names, segment = orbit.field.variables, limit.segment
    if isinstance(limit, Cycle):
        own = orbit.candidate
        if own and own.local.side > 0 and own.turns > CYCLES:
            # The amplitude may still be changing, too slowly to see.
            return "the solution keeps oscillating, and the point is unstable"
        peak = f"{names[limit.variable]} reaches {limit.peak:.6g}"
        return f"the solution goes round a cycle, on which {peak}"
    if isinstance(limit, Equilibrium):
        elsewhere = " elsewhere," if orbit.candidate and not limit.expected else ""
        return f"the solution comes to rest{elsewhere} with {describe(names, limit.state)}"
    where = f"{describe(names, segment.states[-1])} at t = {segment.end:.3g}"
    return f"the solution grows without bound: {where}"


def repeats(orbit: Orbit, limit: Equilibrium | Cycle | Unbounded) -> bool:
    """Whether the any-precision solver repeats the last stretch of the solution."""
    segment = limit.segment
    stretch = min(segment.end / 4, orbit.period or np.inf)
    if not isinstance(limit, Unbounded):
        stretch = limit.period if isinstance(limit, Cycle) else min(orbit.horizon, 2 * stretch)
    ends = np.maximum(segment.end - np.array([2, 1]) * stretch, 0)
    first, last = orbit.solve(ends)
    precise = orbit.system.solve_precise(
        orbit.point, orbit.eps, ends[1:], digits=CONFIRMING_DIGITS, start=first, t0=ends[0]
    )
    gap = np.abs(last - segment.targets[-1]).max()
    if isinstance(limit, Equilibrium) and (limit.expected or not limit.state.any()):
        gap = segment.scale.max() * AGREEMENT**2
    return bool(np.abs(np.array(precise[0], dtype=float) - last).max() <= AGREEMENT * gap)
