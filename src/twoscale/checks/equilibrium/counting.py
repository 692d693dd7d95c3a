"""The check of an `equilibrium` claim that gives conditions, and not the point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import chain
from math import nan
from typing import cast

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.equilibrium import Counted, Equilibrium
from twoscale.checks.equilibrium.check import SIDES, TYPES, EquilibriumCheck, system_of
from twoscale.checks.equilibrium.count_proof import Signs, prove_count
from twoscale.checks.equilibrium.located import RootAttraction
from twoscale.checks.equilibrium.steering import Steering
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.dynamics.equilibria import NEWTON_DIGITS, TIE, Census, Equilibria, Steady
from twoscale.dynamics.magnitude import Magnitudes
from twoscale.dynamics.steady import classified
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.model.claims import SystemPart
from twoscale.model.conditions import on_sides
from twoscale.model.constants import replaced
from twoscale.model.point import GUARD_DIGITS, Point, describe, to_precise
from twoscale.model.symbols import EPS, T, exact, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS
from twoscale.reduction.implicit import Implicit
from twoscale.search.check import Certificate, Check, run_check
from twoscale.search.phases import Candidates, Phase, Suspect
from twoscale.search.singular import singular_points, switch_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# What fails for small eps must fail again at this one.
SMALLER_EPS = 1e-32
# The equilibria that a reason spells out.
_SHOWN = 3
# The factors of open sign whose zeros are tried.
_FACTORS = 4


def check(part: Counted, settings: Settings) -> Outcome:
    test = CountCheck(part, settings)
    outcome = run_check(test, settings)
    if outcome.verdict is Verdict.SUPPORTED:
        outcome = test.described(outcome)
    return outcome if test.implicit else on_attracting_branch(outcome, part, test.field, settings)


def _number(count: int) -> str:
    return {0: "no equilibrium meets", 1: "1 equilibrium meets"}.get(
        count, f"{count} equilibria meet"
    )


class CountCheck(Check):
    """Lists the equilibria that meet the conditions, and reads the stability of each."""

    def __init__(self, part: Counted, settings: Settings) -> None:
        self.part, self.settings = part, settings
        field, self.implicit = system_of(part, settings)
        self.reduced = part.is_reduced
        self.equilibria = Equilibria(field, self._conditions(field))
        needs = (*part.model.rhs, *part.model.initial_symbols) if self.reduced else ()
        self.field = field.over([*self.equilibria.field.declared.symbols, *needs])
        self.domain = self.field.declared
        self.proved = False
        self.signs: dict[sp.Expr, Signs] = {}
        # For the report alone: why some counts were not exact.
        self.numerical: dict[str, None] = {}

    def _conditions(self, field: VectorField) -> list[sp.Basic]:
        """Return the claim's conditions in the field's variables. Fast values are states too."""
        model = self.part.model
        found = [on_sides(condition, field.own) for condition in self.part.within]
        if self.reduced and model.nonnegative:
            hidden = [x for x in model.variables if self.implicit or x not in field.variables]
            found += [sp.Ge(field.own(x), 0, evaluate=False) for x in hidden]
        unknown = {*model.variables} - {*field.variables}
        if symbols_of(found[: len(self.part.within)]) & unknown:
            raise ReductionError("a condition holds a fast variable whose root has no closed form")
        return [c for c in found if c.free_symbols.isdisjoint(unknown)]

    @cached_property
    def attraction(self) -> RootAttraction:
        return RootAttraction(self.equilibria, self.field, self.settings.seed)

    def described(self, outcome: Outcome) -> Outcome:
        """Say of a pass how the equilibria were counted."""
        how = "the count is exact at each draw"
        if self.numerical:
            how = f"the count is numerical and may miss some, as {' or '.join(self.numerical)}"
        evidence = {**outcome.evidence, "exact_count": not self.numerical}
        outcome = replace(outcome, reason=f"{outcome.reason}; {how}", evidence=evidence)
        return self.attraction.with_eps(outcome) if self.part.stability == "global" else outcome

    def prove(self) -> Certificate | None:
        if self.reduced or self.part.stability == "global":
            return None
        certificate = prove_count(self.part, self.equilibria, self.signs)
        self.proved = certificate is not None
        return certificate

    def candidates(self) -> Candidates:
        if self.proved:
            return {}
        steering = Steering(self.equilibria, self.field, self.part, self.settings)
        found: Candidates = {
            Phase.SWITCHES: partial(switch_points, self.domain, self.field.rhs, self.settings),
            Phase.SINGULAR: lambda: chain(steering.thresholds(), self._degenerate()),
            Phase.MULTISTART: steering.candidates,
        }
        if self.part.stability != "global":
            return found
        return {**found, Phase.BOUNDARIES: lambda: self.attraction.rivals(steering.examples)}

    def _degenerate(self) -> Iterator[Point | Suspect]:
        """Yield the zeros of what stopped the proof. Two equilibria may merge there alone."""
        factors = (e for e, signs in self.signs.items() if 0 in signs and not e.has(EPS))
        shortest = sorted(factors, key=sp.count_ops)[:_FACTORS]
        if kinks := [sp.Abs(e, evaluate=False) for e in shortest]:
            yield from singular_points(self.field.domain, kinks, self.settings.seed)

    def judge(self, point: Point, effort: Effort) -> Trial:
        census = self._census(point, SMALL_EPS)
        if not census.exact:
            self.numerical[census.note] = None
        return self._miscounted(census) or self._stability(point, census, SMALL_EPS)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        eps = SMALLER_EPS if self.equilibria.has_eps else SMALL_EPS
        census = self._census(point, eps)
        found = (*census.states, *census.members)
        if not all(self._is_root(point, eps, steady) for steady in found):
            return Trial(Status.SUSPECT, reason="the rates do not vanish at a root that was found")
        if (second := self._miscounted(census)) is None:
            return self._stability(point, census, eps, again=True)
        route = "each equilibrium put in the rates and the conditions, at high precision"
        if len(found) < self._least and not census.continuum:
            rival = self._on_branch(point, self.equilibria.numerical(point, eps))
            if len(rival.states) > len(found) or rival.continuum:
                return Trial(Status.SUSPECT, reason="Newton's method finds more equilibria")
            route = "multistart Newton, which finds no more than the exact count"
        return replace(second, evidence={**second.evidence, "confirmed_by": route})

    @property
    def _least(self) -> int:
        return 1 if self.part.count is None else self.part.count

    def _census(self, point: Point, eps: float) -> Census:
        return self._on_branch(point, self.equilibria.at(point, eps))

    @cached_property
    def _fast(self) -> tuple[Implicit, Formulas]:
        implicit = self.implicit or Implicit(replace(self.part, expansion=0), self.settings)
        fast = (self.field.own(y) for y in self.part.model.form.fast)
        return implicit, self.field.formulas(y for y in fast if y.free_symbols <= self._known)

    @property
    def _known(self) -> set[sp.Symbol]:
        return {*self.field.variables, *self.domain.symbols, EPS, T}

    def _on_branch(self, point: Point, census: Census) -> Census:
        """Keep the equilibria of a reduced system that lie on the root which the layer reaches."""
        if not self.reduced:
            return census
        implicit, fast = self._fast
        if len(fast.expressions) < len(implicit.roots):
            return census

        def is_reached(steady: Steady) -> bool:
            values = fast.precise(point, 0.0, 0.0, steady.state)
            row = np.array([*steady.state[: len(implicit.slow)], *values, 0.0], dtype=float)
            if not (reached := implicit.is_reached(point, row)) and not self.implicit:
                raise ReductionError("at an equilibrium the layer reaches another root")
            return reached

        states, members = (tuple(filter(is_reached, s)) for s in (census.states, census.members))
        undecided = census.undecided or (census.continuum and not members)
        return replace(census, states=states, members=members, undecided=undecided)

    def _miscounted(self, census: Census) -> Trial | None:
        count, found = self.part.count, (*census.states, *census.members)
        infinite = census.continuum and census.exact
        if count is not None and (infinite or len(found) > count):
            words = "a continuum of equilibria meets" if infinite else _number(len(found))
            return self._failure(("" if census.exact else "at least ") + words, found)
        if census.undecided and (count is not None or not found):
            return Trial(Status.UNDECIDED, reason="there may be a continuum of equilibria")
        if len(found) >= self._least:
            return None
        if census.exact:
            return self._failure(_number(len(found)), found)
        reason = f"Newton's method finds that {_number(len(found))} the conditions"
        return Trial(Status.SUSPECT, reason=f"{reason}, but it may miss some, as {census.note}")

    def _failure(self, words: str, found: tuple[Steady, ...]) -> Trial:
        names = self.field.variables
        reason = f"{words} the conditions"
        reason += "" if self.part.count in (None, 0) else f", not {self.part.count}"
        if found:
            shown = [f"({describe(names, steady.state)})" for steady in found[:_SHOWN]]
            reason += f": {', '.join(shown + ['...'] * (len(found) > _SHOWN))}"
        states = [{x.name: float(v) for x, v in zip(names, s.state, strict=True)} for s in found]
        violation = max(1, abs(len(found) - self._least))
        return Trial(Status.FAILS, -1.0, reason, {"violation": violation, "equilibria": states})

    def _is_root(self, point: Point, eps: float, steady: Steady) -> bool:
        """Evaluate the rates by ball arithmetic, which shares nothing with either solver."""
        field = self.field
        state = (exact(mpmath.nstr(x, 2 * NEWTON_DIGITS)) for x in steady.state)
        values = {**point.exact, **dict(zip(field.variables, state, strict=True))}
        values |= {EPS: exact(eps), T: sp.S.Zero}
        sizes = Magnitudes(field, [field.rhs]).sizes.precise(point, eps, 0.0, steady.state)
        rates = (to_precise(replaced(f, values), NEWTON_DIGITS) for f in field.rhs)
        small = all(abs(f) <= TIE * (1 + size) for f, size in zip(rates, sizes, strict=True))
        return small and self.equilibria.admits(point, eps, np.array(steady.state))

    def _stability(self, point: Point, census: Census, eps: float, *, again: bool = False) -> Trial:
        claimed, found = self.part.stability, (*census.states, *census.members)
        if claimed is None:
            return Trial(Status.HOLDS)
        if claimed == "global" and len(found) > 1:
            trial = self._failure(_number(len(found)), found)
            route = {"confirmed_by": "each equilibrium put in the rates, at high precision"}
            reason = f"{trial.reason}; they cannot all attract the same solution"
            return replace(trial, reason=reason, evidence={**trial.evidence, **route})
        trials = [self._type(point, steady, eps, again) for steady in found]
        order = (Status.FAILS, Status.SUSPECT, Status.UNDECIDED, Status.HOLDS)
        trial = min(trials, key=lambda t: (order.index(t.status), t.margin))
        if trial.status is Status.HOLDS and census.undecided:
            return Trial(Status.UNDECIDED, reason="there may be a continuum of equilibria")
        return trial

    def _type(self, point: Point, steady: Steady, eps: float, again: bool) -> Trial:
        claimed = self.part.stability
        if not steady.side:
            trial = self._neutral(point, steady, again)
        elif claimed == "global":
            trial = self.attraction.judge(point, again=again)
        elif steady.side == SIDES[claimed or "stable"]:
            return Trial(Status.HOLDS, steady.distance or nan)
        else:
            trial = self._wrong_side(point, steady, eps, again)
        if trial.status is Status.HOLDS or trial.at not in (None, point):
            return trial
        where = describe(self.field.variables, steady.state)
        return replace(trial, reason=f"for the equilibrium at {where}, {trial.reason}")

    def _wrong_side(self, point: Point, steady: Steady, eps: float, again: bool) -> Trial:
        if again:
            state = np.array(steady.state)
            second = classified(self.equilibria.roots, point, eps, state, steady.digits, again=True)
            if not (second.side == steady.side and second.rate * steady.side >= 0):
                raise SolveError("the eigenvalues do not confirm Routh's table")
        reason = f"the largest real part of an eigenvalue is {steady.rate:.3g}"
        route = "Routh's table and the eigenvalues, at high precision"
        evidence = {"violation": abs(steady.rate), "confirmed_by": route}
        reason = f"the point is {TYPES[steady.side]}: {reason}"
        return Trial(Status.FAILS, -(steady.distance or 1.0), reason, evidence)

    def _neutral(self, point: Point, steady: Steady, again: bool) -> Trial:
        """The terms beyond the linear ones can be read at a state that is known exactly."""
        undecided = Trial(Status.UNDECIDED, reason="the linear terms do not decide the stability")
        if self.implicit:
            return undecided
        near = [Fraction(mpmath.nstr(x, steady.digits)) for x in steady.state]
        short = [x.limit_denominator(10 ** (steady.digits // 3)) for x in near]
        error = Fraction(10) ** (GUARD_DIGITS // 2 - steady.digits)
        if any(abs(x - y) > error * abs(x) for x, y in zip(near, short, strict=True)):
            return undecided
        state = map(exact, short)
        shared = {f.name: getattr(self.part, f.name) for f in fields(SystemPart)}
        place = dict(zip(self.field.variables, state, strict=True))
        stated = Equilibrium(**shared, point=place, stability=self.part.stability)
        values = {q.name: point.exact[q.symbol] for q in self.domain.quantities}
        # --set takes fractions, but a domain takes any exact number.
        fixed = cast(dict[str, Fraction], values)
        test = EquilibriumCheck(stated, replace(self.settings, values=fixed))
        if test.residual.defect(point, again=True):
            return undecided
        trial = test.confirm(point, undecided) if again else test.judge(point, Effort.NORMAL)
        return replace(trial, at=None) if trial.at is point else trial
