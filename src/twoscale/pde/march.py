"""The compiled loop over a block of steps, with the integrals found implicitly in each.

Integrals are handled by their logarithms (`level`), since an infection may fall by hundreds of
orders and return.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale.expr.jit import entry, fused
from twoscale.pde.model import Array
from twoscale.pde.step import Lanes, average, finish, room
from twoscale.pde.tables import Block, Index, Structure

# What `march` returns besides a number of parts to cut the next step into.
DONE, RETURNED = 0, -1
MOST_PARTS = 16
# For a step that gave no numbers to go by.
BLIND_PARTS = 4

# The level that stands for an integral of 0.
ZERO = -700.0
# How far below its peak an integral is held, so that a return shows. The first is far below
# rounding; the second, for an integral that is followed all the way, nearly spans the doubles.
DEPTH, FOLLOWED_DEPTH = 70.0, 620.0
# A step may change a level by this many times 1/cells. The graded layer needs about 2.5.
LEVEL_STEP = 4.0
# A rise by this much from a trough that was not resolved is a return.
RETURN_RISE = 2.0
# A jump by this much before any feedback comes from outside, and makes the trough irrelevant.
IMPORTED = 14.0
# The integrals are iterated to this over cells^3, an order below the error of the grid.
TOLERANCE = 0.1
ITERATIONS = 30
# Broyden's method overshoots where the residual is flat; this bounds its change to a level.
LONGEST_MOVE = 8.0


class State(NamedTuple):
    """The cohorts (compartment, cohort - `base`) and what is remembered of each integral."""

    numbers: Array
    lag: Array
    level: Array
    slope: Array
    peak: Array
    # The least level since a step that did not resolve the integral; infinite if there was none.
    trough: Array
    # The length of the previous step, or 0.
    previous: Array


def initial_state(numbers: Array, integrals: int) -> State:
    level, peak = np.full((2, integrals), ZERO)
    trough = np.full(integrals, math.inf)
    zeros = np.zeros_like(numbers)
    return State(numbers, zeros, level, np.zeros(integrals), peak, trough, np.zeros(1))


@entry("pde/step.py", "pde/exponential.py", "pde/tables.py")
def march(
    shape: Structure,
    b: Block,
    state: State,
    base: int,
    cells: int,
    shortest: float,
    follow: bool,
    rows: Index,
    out: Array,
) -> tuple[int, int]:
    """Take steps until one fails; return how many were taken, and DONE, RETURNED or its parts.

    After step k the cohorts go to out[:, rows[k]], the youngest first, unless rows[k] < 0.
    Unless `follow` is set, an integral far below its peak is not resolved. The step in which
    an integral starts is not cut below `shortest`.
    """
    n, m = len(state.numbers), len(state.level)
    widest = 0
    for k in range(len(b.length)):
        widest = max(widest, b.offset[k + 1] - b.offset[k])
    w, lag = room(shape, n, widest), np.empty((n, widest))
    scratch = np.empty((m + 8, m))
    level, integrals, passive, growth = scratch[0], scratch[1], scratch[2], scratch[3]
    depth, limit = FOLLOWED_DEPTH if follow else DEPTH, LEVEL_STEP / cells
    for k in range(len(b.length)):
        last, first, d = b.offset[k + 1] - b.offset[k] - 1, b.oldest[k] - base, b.length[k]
        for i in range(n):
            for x in range(last):
                w.start[i, x], lag[i, x] = state.numbers[i, first + x], state.lag[i, first + x]
            w.start[i, last] = lag[i, last] = 0.0
        gap = (d + state.previous[0]) / 2
        for j in range(m):
            guess = state.level[j] + min(max(state.slope[j] * gap, -DEPTH), 1.0)
            level[j] = max(guess, state.peak[j] - depth, ZERO)
        if not _settle(shape, b, k, w, state.peak, depth, cells, scratch):
            return k, BLIND_PARTS
        verdict = _review(state, level, passive, d, limit, depth, d < shortest)
        if verdict != DONE:
            return k, verdict
        _remember(state, level, passive, d, limit, depth)
        for j in range(m):
            # A change beyond 2 would make the rate negative at one end of the step.
            growth[j] = min(max(state.slope[j] * d, -2.0), 2.0)
        finish(shape, b, k, integrals, growth, w, lag)
        joins = b.joins[k] - base
        for i in range(n):
            for x in range(last):
                state.numbers[i, first + x], state.lag[i, first + x] = w.end[i, x], w.mean[i, x]
            state.numbers[i, joins] += w.end[i, last]
            state.lag[i, joins] += w.mean[i, last]
            if rows[k] >= 0:
                for x in range(min(joins - first + 1, out.shape[2])):
                    out[i, rows[k], x] = state.numbers[i, joins - x] + state.lag[i, joins - x]
    return len(b.length), DONE


@fused
def _settle(
    shape: Structure,
    b: Block,
    k: int,
    w: Lanes,
    peak: Array,
    depth: float,
    cells: int,
    scratch: Array,
) -> bool:
    """Find the integrals that step k gives back as its means, by Broyden's method.

    The first rows of `scratch` get their levels (guessed on entry), their values, and the levels
    that the guess gave back, before any feedback.
    """
    level, integrals, passive, found = scratch[0], scratch[1], scratch[2], scratch[4]
    residual, change, move, inverse = scratch[5], scratch[6], scratch[7], scratch[8:]
    m = len(level)
    for j in range(m):
        residual[j] = move[j] = 0.0
    for iteration in range(ITERATIONS):
        for j in range(m):
            integrals[j] = math.exp(level[j]) if level[j] > ZERO else 0.0
        if not average(shape, b, k, integrals, w, found):
            return False
        worst = 0.0
        for j in range(m):
            seen = math.log(found[j]) if found[j] > 0 else ZERO
            new = max(seen, peak[j] - depth, ZERO) - level[j]
            change[j], residual[j] = residual[j] - new, new
            worst = max(worst, abs(new))
            if iteration == 0:
                passive[j] = level[j] + new
        if worst <= max(TOLERANCE / cells**3, 1e-12):
            return True
        _update(inverse, move, change)
        for j in range(m):
            total = 0.0
            for i in range(m):
                total += inverse[j, i] * residual[i]
            longest = max(LONGEST_MOVE, abs(residual[j]))
            move[j] = max(min(total, longest), -longest, max(peak[j] - depth, ZERO) - level[j])
            level[j] += move[j]
    return False


@fused
def _update(inverse: Array, move: Array, change: Array) -> None:
    """Make inverse @ change equal `move`, or start afresh if the residual did not fall."""
    m = len(move)
    size = along = 0.0
    for j in range(m):
        size += change[j] ** 2
        along += change[j] * move[j]
    for j in range(m):
        miss = move[j]
        for i in range(m):
            miss -= inverse[j, i] * change[i]
        for i in range(m):
            if along > 0 and size > 0:
                inverse[j, i] += miss * change[i] / size
            else:
                inverse[j, i] = 1.0 if i == j else 0.0


@fused
def _begins(state: State, j: int, passive: float) -> bool:
    """Whether an integral starts in this step, so that its past does not matter."""
    imported = state.trough[j] < math.inf and passive > state.level[j] + IMPORTED
    return bool(state.level[j] == ZERO or imported)


@fused
def _review(
    state: State, level: Array, passive: Array, d: float, limit: float, depth: float, short: bool
) -> int:
    """Return DONE, RETURNED, or the parts to cut a step of length d into."""
    gap, parts = (d + state.previous[0]) / 2, 0.0
    for j in range(len(level)):
        old, new = state.level[j], level[j]
        if _begins(state, j, passive[j]):
            # With no past to compare with, what feedback adds shows growth within the step.
            if passive[j] > ZERO and not short:
                parts = max(parts, (new - passive[j]) / limit)
        elif new > state.trough[j] + RETURN_RISE and new > state.peak[j] - DEPTH / 2:
            return RETURNED
        else:
            # The step's error is the cube of the change in level, times the size of the integral.
            below = min(max(old, new) - state.peak[j], 0.0) if depth == DEPTH else 0.0
            parts = max(parts, abs(new - old) * d / gap * math.exp(below / 3) / limit)
    return min(int(1.25 * parts) + 1, MOST_PARTS) if parts > 1 else DONE


@fused
def _remember(
    state: State, level: Array, passive: Array, d: float, limit: float, depth: float
) -> None:
    for j in range(len(level)):
        new = level[j]
        if _begins(state, j, passive[j]):
            state.slope[j], state.trough[j] = 0.0, math.inf
        else:
            state.slope[j] = 2 * (new - state.level[j]) / (d + state.previous[0])
            unresolved = abs(state.slope[j]) * d > 2 * limit or new < state.peak[j] - depth + 1
            if unresolved or state.trough[j] < math.inf:
                state.trough[j] = min(state.trough[j], new)
        state.level[j], state.peak[j] = new, max(state.peak[j], new)
    state.previous[0] = d
