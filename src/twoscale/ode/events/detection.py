"""What the stages of a step say about kinks, pulses and poles inside it.

The arguments of steep functions are smooth where the functions are not: -((t - 5)/w)^2 shows its
peak to samples at any distance, while its exponential underflows.
"""

from __future__ import annotations

import numpy as np

from twoscale.expr.jit import entry, inner
from twoscale.expr.tape import Floats
from twoscale.ode.events.switches import FLOOR, POLE, SIGN, STEEP

# What a step must do: nothing, be cut at a switch, be halved, or be halved because of a pole.
CLEAR, CROSSED, HIDDEN, SINGULAR = range(4)
# Beyond this argument, exp and tanh are flat to 40 digits or plainly visible.
STEEP_ZONE = 100.0
# The change of such an argument in one step. Ten samples over it cannot miss a transition.
STEEP_CHANGE = 16.0
# A peak between samples may exceed the parabola through them by this fraction of their spread.
OVERSHOOT = 0.25
# On Radau nodes, that puts it less than this many times the samples' range beyond them.
PEAK_REACH = 2.0


@inner
def mode_of(kind: int, argument: float) -> float:
    """Return the mode that is right for an argument: its floor or its sign."""
    return float(np.floor(argument) if kind == FLOOR else np.sign(argument))


@inner
def depth(kind: int, mode: float, argument: float) -> float:
    """Return how far the argument lies outside the closed interval where the mode is right."""
    if kind == FLOOR:
        return max(mode - argument, argument - mode - 1)
    return abs(argument) if mode == 0 else -mode * argument


@inner
def _peaks(u: Floats, v: Floats) -> tuple[float, float]:
    """Return how low and how high v may go between its samples; (inf, -inf) if it is monotone."""
    low, high, turns = np.inf, -np.inf, 0
    least = most = v[0]
    for k in range(1, len(u) - 1):
        left = (v[k] - v[k - 1]) / (u[k] - u[k - 1])
        right = (v[k + 1] - v[k]) / (u[k + 1] - u[k])
        bend = (right - left) / (u[k + 1] - u[k - 1])
        slope = left + bend * (u[k] - u[k - 1])
        shift = -slope / (2 * bend)
        if u[k - 1] < u[k] + shift < u[k + 1]:
            peak = v[k] + slope * shift / 2
            spread = OVERSHOOT * max(abs(v[k - 1] - peak), abs(v[k + 1] - peak))
            if bend < 0:
                high = max(high, peak + spread)
            else:
                low = min(low, peak - spread)
        turns += (left > 0) != (right > 0)
        least, most = min(least, v[k], v[k + 1]), max(most, v[k], v[k + 1])
    if turns > 1:
        # An oscillation that the samples may alias.
        low, high = min(low, 2 * least - most), max(high, 2 * most - least)
    return low, high


@inner
def judge(kind: int, mode: float, margin: float, u: Floats, v: Floats) -> int:
    """Judge one argument by its values v at the fractions u. Changes within `margin` are noise."""
    least, most = np.inf, -np.inf
    for k in range(len(u)):
        least, most = min(least, v[k]), max(most, v[k])
    reach = PEAK_REACH * (most - least)
    if kind == POLE and (least > 2 * reach >= 0 or most < -2 * reach <= 0):
        return CLEAR
    if kind == SIGN and min(mode * least, mode * most) > reach >= 0:
        return CLEAR
    low, high = _peaks(u, v)
    if kind == STEEP:
        low, high = min(low, least), max(high, most)
        inside = high > -STEEP_ZONE and low < STEEP_ZONE
        return HIDDEN if inside and high - low > STEEP_CHANGE + margin else CLEAR
    if kind == POLE:
        if least > 0:
            return SINGULAR if low < least / 2 - margin else CLEAR
        if most < 0:
            return SINGULAR if high > most / 2 + margin else CLEAR
        return SINGULAR if least < -margin and most > margin else CLEAR
    for peak in (low, high):
        if abs(peak) < np.inf and depth(kind, mode, peak) > margin and (kind != SIGN or mode != 0):
            return HIDDEN
    crossed = max(depth(kind, mode, least), depth(kind, mode, most)) > margin
    return CROSSED if crossed else CLEAR


@entry("expr/jit.py", "ode/events/switches.py")
def judge_samples(kind: int, mode: float, margin: float, u: Floats, v: Floats) -> int:
    """As `judge`, for callers in Python."""
    return judge(kind, mode, margin, u, v)
