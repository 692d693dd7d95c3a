"""A compiled Newton step onto the faces of a set."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.jit import entry, inner
from twoscale.expr.tape import Floats

# A slope that elimination has cut to this fraction of its size is rounding.
CANCELLED = 1e-12
# With Kantorovich's number under this, one coordinate alone can reach a curved face.
REACHES = 0.5


@inner
def _pivot(
    row: Floats, h: float, shape: Floats, face: int, weights: Floats, bends: Floats
) -> tuple[int, float]:
    """Return the coordinate to move, or -1 if none can be, and the divisor that damps its step."""
    least = math.inf
    for j in range(len(row)):
        bends[j] = math.inf
        if abs(row[j]) > CANCELLED * abs(shape[0, face, j]):
            bend = abs(h * shape[1, face, j]) / row[j] ** 2 if len(shape) > 1 else 0.0
            bends[j] = bend if bend < 1e308 else 1e308
            least = min(least, bends[j])
    best, highest = -1, -1.0
    for j in range(len(row) if least < math.inf else 0):
        if bends[j] <= max(REACHES, least) and abs(row[j]) * weights[j] > highest:
            best, highest = j, abs(row[j]) * weights[j]
    return best, max(1.0, bends[best])


@entry()
def newton_step(h: Floats, shape: Floats, active: NDArray[np.bool_], weights: Floats) -> Floats:
    """Return for each row a step that makes the active h vanish, moving one coordinate for each.

    `shape` holds the gradients and, for a curved set, the second derivatives by each coordinate:
    for each row, or once for all. Elimination with weighted pivots bears scales as far apart as
    1e9 and 1e-9, which least squares does not, and it leaves the other coordinates as drawn.
    """
    k, n = h.shape[1], weights.shape[1]
    move, slopes, levels, bends = np.zeros((len(h), n)), np.empty((k, n)), np.empty(k), np.empty(n)
    faces, pivots = np.empty(k, np.intp), np.empty(k, np.intp)
    for r in range(len(h)):
        own, m = shape[r % len(shape)], 0
        for i in range(k):
            if active[r, i]:
                faces[m], levels[m] = i, h[r, i]
                for j in range(n):
                    slopes[m, j] = own[0, i, j]
                m += 1
        for a in range(m):
            p, damping = _pivot(slopes[a], levels[a], own, faces[a], weights[r], bends)
            pivots[a] = p
            if p < 0:
                continue
            inverse = 1 / slopes[a, p]
            levels[a] = levels[a] * inverse / damping
            for j in range(n):
                slopes[a, j] *= inverse
            for b in range(m):
                factor = slopes[b, p]
                if b != a and factor != 0:
                    levels[b] -= factor * levels[a]
                    for j in range(n):
                        slopes[b, j] -= factor * slopes[a, j]
        for a in range(m):
            if pivots[a] >= 0:
                move[r, pivots[a]] -= levels[a]
    return move
