"""The check of a `limit` claim: follow each draw's solution to its omega-limit set."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from twoscale.checks.limit import Limit
from twoscale.checks.limit.endings import closes, persists, tends_to
from twoscale.checks.limit.rivals import Rivals
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.dynamics import ending
from twoscale.dynamics.cycles import SAMPLES
from twoscale.dynamics.ending import CONFIRMING_EPS, EPS_LADDER, SMALL
from twoscale.dynamics.limit_set import (
    Cycle,
    Equilibrium,
    Unbounded,
    Undetermined,
    omega_limit,
)
from twoscale.dynamics.orbit import Orbit, Segment
from twoscale.dynamics.residual import Residual, exact_terms
from twoscale.dynamics.roots import Roots
from twoscale.dynamics.tails import Tail, Tails, subsystem
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, TAU, symbols_of
from twoscale.plots import Plot, Series
from twoscale.reduction.systems import field_of
from twoscale.search.check import Check, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import switch_points
from twoscale.search.trial import Effort, Status, Trial, rank
from twoscale.verdict import Outcome, Settings

# A miss of up to this many times eps is a term of order eps, and not another attractor.
_ORDER_EPS = 100
# A miss of order 2 or 3 shows at these eps. One of order 1 would have shown at SMALL, and one that
# sets in at some eps has no steady order.
_MODERATE_EPS, _FAINT_ORDER, _STEADY_ORDER = (0.04, 0.02, 0.01), 1.2, 0.2
_PLOTTED = 600


def check(part: Limit, settings: Settings) -> Outcome:
    field = field_of(part, settings)
    test = LimitCheck(part, field, settings)
    outcome = ending.with_eps(run_check(test, settings), test.followed_at)
    return on_attracting_branch(outcome, part, field, settings)


class LimitCheck(Check):
    def __init__(self, part: Limit, field: VectorField, settings: Settings) -> None:
        self.part, self.settings = part, settings
        self.observed = [field.own(e) for e in part.observed.values()]
        # The reduced system is the limit as eps tends to 0, and so are the formulas beside it.
        limit = {EPS: sp.S.Zero} if part.system == "reduced" and not field.has_eps else {}
        self.targets = [
            field.own(e if e.has(TAU) else replaced(e, limit)) for e in part.tends_to.values()
        ]
        finite = (sp.S.Zero if e.is_infinite else e for e in self.targets)
        self.gaps = [x - e for x, e in zip(self.observed, finite, strict=False)] or self.observed
        if symbols_of(self.gaps) & {*part.model.variables} - {*field.variables}:
            raise ReductionError("the quasi-steady state has no closed form that could be found")
        field = subsystem(field, [*self.observed, *self.gaps])
        starts = field.model.initial_symbols
        self.field = field = field.over([*self.observed, *self.gaps, *starts])
        self.domain, self.roots = field.declared, Roots(field)
        self.tails = Tails(field, self.gaps)
        self._shown = field.formulas(self.observed)
        self.moving = Residual(field, exact_terms(field, starts))
        # For the report alone.
        self.followed_at: set[float] = set()
        # No more effort is to be had, so a second look at a draw would see the same.
        self._latest = lru_cache(maxsize=1)(self._decide)

    def candidates(self) -> Candidates:
        switches = partial(switch_points, self.domain, self.field.rhs, self.settings)
        if self.field.varies([*self.field.rhs, *self.gaps]):
            return {Phase.SINGULAR: switches}
        rivals = Rivals(self.roots, self.observed, self.targets)
        return {Phase.SINGULAR: switches, Phase.MULTISTART: partial(rivals.draws, self.settings)}

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self._latest(point)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        if trial.evidence.get("small_term"):
            return self._small_term(point, CONFIRMING_EPS[1], again=True) or Trial(Status.SUSPECT)
        return self._decide(point, again=True)

    def _decide(self, point: Point, *, again: bool = False) -> Trial:
        """Judge at the smallest eps at which the end of the solution can be determined."""
        ladder = CONFIRMING_EPS if again else EPS_LADDER
        if not self.field.has_eps:
            return self._at(point, ladder[0], again)
        undecided = None
        for eps in ladder:
            trial = self._at(point, eps, again)
            if trial.status is not Status.UNDECIDED:
                break
            undecided = undecided or trial
        else:
            return undecided or trial
        if trial.status is Status.FAILS:
            trial = replace(trial, reason=f"at eps = {eps:g} {trial.reason}")
            if eps > SMALL:
                return Trial(
                    Status.SUSPECT, reason=f"{trial.reason}, but it settles at no smaller eps"
                )
        elif again and eps > ladder[0]:
            return Trial(Status.SUSPECT, reason=f"the claim holds only at eps = {eps:g}")
        elif trial.evidence.get("resolution") and eps < SMALL:
            trial = self._small_term(point, SMALL, again=again) or self._faint_term(point) or trial
        if trial.status is Status.HOLDS and not again:
            self.followed_at.add(eps)
        return replace(trial, evidence={"eps": eps, **trial.evidence})

    def _small_term(self, point: Point, eps: float, *, again: bool) -> Trial | None:
        """Look for a miss of order eps, which the solver's error hides at a smaller eps."""
        trial = self._at(point, eps, again)
        if trial.status is not Status.FAILS or -trial.margin > _ORDER_EPS * eps:
            return None
        hint = 'it is right only in the limit, as system = "reduced" may say'
        evidence = {**trial.evidence, "eps": eps, "small_term": True}
        return replace(trial, reason=f"at eps = {eps:g} {trial.reason}; {hint}", evidence=evidence)

    def _faint_term(self, point: Point) -> Trial | None:
        """Look for a miss of a higher order, which shows only where eps is too large to refute."""
        misses = []
        for eps in _MODERATE_EPS:
            trial = self._at(point, eps, again=False)
            if trial.status is not Status.FAILS or -trial.margin > _ORDER_EPS * eps:
                return None
            misses.append(-trial.margin)
        first, second = np.diff(np.log(misses)) / np.diff(np.log(_MODERATE_EPS))
        if second < _FAINT_ORDER or abs(first - second) > _STEADY_ORDER:
            return None
        why = f"the miss falls like eps^{second:.2g}, and cannot be followed to small eps"
        return Trial(Status.SUSPECT, reason=f"at eps = {eps:g} {trial.reason}; {why}")

    def _at(self, point: Point, eps: float, again: bool) -> Trial:
        rtol = (ending.CONFIRMING_RTOL if again else ending.RTOL) / 10
        orbit = Orbit(self.roots, point, eps, rtol=rtol)
        if not self.moving.defect(point, again=again):
            return self._from_rest(orbit)
        limit = omega_limit(orbit)
        if isinstance(limit, Undetermined):
            return Trial(Status.UNDECIDED, reason=limit.reason)
        if self.gaps:
            trial = self._of_tails(self.tails.of(limit, orbit), orbit, limit.segment)
        else:
            trial = closes(orbit, limit)
        evidence = {**trial.evidence, **self._last_period(orbit, limit)}
        plots = partial(self._plots, orbit, limit.segment.end)
        trial = replace(trial, evidence=evidence, plots=plots)
        if trial.status is Status.HOLDS:
            return trial
        trial = replace(trial, reason=f"{trial.reason}; {ending.words(orbit, limit)}")
        if trial.status is Status.FAILS and again:
            if not ending.repeats(orbit, limit):
                return Trial(Status.SUSPECT, reason="the any-precision solver disagrees")
            route = "a tighter solve, and the any-precision solver"
            return replace(trial, evidence={**trial.evidence, "confirmed_by": route})
        return trial

    def _last_period(
        self, orbit: Orbit, limit: Equilibrium | Cycle | Unbounded
    ) -> dict[str, list[float]]:
        """Of a seasonal solution: the infected variables' means, and the rates of what dies out."""
        if not orbit.period or isinstance(limit, Unbounded):
            return {}
        t0, states = limit.segment.end, limit.segment.states
        if isinstance(limit, Equilibrium):
            late = limit.state[None]
        else:
            time, state = limit.start
            late = orbit.solve(time + np.linspace(0, limit.period, SAMPLES + 1)[1:], state, time)
        infected = [x in self.field.model.infected for x in self.field.variables]
        found = {"late_means": late.mean(axis=0)[infected].round(6)}
        if set(self.targets) == {sp.S.Zero}:
            times = np.array([t0, t0 + orbit.period])
            ends = self._shown(orbit.point, orbit.eps, times, orbit.solve(times, states[-1], t0))
            before, after = ends[:, (ends > 0).all(axis=0)]
            found["exponents"] = np.log(after / before) / orbit.period
        return {name: values.tolist() for name, values in found.items() if len(values)}

    def _from_rest(self, orbit: Orbit) -> Trial:
        """Judge a solution that starts at an equilibrium, which rounding might make it leave."""
        start = orbit.point.precise(self.field.model.initial_symbols, self.roots.digits)
        trial = Trial(Status.FAILS, -1.0, "there is no cycle")
        if self.gaps:
            trial = self._of_tails(self.tails.at(orbit, np.array(start)), orbit, None)
        if trial.status is Status.HOLDS:
            return trial
        route = {"confirmed_by": "the formulas evaluated at two higher precisions"}
        reason = f"{trial.reason}; the initial value is an equilibrium"
        return replace(trial, reason=reason, evidence={**trial.evidence, **route})

    def _of_tails(self, tails: list[Tail | None], orbit: Orbit, segment: Segment | None) -> Trial:
        """Return the worst of the trials of the observed formulas."""
        times, states = np.zeros(1), orbit.point.take(self.field.model.initial_symbols)[None]
        if segment:
            times, states = segment.times, segment.states
        values = np.abs(self._shown(orbit.point, orbit.eps, times, states))
        scales = np.nanmax(np.where(np.isfinite(values), values, 0), axis=0)
        trials = []
        for k, (x, tail) in enumerate(zip(self.part.observed, tails, strict=True)):
            if tail is None:
                trials.append(Trial(Status.UNDECIDED, reason=f"{x} has not been seen to settle"))
            elif self.targets:
                stated = self.part.tends_to[x]
                trials.append(tends_to(x.name, stated, self.part.shown(stated), tail, scales[k]))
            else:
                trials.append(persists(x.name, tail, scales[k]))
        coarsest = max(t.evidence.get("resolution", 0) for t in trials)
        worst = min(trials, key=lambda t: rank(t.status, t.margin))
        if worst.status is Status.HOLDS and coarsest:
            return replace(worst, evidence={"resolution": coarsest})
        return worst

    def _plots(self, orbit: Orbit, end: float) -> list[Plot]:
        """Draw the observed formulas, or else the variables, until well after the horizon."""
        times = np.linspace(0, min(end, 10 * orbit.horizon), _PLOTTED)
        states = orbit.solve(times)
        names = [x.name for x in self.part.observed or self.field.variables]
        values = self._shown(orbit.point, orbit.eps, times, states) if self.gaps else states
        series = [Series(name, times, values[:, k]) for k, name in enumerate(names)]
        for name, target in zip(names, self.targets, strict=False):
            if not target.is_infinite:
                claimed = self.field.formulas([target])(orbit.point, orbit.eps, times, states)
                series.append(Series(f"claimed limit of {name}", times, claimed[:, 0], "dashed"))
        return [Plot("The solution", "t", "value", tuple(series))]
