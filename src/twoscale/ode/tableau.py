"""The coefficients of Radau IIA collocation, for any number of stages and digits.

With s stages the method has order 2s - 1 and is L-stable (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.5). A step is the polynomial y + sum_j Z_j l_j(u) of degree s
in u = (t - start)/h, where l_j is 1 at the node c_j and 0 at the other nodes and at 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twoscale.expr.arithmetic import Arithmetic, Objects, Scalar


@dataclass(frozen=True)
class Tableau:
    """The nodes c, the weights w of the Lagrange basis, and the differentiation matrix D."""

    c: Objects
    # l_j(u) = w_j * u * prod(u - c_k for k != j)
    w: Objects
    # The slopes of the polynomial at the nodes are D @ Z. It is the inverse of Butcher's matrix.
    D: Objects

    def weights(self, u: Scalar) -> Objects:
        """Return every l_j(u)."""
        gaps = u - self.c
        before = np.multiply.accumulate(np.append(u, gaps[:-1]))
        after = np.multiply.accumulate(np.append(u * 0 + 1, gaps[:0:-1]))[::-1]
        return np.asarray(self.w * before * after)

    def slopes(self, u: Scalar) -> Objects:
        """Return every l_j'(u), where u is 0 or lies between nodes."""
        gaps = u - self.c
        if u == 0:
            return np.asarray(self.w * np.prod(gaps) / gaps)
        return np.asarray(self.weights(u) * (1 / u + np.sum(1 / gaps) - 1 / gaps))


@lru_cache(maxsize=32)
def tableau(stages: int, numbers: Arithmetic) -> Tableau:
    """Return the coefficients, with the nodes refined from doubles by Newton's method."""
    s = stages
    with numbers.active():
        # The nodes are the roots of P_s - P_(s-1), moved from [-1, 1] to [0, 1].
        rough = np.polynomial.Legendre([0] * (s - 1) + [-1, 1]).roots()
        x = numbers.lift_all(np.sort(rough.real)[:-1])
        for _ in range((numbers.digits // 10).bit_length() + 1):
            previous, current = x * 0 + 1, x
            for k in range(1, s):
                previous, current = current, ((2 * k + 1) * x * current - k * previous) / (k + 1)
            x = x - (current - previous) * (1 + x) / (s * (current + previous))
        c = np.append((x + 1) / 2, numbers.lift(1))
        gaps = c[:, None] - c[None, :]
        np.fill_diagonal(gaps, c)
        w = 1 / np.prod(gaps, axis=1)
        slopes = w[None, :] / w[:, None] / gaps
        np.fill_diagonal(slopes, np.sum(1 / gaps, axis=1))
        return Tableau(c, w, slopes)
