"""Places that random draws miss: the far side of a switch, the top of a narrow peak, a pole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf, isnan

import numpy as np
import sympy as sp

from twoscale.checks.conditions import Conditions
from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.search import Judge
from twoscale.checks.trial import Status, Trial
from twoscale.errors import SolveError
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import symbols_of
from twoscale.proof.logic import SIGNS, Literal, brief, comparisons, guards, nodes_of, switches
from twoscale.proof.prove import prove
from twoscale.solvers.program import Program
from twoscale.verdict import Settings

_POINTS, _STARTS, _CALLS, _HALVINGS = 120, 3, 150, 60
# Quantities that are followed, beyond which a formula's other switches are left to the draws.
_MOST = 24
# A divisor that has lost this many digits to cancellation, and is not shown to keep its sign, may
# well be 0: a descent gets no closer to a double root.
_VANISHING = 1e-6
# An assumption or a switch this close to its boundary may be what excludes that zero.
_TIGHT = 1e-4
# A dip rises by this factor's inverse within this share of a range, as (x - c)^2 does.
_DIP = 1e-3
_ROUNDING = float(np.finfo(float).eps)
_PROOF_SECONDS = 0.3


def place(point: Point, symbols: set[sp.Symbol] | None = None) -> str:
    """Return " at a = 1, b = 2" for the drawn quantities that the symbols depend on."""
    domain = point.domain if symbols is None else Domain(point.domain.quantities).restrict(symbols)
    values = ", ".join(f"{q.name} = {point[q.symbol]:.7g}" for q in domain.ranged)
    return f" at {values}" if values else ""


def no_value(what: str, where: str) -> Trial:
    reason = f"{what}{where}; if the claim leaves out such points, say so in 'assume'"
    return Trial(Status.DOUBTFUL, reason=reason)


def watchful(
    judge: Judge,
    domain: Domain,
    formulas: Sequence[sp.Expr],
    settings: Settings,
    *,
    gaps: Sequence[Literal] = (),
    excuses: Mapping[Literal, Sequence[Literal]] | None = None,
) -> Judge:
    """Return the judge, made to look at the formulas' hazards once its first point holds.

    `gaps` are claimed inequalities; a strict one, like a divisor, may fail at one irrational point.
    The `excuses` of a guard or a gap are conditions under which it is not needed.
    """
    pending = [_Hunt(domain.fix(settings.values), formulas, gaps, excuses or {}, settings.seed)]

    def judged(point: Point) -> Trial:
        trial = judge(point)
        if trial.status is not Status.HOLDS or not pending:
            return trial
        doubt = None
        for suspect, pole in pending.pop().suspects():
            try:
                found = judge(suspect)
            except SolveError as error:
                found = Trial(Status.UNDECIDED, reason=str(error))
            if found.status is Status.FAILS:
                return replace(found, at=found.at or suspect)
            if doubt is None and (pole or found.status is Status.DOUBTFUL):
                doubt = replace(pole or found, at=suspect)
        return doubt or trial

    return judged


class _Hunt:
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

    def suspects(self) -> Iterator[tuple[Point, Trial | None]]:
        """Yield points to be judged, each with a doubt if a divisor vanishes next to it."""
        if not self.targets:
            return
        sampler = Sampler(self.domain, self.seed + 1)
        points = list(islice(sampler.points(), _POINTS))
        open_targets = ((g, e) for g, e in self.targets if g is None or not self._shown(g, e))
        for guard, e in islice(open_targets, _MOST) if points and sampler.drawn else ():
            program = Program([e], self.domain.symbols)
            for point, crossed in _near_zeros(sampler, program, points):
                if crossed:
                    yield from ((zero, None) for zero in _exact_zeros(sampler, e, point))
                yield point, guard and self._doubt(guard, e, point, crossed, sampler, program)

    def _doubt(
        self,
        guard: Literal,
        e: sp.Expr,
        point: Point,
        crossed: bool,
        sampler: Sampler,
        program: Program,
    ) -> Trial | None:
        value, error = (float(x[0]) for x in program.bounded(point.floats))
        if guard.op == ">=" or not abs(value) * _ROUNDING <= _VANISHING * error:
            return None
        what = f"a formula has no value where {brief(e)} is 0, and it is all but 0"
        if guard in self.strict:
            what = f"a strict comparison fails where {brief(e)} is 0, and it is all but 0"
            if not crossed and not _touches(sampler, program, point, abs(value) + error):
                return None
        return None if self._excused(guard, point) else no_value(what, place(point, e.free_symbols))

    def _shown(self, guard: Literal, factor: sp.Expr) -> bool:
        need = Literal(factor, guard.op if factor == guard.e else "!=").condition()
        return prove(need, self.domain, seconds=_PROOF_SECONDS) is not None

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


def _touches(sampler: Sampler, program: Program, point: Point, height: float) -> bool:
    """Return whether the point is the bottom of a dip, and not only where a quantity fades."""
    unit = np.array(sampler.unit(point))
    for step in _DIP * np.eye(len(unit)):
        sides = [sampler.at((unit + sign * step).tolist()) for sign in (1, -1)]
        if all(p is not None and abs(program(p.floats)[0]) * _DIP > height for p in sides):
            return True
    return False


def _exact_zeros(sampler: Sampler, e: sp.Expr, point: Point) -> Iterator[Point]:
    """Yield short rational points next to a zero, at which the quantity may vanish exactly."""
    for digits in (12, 3):
        short = {q.symbol: float(f"{point[q.symbol]:.{digits}g}") for q in sampler.drawn}
        near = sampler.moved(point, short)
        yield from filter(None, [near])
    if near is None or len(sampler.drawn) < len(near.domain.ranged):
        return
    domain, e = near.domain, near.domain.eliminate(e)
    bounding = symbols_of(domain.eliminate(end) for q in sampler.drawn for end in q.range or ())
    for x in (q.symbol for q in sampler.drawn if not q.integer and q.symbol not in bounding):
        line = e.xreplace({s: near.exact[s] for s in e.free_symbols - {x}})
        rest, term = line.as_independent(x, as_Add=True)
        root, (low, high) = -rest * x / term, sampler.bounds(near, x)
        if root.is_Rational and low < float(root) < high:
            zero = Point(domain, near.chosen | {x: root})
            if not Conditions(domain).shortfall(zero):
                yield zero
                return


def _near_zeros(
    sampler: Sampler, program: Program, points: Sequence[Point]
) -> Iterator[tuple[Point, bool]]:
    """Yield points on each side of a quantity's zeros, or where it is least.

    Each comes with whether it is at a change of sign.
    """

    def value(point: Point | None) -> float:
        return inf if point is None or isnan(x := float(program(point.floats)[0])) else x

    ranked = sorted((p for p in points if 0 < abs(value(p)) < inf), key=lambda p: abs(value(p)))
    for start in ranked[:_STARTS]:
        side = np.sign(value(start))
        across = next((p for p in ranked if value(p) * side < 0), None)
        if across is None:

            def height(unit: Sequence[float], side: float = side) -> float:
                x = value(sampler.at(unit))
                return x if x == inf else side * x

            across = sampler.at(descend(height, sampler.unit(start), abs(value(start)), _CALLS))
        if across is None:
            continue
        yield across, False
        if value(across) * side < 0:
            ends = [start, across]
            units = [np.array(sampler.unit(p)) for p in ends]
            for k in range(_HALVINGS):
                unit = (units[0] + units[1]) / 2
                middle = sampler.at(unit.tolist())
                if middle is None or value(middle) == inf:
                    break
                i = int(value(middle) * side <= 0)
                ends[i], units[i] = middle, unit
                if k == _HALVINGS // 3:
                    yield from ((end, False) for end in ends)
            yield from ((ends[0], False), (ends[1], True))
