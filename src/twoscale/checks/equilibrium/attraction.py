"""Whether a point attracts every initial value in the declared ranges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from twoscale.dynamics import ending, other_equilibria
from twoscale.dynamics.ending import CONFIRMING_EPS, CONFIRMING_RTOL, EPS_LADDER, RTOL, SMALL
from twoscale.dynamics.limit_set import (
    DIRECT_CYCLES,
    Equilibrium,
    LimitSet,
    Undetermined,
    omega_limit,
)
from twoscale.dynamics.orbit import NEAR, STEPS, Candidate, Orbit, Segment
from twoscale.dynamics.residual import Residual, exact_terms
from twoscale.dynamics.roots import Roots, rounded
from twoscale.dynamics.stability import CLEAR, Linearisation, SpectralAbscissa
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.point import Point, describe
from twoscale.model.symbols import T
from twoscale.plots import Plot, Series
from twoscale.policy import SMALL_EPS, STEERING_EPS
from twoscale.search.sampler import Sampler
from twoscale.search.surrogate import minima
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Outcome

# The steps of a solve at an eps where the damping is too weak for it to arrive turn by turn.
BRIEF_STEPS = 5000
# If the linear terms settle within so many turns and horizons, a small eps is no excuse for a
# solution that keeps oscillating, and a larger eps is not tried.
PROMPT = 100
# If an eigenvalue is a smaller fraction of its terms, rounding moves where solutions end.
BLURRED = 1e-9
# Another equilibrium lies inside the ranges if it still does when moved by this fraction.
INSIDE = 1e-9


class Attraction:
    """Finds the omega-limit set of each draw's solution, and looks for a second equilibrium."""

    def __init__(self, linear: Linearisation, seed: int) -> None:
        self.linear, self.field = linear, linear.field
        field = linear.field
        self.roots = Roots(field)
        self.starts = starts = field.model.initial_symbols
        offset = sp.Matrix(starts) - sp.Matrix(linear.state).xreplace({T: sp.S.Zero})
        rows = self.roots.conserved
        sums = zip(rows * sp.Matrix(field.variables), rows * offset, strict=True)
        self.totals = Residual(field, {f"the conserved total {name}": e for name, e in sums})
        self.moving = Residual(field, exact_terms(field, starts))
        self.apart = Residual(field, {x.name: e for x, e in zip(starts, offset, strict=True)})
        self.sampler = Sampler(field.domain, seed)
        own = {field.domain.quantities[field.domain.position[s]].name for s in starts}
        names = field.values.keys() & {q.name for q in field.declared.quantities} - own
        self.ranges = Sampler(field.declared.fix({k: field.values[k] for k in names}), seed)
        self.autonomous = not field.varies([*field.rhs, *linear.state])
        # For the report alone.
        self.followed_at: set[float] = set()

    def with_eps(self, found: Outcome) -> Outcome:
        """Say of a pass at which eps the solutions were followed."""
        return ending.with_eps(found, self.followed_at)

    def candidates(self, examples: int) -> Iterator[Point]:
        """Yield draws past a change of stability, and draws with a second equilibrium."""

        def steer(point: Point) -> float:
            growth = self.linear.estimate(point)
            return -growth.distance * growth.side

        ends = [] if self.linear.periodic else minima(self.sampler, steer, examples // 2 + 1)
        yield from (p for p in ends if steer(p) < -CLEAR)
        if self.autonomous:
            yield from other_equilibria.candidates(self.sampler, self.roots, self._places, examples)

    def _places(self, points: list[Point]) -> Floats:
        return np.array([self.linear.place(point, STEERING_EPS) for point in points])

    def judge(self, point: Point, *, again: bool = False) -> Trial:
        exact = {"confirmed_by": "the formulas evaluated at two higher precisions"}
        if defect := self.totals.defect(point, again=again):
            trial = defect.trial("the solution cannot reach the point")
            return replace(trial, evidence={**trial.evidence, **exact})
        if not self.moving.defect(point, again=again):
            if not (defect := self.apart.defect(point, again=again)):
                return Trial(Status.HOLDS, 1.0)
            trial = defect.trial("the initial value is another equilibrium")
            return replace(trial, evidence={**trial.evidence, **exact})
        trial = self._follow(point, again)
        if trial.status is not Status.FAILS and self.autonomous and self.roots.free:
            trial = self._other_equilibrium(point, again) or trial
        if trial.status is Status.HOLDS and "eps" in trial.evidence and not again:
            self.followed_at.add(trial.evidence["eps"])
        return trial

    def _follow(self, point: Point, again: bool) -> Trial:
        try:
            local = self.linear.growth(point)
        except SolveError:
            local = SpectralAbscissa(0, np.nan, np.nan)
        orbit, limit = self._limit(point, local, again)
        if isinstance(limit, Undetermined):
            status = Status.SUSPECT if local.side > 0 else Status.UNDECIDED
            return Trial(status, reason=limit.reason)
        segment, plots = limit.segment, partial(self._plots, limit.segment)
        evidence = {"eps": orbit.eps} if self.field.has_eps else {}
        at = f"at eps = {orbit.eps:g} " if self.field.has_eps else ""
        if _arrives(limit):
            if _may_circle(orbit, segment):
                reason = (
                    "the solution starts too near a neutral point to be told from a closed orbit"
                )
                return Trial(Status.UNDECIDED, reason=reason)
            if orbit.eps > (CONFIRMING_EPS[0] if again else SMALL) and (again or local.side > 0):
                return Trial(Status.SUSPECT, reason=f"only {at}does the solution reach the point")
            return Trial(Status.HOLDS, _directness(segment, local), "", evidence, plots=plots)
        words, size = at + ending.words(orbit, limit), float(segment.gaps[-1].max())
        if orbit.eps > SMALL:
            return Trial(Status.SUSPECT, reason=f"{words}, but it settles at no smaller eps")
        blurred = local.side < 0 and local.distance < BLURRED and not self.linear.stiff
        if blurred and size < BLURRED * segment.scale.max():
            return Trial(Status.UNDECIDED, reason="rounding hides how the solution ends")
        if again and not ending.repeats(orbit, limit):
            return Trial(Status.SUSPECT, reason="the any-precision solver disagrees")
        route = {"violation": size, "confirmed_by": "a tighter solve, and the any-precision solver"}
        return Trial(Status.FAILS, -1.0, words, {**evidence, **route}, point, plots)

    def _limit(self, point: Point, local: SpectralAbscissa, again: bool) -> tuple[Orbit, LimitSet]:
        """Return the limit set at the smallest eps at which it can be determined."""
        values, rtol = (CONFIRMING_EPS, CONFIRMING_RTOL) if again else (EPS_LADDER, RTOL)
        ladder = values if self.field.has_eps else values[:1]
        tried: list[tuple[Orbit, LimitSet]] = []
        for eps in ladder:
            candidate = Candidate(self.linear, point, eps, local)
            brief = candidate.turns > DIRECT_CYCLES and eps < ladder[-1] and not again
            follow = partial(Orbit, self.roots, point, eps, rtol=rtol, candidate=candidate)
            orbit = follow(steps=BRIEF_STEPS if brief else STEPS)
            limit = omega_limit(orbit)
            if not isinstance(limit, Undetermined):
                break
            tried.append((follow() if brief else orbit, limit))
            if limit.restless and eps >= SMALL and self.autonomous and _is_prompt(candidate, orbit):
                return orbit, limit
        else:
            return tried[0]
        if eps > SMALL and not _arrives(limit):
            # This eps may be too large for the claim, so the last one gets all the steps.
            smaller = tried[-1][0]
            if not isinstance(second := omega_limit(smaller), Undetermined):
                return smaller, second
        return orbit, limit

    def _other_equilibrium(self, point: Point, again: bool) -> Trial | None:
        """Look for another equilibrium: random draws would miss it, and a small basin round it."""
        found = self.roots.near([point], point.take(self.starts)[None])[0]
        other = other_equilibria.others(found, self.linear.place(point, STEERING_EPS))
        if np.isnan(other).any():
            return None
        if (trial := self._inside(point, other)) or again:
            return trial
        nearest = other_equilibria.nearest_start(self.sampler, self.roots, point, other)
        if nearest is None or self.totals.defect(nearest):
            return None
        trial = self._follow(nearest, again)
        return trial if trial.status is Status.FAILS else None

    def _placed(self, point: Point, state: Floats) -> Point | None:
        """Return the draw with these initial values, if the declared ranges have them."""
        drawn = {q.symbol for q in self.ranges.drawn}
        changes = {s: x for s, x in zip(self.starts, state.tolist(), strict=True) if s in drawn}
        moved = self.ranges.moved(point, changes)
        fixed = [
            s not in {q.symbol for q in self.sampler.drawn} and s in drawn for s in self.starts
        ]
        asked = np.where(fixed, point.take(self.starts), state)
        same = moved and np.allclose(
            [moved.take(self.starts), asked], state, rtol=10 * INSIDE, atol=0
        )
        return moved if same else None

    def _inside(self, point: Point, guess: Floats) -> Trial | None:
        """Fail if the guess leads to an equilibrium, not the claimed one, inside the ranges."""
        root = self.roots.polished(point, guess) if self._placed(point, guess) else None
        if root is None or (moved := self._placed(point, other := rounded(root))) is None:
            return None
        target = self.linear.place(moved, SMALL_EPS)
        if np.allclose(other, target, rtol=1e-6, atol=1e-20):
            return None
        drawn = {q.symbol for q in self.ranges.drawn}
        nudges = INSIDE * np.diag(other * [s in drawn for s in self.starts])
        within = all(s in drawn for s in self.starts) and all(
            self._placed(point, other + nudge) for nudge in (*nudges, *-nudges)
        )
        if not within and self.moving.defect(moved):
            return None
        reason = f"the ranges hold another equilibrium, at {describe(self.field.variables, other)}"
        route = f"Newton's method at {self.roots.digits} digits"
        evidence = {"violation": float(np.abs(other - target).max()), "confirmed_by": route}
        return Trial(Status.FAILS, -1.0, reason, evidence, moved)

    def _plots(self, segment: Segment) -> list[Plot]:
        gaps = np.maximum(segment.gaps / segment.scale, NEAR**3)
        series = (
            Series(x.name, segment.times[1:], gaps[1:, i])
            for i, x in enumerate(self.field.variables)
        )
        title, label = (
            "Distance from the claimed point",
            "distance, as a fraction of the largest value",
        )
        return [Plot(title, "t", label, tuple(series), xlog=True, ylog=True)]


def _arrives(limit: LimitSet) -> bool:
    return isinstance(limit, Equilibrium) and limit.expected


def _may_circle(orbit: Orbit, segment: Segment) -> bool:
    """The solver damps an oscillation of about its tolerance, also round a centre."""
    candidate = orbit.candidate
    if candidate is None or candidate.local.side or not segment.distance[0] < NEAR:
        return False
    return bool(candidate.spectrum.imag.any())


def _is_prompt(candidate: Candidate, orbit: Orbit) -> bool:
    if not (candidate.local.side < 0 and candidate.turns < PROMPT):
        return False
    return candidate.time_scale < PROMPT * orbit.horizon


def _directness(segment: Segment, local: SpectralAbscissa) -> float:
    """Return a margin that falls as the solution lingers, as it does beside another basin."""
    if not local.rate < 0:
        return np.nan
    lingering = np.trapezoid(segment.distance, segment.times) * -local.rate
    return float(1 / (1 + lingering))
