"""Stochastic arithmetic: perturb each rounding, to see how much of a result is rounding.

The digits that a plain and a perturbed run share are taken to be right, as in the CESTAC method
(Vignes, Mathematics and Computers in Simulation 35, 1993). The perturbations here are fixed, so
that a run can be repeated.
"""

from __future__ import annotations

import math
from copy import copy
from fractions import Fraction

import numpy as np

from twoscale.expr.arithmetic import Real
from twoscale.expr.tape import CODES, Indices, Tape

# A tape's results are scaled by 1 + k*amount for these k. Their number is prime, so that
# repeated patterns of instructions get different ones.
_MULTIPLES = (2, -3, 4, -2, 3, -4, 5, -6, -5, 6, -7)


def nudged(x: float, exact: Real) -> float:
    """Move a double past the exact number that it rounds, if it is not that number."""
    if x == exact or not math.isfinite(x):
        return x
    return math.nextafter(x, math.inf if exact > x else -math.inf)


def perturb(tape: Tape, amount: Fraction) -> Tape:
    """Return the tape with each rounded result off by a few times the relative amount."""
    first, other = len(tape.initial), copy(tape)
    factors = [1 + k * amount for k in _MULTIPLES]
    other.constants = tape.constants | dict(enumerate(factors, first))
    other.initial = np.append(tape.initial, np.array(factors, dtype=float))
    for i, exact in tape.constants.items():
        other.initial[i] = nudged(float(tape.initial[i]), exact)

    def scale(code: Indices) -> Indices:
        rounded = np.flatnonzero(code[:, 0] < CODES["neg"])
        d = code[rounded, 1]
        rows = np.column_stack([np.full_like(d, CODES["mul"]), d, d, first + d % len(factors)])
        return np.insert(code, rounded + 1, rows, axis=0)

    other.setup, other.code = scale(tape.setup), [scale(code) for code in tape.code]
    return other
