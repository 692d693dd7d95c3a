"""Interval branch and bound, for inequalities that algebra does not settle."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import sympy as sp
from flint import ctx

from twoscale.model.functions import JUMPS, KINKS
from twoscale.model.symbols import Mean
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import Interval, UnsureError, ends, hull, signs
from twoscale.proof.logic import SIGNS, Literal
from twoscale.proof.work import spend

Box = dict[sp.Symbol, tuple[Fraction, Fraction]]

_BITS = 64
# A constant is one box, so it can afford more.
_CONSTANT_BITS, _MEAN_BITS = (64, 400), (48, 96)
# The work of one node of a derivative, and of one box beyond its formulas.
_DERIVATIVE, _BOX = 400, 1_500


def cover(goal: Literal, hypotheses: Sequence[Literal], order: Sequence[sp.Symbol]) -> int | None:
    """Return the number of boxes that cover the domain and on each of which the goal holds."""
    if not goal.e.free_symbols:
        for bits in _MEAN_BITS if goal.e.has(Mean) else _CONSTANT_BITS:
            over = Enclosure({}, bits)
            if _holds(goal, over) or _holds(goal.negated(), over):
                return 1 if _holds(goal, over) else None
        return None
    whole = _box(hypotheses, order)
    if goal.op == "==" or goal.e.has(Mean) or not goal.e.free_symbols <= whole.keys():
        return None
    filters = [h for h in hypotheses if len(h.e.free_symbols) > 1 or not h.e.is_polynomial()]
    filters = [h for h in filters if h.e.free_symbols <= goal.e.free_symbols and not h.e.has(Mean)]
    whole = {x: whole[x] for x in order if x in goal.e.free_symbols}
    if goal.op == "!=" and not filters:
        corner = _over({x: (a, a) for x, (a, _) in whole.items()})
        goal = Literal(goal.e if _holds(Literal(goal.e, ">"), corner) else -goal.e, ">")
    slopes = {}
    if goal.op != "!=" and not goal.e.has(*KINKS, *JUMPS):
        spend(_DERIVATIVE * len(whole) * goal.e.count_ops())
        slopes = {x: goal.e.diff(x) for x in whole}
    # A box that was shrunk to a face stands for points off the face, which may meet the filters.
    waiting, count = [(whole, filters)], 0
    while waiting:
        box, tests = waiting.pop()
        over = _over(box)
        if _holds(goal, over) or any(_holds(h.negated(), over) for h in tests):
            count += 1
            continue
        gradient = _gradient(goal.e, slopes, box, over)
        face = {x: _least_end(box[x], g) for x, g in gradient.items()}
        middle = _over({x: ((a + b) / 2,) * 2 for x, (a, b) in box.items()})
        if gradient and not tests and any(face[x] != box[x] for x in face):
            waiting.append((box | face, []))
        elif gradient and signs(_mean_value(goal.e, gradient, middle, over)) <= SIGNS[goal.op]:
            count += 1
        elif all(a == b for a, b in box.values()) or (not tests and _holds(goal.negated(), middle)):
            return None
        else:
            x = max(box, key=lambda x: _weight(box[x], whole[x], gradient.get(x)))
            spend(_BOX)
            left = [h for h in tests if not _holds(h, over)]
            waiting += [(box | {x: half}, left) for half in _halves(*box[x])]
    return count


def _holds(literal: Literal, over: Enclosure) -> bool:
    try:
        return signs(over(literal.e)) <= SIGNS[literal.op]
    except UnsureError:
        return False


def _over(box: Box) -> Enclosure:
    with ctx.workprec(_BITS):
        return Enclosure({x: hull(*sides) for x, sides in box.items()}, _BITS)


def _box(hypotheses: Sequence[Literal], order: Sequence[sp.Symbol]) -> Box:
    """Bound each symbol by the hypotheses of the form a x + (earlier symbols) >= 0."""
    box: Box = {}
    for x in order:
        lows, highs = [], []
        for h in hypotheses:
            if ">" not in h.op or x not in h.e.free_symbols or h.e.has(Mean):
                continue
            rest, term = h.e.as_independent(x, as_Add=True)
            slope, factor = term.as_coeff_Mul()
            if factor == x and rest.free_symbols <= box.keys():
                try:
                    low, high = ends(_over(box)(-rest / slope))
                except UnsureError:
                    continue
                lows += [low] * bool(slope > 0)
                highs += [high] * bool(slope < 0)
        if lows and highs and max(lows) <= min(highs):
            box[x] = max(lows), min(highs)
    return box


def _gradient(
    e: sp.Expr, slopes: dict[sp.Symbol, sp.Expr], box: Box, over: Enclosure
) -> dict[sp.Symbol, Interval]:
    """Return the derivatives along the box's sides, or nothing unless e is smooth on all of it."""
    try:
        over(e)
        return {x: Interval.of(over(s)) for x, s in slopes.items() if box[x][0] < box[x][1]}
    except UnsureError:
        return {}


def _least_end(side: tuple[Fraction, Fraction], slope: Interval) -> tuple[Fraction, Fraction]:
    if -1 not in signs(slope):
        return side[0], side[0]
    return side if 1 in signs(slope) else (side[1], side[1])


def _mean_value(
    e: sp.Expr, gradient: dict[sp.Symbol, Interval], middle: Enclosure, over: Enclosure
) -> Interval:
    steps = (g * (Interval.of(over(x)) - Interval.of(middle(x))) for x, g in gradient.items())
    with ctx.workprec(_BITS):
        return sum(steps, Interval.of(middle(e)))


def _weight(
    side: tuple[Fraction, Fraction], whole: tuple[Fraction, Fraction], slope: Interval | None
) -> float:
    width = side[1] - side[0]
    if slope is not None:
        return float(width) * float(abs(slope).high)
    return float(width / (whole[1] - whole[0])) if width else 0.0


def _halves(low: Fraction, high: Fraction) -> list[tuple[Fraction, Fraction]]:
    # Inequalities are often tight at 0, and a range of many decades is halved in decades.
    cut = Fraction(0) if low < 0 < high else min((low + high) / 2, 8 * low if low > 0 else high)
    return [(low, cut), (cut, high)]
