"""Singular points, which draws miss: a pole, the far side of a switch, the top of a narrow peak."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from math import isfinite, nan

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.smoothness import nodes_of, switches
from twoscale.model.symbols import symbols_of
from twoscale.ode.program import Program
from twoscale.policy import LEMMA_SECONDS
from twoscale.proof.logic import SIGNS, Literal, brief, comparisons, guards
from twoscale.proof.prove import prove
from twoscale.search.bracket import bracket
from twoscale.search.chart import Chart
from twoscale.search.multistart import Start, Unit, pattern_search
from twoscale.search.phases import Suspect
from twoscale.search.sampler import Sampler
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Settings

_POINTS, _STARTS, _CALLS = 120, 3, 150
# A change of sign is judged from this fraction of the way to it, and then from next to it.
_BESIDE = 5e-7
# Quantities that are followed, beyond which a formula's other switches are left to the draws.
_MOST = 24
# A divisor that has lost this many digits to cancellation, and is not shown to keep its sign, may
# well be 0: a descent gets no closer to a double root.
_VANISHING = 1e-6
# An assumption or a switch this close to its boundary may be what excludes that zero.
_TIGHT = 1e-4
# A dip rises by this factor's inverse within this fraction of a range, as (x - c)^2 does.
_DIP = 1e-3
_ROUNDING = float(np.finfo(float).eps)


def place(point: Point, symbols: set[sp.Symbol] | None = None) -> str:
    """Return " at a = 1, b = 2" for the drawn quantities that the symbols depend on."""
    domain = point.domain
    used = domain.dependencies(domain.symbols if symbols is None else symbols)
    values = ", ".join(
        f"{q.name} = {point[q.symbol]:.7g}" for q in domain.ranged if q.symbol in used
    )
    return f" at {values}" if values else ""


def no_value(what: str, where: str) -> Trial:
    reason = f"{what}{where}; if the claim leaves out such points, say so in 'assume'"
    return Trial(Status.SUSPECT, reason=reason)


def singular_points(
    domain: Domain,
    formulas: Sequence[sp.Expr],
    seed: int,
    *,
    gaps: Sequence[Literal] = (),
    excuses: Mapping[Literal, Sequence[Literal]] | None = None,
) -> Iterator[Point | Suspect]:
    """Yield points at and beside the zeros of the formulas' divisors, switches and exponents.

    `gaps` are claimed inequalities; a strict one, like a divisor, may fail at one irrational point.
    The `excuses` of a guard or a gap are conditions under which it is not needed.
    """
    return _Singularities(domain, formulas, gaps, excuses or {}, seed).points()


def switch_points(
    domain: Domain, formulas: Iterable[sp.Expr], settings: Settings
) -> Iterator[Point | Suspect]:
    """Yield points at and beside each kink or jump that the domain's quantities alone decide.

    So too where a sum that is squared is 0: nothing changes sign there, so draws show no trace.
    """
    known, nodes = set(domain.symbols), nodes_of(formulas := list(formulas))
    squared = (e.base for e in nodes if e.is_Pow and e.exp.is_even and e.base.is_Add)
    zeros = (e for e in (*switches(formulas), *squared) if e.free_symbols <= known)
    if kinks := [sp.Abs(e, evaluate=False) for e in zeros if not e.is_positive]:
        yield from singular_points(domain.fix(settings.values), kinks, settings.seed)


class _Singularities:
    """The quantities whose zeros are sought, each with the guard that needs it, if one does."""

    def __init__(
        self,
        domain: Domain,
        formulas: Sequence[sp.Expr],
        gaps: Sequence[Literal],
        excuses: Mapping[Literal, Sequence[Literal]],
        seed: int,
    ) -> None:
        self.domain, self.formulas, self.excuses, self.seed = domain, formulas, excuses, seed
        peaks = [e.args[0] for e in nodes_of(formulas) if isinstance(e, sp.exp | sp.tanh)]
        self.strict = [h for h in gaps if h.op != ">="]
        # One factor may vanish without a change in the sign of the product.
        needs = [(guard, f) for guard in (*guards(formulas), *self.strict) for f in _factors(guard)]
        others = [(None, e) for e in (*switches(formulas), *(h.e for h in gaps), *peaks)]
        known = set(domain.symbols)
        self.targets = [
            (guard, e)
            for guard, e in dict.fromkeys([*needs, *others])
            if e.free_symbols <= known and domain.eliminate(e).free_symbols
        ]

    def points(self) -> Iterator[Point | Suspect]:
        """Yield points to be judged, as suspects if a divisor vanishes next to it."""
        if not self.targets:
            return
        sampler = Sampler(self.domain, self.seed + 1)
        charts = [(chart, sampler.units(chart, _POINTS)) for chart in sampler.charts if chart.drawn]
        open_targets = ((g, e) for g, e in self.targets if g is None or not self._shown(g, e))
        for guard, e in islice(open_targets, _MOST) if charts else ():
            program = Program([e], self.domain.symbols)
            for chart, units in charts:
                for point, crossed in _near_zeros(chart, program, units):
                    yield from _exact_zeros(chart, e, point) if crossed else ()
                    trial = guard and self._objection(guard, e, point, crossed, chart, program)
                    yield Suspect(point, trial) if trial else point

    def _objection(
        self,
        guard: Literal,
        e: sp.Expr,
        point: Point,
        crossed: bool,
        chart: Chart,
        program: Program,
    ) -> Trial | None:
        value, error = (float(x[0]) for x in program.bounded(point.floats))
        if guard.op == ">=" or not abs(value) * _ROUNDING <= _VANISHING * error:
            return None
        what = f"a formula has no value where {brief(e)} is 0, and it is all but 0"
        if guard in self.strict:
            what = f"a strict comparison fails where {brief(e)} is 0, and it is all but 0"
            if not crossed and not _touches(chart, program, point, abs(value) + error):
                return None
        return None if self._excused(guard, point) else no_value(what, place(point, e.free_symbols))

    def _shown(self, guard: Literal, factor: sp.Expr) -> bool:
        need = Literal(factor, guard.op if factor == guard.e else "!=").condition()
        return prove(need, self.domain, seconds=LEMMA_SECONDS) is not None

    def _excused(self, guard: Literal, point: Point) -> bool:
        assumed = [Literal.of(c) for e in self.domain.assume for c in comparisons(e)]
        excuses = [
            *self.excuses.get(guard, ()),
            *(Literal(h.e, "==") for h in assumed if h.op in (">", "!=")),
            *(
                Literal(-gate.args[0], ">=")
                for e in nodes_of(self.formulas)
                if e.is_Mul and e.has(sp.Heaviside) and guard in guards([e])
                for gate in e.args
                if isinstance(gate, sp.Heaviside)
            ),
        ]
        program = Program([h.e for h in excuses], self.domain.symbols)
        for h, value, error in zip(excuses, *program.bounded(point.floats), strict=True):
            tight = abs(value) * _ROUNDING <= _TIGHT * error
            if (tight and 0 in SIGNS[h.op]) or (not tight and np.sign(value) in SIGNS[h.op]):
                return True
        return False


def _factors(guard: Literal) -> list[sp.Expr]:
    """Return the quantity, and for a strict guard its factors that may vanish."""
    factors = (f.base if f.is_Pow and f.exp.is_positive else f for f in sp.Mul.make_args(guard.e))
    bare = [f.args[0] if isinstance(f, sp.Abs) else f for f in factors if f.func is not sp.exp]
    return {">=": [guard.e], ">": [guard.e, *bare], "!=": bare}[guard.op]


def _touches(chart: Chart, program: Program, point: Point, height: float) -> bool:
    """Return whether the point is the bottom of a dip, and not only where a quantity fades."""
    unit = np.array(chart.unit(point))
    for step in _DIP * np.eye(len(unit)):
        sides = [chart.at((unit + sign * step).tolist()) for sign in (1, -1)]
        if all(p is not None and abs(program(p.floats)[0]) * _DIP > height for p in sides):
            return True
    return False


def _exact_zeros(chart: Chart, e: sp.Expr, point: Point) -> Iterator[Point]:
    """Yield short rational points next to a zero, at which the quantity may vanish exactly."""
    for digits in (12, 3):
        short = {q.symbol: float(f"{point[q.symbol]:.{digits}g}") for q in chart.drawn}
        near = chart.moved(point, short)
        yield from filter(None, [near])
    if near is None:
        return
    domain, inner = near.domain, chart.branch.domain
    e, free = inner.eliminate(e), {q.symbol: near.chosen[q.symbol] for q in chart.drawn}
    bounding = symbols_of(inner.eliminate(end) for q in chart.drawn for end in q.range or ())
    for x in (q.symbol for q in chart.drawn if not q.integer and q.symbol not in bounding):
        line = e.xreplace({s: near.exact[s] for s in e.free_symbols - {x}})
        rest, term = line.as_independent(x, as_Add=True)
        root, (low, high) = -rest * x / term, chart.bounds(near, x)
        if root.is_Rational and low < float(root) < high:
            zero = chart.admit(Point(domain, free | {x: root}, solved=inner))
            if zero is not None:
                yield zero
                return


def _near_zeros(
    chart: Chart, program: Program, units: Sequence[Unit]
) -> Iterator[tuple[Point, bool]]:
    """Yield points on each side of a quantity's zeros, or where it is least.

    Each comes with whether it is at a change of sign.
    """

    def value(unit: Unit) -> float:
        point = chart.at(unit)
        return x if point and isfinite(x := float(program(point.floats)[0])) else nan

    def height(side: float, unit: Unit) -> float:
        return side * value(unit)

    values = ((value(unit), unit) for unit in units)
    ranked = sorted(((x, unit) for x, unit in values if abs(x) > 0), key=lambda pair: abs(pair[0]))
    for x, start in ranked[:_STARTS]:
        side = float(np.sign(x))
        across = next((unit for y, unit in ranked if y * side < 0), None)
        if across is None:
            across = pattern_search(Start(partial(height, side), start, abs(x)), _CALLS).unit
        found = [(across, False)]
        if height(side, across) < 0:
            line = partial(_between, start, across)
            a, b = bracket(lambda s: value(line(s)), 0, 1, 0)  # noqa: B023
            found += [(line(s), False) for s in (a - _BESIDE, b + _BESIDE, a)] + [(line(b), True)]
        yield from ((point, crossed) for unit, crossed in found if (point := chart.at(unit)))


def _between(start: Unit, end: Unit, fraction: float) -> Unit:
    return [a + fraction * (b - a) for a, b in zip(start, end, strict=True)]
