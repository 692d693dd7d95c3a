"""A search for states of the set at which V is below its value at the point, or rises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from twoscale.certificates.argument import compare as against_zero
from twoscale.dynamics.region import NOISE, Constraint, Flags
from twoscale.dynamics.vector_field import Floats, VectorField, factored
from twoscale.errors import ReductionError
from twoscale.model.constants import replaced, unevaluated
from twoscale.model.model import rate_of_change
from twoscale.model.point import Point, describe, to_float
from twoscale.model.smoothness import is_continuous, switches
from twoscale.model.symbols import EPS, T, differentiate, exact
from twoscale.policy import SMALL_EPS
from twoscale.proof.pointwise import Decision, Truth, compare
from twoscale.search.check import Check
from twoscale.search.comparison import shown
from twoscale.search.phases import Candidates, Phase
from twoscale.search.surfaces import boundary_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# States at one draw, and at the first, which may be the only one.
ROWS, MANY = 1_000, 20_000
# Rounds in which the best states are varied, and how many of them.
ROUNDS, BEST = 4, 20
# Departures from the point, and states themselves, span so many decades each way.
DECADES = 6
# Doubles see a fault of the fast terms at the first eps, and one of the slow terms at the second.
EPS_VALUES = (1e-9, 1e-4)
# A witness is rounded to the first of these numbers of digits at which it still is one.
DIGITS = (1, 2, 3, 6, 10, 17)
_SEEN = "V fails at some states"
_FAULTS = ("V is below its value at the point by", "dV/dt is")


@dataclass(frozen=True, kw_only=True)
class _Failure(Trial):
    """A trial that carries a state followed by t, and the number of the condition that fails."""

    row: Floats
    condition: int
    eps: float


def _solved(constraints: Sequence[Constraint], field: VectorField) -> dict[sp.Symbol, sp.Expr]:
    """Solve each equation of the set for a variable, so that draws meet it exactly."""
    found: dict[sp.Symbol, sp.Expr] = {}
    for c in (c for c in constraints if c.equality):
        h = factored(field.domain.eliminate(replaced(c.h, found)))
        if not h.has(*field.variables):
            continue
        slopes = {x: differentiate(h, x) for x in reversed(field.variables) if h.has(x)}
        x = next((x for x, slope in slopes.items() if not slope.has(x)), None)
        if x is None or not h.is_polynomial(x):
            raise ReductionError(f"the equation {c.text} of the set is linear in no variable")
        value = {x: -replaced(h, {x: sp.S.Zero}) / slopes[x]}
        found = {y: replaced(e, value) for y, e in found.items()} | value
    return found


class FunctionCheck(Check):
    """Draws states at all distances from the point, in doubles, and confirms by intervals."""

    def __init__(
        self,
        field: VectorField,
        state: Sequence[sp.Expr],
        function: sp.Expr,
        constraints: Sequence[Constraint],
        settings: Settings,
    ) -> None:
        self.field, self.domain, self.settings = field, field.declared, settings
        self.function, self.constraints = function, constraints
        variables, solved = field.variables, _solved(constraints, field)
        self.full = [solved.get(x, x) for x in variables]
        # Neither may be positive.
        self.faults = [
            field.at(function, state) - function,
            rate_of_change(function, variables, field.rhs),
        ]
        # On these the formula for dV/dt does not hold.
        self.kinks = switches([function, *field.rhs], [*variables, T])
        levels = [c.h for c in constraints if not c.equality]
        self.values = field.formulas(map(field.domain.written_out, (*self.faults, *levels)))
        self.completed = field.formulas(self.full)
        self.place = field.formulas([*state, field.at(function, state)])
        self.timed = any(e.has(T) for e in (*self.faults, *levels))
        self.has_eps = any(e.has(EPS) for e in (*self.faults, *levels))
        # The state is apart from the initial values, which have the variables' names.
        self.names = [f"{x}(t)" if x.name in field.domain.position else x.name for x in variables]
        self.names += ["t"] * self.timed
        self.fails_only_for_larger_eps = self.small_eps_only = False

    def explained(self, outcome: Outcome) -> Outcome:
        """Put the state into a counterexample, and pass no function that may jump upward."""
        if outcome.verdict is Verdict.REFUTED:
            evidence = dict(outcome.evidence)
            evidence["counterexample"] |= evidence.pop("state")
            return replace(outcome, evidence=evidence)
        if outcome.verdict.holds and not is_continuous([self.function], [*self.field.variables, T]):
            return Outcome(Verdict.INCONCLUSIVE, "V may jump, which dV/dt does not show")
        return outcome

    def candidates(self) -> Candidates:
        return {Phase.BOUNDARIES: partial(boundary_points, self.domain, self.settings)}

    def judge(self, point: Point, effort: Effort) -> Trial:
        rng = np.random.default_rng([abs(self.settings.seed), *point.floats.view(np.uint64)])
        count = MANY if effort is Effort.HIGHEST else ROWS
        trials = [self._at(point, eps, count, rng) for eps in EPS_VALUES[: 1 + self.has_eps]]
        return next((t for t in trials if t.status is not Status.HOLDS), trials[0])

    def _at(self, point: Point, eps: float, count: int, rng: np.random.Generator) -> Trial:
        *place, least = self.place(point, eps, 0.0)
        if not np.isfinite([*place, least]).all():
            return Trial(Status.SUSPECT, reason="the point, or V at the point, has no value")
        centre = np.array([*place, 0.0])
        rows, met = self._drawn(point, eps, centre, count, rng), False
        if all(name in self.settings.values for name in self.names):
            rows[0, : len(self.names)] = [self.settings.values[name] for name in self.names]
        for _ in range(ROUNDS):
            rows[:, :-1] = self.completed(point, eps, rows[:, -1], rows[:, :-1])
            values, errors = self.values.bounded(point, eps, rows[:, -1], rows[:, :-1])
            inside = (values[:, 2:] > NOISE * errors[:, 2:]).all(axis=1) & (rows[:, -1] >= 0)
            met |= bool(inside.any())
            if lacking := self._without_value(point, eps, rows[inside], values[inside]):
                return lacking
            with np.errstate(all="ignore"):
                scores = _scores(rows, centre, values[:, :2] / errors[:, :2], inside)
            if scores.max() > 0:
                k, condition = map(int, np.unravel_index(np.argmax(scores), scores.shape))
                return _Failure(
                    Status.FAILS, -1.0, _SEEN, row=rows[k], condition=condition, eps=eps
                )
            best = rows[np.argsort(-scores, axis=0)[:BEST].ravel()]
            rows = _varied(best, centre, min(count, ROWS) // 2, rng) if met else rows[:0]
            if not len(rows):
                return Trial(Status.UNDECIDED, reason="no state of the set was found")
        return Trial(Status.HOLDS)

    def _drawn(
        self, point: Point, eps: float, centre: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Return states, each followed by a time: near the point, and at every scale."""
        place, starts = centre[:-1], np.abs(point.take(self.field.model.initial_symbols))
        shape, usual = (count, len(place)), max(np.abs(place).max(), starts.max()) or 1.0
        scale = np.where(place != 0, np.abs(place), np.where(starts > 0, starts, usual))
        signs = rng.choice([-1.0, 1.0], shape)
        # In some rows the variables share one scale, and in others each has its own.
        reach = rng.choice([0.3, 1, DECADES], (count, 1))
        spread = reach * rng.uniform(-1, 1, shape)
        near = 10 ** (rng.uniform(-DECADES, 1, (count, 1)) * rng.random((count, 1)) + spread)
        side = np.where((place == 0) & self.field.model.nonnegative, 1.0, signs)
        far = scale * 10**spread * (1.0 if self.field.model.nonnegative else signs)
        states = np.where(
            rng.random(shape) < rng.random((count, 1)) ** 2, far, place + side * scale * near
        )
        times = self.timed * self.field.horizon(point, eps) * rng.random(count)
        return np.column_stack([states, times])

    def _without_value(
        self, point: Point, eps: float, rows: Floats, values: Floats
    ) -> Trial | None:
        for row in rows[np.isnan(values[:, 0])][:1]:
            put = self._exactly(row, DIGITS[-1], eps)
            if self._decided(sp.Ge, self.function, put, point).truth is Truth.NO_VALUE:
                where = describe(self.field.variables, row[:-1])
                return Trial(Status.SUSPECT, reason=f"V has no value at {where}, inside the set")
        return None

    def confirm(self, point: Point, trial: Trial) -> Trial:
        """With eps, the same state must fail at every eps that is tried, down to the smallest."""
        assert isinstance(trial, _Failure)
        for digits in DIGITS:
            found = self._witness(point, trial, digits, trial.eps)
            if found.status is Status.FAILS and (
                not self.has_eps
                or self._witness(point, trial, digits, SMALL_EPS).status is Status.FAILS
            ):
                return found
        if found.status is not Status.FAILS:
            return found
        if self.small_eps_only:
            return Trial(Status.HOLDS)
        self.fails_only_for_larger_eps = True
        reason = f"{found.reason}, but not there for all smaller eps; `with` can fix eps"
        return Trial(Status.SUSPECT, reason=reason)

    def _witness(self, point: Point, trial: _Failure, digits: int, eps: float) -> Trial:
        put = self._exactly(trial.row, digits, eps)
        needs = [(sp.Ne, g) for g in self.kinks if trial.condition]
        needs += [(sp.Eq if c.equality else sp.Gt, c.h) for c in self.constraints]
        needs += [(sp.Eq, unevaluated(sp.Mul, 0, self.function))]
        needs += [(sp.Gt, self.faults[trial.condition])]
        for kind, e in needs:
            found = self._decided(kind, e, put, point)
            if found.truth in (Truth.FALSE, Truth.CLOSE, Truth.NO_VALUE):
                return Trial(Status.HOLDS)
            if found.truth is not Truth.TRUE:
                return Trial(Status.SUSPECT, reason="interval arithmetic leaves it open")
        values = {x: to_float(replaced(e, point.exact)) for x, e in put.items()}
        named = [*self.field.variables, *[T] * self.timed, *[EPS] * self.has_eps]
        size, where = shown(found.gap, 3), describe(named, map(values.__getitem__, named))
        evidence = {
            "state": dict(zip(self.names, values.values(), strict=False)),
            "violation": min(float(size), 1e300),
            "confirmed_by": found.route,
        }
        return Trial(Status.FAILS, -1.0, f"at {where}, {_FAULTS[trial.condition]} {size}", evidence)

    def _exactly(self, row: Floats, digits: int, eps: float) -> dict[sp.Symbol, sp.Expr]:
        numbers = (exact(f"{x:.{digits}g}") for x in row)
        put = dict(zip((*self.field.variables, T), numbers, strict=True)) | {EPS: exact(eps)}
        pairs = zip(self.field.variables, self.full, strict=True)
        return put | {x: replaced(e, put) for x, e in pairs}

    def _decided(
        self, kind: type[sp.Rel], e: sp.Expr, put: dict[sp.Symbol, sp.Expr], point: Point
    ) -> Decision:
        return compare(against_zero(kind, replaced(e, put, unevaluated)), point)


def _scores(rows: Floats, centre: Floats, sizes: Floats, inside: Flags) -> Floats:
    """Rank the faults, whose `sizes` are in units of their rounding errors.

    Of those that are positive, the best witness is plain and not far from the point. The others
    vanish at the point to second order, so they steer a search only once that is divided out.
    """
    offset, unit = np.abs(rows - centre)[:, :-1], np.abs(centre[:-1])
    remote = 1 + (offset / (unit + (unit == 0))).sum(axis=1, keepdims=True)
    distance = np.nan_to_num(offset / (unit + np.abs(rows[:, :-1]))) ** 2
    scores = sizes / np.where(sizes > 0, remote, distance.sum(axis=1, keepdims=True))
    return np.where(
        inside[:, None] & (np.abs(sizes) > NOISE) & np.isfinite(scores), scores, -np.inf
    )


def _varied(rows: Floats, centre: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return rows near the given ones: in their offset from the point, or in their own size."""
    chosen = rows[rng.integers(len(rows), size=count)]
    steps = np.exp(10 ** rng.uniform(-3, 0.5, (count, 1)) * rng.normal(size=chosen.shape))
    origin = centre * (rng.random((count, 1)) < 0.5)
    return np.asarray(origin + (chosen - origin) * steps)
