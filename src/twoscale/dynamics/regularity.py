"""The hypotheses of Lyapunov's first method at one draw.

The linear terms decide stability if f(t, x* + u) = f(t, x*) + J(t) u + o(|u|), uniformly in t
(Coddington and Levinson 1955, chapter 13, theorems 1.1 and 1.2). Both parts are read from the form
of the rates: samples near x* would miss a narrow cone, or a term that is large only later.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, cached_property
from math import inf, log10
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.vector_field import Floats, VectorField, agree
from twoscale.errors import SolveError
from twoscale.model.functions import Kind
from twoscale.model.point import Point
from twoscale.model.smoothness import bare, is_smooth, nodes_of, own_domain, poles, singularities
from twoscale.model.symbols import PHASE, T
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS

# Rates without a period are read at two late times, and have a limit if they agree to this.
LATE_TIME, LIMIT_WIDTH = 1.234567e70, 1e-30
# Across one period, in doubles, at an eps for which doubles hold t/eps.
PHASES, SCAN_EPS = (np.arange(400) + 0.618) / 400, 1e-6
# Between two of these phases, a double root dips below this fraction of the largest value.
DOUBLE_ROOT = 1e-4
_BOUNDED = (sp.sin, sp.cos, sp.tanh, sp.atan, sp.sign, sp.Heaviside)


def late_times(eps: float) -> tuple[mpmath.mpf, mpmath.mpf]:
    """Return two times that are long beside 1/eps^3."""
    first = LATE_TIME * mpmath.mpf(10) ** round(3 * log10(SMALL_EPS / eps))
    return first, first * 6.2000073e10


def partial_terms(field: VectorField, state: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the divisions, roots and logarithms of the rates, at the state.

    Putting the state into a whole rate would lose those that a factor 0 multiplies.
    """
    return [field.at(e, state) for e in nodes_of(field.rhs) if own_domain(e)]


class _Germ(NamedTuple):
    """e(x* + u) = e(x*) + O(|u|^order)."""

    order: float
    differentiable: bool


class Regularity:
    """The variables in `positive` are 0 at the state, and move only to their positive side."""

    def __init__(
        self,
        field: VectorField,
        rates: Iterable[sp.Expr],
        state: Sequence[sp.Expr],
        positive: Collection[sp.Symbol] = (),
    ) -> None:
        self.field = field
        own = [sp.Dummy(positive=True) if x in positive else x for x in field.variables]
        self.state = dict(zip(own, state, strict=True))
        self.rates = [field.at(self._timed(bare(f)), own) for f in rates]
        self.rough = not is_smooth(self.rates, own)
        self.varies = field.varies([*self.rates, *state])
        self._formulas = cache(self._compile)

    def _timed(self, e: sp.Expr) -> sp.Expr:
        """Drop the time that only a coefficient fixed at 0 holds."""
        return self.field.domain.eliminate(e) if e.has(T) else e

    def _compile(self, e: sp.Expr) -> Formulas:
        return self.field.formulas([self._timed(e.xreplace(self.state).xreplace({PHASE: T}))])

    def is_analytic(self, point: Point) -> bool:
        """Whether no kink, jump or root of the rates passes through the state."""
        found = singularities(self.rates, self.state)
        return not any(self._vanishes(where, kind, point) for kind, where in found)

    def is_differentiable(self, point: Point) -> bool:
        """A kink or a jump at the state is harmless in a term of order above 1, as in x*abs(x)."""

        @cache
        def germ(e: sp.Expr) -> _Germ:
            if e.free_symbols.isdisjoint(self.state):
                return _Germ(inf, True)
            if e.is_Symbol:
                return _Germ(1, True)
            parts = [germ(a) for a in e.args]
            order, smooth = min(g.order for g in parts), all(g.differentiable for g in parts)
            if e.is_Mul and order >= 0:
                zeros = [germ(a) for a in e.args if self._is_zero(a, point)]
                if zeros:
                    total = sum(g.order for g in zeros)
                    leads = order > 0 and all(g.differentiable for g in zeros)
                    return _Germ(total, total > 1 or leads)
            if e.is_Pow and e.exp.free_symbols.isdisjoint([T, *self.state]):
                power = float(self._formulas(e.exp)(point, SMALL_EPS)[0])
                if power > 0 and self._is_zero(e.base, point):
                    return _Germ(order * power, order * power > 1 or (smooth and power >= 1))
            kinds = {k for k, where in self._own(e) if self._vanishes(where, k, point)}
            if kinds <= {Kind.KINK}:
                return _Germ(order, order > 1 or (smooth and not kinds))
            return _Germ(min(order, 0) if kinds == {Kind.JUMP} else -inf, False)

        return all(germ(f).differentiable for f in self.rates)

    def _own(self, e: sp.Expr) -> set[tuple[Kind, sp.Expr]]:
        """Return the singularities of the outermost function of e."""
        if e.is_Add or e.is_Mul:
            return set()
        letters = {a: sp.Dummy(real=True) for a in e.args if a.has(*self.state)}
        outer = e.func(*(letters.get(a, a) for a in e.args), evaluate=False)
        back = {letter: a for a, letter in letters.items()}
        return {(kind, where.xreplace(back)) for kind, where in singularities([outer], back)}

    def _is_zero(self, e: sp.Expr, point: Point) -> bool:
        """Whether e is 0 at the state, at every time."""
        value = self._formulas(e)
        if value.expressions[0].has(T):
            return False
        coarse, fine = (
            value.precise(point, SMALL_EPS, digits=value.digits + more)[0] for more in (0, 20)
        )
        return bool(mpmath.isfinite(fine)) and not agree(coarse, fine)

    def _vanishes(self, where: sp.Expr, kind: Kind, point: Point) -> bool:
        """Whether `where` reaches 0 at the state, or tends to it. A kink may be crossed."""
        value = self._formulas(where)
        if not value.expressions[0].has(T):
            return self._is_zero(where, point)
        periodic, span = self.field.model.period is not None, self.field.period(point, SCAN_EPS)
        times = span * (PHASES if periodic else 1e6 + PHASES)
        if kind is Kind.POLE and not periodic:
            times = np.concatenate([span * np.geomspace(1e-9, 1e6, len(PHASES)), times])
        values, errors = (a[:, 0] for a in value.bounded(point, SCAN_EPS, times))
        known = np.isfinite(values)
        if kind is not Kind.KINK and _nears_zero(values[known], periodic):
            return True
        late = (value.precise(point, SMALL_EPS, t)[0] for t in late_times(SMALL_EPS))
        fades = not (periodic or all(abs(v) > LIMIT_WIDTH for v in late))
        return fades or bool((np.abs(values) <= errors).any())

    @cached_property
    def _poles(self) -> list[sp.Expr]:
        found = poles(self.rates, [T, *self.state])
        return [e for e in found if self._formulas(e).expressions[0].has(T)]

    def require_uniform(self, point: Point) -> None:
        """Raises SolveError unless the rates near the state stay bounded as time goes on."""
        if not self.varies:
            return
        if any(self._vanishes(where, Kind.POLE, point) for where in self._poles):
            raise SolveError("the rates near this state come to a pole as time goes on")
        if self._waves_only:
            return
        if not all(self._is_bounded(f, lambda e: self._settles(e, point)) for f in self.rates):
            raise SolveError("a coefficient of the rates may grow without bound as time goes on")

    @cached_property
    def _waves_only(self) -> bool:
        """Whether t occurs only inside bounded functions, so that no draw need be read."""
        return all(self._is_bounded(f, lambda _: False) for f in self.rates)

    def _is_bounded(self, e: sp.Expr, settles: Callable[[sp.Expr], bool]) -> bool:
        if T not in e.free_symbols:
            return True
        parts = e.args
        if e.free_symbols.isdisjoint(self.state):
            if e.func in _BOUNDED or settles(e):
                return True
        elif e.is_Add or e.is_Mul:
            coefficient, rest = e.as_independent(*self.state, as_Add=e.is_Add)
            parts = (coefficient, *e.func.make_args(rest))
        return e != T and all(self._is_bounded(part, settles) for part in parts)

    def _settles(self, e: sp.Expr, point: Point) -> bool:
        """Whether a function of time has a limit, or at late times repeats with the period."""
        value = self._formulas(e)
        early, late = (value.precise(point, SMALL_EPS, t)[0] for t in late_times(SMALL_EPS))
        if abs(early - late) <= LIMIT_WIDTH * abs(early) or LIMIT_WIDTH > abs(early) > abs(late):
            return True
        if self.field.model.period is None:
            return False
        span = self.field.period(point, SCAN_EPS)
        first, second = (value(point, SCAN_EPS, span * (k + PHASES)) for k in (10, 10_000))
        return bool(np.abs(first - second).max() <= SCAN_EPS * np.abs(first).max())


def _nears_zero(values: Floats, periodic: bool) -> bool:
    if not len(values) or values.min() * values.max() <= 0:
        return True
    return periodic and bool(np.abs(values).min() < DOUBLE_ROOT * np.abs(values).max())
