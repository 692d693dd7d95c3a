"""The compiled integrator's event location: sample a step, and cut it at its first switch.

The switch is found by bisection on the dense output (Hairer, Norsett and Wanner, Solving Ordinary
Differential Equations I, section II.6).
"""

from __future__ import annotations

import numpy as np

from twoscale.expr.interpreter import run
from twoscale.expr.jit import inner
from twoscale.expr.lanes import LANES, load, repeated, store
from twoscale.expr.tape import Floats
from twoscale.ode.equations import Layout
from twoscale.ode.events.detection import CLEAR, depth, judge, mode_of
from twoscale.ode.radau.collocation import NODES, STAGES, Work, basis_at, combine
from twoscale.ode.radau.state import REST, RTOL, TIME

# The shortest step, relative to the time, that is halved to look into it.
RESOLUTION = 1e-13


@inner
def _place(w: Work, time: float, u: float) -> None:
    """Put the point at the fraction u of the step into the registers."""
    basis_at(u, w.basis)
    store(w.registers, 0, repeated(time))
    for i in range(len(w.y)):
        store(w.registers, 1 + i, repeated(w.y[i] + combine(w.basis, w.z, i)))


@inner
def set_modes(layout: Layout, r: Floats, modes: Floats, first: int) -> None:
    """Make the modes right at the point in lane 0. Inner switches come first."""
    for k in range(len(modes)):
        if k == 0 or r[first + k - 1, 0] != modes[k - 1]:
            for j in range(len(modes)):
                store(r, first + j, repeated(modes[j]))
            run(layout.watch_code, r, 1)
        modes[k] = mode_of(layout.watched[k, 1], r[layout.watched[k, 0], 0])
    for j in range(len(modes)):
        store(r, first + j, repeated(modes[j]))


@inner
def inspect(
    layout: Layout, w: Work, clock: Floats, h: float, modes: Floats, margins: Floats
) -> tuple[int, int]:
    """Return the gravest finding on the watched arguments, and the first sample past a switch."""
    r = w.registers
    store(r, 0, clock[TIME] + (clock[REST] + load(NODES, 0) * h))
    for i in range(len(w.y)):
        store(r, 1 + i, w.y[i] + load(w.z, i))
    run(layout.watch_code, r, LANES)
    for k in range(len(margins)):
        margins[k] = 0.0
    for at in range(len(layout.slopes)):
        row, i = layout.slopes[at, 1], layout.slopes[at, 2]
        if row >= len(layout.rates):
            error = clock[RTOL] * w.size[i] + w.noise[i]
            margins[row - len(layout.rates)] += abs(w.jacobian[row, i]) * error
    worst, first = CLEAR, STAGES + 1
    for k in range(len(layout.watched)):
        register, kind = layout.watched[k, 0], layout.watched[k, 1]
        margin, mode = margins[k], modes[k] if k < len(modes) else 0.0
        worst = max(worst, judge(kind, mode, margin, NODES, r[register]))
        margins[k] = np.inf
        for lane in range(STAGES if k < len(modes) else 0, 0, -1):
            if depth(kind, mode, r[register, lane]) > margin:
                first, margins[k] = min(first, lane), margin
    return worst, first


@inner
def switch(
    layout: Layout, w: Work, clock: Floats, h: float, modes: Floats, margins: Floats, lane: int
) -> tuple[float, bool]:
    """Find the first switch, before the given sample, and change the modes there.

    Returns its fraction of the step, and whether it is a switch in time alone. That one is put on
    a double, so that (t > 5) turns at 5 exactly.
    """
    r, t, rest = w.registers, clock[TIME], clock[REST]
    low, high, timed, on_it = NODES[lane - 1], NODES[lane], False, False
    for bisection in range(64):
        u = high if bisection == 0 else low if bisection == 1 else (low + high) / 2
        _place(w, t + (rest + u * h), u)
        run(layout.watch_code, r, 1)
        deepest, margin = -np.inf, 0.0
        for k in range(len(modes)):
            past = depth(layout.watched[k, 1], modes[k], r[layout.watched[k, 0], 0])
            if margins[k] < np.inf and past > deepest:
                deepest, margin = past, margins[k]
        if deepest > 0:
            high, timed = u, margin == 0
        else:
            low, on_it = u, deepest == 0
    _place(w, t + (rest + high * h), high)
    set_modes(layout, r, modes, 1 + len(w.y))
    if timed and h > RESOLUTION * abs(t):
        return ((t + (rest + (low if on_it else high) * h)) - t - rest) / h, True
    return high, False
