"""Exact means of trigonometric polynomials."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, reduce

import sympy as sp

from twoscale.model.symbols import PHASE, Mean
from twoscale.proof.logic import nodes_of
from twoscale.proof.work import GaveUpError, attempt, spend

# sum(coefficient * cos(angle + quarter * pi/2)) over the keys (angle, quarter).
Waves = dict[tuple[sp.Expr, int], sp.Expr]

_WORK = 300_000
# A product of two waves takes several SymPy operations.
_PRODUCT = 600


@lru_cache(maxsize=256)
def exact_mean(mean: sp.Expr) -> sp.Expr | None:
    """Return the closed form of the mean of a polynomial in sines and cosines of time."""
    if not isinstance(mean, Mean):
        return mean
    f, period = mean.args
    return attempt(_WORK, lambda: sp.Add(*(c * _average(*w, period) for w, c in _waves(f).items())))


def integrated(f: sp.Expr, period: sp.Expr) -> sp.Expr:
    """Return a mean in closed form, or else as a linear combination of simpler means."""
    if (closed := exact_mean(Mean(f, period))) is not None:
        return closed
    # Where a comparison switches a product off, its other factors need have no value.
    if f.has(sp.Heaviside):
        return Mean(f, period)
    constant, moving = f.as_independent(PHASE, as_Add=False)
    if moving.is_Add:
        return constant * sp.Add(*(integrated(term, period) for term in moving.args))
    return constant * Mean(moving, period)


def has_open_mean(expressions: Iterable[sp.Basic]) -> bool:
    """Return whether a mean in the expressions has no closed form."""
    return any(isinstance(e, Mean) and exact_mean(e) is None for e in nodes_of(expressions))


def _waves(f: sp.Expr) -> Waves:
    if PHASE not in f.free_symbols:
        return {(sp.S.Zero, 0): f}
    if isinstance(f, sp.cos | sp.sin):
        return {(sp.expand_mul(f.args[0]), -isinstance(f, sp.sin)): sp.S.One}
    if f.is_Add:
        total: Waves = defaultdict(int)
        for term in f.args:
            for wave, c in _waves(term).items():
                total[wave] += c
        return total
    if f.is_Mul:
        return reduce(_times, map(_waves, f.args))
    if f.is_Pow and f.exp.is_Integer and f.exp > 0:
        return reduce(_times, [_waves(f.base)] * int(f.exp))
    raise GaveUpError


def _times(left: Waves, right: Waves) -> Waves:
    """Multiply by cos(a) cos(b) = (cos(a + b) + cos(a - b))/2."""
    spend(_PRODUCT * len(left) * len(right))
    product: Waves = defaultdict(int)
    for (a, p), c in left.items():
        for (b, q), d in right.items():
            for sign in (1, -1):
                product[a + sign * b, (p + sign * q) % 4] += c * d / 2
    return product


def _average(angle: sp.Expr, quarter: int, period: sp.Expr) -> sp.Expr:
    start, moving = angle.as_independent(PHASE, as_Add=True)
    start += quarter * sp.pi / 2
    if moving == 0:
        return sp.cos(start)
    turn = sp.expand_mul(moving / PHASE * period)
    if not (turn.is_number and turn.is_nonzero):
        raise GaveUpError
    if (turn / (2 * sp.pi)).is_Integer:
        return sp.S.Zero
    return (sp.sin(start + turn) - sp.sin(start)) / turn
