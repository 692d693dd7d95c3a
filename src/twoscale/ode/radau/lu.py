"""Compiled complex LU for Newton's method, with scaled partial pivoting. It skips zeros."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.jit import hot
from twoscale.expr.tape import Floats, Indices

Complexes = NDArray[np.complex128]


class Factors(NamedTuple):
    """Several factored matrices of one size; the first index of each array chooses one."""

    # L below the diagonal, U above it, and the reciprocals of the pivots on it.
    lu: Complexes
    pivots: Indices
    # Each row's columns with entries: those of L, then those of U; and where each part ends.
    columns: Indices
    ends: Indices


@hot
def factor(f: Factors, q: int, row_weights: Floats) -> float:
    """Factor matrix q in place, and return the sign of its determinant if it is real.

    Pivots are compared after multiplying by the rows' weights, which are permuted in place.
    """
    lu, columns, n = f.lu, f.columns, len(row_weights)
    sign = 1.0
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            size = (abs(lu[q, i, k].real) + abs(lu[q, i, k].imag)) * row_weights[i]
            if size > largest:
                best, largest = i, size
        f.pivots[q, k] = best
        if best != k:
            sign = -sign
            row_weights[best] = row_weights[k]
            for j in range(n):
                lu[q, k, j], lu[q, best, j] = lu[q, best, j], lu[q, k, j]
        pivot = lu[q, k, k]
        sign = sign if pivot.real > 0 else -sign
        # Scaled first, since the square of a pivot can overflow.
        shrink = 1 / (abs(pivot.real) + abs(pivot.imag))
        re, im = pivot.real * shrink, pivot.imag * shrink
        shrink /= re * re + im * im
        lu[q, k, k] = inverse = complex(re * shrink, -im * shrink)
        count = 0
        for j in range(n):
            if j == k:
                f.ends[q, k, 0] = count
            elif lu[q, k, j] != 0:
                columns[q, k, count] = j
                count += 1
        f.ends[q, k, 1] = count
        for i in range(k + 1, n):
            if lu[q, i, k] != 0:
                lu[q, i, k] = ratio = lu[q, i, k] * inverse
                for at in range(f.ends[q, k, 0], f.ends[q, k, 1]):
                    column = columns[q, k, at]
                    lu[q, i, column] -= ratio * lu[q, k, column]
    return sign


@hot
def substitute(f: Factors, first: int, last: int, x: Complexes) -> None:
    """Overwrite x[q] with the solution of matrix q's system, for q from first to before last."""
    lu, columns, n = f.lu, f.columns, x.shape[1]
    for i in range(n):
        for q in range(first, last):
            value = x[q, f.pivots[q, i]]
            x[q, f.pivots[q, i]] = x[q, i]
            for at in range(f.ends[q, i, 0]):
                value -= lu[q, i, columns[q, i, at]] * x[q, columns[q, i, at]]
            x[q, i] = value
    for i in range(n - 1, -1, -1):
        for q in range(first, last):
            value = x[q, i]
            for at in range(f.ends[q, i, 0], f.ends[q, i, 1]):
                value -= lu[q, i, columns[q, i, at]] * x[q, columns[q, i, at]]
            x[q, i] = value * lu[q, i, i]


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
