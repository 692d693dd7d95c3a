"""A claim's formulas as functions of time: their values, overflows, poles and sharp features."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from twoscale.expr.tape import Floats
from twoscale.model.functions import JUMPS, KINKS, WAVES
from twoscale.model.point import Point
from twoscale.model.smoothness import poles
from twoscale.model.symbols import EPS, TAU, T
from twoscale.ode.formulas import Formulas
from twoscale.ode.precision import Array, Precision, floats
from twoscale.ode.program import Program, joined
from twoscale.search.bracket import bracket

# Where a formula overflows, its exponents are cut back in two ways: (level, slope beyond it).
# In doubles, exp(60) already drowns an ordinary term, and four of the largest still multiply.
CUTS, PRECISE_CUTS = ((100, 0), (60, 2)), ((2000, 0), (1000, 2))
_LEVEL, _SLOPE = sp.Dummy("level", real=True), sp.Dummy("slope", real=True)
# A zero of a divisor is approached to these parts of the gap between two samples. A formula that
# moves more on the second stretch, by this factor, has a pole there; one that is 0/0 moves less.
APPROACH, POLE_GAIN = (1e-2, 1e-6), 1.5
# The zero itself is located to this part of the gap, far closer than it is approached.
LOCATED = 1e-11
# A quotient that is 0/0 loses digits so near its zero, but keeps this part of its value.
ROUNDING = 1e-7
# Only so many zeros are looked into: a periodic divisor repeats itself.
MOST_ZEROS = 20
# Where a late change in the forcing is looked for.
LATE_TIMES = np.geomspace(1, 1e12, 145)


class Curve(NamedTuple):
    """`at(times)` has a row for each ascending time, and a column for each compared variable."""

    at: Callable[[Floats], Array]
    # The solver's steps, which crowd wherever something happens.
    mesh: Floats = np.empty(0)
    # A bound on the rounding in `at`, beyond the solver's error.
    rounding: Callable[[Floats], Floats | float] = lambda times: 0.0
    # (times, suspect) -> a time between them at which the curve is unbounded, if there is one.
    pole: Callable[[Floats, bool], float | None] = lambda times, suspect: None


# (eps, last time) -> the curve.
Family = Callable[[float, float], Curve]


class CurveFormulas(Formulas):
    """Formulas in some unknowns, t, tau and eps, to be evaluated along a solution."""

    def __init__(self, expressions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> None:
        super().__init__(expressions, unknowns)
        # The columns that the formulas are, if they do no more than pick unknowns.
        picked = [unknowns.index(e) for e in expressions if e in unknowns]
        self._picked = picked if len(picked) == len(expressions) else None
        self._same = list(expressions) == list(unknowns)
        self._width = len(unknowns) if self.stateful else 0
        moving = _divisors(self.expressions, [T, *unknowns])
        self._divisors = Program(moving, self.inputs) if moving else None

    @cached_property
    def _cut(self) -> Program:
        """The formulas with their exponents cut back. The level and the slope come first."""
        cut = [e.replace(sp.exp, _cut_exp) for e in self.expressions]
        return Program(cut, [_LEVEL, _SLOPE, *self.inputs])

    def bind(self, family: Family, point: Point, precision: Precision) -> Family:
        """Return the formulas along each curve of a family."""
        if self._same:
            return family
        given = precision.take(point, self.parameters).tolist()
        return lambda eps, end: self._along(
            family(eps, end), precision.array([*given, eps]), precision
        )

    def _along(self, curve: Curve, fixed: Array, precision: Precision) -> Curve:
        program, divisors = self.program, self._divisors
        if self._picked is not None:
            return Curve(lambda times: curve.at(times)[:, self._picked], curve.mesh)

        # The sizes seen along this curve: a few late times alone may show a layer only as 0.
        sizes: list[Floats] = []

        def states(times: Floats) -> Array:
            return curve.at(times)[:, : self._width]

        def at(times: Floats) -> Array:
            inputs = fixed, precision.array(times), states(times)
            if precision.digits is None:
                values, finite = program.along(*inputs)
                if finite:
                    return values
            else:
                values = precision.along(program, *inputs)
            if len(lost := np.flatnonzero(np.isnan(floats(values)).any(axis=1))):
                values[lost] = self._past_overflow(inputs, values, lost, sizes, precision)
            return values

        def rounding(times: Floats) -> Floats:
            bounds = program.bounded(joined(fixed, precision.array(times), states(times)))[1]
            return floats(np.maximum.reduce(bounds, initial=0.0, where=bounds < np.inf))

        def pole(times: Floats, suspect: bool) -> float | None:
            if divisors is None:
                return None
            return _pole(
                lambda times: divisors.along(fixed, times, states(times))[0], at, times, suspect
            )

        return Curve(at, curve.mesh, rounding, pole)

    def _past_overflow(
        self,
        inputs: tuple[Array, Array, Array],
        values: Array,
        lost: Array,
        sizes: list[Floats],
        precision: Precision,
    ) -> Array:
        """Evaluate where huge exponentials give inf/inf, as in a layer printed with exp(+tau).

        If it does not matter how the exponents are cut, the formula has reached its limit. One
        that outgrew its cut form before it overflowed has none.
        """
        fixed, times, states = inputs
        cuts = CUTS if precision.digits is None else PRECISE_CUTS
        first, second = (np.concatenate([precision.array(cut), fixed]) for cut in cuts)
        everywhere = precision.along(self._cut, first, times, states)
        one, other = everywhere[lost], precision.along(self._cut, second, times[lost], states[lost])
        with precision.context():
            sizes[:] = [size := np.max([*sizes, _largest(everywhere)], axis=0)]
            same = np.abs(floats(one - other)) <= size * 10.0 ** -(precision.digits or 14)
            bounded = _largest(values) / 2 <= size
        return np.where(same & bounded, one, np.nan)


def _largest(values: Array) -> Floats:
    """Return the largest finite size in each column."""
    sizes = np.abs(floats(values))
    return floats(sizes.max(axis=0, initial=0.0, where=sizes < np.inf))


def _pole(
    divisors: Callable[[Floats], Floats],
    at: Callable[[Floats], Floats],
    times: Floats,
    suspect: bool,
) -> float | None:
    """Find a zero of a divisor at which the formulas grow without bound.

    A pole of a term in eps hides in rounding as eps falls. So once one has been seen, the curve
    is `suspect`, and any zero counts.
    """

    def divisor(k: int, time: float) -> float:
        return float(divisors(np.array([time]))[0, k])

    signs = np.sign(divisors(times))
    for i, k in islice(zip(*(signs[1:] * signs[:-1] < 0).nonzero(), strict=True), MOST_ZEROS):
        gap = times[i + 1] - times[i]
        low, _ = bracket(partial(divisor, k), times[i], times[i + 1], LOCATED * gap)
        near = at(np.maximum(low - gap * np.array([1.0, *APPROACH]), times[0]))
        first, second = np.abs(np.diff(near, axis=0))
        if suspect or (second > POLE_GAIN * first + ROUNDING * np.abs(near[0])).any():
            return float(low)
    return None


def _cut_exp(x: sp.Expr) -> sp.Expr:
    beyond = sp.Max(sp.Abs(x, evaluate=False) - _LEVEL, 0, evaluate=False)
    size = sp.Min(sp.Abs(x, evaluate=False), _LEVEL, evaluate=False) + _SLOPE * sp.log(1 + beyond)
    return sp.exp(sp.sign(x, evaluate=False) * size)


def _divisors(formulas: Sequence[sp.Expr], moving: Iterable[sp.Symbol]) -> list[sp.Expr]:
    """Return the poles' loci without abs and powers, so that they change sign there."""
    found = poles(formulas, moving)
    return sorted({d.args[0] if d.func is sp.Abs else d.as_base_exp()[0] for d in found}, key=str)


def signals(formulas: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Return rates that make a solver step to the formulas' jumps, kinks and bumps in slow time."""
    found = {f for e in formulas for f in e.atoms(*JUMPS, *KINKS, sp.exp)}
    moving = {T, *unknowns}
    slow = [f for f in found if moving & f.free_symbols and not f.has(TAU, EPS)]
    plain = [f for f in slow if f.func is sp.exp and not f.args[0].diff(T).has(T)]
    sharp = [f for f in slow if f not in plain or f.has(*unknowns)]
    return [2 + sp.tanh(f) for f in sorted(sharp, key=str)]


class Turns:
    """The times at which forcing changes its nature, as `t > 1000` or exp(-(t - 1000)^2) does."""

    def __init__(self, formulas: Sequence[sp.Expr], constants: Sequence[sp.Symbol]) -> None:
        kinds = (sp.Function, sp.Min, sp.Max)
        calls = {f for e in formulas for f in e.atoms(*kinds) if not f.has(*WAVES)}
        inner = {f.args[0] - (f.args[1] if f.func in kinds[1:] else 0) for f in calls}
        timed = [e for e in inner if T in e.free_symbols and e.free_symbols <= {T, *constants}]
        self._timed = Formulas([*timed, *(e.diff(T) for e in timed)])

    def last(self, point: Point) -> float:
        """Return a time after the last turn, or 0 if there is none after t = 1."""
        signs = np.sign(self._timed(point, t=LATE_TIMES))
        turned = (np.abs(np.diff(signs, axis=0)) > 0).any(axis=1)
        return float(LATE_TIMES[1:][turned].max(initial=0.0))
