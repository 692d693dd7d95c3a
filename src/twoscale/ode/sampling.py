"""Compiled sampling of solutions: where to look, and the largest values that were seen.

NumPy would spend longer on calling these short loops than a solve takes.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.jit import entry, variant
from twoscale.expr.tape import Floats

Places = NDArray[np.intp]


@entry()
def step_ends(records: Floats, end: float) -> Floats:
    """Return the starts of the steps and then the end, each once."""
    mesh, count = np.empty(len(records) + 1), 0
    for k in range(len(mesh)):
        time = records[k, 0] if k < len(records) else end
        if count == 0 or time > mesh[count - 1]:
            mesh[count] = time
            count += 1
    return mesh[:count]


@variant(allocates=True)
def _merge(a: Floats, b: Floats, start: float, end: float) -> Floats:
    """Return the ends, and what two ascending arrays have between them, each once."""
    out = np.empty(len(a) + len(b) + 2)
    out[0] = start
    i, j, count = 0, 0, 1
    while i < len(a) or j < len(b):
        if j == len(b) or (i < len(a) and a[i] < b[j]):
            time, i = a[i], i + 1
        else:
            time, j = b[j], j + 1
        if out[count - 1] < time < end:
            out[count] = time
            count += 1
    out[count] = end
    return out[: count + 1]


@entry()
def sample_times(
    mesh: Floats, other: Floats, start: float, end: float, parts: int, even: int, more: Floats
) -> Floats:
    """Cut each step of two meshes into `parts`, and the whole into `even`; then add `more`."""
    steps = _merge(mesh, other, start, end)
    within, grid = np.empty((len(steps) - 1) * parts), np.empty(even)
    for k in range(len(within)):
        step = k // parts
        within[k] = steps[step] + (steps[step + 1] - steps[step]) * (k % parts / parts)
    for k in range(even):
        grid[k] = start + (end - start) * (k / even)
    return _merge(within, _merge(grid, more, start, end), start, end)


@entry()
def raise_peaks(times: Floats, values: Floats, peaks: Floats) -> int:
    """Raise peaks[0] to each column's largest size, and put its time in peaks[1].

    Returns the first row that is not finite, or -1.
    """
    for k in range(len(times)):
        for i in range(values.shape[1]):
            size = abs(values[k, i])
            if not size < math.inf:
                return k
            if size > peaks[0, i]:
                peaks[0, i], peaks[1, i] = size, times[k]
    return -1


@entry()
def beside_peaks(times: Floats, values: Floats, columns: Places, count: int, parts: int) -> Floats:
    """Cut into `parts` the intervals beside the `count` largest samples of each column."""
    # The last column that chose each sample, counted from 1.
    chosen = np.zeros(len(times), np.intp)
    for turn in range(len(columns)):
        for _ in range(count):
            best, highest = 0, -1.0
            for k in range(len(times)):
                if abs(values[k, columns[turn]]) > highest and chosen[k] <= turn:
                    best, highest = k, abs(values[k, columns[turn]])
            chosen[best] = turn + 1
    finer, found = np.empty(2 * count * len(columns) * parts), 0
    for k in range(len(times) - 1):
        for j in range(1, parts if chosen[k] or chosen[k + 1] else 0):
            finer[found] = times[k] + (times[k + 1] - times[k]) * (j / parts)
            found += 1
    return finer[:found]
