"""The check of an `invariant` claim: no solution leaves the set, once eps is small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import sympy as sp

from twoscale.certificates.nagumo import Nagumo
from twoscale.checks.invariant import Invariant
from twoscale.checks.invariant.boundary_point import BoundaryPoint
from twoscale.checks.invariant.boundary_search import (
    FAR_STEPS,
    NEAR_STEPS,
    BoundarySamples,
    BoundarySearch,
)
from twoscale.checks.invariant.outflow import Exit, Outflow
from twoscale.checks.invariant.phase_portrait import portrait
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.checks.relation.check import decide
from twoscale.dynamics.region import Constraint, Region, constraint, up_to_edges, up_to_poles
from twoscale.dynamics.vector_field import Floats, VectorField
from twoscale.errors import ReductionError
from twoscale.model.conditions import join
from twoscale.model.definedness import needs_of
from twoscale.model.point import Point, describe
from twoscale.model.printer import text
from twoscale.model.symbols import EPS, exact
from twoscale.plots import Plot
from twoscale.policy import SMALL_EPS
from twoscale.proof.logic import Literal
from twoscale.reduction.implicit import Implicit
from twoscale.reduction.systems import field_of
from twoscale.search.check import Check, prove_and_search, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import switch_points
from twoscale.search.surfaces import boundary_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# Rows on a face for one draw: where it is proved, where it is not, and at the first draw, which
# may be the only one. The last finds a patch of 0.01% of a bounded face even without a slope.
FEW, SOME, MANY = 12, 100, 30_000
# Rows for a second look, if the first met no face.
RETRY = 1_000
# The tests at high precision cost most, so only the first draws and some later ones get them.
PRECISE_FRACTION = 0.25
# An edge where a constraint has no value is seldom part of the set, and gets a fifth of the draws.
EDGE_DIVISOR = 5


def check(part: Invariant, settings: Settings) -> Outcome:
    implicit = None
    try:
        field = field_of(part, settings)
        constraints = [constraint(field, comparison) for comparison in part.constraints]
    except ReductionError:
        if part.system == "full":
            raise
        implicit = Implicit(part, settings)
        field, constraints = implicit.field, implicit.constraints(part)
    test = _Invariant(field, constraints, len(part.constraints), settings, implicit)
    nagumo = Nagumo(test.region)
    certificate = nagumo.certificate() if settings.prove and not implicit else None
    proved = certificate is not None
    outcome = prove_and_search(
        lambda: certificate, partial(test.search, sorted(nagumo.shown), proved=proved), settings
    )
    if outcome.verdict is Verdict.SUPPORTED:
        outcome = _without_value(part, test.region, settings) or outcome
    if outcome.verdict is Verdict.SUPPORTED and (g := nagumo.vanishing_divisor()) is not None:
        reason = f"the divisor {text(g)} jumps in time, and is not shown to keep away from 0"
        outcome = Outcome(Verdict.INCONCLUSIVE, reason)
    if implicit:
        return outcome
    fewer = replace(settings, examples=max(1, settings.examples // EDGE_DIVISOR))
    if not proved and outcome.verdict is not Verdict.REFUTED:
        sets = (_Invariant(field, c, 1, settings) for c in up_to_edges(field, constraints))
        edges = (_searched(_Edge(edge, [0]), fewer) for edge in sets)
        outcome = next((edge for edge in edges if edge.verdict is Verdict.REFUTED), outcome)
    if outcome.verdict is Verdict.SUPPORTED:
        sets = (_Invariant(field, c, 1, settings) for c in up_to_poles(field, constraints))
        poles = (run_check(_Pole(pole, [0]), fewer) for pole in sets)
        outcome = next((pole for pole in poles if not pole.verdict.holds), outcome)
    given = [Literal(c.h, "==" if c.equality else ">" if c.strict else ">=") for c in constraints]
    return on_attracting_branch(outcome, part, field, settings, given=given)


def _without_value(part: Invariant, region: Region, settings: Settings) -> Outcome | None:
    """Look for parameters and times at which the set or the rates have a value for no state."""
    field, small = region.field, {EPS: exact(SMALL_EPS)}
    needs = (need for e in (*region.levels.expressions, *field.rhs) for need in needs_of(e))
    terms = dict.fromkeys(need.witness().xreplace(small) for need in needs)
    have_values = [
        sp.Eq(e, e, evaluate=False) for e in terms if e.free_symbols and not e.has(*field.variables)
    ]
    if not have_values:
        return None
    found = decide(join(sp.And, have_values), part.model, field.declared, settings)
    return None if found.verdict.holds else replace(found, verdict=Verdict.INCONCLUSIVE)


def _searched(faces: _Faces, settings: Settings) -> Outcome:
    outcome = run_check(faces, settings)
    evidence = dict(outcome.evidence)
    if outcome.verdict is Verdict.REFUTED:
        evidence["counterexample"] |= evidence.pop("exit")
    return replace(outcome, evidence=evidence)


@dataclass(frozen=True, kw_only=True)
class _Failure(Trial):
    """A trial that carries the exit to be confirmed."""

    exit: Exit


class _Faces(Check):
    """No solution leaves through these faces. `deep` minimises dh/dt on them at each draw."""

    def __init__(
        self, whole: _Invariant, faces: Sequence[int], *, deep: bool = False, proved: bool = False
    ) -> None:
        self.whole, self.faces, self.deep, self.proved = whole, list(faces), deep, proved
        self.domain = whole.field.declared

    def candidates(self) -> Candidates:
        whole = self.whole
        formulas = [*whole.field.rhs, *whole.region.levels.expressions]
        switches = partial(switch_points, self.domain, formulas, whole.settings)
        return {Phase.BOUNDARIES: whole.boundaries, Phase.SINGULAR: switches} if self.deep else {}

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self.whole.judge(point, effort, faces=self.faces, deep=self.deep, proved=self.proved)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        assert isinstance(trial, _Failure)
        route = trial.exit.route or trial.exit.site.exit_route()
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})


class _Edge(_Faces):
    """No solution leaves where a constraint ceases to have a value. That face may be empty."""

    def judge(self, point: Point, effort: Effort) -> Trial:
        whole = self.whole
        rng = whole.generator(point)
        samples = whole.boundary.sample(point, self.faces, SOME, rng)
        found = Outflow(whole.boundary, point, rng).across(samples)
        return whole.failure(point, found) if found else Trial(Status.HOLDS)


class _Pole(_Faces):
    """No solution reaches a pole of the rates on the boundary. There may be no such place."""

    def judge(self, point: Point, effort: Effort) -> Trial:
        whole = self.whole
        found = Outflow(whole.boundary, point, whole.generator(point)).through_pole(SOME)
        return whole.failure(point, found) if found else Trial(Status.HOLDS)


class _Invariant:
    """Tests the faces of the first `count` constraints."""

    def __init__(
        self,
        whole: VectorField,
        constraints: Sequence[Constraint],
        count: int,
        settings: Settings,
        implicit: Implicit | None = None,
    ) -> None:
        self.whole, self.settings, self.implicit = whole, settings, implicit
        needs = implicit.needs if implicit else ()
        self.field = field = whole.over([*(c.h for c in constraints), *needs])
        self.faces, self.region = range(count), Region(field, constraints)
        self.boundary = BoundarySearch(self.region)
        # The state is apart from any initial value that the formulas or assumptions hold.
        taken = field.domain.position
        self.names = [f"{x}(t)" if x.name in taken else x.name for x in field.variables]
        self.boundaries = cache(lambda: list(boundary_points(field.declared, settings)))
        # Tried first while a counterexample is shrunk, since a narrow exit is hard to find twice.
        self.last_exit: list[Floats] = []
        self.rows = 0
        self.reached: set[int] = set()

    def generator(self, point: Point) -> np.random.Generator:
        """Return a generator that depends on the seed and the point alone."""
        return np.random.default_rng([abs(self.settings.seed), *point.floats.view(np.uint64)])

    def search(self, shown: Sequence[int], *, proved: bool) -> Outcome:
        """Give each face without a proof a search of its own, so that its margin can steer."""
        groups = [_Faces(self, [i], deep=True) for i in self.faces if i not in shown]
        groups += [_Faces(self, shown, proved=proved)] if shown else []
        outcomes = []
        for group in groups:
            outcomes.append(_searched(group, self.settings))
            if outcomes[-1].verdict is Verdict.REFUTED:
                return outcomes[-1]
        outcome = min(outcomes, key=lambda o: (o.verdict.holds, o.evidence.get("least_margin", 1)))
        missed = [self.region.constraints[i].text for i in self.faces if i not in self.reached]
        evidence = {**outcome.evidence, "boundary_points": self.rows}
        evidence |= {"faces_never_met": missed} if missed else {}
        return replace(outcome, examples=min(o.examples for o in outcomes), evidence=evidence)

    def judge(
        self, point: Point, effort: Effort, *, faces: list[int], deep: bool, proved: bool
    ) -> Trial:
        rng = self.generator(point)
        first, outflow = effort is Effort.HIGHEST, Outflow(self.boundary, point, rng)
        if found := outflow.across(self._suggested(point, faces)):
            return self.failure(point, found)
        count = (MANY // self.region.n if first else SOME) if deep else (SOME if first else FEW)
        for size in (count, RETRY):
            samples = self.boundary.sample(point, faces, size, rng)
            if outflow.borders_the_set(samples):
                break
        else:
            if not proved and (found := outflow.grazing(samples)):
                return self.failure(point, found)
            return self._without_faces(point, faces, rng, proved)
        self.rows += len(samples)
        self.reached |= set(samples.face.tolist())
        found = outflow.across(samples)
        if found is None and deep:
            elites = self.boundary.refined(point, samples, rng, depth=3 if first else 1)
            found, samples = outflow.across(elites), samples + elites
        if effort >= Effort.HIGH or (not proved and rng.random() < PRECISE_FRACTION):
            found = found or outflow.hidden(samples)
            region = self.region
            bent = (region.curved or region.timed or region.rough) and not self.implicit
            if found is None and bent and not proved:
                found = outflow.grazing(samples) or outflow.unreadable(samples)
        if found is not None:
            return self.failure(point, found)
        # An exit at a larger eps that closes further down leaves a negative margin behind.
        margins = samples.score[samples.score > 0]
        margin = float(margins.min(initial=1.0)) if deep else np.nan
        return Trial(Status.HOLDS, margin, plots=partial(self._plots, point))

    def _suggested(self, point: Point, faces: list[int]) -> BoundarySamples:
        """Return the state that --set names and the last exit found, on each face and eps."""
        values = self.settings.values
        rows = list(self.last_exit)
        if all(name in values for name in self.names):
            rows.append(np.array([values.get(name, 0) for name in (*self.names, "t")], dtype=float))
        tries = [(*row, eps, face) for row in rows for eps in self.boundary.rungs for face in faces]
        table = np.array(tries).reshape(-1, self.region.n + 3)
        states, eps, face = table[:, :-2].copy(), table[:, -2], table[:, -1].astype(np.intp)
        return self.boundary.placed(
            point, states, eps, face, np.abs(states[:, :-1]) + 1e-200, NEAR_STEPS
        )

    def _without_faces(
        self, point: Point, faces: list[int], rng: np.random.Generator, proved: bool
    ) -> Trial:
        """The faces were not met: the set is empty, or these constraints never bind."""
        region = self.region
        rows, weights = self.boundary.random_rows(point, RETRY, rng)
        eps = np.full(len(rows), self.boundary.rungs[-1])
        h, _, outside = region.violated(point, eps, rows)
        binding = ((outside & (h < 0))[:, faces].any(axis=1) & (outside.sum(axis=1) == 1)).any()
        arrived = region.project(
            point, eps, rows, np.zeros(outside.shape, dtype=bool), weights, FAR_STEPS
        )
        touching = region.violated(point, eps, rows)[1] & region.strict
        edges = np.flatnonzero(arrived & touching.any(axis=1))[:5]
        sites = (
            BoundaryPoint(region, point, eps[i], rows[i], int(touching[i].argmax())) for i in edges
        )
        if not ((arrived & ~touching.any(axis=1)).any() or any(s.is_in_closure for s in sites)):
            return Trial(Status.OUTSIDE, reason="no point of the set was found; it may be empty")
        if binding and not proved:
            reason = f"the boundary of {region.constraints[faces[0]].text} could not be located"
            return Trial(Status.UNDECIDED, reason=reason)
        return Trial(Status.HOLDS, plots=partial(self._plots, point))

    def failure(self, point: Point, found: Exit) -> Trial:
        site = found.site
        state = [float(f"{float(x):.15g}") for x in site.placed(30) or site.row[:-1]]
        where = dict(zip(self.names, state, strict=True))
        where |= {"t": site.t} if self.region.timed else {}
        reason = f"at {describe(where, [*where.values()])}, {found.words}"
        if not found.certain:
            return Trial(Status.SUSPECT, reason=reason)
        if self.implicit and not self.implicit.is_reached(point, site.row):
            return Trial(
                Status.SUSPECT, reason=f"{reason}, on a root that the layer does not reach"
            )
        if any(c.has(*self.field.model.initial_symbols) for c in self.field.domain.assume):
            reason += " (assumptions on initial values do not narrow the set)"
        self.last_exit = [site.row]
        evidence = {"exit": where, "violation": found.size}
        evidence |= {"eps": site.eps} if self.region.has_eps else {}
        plots = partial(self._plots, point, site)
        return _Failure(Status.FAILS, -1.0, reason, evidence, plots=plots, exit=found)

    def _plots(self, point: Point, exit: BoundaryPoint | None = None) -> list[Plot]:
        usual: Floats = Point(self.whole.domain).take(self.field.model.initial_symbols)
        return portrait(self.boundary, point, np.abs(usual), exit)
