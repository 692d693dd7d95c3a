"""Whether an oscillation lasts. A peak that repeats is not enough: weak damping looks the same."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import sympy as sp

from twoscale.dynamics.orbit import NEAR, STILL, UNEVEN, WINDOW, Orbit, Segment
from twoscale.dynamics.spectrum import spectral_abscissa
from twoscale.dynamics.vector_field import Floats, on_atoms
from twoscale.ode.control import DEFAULT_FLOOR

# A cycle is measured over so many turns, each sampled so often.
TURNS, SAMPLES = 8, 100
# A peak repeats if it changes by less than this fraction of the amplitude.
REPEATS = 10 * STILL
# A cycle attracts if a solution that is shifted by this fraction comes back to a hundredth of it.
SHIFT = 1e-3
# Dulac functions are tried in every combination for up to so many variables.
_DULAC_VARIABLES = 4
# A variable that spans more e-folds than this is near its peak for a small part of the time.
_SPIKY = 10


def turn_of(orbit: Orbit, segment: Segment) -> float | None:
    """Return about the time that one oscillation takes, if the solution oscillates."""
    span, window = segment.end / 2, segment.window
    swings = _swings(segment)
    if not swings.any() or orbit.period:
        return orbit.period if swings.any() else None
    while True:
        # Spikes fall between the samples, but the troughs between them show in the logarithm.
        logs = np.log(np.maximum(window[:, (window > 0).all(axis=0)], DEFAULT_FLOOR))
        x = np.column_stack([window[:, swings.argmax()], logs[:, np.ptp(logs, axis=0) > _SPIKY]])
        above = x > (x.min(axis=0) + x.max(axis=0)) / 2
        turns = int((above[1:] & ~above[:-1]).sum(axis=0).max())
        if turns < WINDOW / 10:
            return span / turns if turns > 1 or (turns and span < segment.end / 2) else None
        span /= 4
        t0, start = _restart(segment)
        window = orbit.solve(t0 + span * UNEVEN, start, t0)


def _swings(segment: Segment) -> Floats:
    """Return each variable's range in the window over its scale, or 0 if it stands still."""
    width = np.ptp(segment.window, axis=0)
    return np.where(width > STILL * np.abs(segment.window).max(axis=0), width / segment.scale, 0)


def _restart(segment: Segment) -> tuple[float, Floats]:
    """Return the latest time and state from which a solve loses least to underflow."""
    k = -1 - int(segment.underflowed.sum(axis=1)[::-1].argmin())
    return float(segment.times[k]), segment.states[k]


def summit(path: Callable[[Floats], Floats], times: Floats, i: int) -> Floats:
    """Return the state at which variable i is highest, near one of the inner times."""
    for _ in range(3):
        k = int(path(times)[1:-1, i].argmax())
        times = np.linspace(times[k], times[k + 2], 2 * SAMPLES)
    states = path(times)
    return np.asarray(states[states[:, i].argmax()])


def _peak(orbit: Orbit, start: Floats, t0: float, span: float, i: int) -> tuple[float, Floats]:
    """Return the highest value of variable i over a span of time, and the states along it."""
    times = t0 + span * np.linspace(0, 1, SAMPLES * TURNS)
    path = orbit.dense(times[-1], start, t0, orbit.rtol)
    return float(summit(path, times, i)[i]), path(times)


def lasting_peak(orbit: Orbit, segment: Segment, turn: float) -> tuple[int, float] | None:
    """Return a variable and its peak, if that repeats and there is a reason why it must."""
    candidate, (t0, state), span = orbit.candidate, _restart(segment), TURNS * turn
    repelled = candidate and candidate.local.side > 0 and not segment.on_a_face
    # A candidate of a forced system may be the very cycle that the solution is closing on. Beside
    # one that repels, another cycle need only stay away for a part of each period.
    if candidate and orbit.forced:
        distance = segment.distance[-WINDOW:]
        if (distance.max() if repelled else distance.min()) < 100 * NEAR:
            return None
    if _is_invaded(orbit, segment):
        return None
    away = segment.gaps[-WINDOW:].max(axis=0) if orbit.forced else np.ptp(segment.window, axis=0)
    i = int((away / segment.scale).argmax())
    peak, states = _peak(orbit, state, t0, span, i)
    allowed = REPEATS * away[i]
    if not orbit.forced:
        # What has all but died out, or is as small as the solver's error, repeats its peak too.
        least = max(away[i] / 2, NEAR * abs(peak), orbit.rtol * segment.scale[i])
        if np.ptp(states[:, i]) < least:
            return None
    if abs(_peak(orbit, states[-1], t0 + span, span, i)[0] - peak) > allowed:
        return None
    if repelled:
        return i, peak
    basis = orbit.roots.linearised(orbit.point, orbit.eps, np.array([t0]), state[None])[1]
    centre = candidate.place(np.array([t0]))[0] if candidate else 0.0
    shift = SHIFT * basis @ (centre - state)[orbit.roots.free]
    later = orbit.solve(np.array([2 * t0]), state + shift, t0)[0]
    # A variable that drifts too slowly to see keeps its shift, and may not show in the peak.
    left = np.abs(later - state) - np.ptp(segment.window, axis=0)
    back = (left <= np.abs(shift) / 10 + STILL * segment.scale).all()
    if back and abs(_peak(orbit, later, 2 * t0, span, i)[0] - peak) <= 10 * allowed:
        return i, peak
    swinging = np.flatnonzero(_swings(segment) > NEAR).tolist()
    return (i, peak) if i in swinging and _keeps_volume(orbit, swinging) else None


def _is_invaded(orbit: Orbit, segment: Segment) -> bool:
    """Whether variables that are too small to matter yet are growing."""
    early, late = (np.abs(half).max(axis=0) for half in np.split(segment.window, 2))
    if ((late > 2 * early) & (late < NEAR * segment.scale)).any():
        return True
    if not (lost := segment.underflowed.all(axis=0)).any():
        return False
    times = segment.times[-WINDOW:]
    matrices = orbit.roots.linearised(orbit.point, orbit.jacobian_eps, times, segment.window)[0]
    block = np.nan_to_num(matrices[:, lost][:, :, lost])
    return bool(spectral_abscissa(block).mean() > 0)


def _keeps_volume(orbit: Orbit, chosen: list[int]) -> bool:
    """Whether div(rho f) = 0 exactly in the chosen variables, for rho = 1/(a product of them).

    By Liouville's theorem no point then attracts, as in a pendulum or a Lotka-Volterra centre.
    """
    field, values = orbit.field, orbit.point.exact
    trace = sp.Add(*(orbit.roots.matrix[i, i] for i in chosen)).xreplace(values)
    per_capita = [(field.rhs[i] / field.variables[i]).xreplace(values) for i in chosen]
    n = len(chosen)
    powers = product((0, 1), repeat=n) if n <= _DULAC_VARIABLES else ((0,) * n, (1,) * n)
    return any(
        on_atoms(sp.cancel, trace - sp.Matrix(a).dot(sp.Matrix(per_capita))) == 0 for a in powers
    )
