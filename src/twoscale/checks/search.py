"""Search a domain for a point where a claim fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from heapq import heappush, heappushpop
from itertools import count
from math import dist, inf, isfinite
from typing import Any

from twoscale.checks.descent import descend
from twoscale.checks.sampler import Sampler
from twoscale.checks.shrink import shrink
from twoscale.checks.trial import Status, Trial
from twoscale.errors import ReductionError, SolveError
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.verdict import Outcome, Settings, Verdict

Judge = Callable[[Point], Trial]
Confirm = Callable[[Point, Trial], Trial]

# A judge that takes microseconds gets this many times the draws.
CHEAP = 20
# The share of draws that a check may set aside as too hard, having seen no sign of a violation.
UNDECIDED_SHARE = 0.1
# A doubt already rules out a pass; the search goes on a little in the hope of a clear refutation.
_DOUBTS, _CHEAP_DOUBTS = 8, 64
# Draws outside the claim's hypotheses that are borne for each one wanted.
_OUTSIDE = 20
# Of the draws wanted: the most that are corners, and the calls that the descents get.
_CORNER_SHARE, _DESCENT_SHARE = 0.25, 0.3
_CHEAP_STARTS = 6
# Starts are the lowest draws that are this far apart in the unit cube.
_APART, _KEPT = 0.2, 100
# Margins that differ by less are flat: there is no slope to descend.
_FLAT = 1e-9


def search(
    domain: Domain, judge: Judge, settings: Settings, *, confirm: Confirm, cheap: bool = False
) -> Outcome:
    """Judge the nominal case, zeros, corners and random draws, then descend on the margin.

    A point that fails refutes the claim only if `confirm` fails it too, by another route, and is
    then shrunk. If `confirm` clears it, it was an artefact of the numerics.
    """
    run = _Search(domain, judge, confirm, settings, cheap)
    run.draw()
    if run.refutation is None and not run.hopeless:
        run.descend()
    return run.outcome()


def _guarded(step: Callable[..., Trial], *arguments: Any) -> Trial:
    """A solve that fails may hide the very violation that is sought, so it rules out a pass."""
    try:
        return step(*arguments)
    except (SolveError, ReductionError) as error:
        return Trial(Status.DOUBTFUL, reason=str(error))


class _Search:
    def __init__(
        self, domain: Domain, judge: Judge, confirm: Confirm, settings: Settings, cheap: bool
    ) -> None:
        self.shown = [q.symbol for q in domain.quantities if q.range or q.name in settings.values]
        self.sampler = Sampler(domain.fix(settings.values), settings.seed)
        self.judge: Judge = partial(_guarded, judge)
        self.confirm: Confirm = partial(_guarded, confirm)
        self.settings, self.cheap = settings, cheap
        self.wanted = settings.examples * (CHEAP if cheap else 1)
        self.doubts = _CHEAP_DOUBTS if cheap else _DOUBTS
        self.counts: Counter[Status] = Counter()
        self.first: dict[Status, tuple[Point, Trial]] = {}
        self.refutation: tuple[Point, Trial] | None = None
        self.lowest: list[tuple[float, int, Point]] = []
        self.least, self.most = inf, -inf
        self.ticket = count()
        self.shortage = ""

    @property
    def hopeless(self) -> bool:
        return self.counts[Status.DOUBTFUL] >= self.doubts or not self.counts[Status.HOLDS]

    def draw(self) -> None:
        counts, nominal = self.counts, self.sampler.nominal()
        # Zeros and corners must leave room for random draws.
        corners = max(2, int(_CORNER_SHARE * self.wanted))
        for point in self.sampler.points(corners):
            trial = self.visit(point)
            if trial.status is Status.UNDECIDED and nominal and point.numbers == nominal.numbers:
                self.shortage = "the nominal case could not be decided"
            if trial.status is Status.HOLDS and isfinite(trial.margin) and trial.margin > 0:
                push = heappush if len(self.lowest) < _KEPT else heappushpop
                push(self.lowest, (-trial.margin, next(self.ticket), point))
            enough = max(self.wanted, min(len(self.sampler.drawn), 2 * corners) + 2 * corners)
            if (
                self.refutation is not None
                or counts[Status.HOLDS] >= enough
                or counts[Status.DOUBTFUL] >= self.doubts
                or counts[Status.UNDECIDED] > max(_DOUBTS, self.wanted / 2)
                or counts[Status.OUTSIDE] > _OUTSIDE * enough
            ):
                break
        held, undecided = counts[Status.HOLDS], counts[Status.UNDECIDED]
        if undecided > UNDECIDED_SHARE * (held + undecided) or (
            undecided and self.sampler.exhausted
        ):
            self.shortage = f"{undecided} of {held + undecided} draws could not be decided"
        elif not held or (held < self.wanted and not self.sampler.exhausted):
            found = f"only {held} of the {self.wanted} draws wanted" if held else "no point"
            self.shortage = self.shortage or f"{found} met the hypotheses"

    def descend(self) -> None:
        if not self.sampler.drawn or not self.most - self.least > _FLAT * abs(self.most):
            return

        def margin(unit: Sequence[float]) -> float:
            point = self.sampler.at(unit)
            if point is None or (not self.cheap and self.sampler.conditions.grazes(point)):
                return inf
            trial = self.visit(point)
            if self.refutation is not None or self.hopeless:
                return -inf
            return trial.margin if trial.status is Status.HOLDS else inf

        starts: list[tuple[list[float], float]] = []
        for value, _, point in sorted(self.lowest, reverse=True):
            unit = self.sampler.unit(point)
            if all(dist(unit, other) > _APART for other, _ in starts):
                starts.append((unit, -value))
        starts = starts[: _CHEAP_STARTS if self.cheap else 1]
        for unit, value in starts:
            if self.refutation is None:
                descend(margin, unit, value, int(_DESCENT_SHARE * self.wanted / len(starts)) + 1)

    def visit(self, point: Point) -> Trial:
        trial = self.judge(point)
        if trial.status is Status.FAILS:
            point, trial = self.examine(trial.at or point, trial)
        self.counts[trial.status] += 1
        self.first.setdefault(trial.status, (trial.at or point, trial))
        if trial.status is Status.FAILS:
            self.refutation = point, trial
        elif trial.status is Status.HOLDS and isfinite(trial.margin):
            self.least, self.most = min(self.least, trial.margin), max(self.most, trial.margin)
        return trial

    def examine(self, point: Point, trial: Trial) -> tuple[Point, Trial]:
        """Return a failure as the second route sees it, at a simpler point if there is one."""
        second = self.second_opinion(point, trial)
        if second.status is Status.FAILS:
            budget = 3 * len(self.sampler.drawn) * (CHEAP if self.cheap else 1)
            simple, failure = shrink(self.sampler, self.judge, point, trial, budget)
            if simple is not point:
                again = self.second_opinion(simple, failure)
                if again.status is Status.FAILS:
                    point, second = simple, again
        return second.at or point, second

    def second_opinion(self, point: Point, trial: Trial) -> Trial:
        second = self.confirm(point, trial)
        if second.status in (Status.HOLDS, Status.OUTSIDE):
            return second
        evidence = {**trial.evidence, **second.evidence}
        if second.status is not Status.FAILS:
            reason = f"{trial.reason}, but this could not be confirmed: {second.reason}"
            return Trial(Status.DOUBTFUL, trial.margin, reason, evidence, plots=trial.plots)
        plots = trial.plots if second.plots is tuple else second.plots
        return Trial(
            Status.FAILS, trial.margin, second.reason or trial.reason, evidence, second.at, plots
        )

    def outcome(self) -> Outcome:
        held = self.counts[Status.HOLDS]
        if self.refutation is not None:
            point, trial = self.refutation
            evidence = {"counterexample": point.settable(self.shown)}
            return self.report(Verdict.REFUTED, trial.reason, trial, evidence, held + 1)
        if Status.DOUBTFUL in self.first or self.shortage:
            for status in (Status.DOUBTFUL, Status.UNDECIDED, Status.OUTSIDE):
                if status in self.first:
                    point, trial = self.first[status]
                    words = ("" if status is Status.DOUBTFUL else self.shortage, trial.reason)
                    evidence = {"undecided_at": point.settable(self.shown)}
                    reason = ": ".join(filter(None, words))
                    return self.report(Verdict.INCONCLUSIVE, reason, trial, evidence, held)
            return Outcome(Verdict.INCONCLUSIVE, self.shortage, held)
        trial = self.first[Status.HOLDS][1]
        reason = f"no violation in {held} draws" if held > 1 else "holds at the only point"
        counted: dict[str, Any] = {"least_margin": self.least} if isfinite(self.least) else {}
        if undecided := self.counts[Status.UNDECIDED]:
            counted["undecided"] = undecided
            reason += f" ({undecided} more undecided: {self.first[Status.UNDECIDED][1].reason})"
        reason += f"; {trial.reason}" if trial.reason else ""
        return self.report(Verdict.SUPPORTED, reason, trial, counted, held)

    def report(
        self, verdict: Verdict, reason: str, trial: Trial, evidence: dict[str, Any], examples: int
    ) -> Outcome:
        plots = tuple(trial.plots()) if self.settings.plots else ()
        return Outcome(verdict, reason, examples, {**trial.evidence, **evidence}, plots)
