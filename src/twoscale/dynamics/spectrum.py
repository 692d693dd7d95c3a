"""On which side of the imaginary axis a matrix has its rightmost eigenvalue."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import mpmath
import numpy as np

from twoscale.dynamics.vector_field import Floats, agree

Matrix = Sequence[Sequence[Any]]

UNIT_ROUNDING = 2.0**-53


def spectral_abscissa(matrices: Floats) -> Floats:
    """Return the largest real part of an eigenvalue, for each matrix of a stack (..., n, n)."""
    return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))


def spectral_radius(matrix: Floats) -> float:
    """Return the largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def eigenvalues(matrix: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the real parts, and each as a fraction of the terms that add up to it.

    The fraction is the relative change of the terms that puts the eigenvalue on the axis, to first
    order. It has no unit, and no scaling of the variables changes it. It is 0 if unknown.
    """
    values, right = np.linalg.eig(matrix)
    with np.errstate(all="ignore"):
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            return values.real, np.zeros(len(values))
        terms = np.abs(matrix) + errors / UNIT_ROUNDING
        sizes = ((np.abs(left) @ terms) * np.abs(right).T).sum(axis=1)
        return values.real, np.nan_to_num(values.real / sizes, posinf=0, neginf=0)


def characteristic(matrix: Matrix) -> list[Any]:
    """Return det(z - matrix), highest power first, by way of the Hessenberg form."""
    h = [list(row) for row in matrix]
    n = len(h)
    for k in range(1, n - 1):
        pivot = max(range(k, n), key=lambda i: abs(h[i][k - 1]))
        h[k], h[pivot] = h[pivot], h[k]
        for row in h:
            row[k], row[pivot] = row[pivot], row[k]
        for i in range(k + 1, n):
            if h[i][k - 1]:
                ratio = h[i][k - 1] / h[k][k - 1]
                h[i] = [a - ratio * b for a, b in zip(h[i], h[k], strict=True)]
                for row in h:
                    row[k] += ratio * row[i]
    minors: list[list[Any]] = [[1]]
    for k in range(n):
        polynomial, chain = [*minors[k], 0], 1
        for i in range(k, -1, -1):
            weight = chain * h[i][k]
            for j, c in enumerate(minors[i], k + 1 - i):
                polynomial[j] -= weight * c
            chain *= h[i][i - 1]
        minors.append(polynomial)
    return minors[n]


def routh_column(polynomial: Sequence[Any], shift: Any) -> Iterator[Any]:
    """Yield the first column of Routh's table for p(z + shift), up to its first entry <= 0."""
    c = list(polynomial)
    for end in range(len(c), 1, -1):
        for j in range(1, end):
            c[j] += shift * c[j - 1]
    upper, lower = c[::2], c[1::2]
    while lower:
        yield lower[0]
        if not lower[0] > 0:
            return
        ratio = upper[0] / lower[0]
        below = [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
        upper, lower = lower, below


def side(polynomial: Sequence[Any], width: Any) -> int:
    """Return the sign of the largest real part of a root, or 0 if it is within `width` of 0."""
    left, not_right = (all(e > 0 for e in routh_column(polynomial, w)) for w in (-width, width))
    return -1 if left else 0 if not_right else 1


def abscissa_sign(matrix: Matrix, perturbed: Matrix) -> int:
    """Return the sign of the spectral abscissa, or 0 if the errors of the entries hide it.

    Every eigenvalue is left of the axis if Routh's column is positive, and one is right of it if a
    negative entry comes first (Gantmacher 1959, XV.3). No size is too small: an entry counts if
    `perturbed`, the matrix with its errors added, gives the same.
    """
    polynomials = characteristic(matrix), characteristic(perturbed)

    def sign(shift: Any) -> int:
        for fine, coarse in zip(*(routh_column(p, shift) for p in polynomials), strict=False):
            if not agree(coarse, fine):
                return 0
            if fine < 0:
                return 1
        return -1

    # A neutral eigenvalue stops the table. Shifted off the axis, it lets a growing one be seen.
    shifts = (mpmath.mpf(10) ** -(mpmath.mp.dps // k) for k in (3, 10, 30))
    return sign(0) or int(any(sign(shift) > 0 for shift in shifts))


def precise_abscissa(matrix: Matrix) -> Any:
    """Return the spectral abscissa, by QR steps at the working precision."""
    try:
        values = mpmath.eig(mpmath.matrix(matrix), right=False) if len(matrix) > 1 else matrix[0]
    except RuntimeError:
        # QR steps can stall on a repeated eigenvalue. Bisect on the shift that Routh's table needs.
        polynomial = characteristic(matrix)
        high = mpmath.mnorm(mpmath.matrix(matrix), 1)
        low = -high
        for _ in range(mpmath.mp.prec):
            middle = (low + high) / 2
            is_left = all(e > 0 for e in routh_column(polynomial, middle))
            low, high = (low, middle) if is_left else (middle, high)
        return high
    return max(mpmath.re(z) for z in values)
