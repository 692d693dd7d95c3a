"""Derivatives of formulas with kinks, jumps and means, and where they exist.

A formula of smooth functions, abs, min and max has one-sided directional derivatives, which obey
the chain rule (Scholtes, Introduction to Piecewise Differentiable Equations, 2012, ch. 3). It has a
derivative where the two sides agree. On the switch of a jump, none is claimed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from twoscale.model.constants import build, has_function_value, replaced
from twoscale.model.definedness import Need, needing, needs_of, restricted
from twoscale.model.functions import BY_CLASS, BY_NAME, JUMPS, KINKS, Defined
from twoscale.model.mean import PHASE, Mean
from twoscale.model.smoothness import (
    bare,
    is_continuous,
    is_lipschitz,
    is_smooth,
    nodes_of,
    singularities,
)

Direction = Mapping[sp.Symbol, sp.Expr]

# 1 for the derivative from the right, and -1 for that from the left.
_SIDE = sp.Dummy("side", real=True)
_ROUNDINGS = (sp.floor, sp.ceiling)
# A mean is cut at the jumps of a floor that rises by at most this much in a period.
_MOST_STEPS = 12
# It is cut into at most 2^this pieces.
_MOST_CUTS = 6


def differentiate(e: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return de/dx away from kinks and jumps. NaN if a jump in a mean cannot be followed."""
    rule = _ChainRule({x: sp.S.One}, sided=False)
    slope = rule(e)
    return slope if rule.complete else sp.nan


def derivative(e: sp.Expr, direction: Direction) -> sp.Expr:
    """Return the rate of e as each symbol moves at its own, with no value where there is none."""
    moving = {x: v for x, v in direction.items() if x in e.free_symbols}
    needs = [*needs_of(e), *(need for v in moving.values() for need in needs_of(v))]
    e, rates = bare(e), {x: bare(v) for x, v in moving.items() if v != 0}
    if is_smooth([e], rates) and not e.has(*JUMPS):
        return restricted(sp.Add(*(differentiate(e, x) * v for x, v in rates.items())), needs)
    # An infinite slope times a rate that vanishes like a root: x' = sqrt(x) may or may not leave 0.
    for x in (x for x, v in rates.items() if not is_lipschitz([v], rates)):
        needs += needs_of(derivative(e, {x: sp.S.One}))
    rule = _ChainRule(rates, sided=True)
    slope = rule(e)
    right, left = (replaced(slope, {_SIDE: side}) for side in (sp.S.One, sp.S.NegativeOne))
    needs += rule.needs
    if right != left:
        # One need for all the kinks, since each would carry its own copy of both slopes.
        differ = frozenset([_step((right - left) ** 2, 0)]) - {sp.S.One}
        needs.append(Need(sp.Mul(*{need.g for need in rule.corners}), "!=", differ))
    return restricted(right, needs)


class _Piece(NamedTuple):
    """The integrand of a mean between two times, which are fractions of the period."""

    f: sp.Expr
    period: sp.Expr
    low: sp.Expr
    high: sp.Expr

    def share(self) -> sp.Expr:
        """Return what it adds to the mean."""
        f, period, a, b = self
        return (b - a) * Mean(replaced(f, {PHASE: a * period + (b - a) * PHASE}), period)


class _ChainRule:
    """Differentiates along a direction, and notes what the result rests on.

    Unless `sided`, a kink has the mean of its two slopes.
    """

    def __init__(self, direction: Direction, *, sided: bool, period: sp.Expr | None = None) -> None:
        self.direction, self.sided, self.period = direction, sided, period
        self.needs: list[Need] = []
        # Where these are met, no kink is reached.
        self.corners: list[Need] = []
        # Inside a mean: the jumps whose time moves, each with the rate of its argument.
        self.crossings: dict[sp.Expr, sp.Expr] = {}
        # False if a jump in a mean could not be followed, so that `needs` rules it out.
        self.complete = True
        self._known: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, e: sp.Expr) -> sp.Expr:
        if e not in self._known:
            self._known[e] = self._slope(e)
        return self._known[e]

    def _slope(self, e: sp.Expr) -> sp.Expr:
        moving = e.free_symbols & self.direction.keys()
        if not moving or isinstance(e, Defined):
            return sp.S.Zero
        if not e.has(Mean, *JUMPS, *KINKS):
            return sp.Add(*(e.diff(x) * self.direction[x] for x in moving))
        if e.is_Add:
            return sp.Add(*map(self, e.args))
        if e.is_Mul:
            return sp.Add(
                *(
                    _times(sp.Mul(*e.args[:i], *e.args[i + 1 :]), self(f))
                    for i, f in enumerate(e.args)
                )
            )
        if e.is_Pow:
            b, n = e.args
            return _times(n * build(sp.Pow, b, n - 1), self(b)) + _times(
                e * build(sp.log, b), self(n)
            )
        if isinstance(e, Mean):
            return self._mean(*e.args)
        if isinstance(e, sp.Min | sp.Max):
            return self._extreme(e.func, e.args)
        if isinstance(e, JUMPS):
            return self._jump(e)
        if e.func not in BY_CLASS:
            return sp.Add(*(_times(e.fdiff(i), self(a)) for i, a in enumerate(e.args, 1)))
        u = e.args[0]
        slope = _times(BY_CLASS[e.func].slope(_apply, u, e), self(u))
        return slope + self._corner(u, self(u), [u]) if isinstance(e, sp.Abs) else slope

    def _extreme(self, pick: type[sp.Expr], arguments: tuple[sp.Expr, ...]) -> sp.Expr:
        """Two at a time, so that the weights add up to 1 however many are tied."""
        if len(arguments) == 1:
            return self(arguments[0])
        first, second = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
        da, db = self._extreme(pick, first), self._extreme(pick, second)
        a, b = (pick(*half, evaluate=False) if half[1:] else half[0] for half in (first, second))
        sign = 1 if pick is sp.Max else -1
        ties = [x - y for x in first for y in second]
        corner = sign * self._corner(a - b, da - db, ties) / 2
        excess = sign * (a - b)
        return _times(_step(excess), da) + _times(_step(-excess), db) + corner

    def _corner(self, u: sp.Expr, du: sp.Expr, switches: list[sp.Expr]) -> sp.Expr:
        """Return what the one-sided derivative of |u| adds to sign(u) du."""
        if not self.sided or du == 0:
            return sp.S.Zero
        reached = []
        for level in (f for switch in switches for f in self._moving_factors(switch)):
            if self.period is None or PHASE not in level.free_symbols:
                reached += needing(level, "!=")
            elif is_smooth([level], [PHASE]):
                # An analytic function that is not 0 throughout is 0 at isolated times only.
                self.needs += needing(Mean(level**2, self.period), "!=")
            else:
                reached.append(Need(sp.S.Zero, "!="))
        self.corners += reached
        tie = _step(u, 1) * _step(-u, 1)
        return tie * _SIDE * sp.Abs(du, evaluate=du.is_Rational) if reached else sp.S.Zero

    def _moving_factors(self, switch: sp.Expr) -> list[sp.Expr]:
        """Return the factors that can pass through 0. Where another is 0, the switch stays 0."""
        factors = sp.Mul.make_args(sp.factor_terms(switch))
        return [f for f in factors if self(f) != 0 and needing(f, "!=")]

    def _jump(self, e: sp.Expr) -> sp.Expr:
        u = e.args[0]
        if (du := self(u)) == 0:
            return sp.S.Zero
        if self.period is not None and PHASE in u.free_symbols:
            self.crossings[e] = du
        elif self.sided:
            levels = (
                [u - build(sp.floor, u)] if isinstance(e, _ROUNDINGS) else self._moving_factors(u)
            )
            self.needs += [need for level in levels for need in needing(level, "!=")]
        return sp.S.Zero

    def _mean(self, f: sp.Expr, period: sp.Expr) -> sp.Expr:
        inner = self._inside(period)
        slope = Mean(inner(f), period)
        whole = _Piece(f, period, sp.S.Zero, sp.S.One)
        pieces = _cut(whole, _MOST_CUTS) if inner.crossings else None
        if pieces is not None and pieces != [whole]:
            return sp.Add(*map(self._piece, pieces))
        slope += sp.Add(*(inner.crossing(f, jump, period) for jump in list(inner.crossings)))
        self._adopt(inner, period)
        return slope

    def _piece(self, piece: _Piece) -> sp.Expr:
        """Leibniz's rule. An f that may be singular at an end is stretched over the period."""
        f, period, low, high = piece
        if singularities([f], [PHASE]):
            return self(piece.share())
        inner = self._inside(period)
        slope = piece._replace(f=inner(f)).share()
        self._adopt(inner, period)
        first, last = (_times(replaced(f, {PHASE: end * period}), self(end)) for end in (low, high))
        return slope + last - first

    def _inside(self, period: sp.Expr) -> _ChainRule:
        """With time measured in periods, the limits of the integral stand still."""
        stretch = PHASE * self(period) / period
        direction = {x: v for x, v in {**self.direction, PHASE: stretch}.items() if v != 0}
        return _ChainRule(direction, sided=self.sided, period=period)

    def _adopt(self, inner: _ChainRule, period: sp.Expr) -> None:
        self.needs += [need.during(period) for need in inner.needs]
        self.corners += inner.corners
        self.complete &= inner.complete

    def crossing(self, f: sp.Expr, jump: sp.Expr, period: sp.Expr) -> sp.Expr:
        """Return what the motion of a jump of f adds to the derivative of its mean.

        If f jumps by g at the zeros of u, that is the mean of g du delta(u) = w dH(u)/dt, where
        w = g du u'/(u'^2 + u^2) is g du/u' at each simple zero. Integration by parts removes delta.
        """
        u, du = jump.args[0], self.crossings[jump]
        start = replaced(u, {PHASE: sp.S.Zero})
        below = sp.S.NegativeOne if isinstance(jump, sp.sign) else sp.S.Zero
        g = sp.expand_mul(_with(f, jump, sp.S.One) - _with(f, jump, below))
        smooth = is_smooth([u], [PHASE]) and is_continuous([g, du], [PHASE])
        if isinstance(jump, _ROUNDINGS) or not smooth:
            self.complete = False
            n = build(sp.floor, start)
            stays = (u - n) * (n + 1 - u) if isinstance(jump, _ROUNDINGS) else u * start
            self.needs += needing(stays, ">")
            return sp.S.Zero
        speed = differentiate(u, PHASE)
        self.needs += needing(size := speed**2 + u**2, "!=")
        w, step = g * du * speed / size, _step(u, 0)
        ends = [[replaced(e, {PHASE: t}) for e in (w, u)] for t in (sp.S.Zero, period)]
        if ends[0] != ends[1]:
            self.needs += [need for _, level in ends for need in needing(level, "!=")]
        first, last = (weight * _step(level, 0) for weight, level in ends)
        return (last - first) / period - Mean(step * differentiate(w, PHASE), period)


def _apply(name: str, u: sp.Expr) -> sp.Expr:
    return build(sp.Pow, u, sp.S.Half) if name == "sqrt" else build(BY_NAME[name].symbolic, u)


def _step(u: sp.Expr, at_zero: int | sp.Expr = sp.S.Half) -> sp.Expr:
    return build(sp.Heaviside, u, sp.S(at_zero))


def _times(factor: sp.Expr, slope: sp.Expr) -> sp.Expr:
    """Multiply term by term, so that a comparison in a term switches the factor off too."""
    if slope == 0:
        return slope
    terms = sp.Add.make_args(slope) if slope.has(sp.Heaviside) else [slope]
    return sp.Add(*(factor * term for term in terms))


def _cut(piece: _Piece, cuts: int) -> list[_Piece] | None:
    """Cut at each jump whose argument is linear in time. None if there are too many."""
    f, period, a, b = piece
    if a == b or f == 0:
        return []
    for jump in _timed_jumps(f):
        u = jump.args[0]
        if not is_smooth([u], [PHASE]):
            continue
        start, rise = (
            replaced(u, {PHASE: sp.S.Zero}),
            sp.expand_mul(differentiate(u, PHASE) * period),
        )
        if PHASE in rise.free_symbols or rise == 0:
            continue
        if isinstance(jump, _ROUNDINGS):
            if not rise.is_number or has_function_value([rise]) or abs(rise) > _MOST_STEPS:
                continue
            # Between the jumps, floor(u) = -floor(-u) - 1 and ceiling(u) = floor(u) + 1.
            sign, count = sp.sign(rise), int(sp.ceiling(abs(rise)))
            n = build(sp.floor, sign * start)
            times = [(n + k - sign * start) / abs(rise) for k in range(1, count + 1)]
            shift = int(isinstance(jump, sp.ceiling)) - int(bool(rise < 0))
            values = [sign * (n + k) + shift for k in range(count + 1)]
        else:
            times, values = (
                [-start / rise],
                [build(jump.func, side * rise, *jump.args[1:]) for side in (-1, 1)],
            )
        ends = [a, *(build(sp.Max, a, build(sp.Min, b, time)) for time in times), b]
        parts = [
            _cut(_Piece(_with(f, jump, value), period, low, high), cuts - 1) if cuts else None
            for value, low, high in zip(values, ends, ends[1:], strict=False)
        ]
        return None if None in parts else [found for part in parts for found in part or ()]
    return [piece]


def _timed_jumps(f: sp.Expr) -> list[sp.Expr]:
    """Return the jumps of f in the time of its own mean, the innermost first."""
    means = {e: sp.Dummy(real=True) for e in f.atoms(Mean)}
    back = {dummy: mean for mean, dummy in means.items()}
    jumps = (e for e in nodes_of([replaced(f, means)]) if isinstance(e, JUMPS))
    return [replaced(e, back) for e in jumps if PHASE in e.free_symbols]


def _with(f: sp.Expr, jump: sp.Expr, value: sp.Expr) -> sp.Expr:
    """Return f with a value for the jump, but not for its like in an inner mean."""
    return replaced(f, {mean: mean for mean in f.atoms(Mean)} | {jump: value})
