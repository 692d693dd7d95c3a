"""Compiled sparse LU for Newton's method, with scaled partial pivoting.

An entry's lanes hold five complex matrices, of which the first is real. They differ only by a shift
of like size, so they share one pattern and the real one's pivots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twoscale.expr.jit import hot
from twoscale.expr.lanes import (
    LANES,
    Lanes,
    imaginary_parts,
    load,
    real_parts,
    repeated,
    store,
    swapped,
)
from twoscale.expr.tape import Floats, Indices

_CONJUGATE = np.tile([1.0, -1.0], LANES // 2)


class Factors(NamedTuple):
    """A matrix of size n, and then its factors. Rows stay in their places."""

    # Entry (i, j) is row i*n + j: L, U, or the reciprocal of a pivot. Only those `held` are set.
    lu: Floats
    held: Indices
    # Each row's columns with entries, those of L and then those of U.
    columns: Indices
    # Its rows are named below.
    order: Indices


# The column and the row of each pivot; and where L and U end among each row's columns.
COLUMN, ROW, L_END, U_END = range(4)


@hot
def _times(a: Lanes, b: Lanes) -> Lanes:
    return real_parts(a) * b - (imaginary_parts(a) * load(_CONJUGATE, 0)) * swapped(b)


@hot
def _reciprocal(a: Lanes) -> Lanes:
    # Scaled first, since the square of a pivot can overflow.
    shrink = 1.0 / (abs(a) + swapped(abs(a)))
    a = a * shrink
    return a * load(_CONJUGATE, 0) * (shrink / (a * a + swapped(a * a)))


@hot
def factor(f: Factors, row_weights: Floats) -> float:
    """Factor the matrices in place, and return the sign of the real one's determinant.

    Pivots are compared after multiplying by the rows' weights.
    """
    lu, held, columns, order = f
    n, sign = len(row_weights), 1.0
    for k in range(n):
        order[ROW, k], order[L_END, k] = order[COLUMN, k], 0
    for k in range(n):
        column, best, largest = order[COLUMN, k], k, 0.0
        for i in range(k, n):
            row = order[ROW, i]
            if held[row, column]:
                size = abs(lu[row * n + column, 0]) * row_weights[row]
                if size > largest:
                    best, largest = i, size
        top = order[ROW, best]
        order[ROW, best], order[ROW, k] = order[ROW, k], top
        if not held[top, column]:
            store(lu, top * n + column, repeated(0.0))
        sign = sign if (lu[top * n + column, 0] > 0) == (best == k) else -sign
        inverse = _reciprocal(load(lu, top * n + column))
        store(lu, top * n + column, inverse)
        order[U_END, top] = order[L_END, top]
        for j in range(k + 1, n):
            if held[top, order[COLUMN, j]]:
                columns[top, order[U_END, top]] = order[COLUMN, j]
                order[U_END, top] += 1
        for i in range(k + 1, n):
            row = order[ROW, i]
            if held[row, column]:
                ratio = _times(load(lu, row * n + column), inverse)
                store(lu, row * n + column, ratio)
                columns[row, order[L_END, row]] = column
                order[L_END, row] += 1
                for at in range(order[L_END, top], order[U_END, top]):
                    other = columns[top, at]
                    old = load(lu, row * n + other) if held[row, other] else repeated(0.0)
                    store(lu, row * n + other, old - _times(ratio, load(lu, top * n + other)))
                    held[row, other] = 1
    return sign


@hot
def _scaled(lu: Floats, at: int, v: Lanes, real: bool) -> Lanes:
    return float(lu[at, 0]) * v if real else _times(load(lu, at), v)


@hot
def substitute(f: Factors, b: Floats, x: Floats, real: bool) -> None:
    """Solve the five systems for the lanes of b; or, if `real`, the real system for each lane."""
    lu, _, columns, order = f
    n = len(x)
    for k in range(n):
        row = order[ROW, k]
        value = load(b, row)
        for at in range(order[L_END, row]):
            value = value - _scaled(lu, row * n + columns[row, at], load(x, columns[row, at]), real)
        store(x, order[COLUMN, k], value)
    for k in range(n - 1, -1, -1):
        row, column = order[ROW, k], order[COLUMN, k]
        value = load(x, column)
        for at in range(order[L_END, row], order[U_END, row]):
            value = value - _scaled(lu, row * n + columns[row, at], load(x, columns[row, at]), real)
        store(x, column, _scaled(lu, row * n + column, value, real))


@hot
def choose_rows(scratch: Floats, sizes: Floats, least: float, source: Indices) -> float:
    """Give each total the row of its largest member, so that small members keep their equations.

    `scratch` holds the totals' weights, and is overwritten. source[i] becomes the row of the rates
    that equation i takes: i, or n plus the number of a total with a term larger than `least`.
    Returns the sign of the determinant of the resulting mass matrix.
    """
    k, n = scratch.shape
    for i in range(n):
        source[i] = i
    sign = 1.0
    for j in range(k):
        best, largest = 0, 0.0
        for i in range(n):
            if abs(scratch[j, i]) * sizes[i] > largest and source[i] == i:
                best, largest = i, abs(scratch[j, i]) * sizes[i]
        if largest > least:
            source[best] = n + j
            sign = sign if scratch[j, best] > 0 else -sign
            for other in range(j + 1, k):
                ratio = scratch[other, best] / scratch[j, best]
                for i in range(n if ratio != 0 else 0):
                    change = ratio * scratch[j, i]
                    left = scratch[other, i] - change
                    # What cancels to rounding must not be taken for a pivot.
                    scratch[other, i] = left if abs(left) > 1e-9 * abs(change) else 0.0
    return sign
