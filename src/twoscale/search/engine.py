"""Search a domain for a point where a claim fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, cycle, islice
from math import inf, isfinite
from typing import Any

from twoscale.budget import checkpoint
from twoscale.errors import ReductionError, SolveError
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.proof.logic import brief
from twoscale.search.branches import is_empty
from twoscale.search.chart import Chart
from twoscale.search.multistart import Start, Unit, lowest, multistart
from twoscale.search.phases import Candidates, Phase, Suspect
from twoscale.search.sampler import Sampler
from twoscale.search.shrink import shrink
from twoscale.search.surfaces import boundaries, surfaces
from twoscale.search.trial import Effort, Judge, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

Confirm = Callable[[Point, Trial], Trial]

# A judge that takes microseconds gets this many times the draws.
CHEAP = 20
# The efforts of the first draws. A check's own candidates come after these.
_FIRST_EFFORTS = (Effort.HIGHEST, Effort.HIGH, Effort.HIGH)
# One suspect point rules out a pass; the search goes on a little in the hope of a clear refutation.
_SUSPECTS, _CHEAP_SUSPECTS = 8, 64
# Draws outside the claim's hypotheses that are borne for each one wanted.
_OUTSIDE = 20
# Of the draws wanted: the most that are corners, the points at boundaries, and the calls that the
# descents get.
_CORNER_FRACTION, _BOUNDARY_FRACTION, _DESCENT_FRACTION = 0.25, 1 / 16, 0.3
# Distances from a boundary in the unit cube. Nearer still, a solution at a threshold would take
# too long to settle.
_NEAR = (2e-4, 3e-5)
# Draws that are moved to a boundary, for each point wanted there.
_BOUNDARY_TRIES = 4
# Descents for a cheap judge, and the lowest draws among which their starts are chosen.
_CHEAP_STARTS, _KEPT = 6, 100
# Margins that differ by less are flat: there is no slope to descend.
_FLAT = 1e-9


def search(
    domain: Domain,
    judge: Judge,
    settings: Settings,
    *,
    confirm: Confirm,
    cheap: bool = False,
    candidates: Candidates | None = None,
) -> Outcome:
    """Judge draws, the check's `candidates` and points at boundaries, then descend on the margin.

    A point that fails refutes the claim only if `confirm` fails it too, by another route, and is
    then shrunk. If `confirm` clears it, it was an artefact of the numerics. A point that cannot be
    decided may be the very violation that is sought, so it rules out a pass. The evidence counts
    the points of each phase; those in `settings.without` are left out.
    """
    run = _Search(domain, judge, confirm, settings, cheap)
    draws = run.draws()
    for draw in islice(draws, len(_FIRST_EFFORTS)):
        run.draw(*draw)
    for phase, points in (candidates or {}).items():
        run.candidates(phase, points)
    for draw in draws:
        run.draw(*draw)
    run.candidates(Phase.BOUNDARIES, run.near_boundaries)
    run.descend()
    run.judge_possible_members()
    return run.outcome()


def _guarded(step: Callable[..., Trial], *arguments: object) -> Trial:
    try:
        return step(*arguments)
    except (SolveError, ReductionError) as error:
        return Trial(Status.SUSPECT, reason=str(error))


class _Search:
    """The record of one search: what each phase judged, and what is still undecided."""

    def __init__(
        self,
        domain: Domain,
        judge: Judge,
        confirm: Confirm,
        settings: Settings,
        cheap: bool,
    ) -> None:
        self.shown = [q.symbol for q in domain.quantities if q.range or q.name in settings.values]
        self.sampler = Sampler(domain.fix(settings.values), settings.seed)
        self.judge: Judge = partial(_guarded, judge)
        self.confirm: Confirm = partial(_guarded, confirm)
        self.settings, self.cheap = settings, cheap
        self.phases = {phase for phase in Phase if phase not in settings.without}
        self.efforts = list(_FIRST_EFFORTS)
        self.wanted = settings.examples * (CHEAP if cheap else 1)
        self.most_suspects = _CHEAP_SUSPECTS if cheap else _SUSPECTS
        self.counts: Counter[Status] = Counter()
        self.judged: Counter[Phase] = Counter()
        self.first: dict[Status, tuple[Point, Trial]] = {}
        self.refutation: tuple[Phase, Point, Trial] | None = None
        # The draws that held, with their margins.
        self.held: list[tuple[float, Chart, Point]] = []
        self.least, self.most = inf, -inf

    @property
    def over(self) -> bool:
        return (
            self.refutation is not None
            or self.counts[Status.SUSPECT] >= self.most_suspects
            or self.counts[Status.UNDECIDED] > max(_SUSPECTS, self.wanted / 2)
        )

    def draws(self) -> Iterator[tuple[Phase, Chart, Point]]:
        corners = max(2, int(_CORNER_FRACTION * self.wanted))
        enough = self.sampler.enough(self.wanted, corners)
        draws = self.sampler.draws(corners, self.phases)
        while not (
            self.over or len(self.held) >= enough or self.counts[Status.OUTSIDE] > _OUTSIDE * enough
        ) and (draw := next(draws, None)):
            yield draw

    def draw(self, phase: Phase, chart: Chart, point: Point) -> None:
        trial = self.visit(phase, point, self.efforts.pop(0) if self.efforts else Effort.NORMAL)
        if trial.status is Status.HOLDS:
            self.held.append((trial.margin, chart, point))

    def candidates(self, phase: Phase, points: Callable[[], Iterable[Point | Suspect]]) -> None:
        if self.over or phase not in self.phases:
            return
        suspect, earlier = None, self.counts[Status.SUSPECT]
        try:
            for candidate in points():
                if isinstance(candidate, Suspect):
                    suspect = suspect or candidate
                point = candidate.point if isinstance(candidate, Suspect) else candidate
                self.visit(phase, point, Effort.NORMAL)
                if self.over:
                    break
        except (SolveError, ReductionError) as error:
            trial = Trial(Status.SUSPECT, reason=str(error))
            suspect = suspect or Suspect(Point(self.sampler.domain), trial)
        if suspect is not None:
            self.record(*suspect)
        # The suspects of one phase count as one, so that the next may still find a refutation.
        self.counts[Status.SUSPECT] = min(self.counts[Status.SUSPECT], earlier + 1)

    def near_boundaries(self) -> Iterator[Point]:
        """Yield the latest draws, moved to just inside each assumption."""
        wanted, distances = 2 + int(_BOUNDARY_FRACTION * self.wanted), cycle([d] for d in _NEAR)
        for chart in (c for c in self.sampler.charts if not c.branch.face):
            levels = boundaries(chart.branch.domain.assume, excluded=False)
            edges = surfaces(chart, levels, self.settings.seed, solving=not self.cheap)
            latest = [point for _, on, point in reversed(self.held) if on is chart]
            for i, edge in enumerate(edges):
                count = -(-wanted // len(edges))
                units = map(chart.unit, latest[i:][: _BOUNDARY_TRIES * wanted])
                found = edge.crossings(units, distances)
                yield from (points[0] for *_, points in islice(found, count))

    def descend(self) -> None:
        sloped = self.most - self.least > _FLAT * abs(self.most)
        if self.over or not sloped or Phase.DESCENT not in self.phases:
            return

        def margin(chart: Chart, unit: Unit) -> float:
            point = chart.at(unit)
            if point is None or (not self.cheap and chart.conditions.grazes(point)):
                return inf
            trial = self.visit(Phase.DESCENT, point, Effort.LOW)
            return -inf if self.over else trial.margin if trial.status is Status.HOLDS else inf

        objectives = {chart: partial(margin, chart) for chart in self.sampler.charts}
        draws = sorted((d for d in self.held if d[0] > 0 and d[1].drawn), key=lambda d: d[0])
        starts = lowest(
            (Start(objectives[chart], chart.unit(point), x) for x, chart, point in draws[:_KEPT]),
            _CHEAP_STARTS if self.cheap else 1,
        )
        if starts:
            list(multistart(starts, int(_DESCENT_FRACTION * self.wanted / len(starts)) + 1))

    def judge_possible_members(self) -> None:
        """A point that may or may not meet the assumptions can refute nothing, but must hold."""
        unsure = chain.from_iterable(chart.conditions.unsure for chart in self.sampler.charts)
        for point, comparison in () if self.over else list(unsure):
            if self.judge(point, Effort.NORMAL).status not in (Status.HOLDS, Status.OUTSIDE):
                reason = f"the claim may fail at a point where {brief(comparison)} is undecided"
                self.record(point, Trial(Status.SUSPECT, reason=reason))

    def visit(self, phase: Phase, point: Point, effort: Effort) -> Trial:
        checkpoint()
        self.judged[phase] += 1
        trial = self.judge(point, effort)
        if trial.cut_short and effort is Effort.HIGHEST:
            self.efforts.insert(0, effort)
        if trial.status is Status.UNDECIDED and effort < Effort.HIGHEST:
            trial = self.judge(point, effort := Effort.HIGHEST)
        if trial.status is Status.FAILS:
            point, trial = self.examine(trial.at or point, trial, effort)
        if trial.status is Status.FAILS:
            self.refutation = phase, point, trial
        self.record(trial.at or point, trial)
        return trial

    def record(self, point: Point, trial: Trial) -> None:
        self.counts[trial.status] += 1
        self.first.setdefault(trial.status, (point, trial))
        if trial.status is Status.HOLDS and isfinite(trial.margin):
            self.least, self.most = min(self.least, trial.margin), max(self.most, trial.margin)

    def examine(self, point: Point, trial: Trial, effort: Effort) -> tuple[Point, Trial]:
        """Return a failure as the second route sees it, at a simpler point if there is one."""

        def judge(simpler: Point) -> Trial:
            self.judged[Phase.SHRINK] += 1
            return self.judge(simpler, effort)

        second = self.second_opinion(point, trial)
        if second.status is Status.FAILS and Phase.SHRINK in self.phases:
            chart = self.sampler.chart_of(point)
            budget = 3 * len(chart.drawn) * (CHEAP if self.cheap else 1)
            simple, failure = shrink(chart, judge, point, trial, budget)
            if simple is not point:
                again = self.second_opinion(simple, failure)
                if again.status is Status.FAILS:
                    point, second = simple, again
        return second.at or point, second

    def second_opinion(self, point: Point, trial: Trial) -> Trial:
        if self.settings.screening:
            return trial
        second = self.confirm(point, trial)
        if second.status in (Status.HOLDS, Status.OUTSIDE):
            return second
        evidence = {**trial.evidence, **second.evidence}
        if second.status is not Status.FAILS:
            reason = f"{trial.reason}, but this could not be confirmed: {second.reason}"
            return Trial(Status.SUSPECT, trial.margin, reason, evidence, plots=trial.plots)
        plots = trial.plots if second.plots is tuple else second.plots
        return Trial(
            Status.FAILS, trial.margin, second.reason or trial.reason, evidence, second.at, plots
        )

    def shortage(self) -> str:
        """Say why the draws that held are not enough for a pass, if they are not."""
        held, undecided = len(self.held), self.counts[Status.UNDECIDED]
        if undecided:
            judged = self.counts[Status.HOLDS] + undecided
            return f"{undecided} of {judged} draws could not be decided"
        for chart in self.sampler.charts:
            if chart.branch.unsolved is not None:
                return f"draws may miss {brief(chart.branch.unsolved)}, which could not be solved"
            unseen = held and not chart.branch.face and all(d[1] is not chart for d in self.held)
            if unseen and not self.sampler.units(chart, 1) and not is_empty(chart.branch):
                return "no point was found on a branch of the assumed equations that may have some"
        if not held:
            return "no point met the hypotheses"
        if held < self.wanted and Phase.RANDOM in self.phases and not self.sampler.exhausted:
            return f"only {held} of the {self.wanted} draws wanted met the hypotheses"
        return ""

    def outcome(self) -> Outcome:
        held = self.counts[Status.HOLDS]
        evidence: dict[str, Any]
        if self.refutation is not None:
            phase, point, trial = self.refutation
            evidence = {"counterexample": point.settable(self.shown), "found_by": phase.value}
            return self.report(Verdict.REFUTED, trial.reason, trial, evidence, held + 1)
        shortage = "" if Status.SUSPECT in self.first else self.shortage()
        if Status.SUSPECT in self.first or shortage:
            open_ = (Status.SUSPECT, Status.UNDECIDED, Status.OUTSIDE)
            found = next((self.first[status] for status in open_ if status in self.first), None)
            trial = found[1] if found else Trial(Status.UNDECIDED)
            evidence = {"undecided_at": found[0].settable(self.shown)} if found else {}
            reason = ": ".join(filter(None, (shortage, trial.reason)))
            return self.report(Verdict.INCONCLUSIVE, reason, trial, evidence, held)
        trial = self.first[Status.HOLDS][1]
        reason = f"no violation in {held} draws" if held > 1 else "holds at the only point"
        reason += f"; {trial.reason}" if trial.reason else ""
        evidence = {"least_margin": self.least} if isfinite(self.least) else {}
        return self.report(Verdict.SUPPORTED, reason, trial, evidence, held)

    def report(
        self, verdict: Verdict, reason: str, trial: Trial, found: Mapping[str, Any], examples: int
    ) -> Outcome:
        plots = tuple(trial.plots()) if self.settings.plots else ()
        phases = {phase.value: self.judged[phase] for phase in Phase if self.judged[phase]}
        evidence = {**trial.evidence, **found, "phases": phases}
        return Outcome(verdict, reason, examples, evidence, plots)
