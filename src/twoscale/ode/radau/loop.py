"""The compiled loop of Radau IIA: step-size control, event location and the causes of failure.

A step is accepted if its error, in units of the tolerance, is at most 1. The next one is chosen by
Gustafsson's predictive controller, as in RADAU5 (Hairer and Wanner, Solving Ordinary Differential
Equations II, section IV.8). The step itself is in `collocation`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.interpreter import run
from twoscale.expr.jit import entry, hot, inner
from twoscale.expr.lanes import LANES, load, product, repeated, store, with_first
from twoscale.expr.tape import Floats
from twoscale.ode import control
from twoscale.ode.equations import Layout
from twoscale.ode.events.detection import CLEAR, CROSSED, SINGULAR
from twoscale.ode.radau import collocation as radau
from twoscale.ode.radau import state as at
from twoscale.ode.radau import switching
from twoscale.ode.radau.collocation import MIDDLE, NODES, RANDOM, STAGES, Work, basis_at, combine
from twoscale.ode.radau.lu import COLUMN, U_END, Factors
from twoscale.ode.radau.switching import RESOLUTION

SOURCES = (
    "expr/interpreter.py",
    "expr/lanes.py",
    "expr/tape.py",
    "ode/control.py",
    "ode/events/detection.py",
    "ode/events/switches.py",
    "ode/radau/collocation.py",
    "ode/radau/lu.py",
    "ode/radau/state.py",
    "ode/radau/switching.py",
    "ode/tableau.py",
)
# Noise is measured at least this often, in steps.
NOISE_INTERVAL = 8
# Anything larger is called a blow-up while its time can still be told.
HUGE = 1e300
# Rejections while time stands still, to RESOLUTION. Draining to zero in finite time takes fewer.
STALLED_STEPS = 3000
# The factors that shorten a step with no error estimate, one that may hide an event, and one that
# is too long for a growing mode.
AFTER_DIVERGENCE, AFTER_EVENT, AFTER_INSTABILITY = 0.4, 0.5, 0.3
# Smaller errors are mostly rounding, and show no trend.
LEAST_TREND_ERROR = 0.01


@inner
def _step_factor(error: float) -> float:
    """Return the elementary controller's factor, SAFETY * error^(-1/(s + 1)) for s stages."""
    if not error < np.inf:
        return AFTER_DIVERGENCE
    return float(control.SAFETY * max(error, 1e-12) ** (-1 / (STAGES + 1)))


@inner
def _predictive_factor(h: float, last_h: float, error: float, last_error: float) -> float:
    """Return Gustafsson's further factor, min(1, (h/last_h) (last_error/error)^(1/(s + 1))).

    It expects the error constant to go on growing as it did over the last two steps.
    """
    trend = (last_error / max(error, LEAST_TREND_ERROR)) ** (1 / (STAGES + 1))
    return float(min(1.0, h / last_h * trend))


@inner
def _rejection_factor(factor: float, rejections: int) -> float:
    """Limit the factor of a rejected step to a decade; repeated rejections at least halve it."""
    return max(factor, 0.1) if rejections < 4 else min(max(factor, 0.1), 0.5)


@inner
def _classify_failure(cause: int, finding: int, defined: bool) -> int:
    """Update the cause to report if time stays stalled: a pole outranks an undefined rate."""
    if finding == SINGULAR:
        return control.SINGULARITY
    return control.UNDEFINED if cause == control.STALLED and not defined else cause


@inner
def _first_step(w: Work, span: float) -> float:
    """Return at most half of the shortest time scale, 1/sqrt|J_ij J_ji|, which is free of units."""
    n, fastest = len(w.y), 0.0
    for i in range(n):
        for j in range(i + 1):
            fastest = max(fastest, np.sqrt(abs(w.jacobian[i, j])) * np.sqrt(abs(w.jacobian[j, i])))
    return min(span / 8, control.FIRST_STEP, 0.5 / fastest)


@hot
def _predict(w: Work, records: Floats, last: int, h: float) -> None:
    """Guess the stages by extending the step records[last], or as y if there is none."""
    if last >= 0:
        u = 1.0 + load(NODES, 0) * (h / records[last, 2])
        partial = u
        for j in range(STAGES):
            store(w.extension, 1 + j, partial * radau.W[j])
            partial = partial * (u - radau.C[j])
        partial = repeated(1.0)
        for j in range(STAGES - 1, -1, -1):
            store(w.extension, 1 + j, load(w.extension, 1 + j) * partial)
            partial = partial * (u - radau.C[j])
    stages = records[max(last, 0), at.HEAD :]
    for i in range(len(w.y)):
        guess = repeated(0.0)
        if last >= 0:
            guess = product(w.extension, load(stages, i)) - stages[i * LANES + STAGES]
        store(w.z, i, with_first(guess, 0.0))
        w.size[i] = max(abs(w.y[i]), abs(w.y[i] + w.z[i, MIDDLE])) + w.floor[i]


@hot
def _is_straight(w: Work, rtol: float) -> bool:
    """Whether the step is so nearly linear that its error estimate is only rounding."""
    for i in range(len(w.y)):
        rise = w.z[i, STAGES]
        bend = abs(w.z[i, MIDDLE] - NODES[MIDDLE] * rise)
        if bend > control.STRAIGHT * abs(rise) + 0.1 * rtol * w.size[i] + w.noise[i]:
            return False
    return True


@hot
def _accept(w: Work, clock: Floats, track: Floats, record: Floats, h: float, u: float) -> int:
    """Record the step and move to its fraction u. Returns MORE, or a reason to stop."""
    record[0], record[1], record[2] = clock[at.TIME], clock[at.REST], h
    if u != 1:
        basis_at(u, w.basis)
    status, most = control.MORE, control.LOST_GAIN * np.sqrt(clock[at.RTOL])
    delay = control.HARMLESS_DELAY * clock[at.RTOL] * abs(clock[at.TIME]) / h
    for i in range(len(w.y)):
        store(record[at.HEAD :], i, with_first(load(w.z, i), w.y[i]))
        change = w.z[i, STAGES] if u == 1 else combine(w.basis, w.z, i)
        w.y[i] += change
        w.moved[i] |= change != 0
        drift = track[at.CARRIED if u == 1 else at.DRIFT, i]
        if w.moved[i]:
            random = RANDOM[(int(clock[at.STEPS]) * 7 + i * 31) % len(RANDOM)]
            w.y[i] *= 1 + clock[at.PERTURBATION] * random
            drift += track[at.SEED, i] * w.y[i] * random
            clock[at.UNDER_FLOOR] += w.size[i] < 2 * w.floor[i]
        track[at.DRIFT, i] = drift if w.moved[i] and w.size[i] > 1.001 * w.floor[i] else 0.0
        track[at.PEAK, i] = max(track[at.PEAK, i], abs(w.y[i]))
        track[at.NOISE, i] = max(track[at.NOISE, i], w.noise[i])
        if abs(w.y[i]) > HUGE:
            status = control.OVERFLOW
        elif abs(w.y[i]) < track[at.THRESHOLD, i]:
            status = control.DECAYED
        scale = track[at.PEAK, i] + w.floor[i] + track[at.NOISE, i] / clock[at.RTOL]
        if abs(track[at.DRIFT, i]) > most * scale + delay * abs(w.z[i, STAGES]):
            status = control.LOST
    # TwoSum keeps what the time loses to rounding.
    step = clock[at.REST] + u * h
    time = clock[at.TIME] + step
    part = time - clock[at.TIME]
    clock[at.TIME], clock[at.REST] = time, (clock[at.TIME] - (time - part)) + (step - part)
    return status


@inner
def _march(
    layout: Layout, w: Work, clock: Floats, track: Floats, modes: Floats, margins: Floats,
    records: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Take steps until the end, a failure, or the records are full; return status and count."""
    n, rtol, h = len(w.y), clock[at.RTOL], clock[at.STEP]
    # `last` is the record of the step before, or -1 if there is none to extrapolate.
    count, last, rejections, chatters, since_noise = 0, -1, 0, 0, NOISE_INTERVAL
    growth, first_try, last_error = control.GROWTH, h, 1.0
    cause = control.STALLED
    while count < len(records):
        t, rest = clock[at.TIME], clock[at.REST]
        left = (clock[at.END] - t) - rest
        if left <= 0:
            return control.DONE, count
        h = left if left < 1.05 * h else h
        first_try = first_try if rejections else h
        clock[at.STEPS] += 1

        # Solve for the stages. A Newton iteration that stalls within the noise has converged.
        _predict(w, records, last if rejections < 2 else -1, h)
        store(w.registers, 0, repeated(t + (rest + NODES[MIDDLE] * h)))
        for i in range(n):
            store(w.registers, 1 + i, repeated(w.y[i] + w.z[i, MIDDLE]))
        radau.linearise(layout, w)
        sign = radau.decompose(w, h, layout.constraints, False)
        iterations = radau.newton(layout, w, t, rest, h, rtol)
        converged, finite, noisy = iterations > 0, True, False
        since_noise += 1
        if since_noise > NOISE_INTERVAL or rejections:
            radau.measure_noise(layout, w, t + (rest + h))
            since_noise, converged = 0, True
        for i in range(n):
            tolerance = rtol * w.size[i]
            noisy |= w.noise[i] > tolerance
            finite &= w.correction[i] == w.correction[i]
            converged &= iterations > 0 or w.correction[i] < 0.1 * tolerance + w.noise[i]
        since_noise = NOISE_INTERVAL if noisy else since_noise

        # A power of t is never resolved from zero, but so short a step leaves no trace.
        tiny = h < rtol * first_try
        error = radau.error(layout, w, t, rest, h, rtol, tiny) if converged else np.inf
        factor = _step_factor(error)
        finding, lane = CLEAR, 0
        if error <= 1 and len(layout.watched):
            finding, lane = switching.inspect(layout, w, clock, h, modes, margins)
            if finding > CROSSED and h > RESOLUTION * max(abs(t), first_try):
                error, factor = np.inf, AFTER_EVENT
            elif finding == SINGULAR:
                for i in range(n):
                    if abs(w.z[i, STAGES]) > control.POLE_FRACTION * track[at.PEAK, i] > 0:
                        return control.SINGULARITY, count
        if error <= 1:
            radau.carry(w, h, track[at.DRIFT], track[at.CARRIED])
        if error <= 1 and sign < 0 and radau.decompose(w, h, layout.constraints, True) < 0:
            clock[at.UNSTABLE] += 1
            if clock[at.UNSTABLE] > control.UNSTABLE_STEPS:
                return control.UNSTABLE, count
            error, factor = np.inf, AFTER_INSTABILITY
        if not error <= 1:
            rejections, growth = rejections + 1, 1.0
            h *= _rejection_factor(factor, rejections)
            for i in range(n):
                w.noise[i] = 0.0
            if t - clock[at.STALL_TIME] > RESOLUTION * abs(t):
                clock[at.STALL_TIME], clock[at.STALLS], cause = t, 0, control.STALLED
            clock[at.STALLS] += 1
            cause = _classify_failure(cause, finding, finite and error == error)
            stalled = clock[at.STALLS] > STALLED_STEPS
            if stalled or rejections > control.REJECTIONS or h < 1 / HUGE:
                return cause, count
            continue

        # Accept the step up to its first switch, and choose the next.
        u, timed = 1.0, False
        switched = finding != CLEAR and lane <= STAGES
        if switched:
            u, timed = switching.switch(layout, w, clock, h, modes, margins, lane)
        status = _accept(w, clock, track, records[count], h, u)
        if timed or (h == left and u == 1):
            clock[at.TIME], clock[at.REST] = clock[at.TIME] if timed else clock[at.END], 0.0
        chatters = chatters + 1 if u < 1e-6 else 0
        if last >= 0:
            factor *= _predictive_factor(h, records[last, 2], error, last_error)
        factor = control.GROWTH if error < 0.1 and _is_straight(w, rtol) else factor
        last, count, rejections = -1 if switched else count, count + 1, 0
        if status != control.MORE or chatters > control.CHATTERS:
            return (control.CHATTER if status == control.MORE else status), count
        if not switched:
            h *= min(growth, max(factor, 0.2))
        clock[at.STEP], growth = h, min(2 * growth, control.GROWTH)
        last_error = max(error, LEAST_TREND_ERROR)
    done = clock[at.TIME] == clock[at.END] and clock[at.REST] >= 0
    return (control.DONE if done else control.MORE), count


@entry(*SOURCES)
def advance(
    layout: Layout, parameters: Floats, clock: Floats, track: Floats, modes: Floats,
    moved: NDArray[np.bool_], records: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Continue the solve that `clock`, `track`, `modes` and `moved` describe, filling `records`."""
    n, totals, watched = track.shape[1], len(layout.weights), len(layout.watched)
    vectors, rows = np.zeros((4, n)), np.zeros((4 * n + LANES + 1, LANES))
    indices = np.empty((2 * n + U_END + 2, n), np.uint32)
    w = Work(
        registers=np.empty((len(layout.initial), LANES)),
        perturbed=np.empty((len(layout.initial), LANES)),
        y=track[at.VALUE],
        z=rows[:n],
        jacobian=np.zeros((n + totals + watched, n)),
        weights=np.empty((totals, n)),
        scratch=np.empty((totals, n)),
        source=indices[2 * n],
        factors=Factors(
            np.empty((n * n, LANES)), indices[:n], indices[n : 2 * n], indices[2 * n + 1 :]
        ),
        slopes=rows[n : 2 * n],
        b=rows[2 * n : 3 * n],
        x=rows[3 * n : 4 * n],
        floor=track[at.FLOOR],
        size=vectors[0],
        noise=vectors[1],
        correction=vectors[2],
        moved=moved,
        row_weights=vectors[3],
        basis=rows[4 * n],
        extension=rows[4 * n + 1 :],
    )
    _load(layout, w, parameters, clock, modes)
    return _march(layout, w, clock, track, modes, np.empty(watched), records)


@inner
def _load(layout: Layout, w: Work, parameters: Floats, clock: Floats, modes: Floats) -> None:
    """Fill the registers, and at the start of a solve choose the modes and the first step."""
    n, r = len(w.y), w.registers
    for i in range(len(layout.initial)):
        k = i - (1 + n + len(modes))
        value = parameters[k] if 0 <= k < len(parameters) else layout.initial[i]
        if k < 0:
            value = clock[at.TIME] if i == 0 else w.y[i - 1] if i <= n else modes[i - 1 - n]
        store(r, i, repeated(value))
        store(w.perturbed, i, repeated(value))
    for k in range(n):
        w.factors.order[COLUMN, k] = layout.elimination[k]
    run(layout.setup, r, LANES)
    radau.run_perturbed(layout.setup, w.perturbed)
    for j in range(len(layout.weights)):
        for i in range(n):
            w.weights[j, i] = r[layout.weights[j, i], 0]
    if clock[at.STEPS] == 0:
        switching.set_modes(layout, r, modes, 1 + n)
        radau.linearise(layout, w)
        clock[at.STEP] = _first_step(w, clock[at.END] - clock[at.TIME])


@entry(*SOURCES)
def interpolate(records: Floats, times: Floats, out: Floats) -> None:
    """Fill out[k] with the solution at times[k]. Ascending times are the quickest."""
    basis, step = np.empty(STAGES), 0
    for k in range(len(times)):
        time, low, high = times[k], 0, len(records)
        probe = step
        while high - low > 1:
            if (time - records[probe, 0]) - records[probe, 1] >= 0:
                low = probe
            else:
                high = probe
            probe = step + 1 if low == probe == step else (low + high) // 2
        step = low
        basis_at(((time - records[step, 0]) - records[step, 1]) / records[step, 2], basis)
        for i in range(out.shape[1]):
            first, total = at.HEAD + i * (STAGES + 1), 0.0
            for j in range(STAGES):
                total += basis[j] * records[step, first + 1 + j]
            total += records[step, first]
            out[k, i] = total if abs(total) >= control.DEFAULT_FLOOR else 0.0
