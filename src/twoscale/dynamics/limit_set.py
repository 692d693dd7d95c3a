"""The omega-limit set of one solution: an equilibrium, a cycle, none, or undetermined.

The solution is followed over longer and longer times. Each answer rests on a witness, since a
solution that is not seen to move may only be slow: a root at high precision, a cycle that attracts
or conserves volume, or growth by orders of magnitude.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twoscale.dynamics.cycles import lasting_peak, turn_of
from twoscale.dynamics.envelope import Envelope
from twoscale.dynamics.orbit import GONE, NEAR, SETTLED, STILL, WINDOW, Candidate, Orbit, Segment
from twoscale.dynamics.period_map import fixed_point
from twoscale.dynamics.roots import rounded
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.ode.control import ExhaustedError, PrecisionError, RoundingError

# The linear terms rule where the eigenvalues are within this fraction of the equilibrium's.
LINEAR = 0.05
# A neutral point has no such region, so the solution must come this near and still be closing.
NEUTRAL_NEAR = 1e-11
# Below this change over the last half of the time, Newton's method asks where the solution goes.
CREEPING = 1e-3
# In horizons, or in times of the slowest mode: long enough for x' = -x^5 to come NEAR.
LONGEST = 1e24
# Times stay far enough from overflow for the solver.
END_OF_TIME = 1e250
# Oscillations that are followed before the solution is given up, and before its envelope is tried.
CYCLES, DIRECT_CYCLES = 3000, 500
# Oscillations in the first segment, if the envelope will be needed.
FIRST_CYCLES = 30
# A solution is unbounded if it grows by the first factor up to a failed solve, or by the second
# up to the last time, at which it still grows.
BLOWN_UP, DEPARTED = 1e3, 10
# Growth by this factor is enough alone, as under a periodic forcing, whose time is short.
EXPLODED = 1e60
# A neutral root must also be one at this eps, where a term like exp(-1/eps) is not lost.
VISIBLE_EPS = 0.01
# Rates have died out if they fall like 1/t to this power, or faster, between two late times.
_INTEGRABLE, _LATE = 1.1, (1e150, 1e300)
# The last samples of a window stand for its end.
_TAIL = 8


@dataclass(frozen=True)
class Equilibrium:
    """The solution ends at `state`. If `expected`, that is the orbit's candidate."""

    segment: Segment
    state: Floats
    expected: bool = False


@dataclass(frozen=True)
class Cycle:
    """The solution keeps oscillating, with about this `period`, and a variable has this `peak`.

    `through` is a time and a state on the cycle, if the segment has not come that far.
    """

    segment: Segment
    period: float
    variable: int
    peak: float
    through: tuple[float, Floats] | None = None

    @property
    def start(self) -> tuple[float, Floats]:
        """A time and a state from which to go on round the cycle."""
        return self.through or (self.segment.end, self.segment.states[-1])


@dataclass(frozen=True)
class Unbounded:
    segment: Segment


@dataclass(frozen=True)
class Undetermined:
    """`restless` says that the solution was still oscillating when the work ran out."""

    reason: str
    restless: bool = False


LimitSet = Equilibrium | Cycle | Unbounded | Undetermined


def omega_limit(orbit: Orbit) -> LimitSet:
    """Return where the solution ends. A candidate saves work, and may itself be periodic."""
    try:
        return _follow(orbit)
    except SolveError as error:
        return Undetermined(str(error), restless=isinstance(error, ExhaustedError))


def _follow(orbit: Orbit) -> LimitSet:
    end, last = _first_end(orbit), LONGEST * orbit.horizon
    last = min(last, CYCLES * orbit.period or last)
    while True:
        if end >= last and orbit.candidate and not orbit.period:
            last = min(max(last, LONGEST * orbit.candidate.time_scale), END_OF_TIME)
        try:
            segment = orbit.segment(end)
        except SolveError as error:
            return _cut_short(orbit, error)
        # Whoever gives a candidate has seen to it that the forcing lasts.
        early = not orbit.candidate and orbit.is_transient(segment)
        final = end >= last and not (early and orbit.period)
        if found := _settled(orbit, segment, final=final) or _creeping(orbit, segment):
            return found
        unaided = orbit.period and not (orbit.candidate or early)
        if unaided and (found := _periodic(orbit, segment)):
            return found
        turn = turn_of(orbit, segment)
        if turn and not early and (found := _oscillation(orbit, segment, turn)):
            return found
        if end >= last or (turn and end > CYCLES * turn):
            return Undetermined(f"the solution has not settled by t = {end:.3g}", bool(turn))
        if turn:
            _find_centre(orbit, segment)
        end = min(end * (6 if turn or orbit.period else _leap(segment)), last)


def _find_centre(orbit: Orbit, segment: Segment) -> None:
    """The envelope needs the equilibrium that the solution goes round."""
    if not (orbit.candidate or orbit.forced):
        centre = orbit.roots.polished(orbit.point, segment.window.mean(axis=0), orbit.eps)
        if centre is not None:
            orbit.aim_at(rounded(centre))


def _first_end(orbit: Orbit) -> float:
    if (candidate := orbit.candidate) is None:
        return orbit.horizon
    local = candidate.local
    settling = SETTLED / -local.rate if local.side < 0 and local.rate < 0 else 0.0
    end = min(max(2 * settling, orbit.horizon), 100 * orbit.horizon)
    if candidate.turns > DIRECT_CYCLES:
        end = min(end, FIRST_CYCLES * 2 * np.pi / candidate.spectrum.imag.max())
    return end


def _leap(segment: Segment) -> float:
    """Return the factor for the next end time, which lets a decay finish but not underflow."""
    with np.errstate(divide="ignore"):
        middle, end = np.log(np.abs(segment.window[[0, -1]]) / segment.scale)
    dying = (end + 5 < middle) & (end > np.log(GONE))
    drop = (middle[dying] - end[dying]).min(initial=np.inf)
    return float(np.clip(-np.log(GONE) / drop, 2, 100)) if dying.any() else 100.0


def _cut_short(orbit: Orbit, error: SolveError) -> LimitSet:
    """A solve also fails when a population underflows into 0/0, or overflows."""
    if not error.time:
        raise error
    # Very late, rounding in what is at rest stops the solve of what still grows.
    if error.time > LONGEST**0.5 * orbit.horizon:
        found = _settled(orbit, orbit.segment(error.time / 100), final=True)
        if isinstance(found, Unbounded):
            return found
    if isinstance(error, ExhaustedError):
        raise error
    for fraction in (0.5, 0.9):
        segment = orbit.segment(fraction * error.time)
        if found := _settled(orbit, segment, final=False):
            return found
    if isinstance(error, PrecisionError | RoundingError):
        if _has_exploded(segment):
            return Unbounded(segment)
        # Many turns lose the phase, on which the end of an oscillation does not depend.
        if not orbit.forced and (turn := turn_of(orbit, segment)):
            _find_centre(orbit, segment)
            if found := _oscillation(orbit, orbit.segment(segment.end), turn):
                return found
        raise error
    # An overflow is noticed only at the end of a step, so this solve may fail too.
    with suppress(SolveError):
        segment = orbit.segment(error.time * (1 - 1e-8))
    sizes = np.abs(segment.states)
    usual = np.maximum(sizes[:-WINDOW].max(axis=0), np.abs(segment.targets[-1]))
    if not ((sizes[-1] > BLOWN_UP * usual) & (usual > 0)).any():
        raise error
    return Unbounded(segment)


def _has_exploded(segment: Segment) -> bool:
    sizes = np.abs(segment.states)
    return bool(sizes[-1].max() > EXPLODED * max(sizes[0].max(), 1.0))


def _settled(orbit: Orbit, segment: Segment, *, final: bool) -> LimitSet | None:
    """Recognise a solution that has reached the candidate, stands still, or keeps growing."""
    candidate, window, scale = orbit.candidate, segment.window, segment.scale
    gaps, size = segment.gaps[-WINDOW:], np.abs(window[-1])
    distance = segment.distance[-_TAIL:].max() if candidate else np.inf
    reached = gaps[-1] <= 10 * orbit.rtol * size + 1e-100 * scale
    closing = reached | (gaps[-_TAIL:].max(axis=0) < (1 - 100 * STILL) * gaps[:_TAIL].max(axis=0))
    if candidate and distance < NEAR:
        side, arrived = candidate.local.side, Equilibrium(segment, segment.targets[-1], True)
        if side < 0 and _is_captured(orbit, candidate, segment):
            return arrived
        if closing.all():
            if side < 0 or not (final or (not side and distance < NEUTRAL_NEAR)):
                return None
            if side > 0 and not segment.on_a_face:
                return Undetermined("the solution ends at an unstable point, perhaps by rounding")
            return arrived
    fading = (size < STILL * scale) & (closing | (size < np.abs(window[0]))) | (size == 0)
    if ((np.ptp(window, axis=0) <= STILL * size) | fading).all():
        if candidate and (reached | (fading & (segment.targets[-1] == 0))).all():
            # It has only just come to the candidate, and the next segment will show that.
            return None
        return _rest(orbit, segment, fading, final=final)
    if final and not orbit.period:
        first = np.maximum(np.abs(segment.states[0]), np.abs(segment.targets).max(axis=0))
        rising = (np.diff(np.abs(window), axis=0) > 0).all(axis=0)
        if (rising & (size > DEPARTED * first)).any() and not _is_early(orbit, segment):
            return Unbounded(segment)
    return None


def _is_early(orbit: Orbit, segment: Segment) -> bool:
    """Whether some mode at the end of the segment is too slow to have acted yet."""
    rates = orbit.growth_rates(*orbit.phases(segment))
    return bool(((rates < 0) & (-rates * segment.end < STILL)).any())


def _is_captured(orbit: Orbit, candidate: Candidate, segment: Segment) -> bool:
    """Whether the solution is so near the stable candidate that no other attractor can hold it."""
    times, states = orbit.phases(segment)
    away = states - candidate.place(times)
    centre = candidate.linear.place(candidate.point, orbit.jacobian_eps, times)
    there, *between = (orbit.growth_rates(times, centre + s * away) for s in (0, 0.21, 0.56, 0.99))
    allowed = np.abs(there)
    if orbit.period:
        rate = -candidate.local.rate
        allowed = np.append(np.maximum(allowed[:-1], rate), rate)
    return bool((np.abs(np.array(between) - there) <= LINEAR * allowed).all())


def _rest(
    orbit: Orbit, segment: Segment, fading: NDArray[np.bool_], *, final: bool
) -> Equilibrium | None:
    """Return the equilibrium at which a solution stands still, if there is one."""
    end, now = segment.states[-1], segment.times[-1:]
    limit = np.where(fading, 0.0, end)
    here, there = (orbit.growth_rates(now, x[None]) for x in (end, limit))
    if np.isnan(there).any() and not orbit.forced:
        # The rates are 0/0 in the limit, so the witness is that a variable has died out.
        gone = fading & (np.abs(end) < GONE * segment.scale)
        missed = orbit.candidate is None or (gone & (segment.targets[-1] != 0)).any()
        if missed and gone.any() and (gone == fading).all():
            return Equilibrium(segment, limit)
    # Stillness means nothing before the slowest mode has had time to act.
    waited = here[-1] * segment.end < -SETTLED and not orbit.forced
    if not (final or (waited and (np.abs(there - here) <= LINEAR * np.abs(here)).all())):
        return None
    if orbit.forced and not orbit.period and _has_died_out(orbit, limit):
        return Equilibrium(segment, limit)
    reach = np.where(fading, 10 * STILL * segment.scale, CREEPING * np.abs(end))
    found = _witness(orbit, segment, limit, reach, orbit.eps)
    if found and orbit.field.has_eps and not waited:
        wide = 10 * VISIBLE_EPS * segment.scale
        return _witness(orbit, segment, found.state, wide, VISIBLE_EPS) and found
    return found


def _has_died_out(orbit: Orbit, state: Floats) -> bool:
    """Whether the rates at a state fall faster than 1/t, so that nothing is left to move it."""
    rates = orbit.field.formulas(orbit.field.rhs)
    early, late = (rates.precise(orbit.point, orbit.eps, t, state.tolist()) for t in _LATE)
    factor = (_LATE[1] / _LATE[0]) ** _INTEGRABLE
    return any(early) and all(abs(b) * factor <= abs(a) for a, b in zip(early, late, strict=True))


def _witness(
    orbit: Orbit, segment: Segment, guess: Floats, reach: Floats, eps: float
) -> Equilibrium | None:
    """Return a root within reach of the guess, if it is not the candidate and does not repel."""
    roots, point, times = orbit.roots, orbit.point, orbit.phases(segment)[0]
    root = roots.polished(point, guess, eps, float(times[0]))
    if root is None or (np.abs((state := rounded(root)) - guess) > reach).any():
        return None
    if candidate := orbit.candidate:
        target = np.array(candidate.linear.place.precise(candidate.point, eps, float(times[0])))
        if np.allclose(state, rounded(target), rtol=10 * STILL, atol=0):
            return None
    if roots.repels(point, eps, times, root, segment.moving | (state != segment.states[0])):
        return None
    return Equilibrium(segment, state)


def _creeping(orbit: Orbit, segment: Segment) -> Equilibrium | None:
    """Recognise the slow approach to a neutral equilibrium, before rounding steps over it."""
    end, now, reach = segment.states[-1], segment.times[-1:], CREEPING * segment.scale
    if orbit.forced or (np.ptp(segment.window, axis=0) > reach).any():
        return None
    rate = orbit.growth_rates(now, end[None])[-1]
    if not -SETTLED <= rate * segment.end < -1:
        return None
    if orbit.candidate and segment.distance[-1] < CREEPING:
        return None
    found = _witness(orbit, segment, end, 10 * reach, orbit.eps)
    neutral = found and abs(orbit.growth_rates(now, found.state[None])[-1]) < -rate / 100
    return found if neutral else None


def _periodic(orbit: Orbit, segment: Segment) -> LimitSet | None:
    if _has_exploded(segment):
        return Unbounded(segment)
    if (found := fixed_point(orbit, segment)) is None:
        return None
    if found.constant:
        return Equilibrium(segment, found.state)
    i = int((np.ptp(found.path, axis=0) / segment.scale).argmax())
    peak = float(found.path[:, i].max())
    return Cycle(segment, found.period, i, peak, (found.time, found.state))


def _oscillation(orbit: Orbit, segment: Segment, turn: float) -> Equilibrium | Cycle | None:
    candidate = orbit.candidate
    slow = candidate and max(candidate.turns, segment.end / turn) > DIRECT_CYCLES
    if candidate and slow and not orbit.forced:
        envelope = Envelope(orbit, candidate, segment)
        if last := envelope.limit(turn):
            if not last.amplitude:
                return Equilibrium(segment, last.state, expected=True)
            i = envelope.variable
            return Cycle(segment, last.duration, i, float(last.state[i]), (0.0, last.state))
    lasting = lasting_peak(orbit, segment, turn)
    return Cycle(segment, turn, *lasting) if lasting else None
