"""exp(A), phi1(A) and phi2(A) for a rate matrix on each of many lanes, by scaling and squaring.

phi1(z) = (e^z - 1)/z and phi2(z) = (phi1(z) - 1)/z. No difference of rates is divided by, so rates
may coincide, and a squaring adds only nonnegative terms. Lanes are the last axis, so that the
inner loops vectorise.
"""

from __future__ import annotations

import math

from twoscale.expr.jit import fused
from twoscale.pde.model import Array
from twoscale.pde.tables import Pattern

# The series is summed where no exit rate exceeds this, so that its first term outweighs the rest.
TAYLOR_NORM = 0.25
# The first term left out, relative to 1.
TAYLOR_TOLERANCE = 1e-16
# A squaring doubles the rounding error in a column's sum, so it is reset after this many.
RESET_EVERY = 4


@fused
def exponentials(
    pattern: Pattern,
    rate: Array,
    exits: Array,
    deaths: Array,
    lanes: int,
    out: Array,
    work: Array,
    carried: Array,
) -> bool:
    """Put exp, phi1 and phi2 in out[0], out[1] and out[2]; return False if a rate is not finite.

    The matrix has `rate` of each flow off its diagonal and -`exits` on it; `deaths` is the part
    of `exits` that goes to no compartment. Unless `carried` is empty, it has four rows, and the
    second gets (phi2 - phi1/2) times the first.
    """
    norm = 0.0
    for i in range(len(exits)):
        for x in range(lanes):
            if not exits[i, x] < math.inf:
                return False
            norm = max(norm, exits[i, x])
    squarings = max(0, math.frexp(norm / TAYLOR_NORM)[1]) if norm > 0 else 0
    scale = 0.5**squarings
    _series(pattern, rate, exits, scale, norm * scale, lanes, out, work)
    if len(carried):
        _pick_up(pattern, out, lanes, carried)
    if squarings % 2:
        for k in range(3):
            for z in range(len(pattern.row)):
                for x in range(lanes):
                    work[k, z, x] = out[k, z, x]
        out, work = work, out
    for left in range(squarings - 1, -1, -1):
        if len(carried):
            _carry(pattern, out[0], lanes, carried)
        _square(pattern, out, lanes, work)
        out, work = work, out
        scale *= 2
        if left % RESET_EVERY == 0:
            _conserve(pattern, deaths, scale, lanes, out, work[0])
    return True


@fused
def _series(
    pattern: Pattern,
    rate: Array,
    exits: Array,
    scale: float,
    norm: float,
    lanes: int,
    out: Array,
    work: Array,
) -> None:
    """Horner's rule, whose last three stages are phi2, phi1 and exp."""
    degree, coefficient, term = 3, 1 / 6, norm**3 / 6
    while term * norm / (degree + 1) > TAYLOR_TOLERANCE:
        degree += 1
        coefficient /= degree
        term *= norm / degree
    n, row, transfers = len(exits), pattern.row, pattern.transfers
    old = work[degree % 2]
    for z in range(len(row)):
        for x in range(lanes):
            old[z, x] = coefficient if z < n else 0.0
    for k in range(degree - 1, -1, -1):
        coefficient *= k + 1
        new = out[k] if k < 3 else work[k % 2]
        for z in range(len(row)):
            i, constant = row[z], (1.0 if k < 2 else coefficient) if z < n else 0.0
            for x in range(lanes):
                new[z, x] = constant - scale * exits[i, x] * old[z, x]
        for p in range(len(transfers)):
            z, f, y = transfers[p, 0], transfers[p, 1], transfers[p, 2]
            for x in range(lanes):
                new[z, x] += scale * rate[f, x] * old[y, x]
        old = new


@fused
def _square(pattern: Pattern, old: Array, lanes: int, new: Array) -> None:
    """With E = exp(A): phi1(2A) = (E + 1) phi1/2 and phi2(2A) = ((E + 1) phi2 + phi1)/4."""
    products = pattern.products
    for z in range(len(pattern.row)):
        for x in range(lanes):
            new[0, z, x] = 0.0
            new[1, z, x] = 0.5 * old[1, z, x]
            new[2, z, x] = 0.25 * (old[1, z, x] + old[2, z, x])
    for p in range(len(products)):
        z, left, right = products[p, 0], products[p, 1], products[p, 2]
        for x in range(lanes):
            e = old[0, left, x]
            new[0, z, x] += e * old[0, right, x]
            new[1, z, x] += 0.5 * e * old[1, right, x]
            new[2, z, x] += 0.25 * e * old[2, right, x]


@fused
def _pick_up(pattern: Pattern, phi: Array, lanes: int, v: Array) -> None:
    """Turn the vector v[0] into phi1 times it, and put (phi2 - phi1/2) times it in v[1]."""
    for i in range(v.shape[1]):
        for x in range(lanes):
            v[2, i, x] = v[0, i, x]
            v[0, i, x] = v[1, i, x] = 0.0
    for z in range(len(pattern.row)):
        i, j = pattern.row[z], pattern.column[z]
        for x in range(lanes):
            v[0, i, x] += phi[1, z, x] * v[2, j, x]
            v[1, i, x] += (phi[2, z, x] - 0.5 * phi[1, z, x]) * v[2, j, x]


@fused
def _carry(pattern: Pattern, exp: Array, lanes: int, v: Array) -> None:
    """Take the two vectors of `_pick_up` from A to 2A. Their rounding shrinks as they do."""
    for i in range(v.shape[1]):
        for x in range(lanes):
            half = 0.5 * v[0, i, x]
            v[2, i, x], v[3, i, x] = half, 0.25 * (v[1, i, x] - half)
            v[0, i, x], v[1, i, x] = half, 0.25 * (v[1, i, x] + half)
    for z in range(len(pattern.row)):
        i, j = pattern.row[z], pattern.column[z]
        for x in range(lanes):
            v[0, i, x] += exp[z, x] * v[2, j, x]
            v[1, i, x] += exp[z, x] * v[3, j, x]


@fused
def _conserve(
    pattern: Pattern, deaths: Array, scale: float, lanes: int, out: Array, total: Array
) -> None:
    """Make the living and the dead of each column sum to 1, or rounding would grow as 1/eps."""
    for z in range(len(pattern.row)):
        i, j = pattern.row[z], pattern.column[z]
        if i == j:
            for x in range(lanes):
                total[j, x] = 0.0
        for x in range(lanes):
            total[j, x] += out[0, z, x] + scale * deaths[i, x] * out[1, z, x]
    for z in range(len(pattern.row)):
        j = pattern.column[z]
        for x in range(lanes):
            # The total is 1 to rounding, so this is its reciprocal.
            out[0, z, x] *= 2.0 - total[j, x]
