"""Places that random draws miss: the far side of a switch, the top of a narrow peak, a pole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf, isnan

import numpy as np
import sympy as sp

from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.search import Judge
from twoscale.checks.trial import Status, Trial
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.proof.logic import Literal, brief, comparisons, guards, nodes_of, switches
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
    gaps: Sequence[sp.Expr] = (),
    excuses: Mapping[Literal, Sequence[Literal]] | None = None,
) -> Judge:
    """Return the judge, made to look at the formulas' hazards once its first point holds.

    `gaps` are further quantities whose zeros are of interest. A guard's `excuses` are conditions
    under which it is not needed.
    """
    pending = [_Hunt(domain.fix(settings.values), formulas, gaps, excuses or {}, settings.seed)]

    def judged(point: Point) -> Trial:
        trial = judge(point)
        if trial.status is not Status.HOLDS or not pending:
            return trial
        doubt = None
        for suspect, pole in pending.pop().suspects():
            found = judge(suspect)
            if found.status is Status.FAILS:
                return replace(found, at=found.at or suspect)
            doubt = doubt or pole or (found if found.status is Status.DOUBTFUL else None)
        return doubt or trial

    return judged


class _Hunt:
    def __init__(
        self,
        domain: Domain,
        formulas: Sequence[sp.Expr],
        gaps: Sequence[sp.Expr],
        excuses: Mapping[Literal, Sequence[Literal]],
        seed: int,
    ) -> None:
        self.domain, self.formulas, self.excuses, self.seed = domain, formulas, excuses, seed
        peaks = [e.args[0] for e in nodes_of(formulas) if isinstance(e, sp.exp | sp.tanh)]
        # One factor may vanish without a change in the sign of the product.
        needs = [(guard, f) for guard in guards(formulas) for f in _factors(guard)]
        others = [(None, e) for e in (*switches(formulas), *gaps, *peaks)]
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
            for point in _near_zeros(sampler, program, points):
                value, error = (float(x[0]) for x in program.bounded(point.floats))
                small = abs(value) * _ROUNDING <= _VANISHING * error
                pole = guard and guard.op != ">=" and small and not self._excused(guard, point)
                what = f"a formula has no value where {brief(e)} is 0, and it is all but 0"
                yield point, no_value(what, place(point, e.free_symbols)) if pole else None

    def _shown(self, guard: Literal, factor: sp.Expr) -> bool:
        need = Literal(factor, guard.op).condition()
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
            if {"==": tight, ">=": tight or value > 0, "!=": not tight}.get(h.op, value > 0):
                return True
        return False


def _factors(guard: Literal) -> list[sp.Expr]:
    if guard.op != "!=":
        return [guard.e]
    factors = (f.base if f.is_Pow else f for f in sp.Mul.make_args(guard.e))
    return [f.args[0] if isinstance(f, sp.Abs) else f for f in factors if f.func is not sp.exp]


def _near_zeros(sampler: Sampler, program: Program, points: Sequence[Point]) -> Iterator[Point]:
    """Yield points on each side of a quantity's zeros and next to them, or where it is least."""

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
        yield across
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
                    yield from ends
            yield from ends
            # The zero itself is often a short decimal.
            short = {q.symbol: float(f"{ends[1][q.symbol]:.12g}") for q in sampler.drawn}
            yield from filter(None, [sampler.moved(ends[1], short)])
